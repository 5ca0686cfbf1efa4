import polars as pl
import pytest

from flowbatch import InputError

ROWS = [("g", 0, 1, 2.5), ("g", 1, 2, 1200.0)]


@pytest.mark.parametrize(
    "text",
    [
        "gene,src,dst,flow\ng,0,1,2.5\ng,1,2,1200\n",
        "gene\tsrc\tdst\tflow\ng\t0\t1\t2.5\ng\t1\t2\t1.2e3\n",
        "gene;src;dst;flow\ng;0;1;2,5\ng;1;2;1200\n",
        "sep=;\ngene;src;dst;flow\ng;0;1;2,5\ng;1;2;1.200\n",
        'gene,src,dst,flow\ng,0,1,"2,5"\ng,1,2,"1 200,00"\n',
        'gene,src,dst,flow\ng,0,1,2.5\ng,1,2,"1,200"\n',
        " Gene ID , Source , TARGET , Weight \n g , 0 , 1 , 2.5 \n g , 1 , 2 , 1200\n",
        "Splice graphs, run 3\n\n,,,\ngene,from,to,weight\n,,,\ng,0,1,2.5\n\ng,1,2,1200\n,,,\n",
        "# made today\n#gene_id\tu\tv\tflow\ng\t0\t1\t2.5\ng\t1\t2\t1200\n",
        '"","flow","dst","src","gene"\n"1",2.5,1,0,"g"\n"2",1200,2,1,"g"\n',
        'gene,note,src,dst,flow\ng,"a, ""b""\n\nc",0,1,2.5\ng,5" wide,1,2,1200,,\n',
        "gene  src dst   flow\ng 0 1 2.5\n g 1   2 1200\n",
        "gene,src,dst,flow,weight\ng,0.0,1,2.5,9\ng,1.0,2,1200,9\n",
    ],
)
@pytest.mark.parametrize("blocks", ["one", "tiny_blocks"])
def test_dialects_give_the_same_rows(imported, request, text, blocks):
    if blocks != "one":
        request.getfixturevalue(blocks)
    assert imported(text).edges == ROWS


def test_gene_ids_stay_text(imported):
    names = ["007", "1E5", "NA", "null", "1"]
    found = imported("gene,src,dst,flow\n" + "".join(f"{name},0,1,2\n" for name in names))
    assert found.table("edges")["gene"].to_list() == names
    assert found.table("edges")["flow"].dtype == pl.Int64


def test_empty_cells_are_null(imported):
    found = imported("gene,src,dst,flow\ng,,1,2\ng,1,NA,2\nh,1,2,\n")
    assert found.edges == [("g", None, 1, 2), ("g", 1, None, 2), ("h", 1, 2, None)]


def test_all_columns_and_named_ones(imported):
    text = "Sample,locus,a,b,flow min,flow max,edge,source\ns,g,x,y,1,2,e1,HAVANA\n"
    found = imported(text, column={"gene": "locus", "src": "a", "dst": "B"})
    assert found.table("edges").to_dicts() == [
        {"sample": "s", "gene": "g", "src": "x", "dst": "y"}
        | {"flow_min": 1, "flow_max": 2, "edge": "e1"}
    ]


def test_a_table_of_one_graph_is_named_after_its_file(imported):
    assert imported("u,v,weight\n0,1,3\n").edges == [("input", 0, 1, 3)]


def test_a_row_of_totals_is_skipped(imported):
    found = imported("gene,src,dst,flow\ng,0,1,3\nTotal,,,3\n")
    assert (found.edges, found.skipped) == ([("g", 0, 1, 3)], {"rows of totals": 1})
    assert len(imported("gene,src,dst,flow\nTotal,0,1,3\nTotal,1,2,3\n").edges) == 2


def test_reformatted_node_ids_get_a_notice(imported):
    found = imported("gene,src,dst,flow\ng,0,1,3\ng,1,1 000,3\n")
    assert found.edges[1] == ("g", "1", "1 000", 3)
    assert "'1 000' is not a plain integer" in found.report.notices[0]


def test_a_header_alone_is_an_empty_dataset(imported):
    assert imported("gene,src,dst,flow\n").table("edges").shape == (0, 4)


def test_an_unused_column_may_be_the_flow(imported):
    text = "gene,src,dst,coverage\ng,0,1,3\n"
    assert "among 'coverage'" in imported(text).report.notices[0]
    assert imported(text, column="flow=coverage").edges == [("g", 0, 1, 3)]


def test_an_unclear_decimal_mark_must_be_named(imported):
    text = "gene\tsrc\tdst\tflow\ng\t0\t1\t7\ng\t1\t2\t1,234\n"
    with pytest.raises(InputError, match=r"line 3: '1,234' may have a decimal mark"):
        imported(text)
    assert imported(text, decimal=",").edges[1][3] == 1.234
    assert imported(text, decimal=".").edges[1][3] == 1234


def test_a_later_number_settles_the_mark(imported, tiny_blocks):
    text = "gene;src;dst;flow\n" + "g;0;1;1.234\n" * 20
    assert imported(text + "g;1;2;0,5\n").edges[0][3] == 1234
    assert imported(text + "g;1;2;0.5\n").edges[0][3] == 1.234


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gene,src,dst,flow\ng,0,1,2,5\n", "line 2: expected 4 cells, not 5"),
        ("gene,src,dst,flow\ng,0,1,2\n\ng,1\n", "line 4: expected 4 cells, not 2"),
        ("gene,src,dst,flow\ng,0,1,many\n", "line 2: 'many' is not a number"),
        ("gene;src;dst;flow\ng;0;1;2,5\ng;1;2;2.5\n", "line 3: '2.5' is not a number with"),
        ("gene,src,dst,flow\ng,0,1,2\n,1,2,2\n", "line 3: the gene is empty"),
        ('gene,src,dst,flow\n"g,0,1,2\ng,1,2,2\n', "line 2: a quotation mark opens"),
        ("locus,src,dst,flow\ng,0,1,2\n", "no column 'gene'. Choose from 'locus'"),
        ("gene,source,from,to\ng,0,1,2\n", "'source' and 'from' could both be the src"),
        ("gene,a,b,flow\ng,0,1,2\n", '`column={"src": "NAME"}`'),
        ("gene\ta\tb\tflow\ng\t0\t1\t2\n", '`column={"src": "NAME"}`'),
    ],
)
def test_broken_tables_are_refused(imported, text, message):
    with pytest.raises(InputError, match=message):
        imported(text)
