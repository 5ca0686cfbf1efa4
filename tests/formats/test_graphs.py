import math
import os
import threading

import polars as pl
import pytest

import flowbatch as fb
from flowbatch import InputError, UsageError

BODY = "3\n0 1 5\n1 2 5\n"


@pytest.mark.parametrize(
    ("header", "gene"),
    [
        ("# graph number = 4 name = ENSG00000238009", "ENSG00000238009"),
        ("# graph number = 4 name = two words paths = 3", "two words"),
        ("#Graph 0", "Graph 0"),
        ("# Graph 0 ", "Graph 0"),
        ("#sim-v20-p10-l10-w5000-0", "sim-v20-p10-l10-w5000-0"),
        ("# first\n# second\n\n#third", "first"),
        ("# src dst flow", "src dst flow"),
        ("  # 007", "007"),
        ("#", "input"),
        ("", "input"),
    ],
)
def test_the_header_names_the_gene(imported, header, gene):
    assert imported(f"{header}\n{BODY}").edges == [(gene, 0, 1, 5), (gene, 1, 2, 5)]


def test_tagged_lines_are_truth_and_constraints(imported):
    found = imported("# g\n#T 2 0 2\n#T 5.5 0 1 2\n#S 0 1\n#S 1 2\n" + BODY)
    assert found.rows("truth", "gene", "path", "weight", "nodes") == [
        ("g", 0, 5.5, [0, 1, 2]),
        ("g", 1, 2.0, [0, 2]),
    ]
    assert found.rows("constraints") == [("g", 0, [0, 1], None), ("g", 1, [1, 2], None)]


def test_repeated_names_are_kept_apart(imported, tiny_blocks):
    names = ["a", "a", "b", "a~2", "a", "c", "b", "d", "e", "a~2"]
    found = imported("".join(f"#{name}\n2\n0 1 {i}\n" for i, name in enumerate(names)))
    assert found.rows("edges", "gene", "flow") == list(
        zip(["a", "a~3", "b", "a~2", "a~4", "c", "b~2", "d", "e", "a~5"], range(10), strict=True)
    )
    assert "more than once" in found.report.notices[0]


def test_several_files_are_samples(imported, write):
    files = [write("#g\n2\n0 1 4\n", "liver.graph"), write("#g\n2\n0 1 6\n", "lung.v2.sgr")]
    assert imported(files).edges == [("liver", "g", 0, 1, 4), ("lung.v2", "g", 0, 1, 6)]
    with pytest.raises(UsageError, match="both be the sample 'liver'"):
        imported([files[0], files[0]])


def test_whole_flows_and_integer_ids_are_integers(imported):
    found = imported("#g\n2\n0\t1  123.00\n1 70 1e3\n-4 0 0\n")
    assert found.edges == [("g", 0, 1, 123), ("g", 1, 70, 1000), ("g", -4, 0, 0)]
    assert found.table("edges").dtypes == [pl.String, pl.Int64, pl.Int64, pl.Int64]


def test_a_late_text_id_or_fraction_widens_every_part(imported, tiny_blocks):
    text = "".join(f"#g{i}\n#S 0 1\n{BODY}" for i in range(12)) + "#last\n2\n7 007 0.5\n"
    found = imported(text)
    parts = sorted((found.folder / "edges").iterdir())
    assert len(parts) > 2
    assert {tuple(pl.read_parquet(part).dtypes) for part in parts} == {
        (pl.String, pl.String, pl.String, pl.Float64)
    }
    assert found.edges[0] == ("g0", "0", "1", 5.0)
    assert found.edges[-1] == ("last", "7", "007", 0.5)
    assert found.rows("constraints", "nodes")[0] == (["0", "1"],)


def test_bad_flows_reach_the_dataset(imported):
    flows = imported("#g\n2\n0 1 -3\n0 2 nan\n0 3 NA\n0 4 inf\n").table("edges")["flow"]
    assert flows[0] == -3 and math.isnan(flows[1]) and flows[2:].to_list() == [None, math.inf]


def test_only_the_gene_with_a_bad_flow_is_invalid(write):
    flows = {"a": 2**53, "b": 2**53 + 1, "c": -1, "d": "nan", "e": 10**30, "f": 3}
    text = "".join(f"#{gene}\n2\n0 1 {flow}\n" for gene, flow in flows.items())
    genes = fb.decompose(write(text), method="greedy-width", skip_invalid=True).genes
    assert genes.filter(status="invalid")["gene"].to_list() == ["b", "c", "d", "e"]


def test_intervals_and_bare_edges(imported):
    found = imported("#g\n2\n0 1 3 4.5\n")
    assert found.table("edges").to_dicts() == [
        {"gene": "g", "src": 0, "dst": 1, "flow_min": 3.0, "flow_max": 4.5}
    ]
    assert imported("#g\n3\n0 1\n1 2\n").edges == [("g", 0, 1), ("g", 1, 2)]


def test_parallel_edges_get_ids(imported):
    found = imported("#g\n2\n0 1 3\n0 1 4\n#h\n2\n0 1 1\n", parallel_edges=True)
    assert found.rows("edges", "gene", "edge") == [("g", 0), ("g", 1), ("h", 0)]


def test_subpath_sections(imported):
    found = imported(f"#g\n{BODY}subpaths\n0 1 2 1.0\n0, 1\n#h\n{BODY}subpaths\n#i\n{BODY}")
    assert found.rows("constraints") == [("g", 0, [0, 1, 2], 1.0), ("g", 1, [0, 1], None)]
    assert len(found.edges) == 6


def test_a_subpath_file(imported, write):
    graphs = f"#g\n{BODY}#h\n{BODY}"
    found = imported(graphs, constraints=write("#h\n2\n4 0 1 2\n1 1 2\n#g\n0\n", "x.subpaths"))
    assert found.rows("constraints") == [("h", 0, [0, 1, 2], 4.0), ("h", 1, [1, 2], 1.0)]
    with pytest.raises(InputError, match="line 2: '2' is not the number of subpaths"):
        imported(graphs, constraints=write("#h\n2\n4 0 1 2\n", "x.subpaths"))


def test_graphs_without_edges_are_counted(imported):
    header = "# graph number = 0 name = "
    found = imported(f"#a\n0\n{header}b\n{header}c\n{BODY}#d\n")
    assert found.skipped == {"graphs without edges": 3}
    assert found.report.counts == {"genes": 1, "edges": 2}
    assert found.edges[0][0] == "c"
    assert imported("#a\n0\n").table("edges").columns == ["gene", "src", "dst", "flow"]


def test_a_truth_file_is_matched_by_name(imported, write):
    truth = (
        "# graph number = 0 name = g paths = 0\n# graph number = 1 name = h paths = 1\n5 0 1 2 \n"
    )
    found = imported(f"#g\n{BODY}#h\n{BODY}", truth=write(truth + "#x\n1 0 1\n", "t"))
    assert found.rows("truth", "gene", "weight", "nodes")[0] == ("h", 5.0, [0, 1, 2])
    assert "1 names" in found.report.notices[0]


def test_a_truth_file_with_other_names(imported, write):
    graphs = f"#1.graph\n{BODY}#2.graph\n{BODY}"
    found = imported(graphs, truth=write("#1.truth\n5 0 1 2\n#2.truth\n6 0 1 2\n", "t"))
    assert found.rows("truth", "gene", "weight") == [("1.graph", 5.0), ("2.graph", 6.0)]
    assert "paired in order" in found.report.notices[0]
    with pytest.raises(InputError, match=r"such as 'x'.*such as '1\.graph'"):
        imported(graphs, truth=write("#x\n5 0 1 2\n", "t"))


def test_small_genes_are_left_out_with_their_truth(imported):
    text = f"#a\n#T 1 0 1\n#T 2 0 1\n2\n0 1 3\n#b\n#T 5 0 1 2\n{BODY}"
    text += f"#c\n#T 2 0 1 2\n#T 3 0 1 2\n{BODY}"
    found = imported(text, min_nodes=3, min_transcripts=2)
    assert found.rows("truth", "gene") == found.rows("edges", "gene") == [("c",), ("c",)]
    assert found.skipped == {"genes with fewer than 3 nodes or 2 transcripts": 2}
    assert imported(text, min_nodes=9).edges == []
    with pytest.raises(UsageError, match="needs transcripts"):
        imported("#g\n" + BODY, min_transcripts=2)


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        ("2 3\n", "line 45: expected `src dst flow`, not '2 3'"),
        ("2\n", "line 45: expected `src dst flow`"),
        ("2 3 4 5\n", "line 45: expected `src dst flow`"),
        ("\n\n2 3 4,5\n", "line 47: the flow in '2 3 4,5' is not a number"),
        ("# a note\n2 3 5\n", "line 46: expected a node count"),
        ("#h\nmany\n0 1 1\n", "line 46: expected a node count, not 'many'"),
        ("subpaths\n0 1 x\n", "line 46: expected `nodes... demand`"),
        ("#h\n#T heavy 0 1\n2\n0 1 1\n", "line 46: expected `weight nodes...`"),
    ],
)
def test_a_broken_line_is_named(imported, tiny_blocks, tmp_path, tail, message):
    with pytest.raises(InputError, match=message):
        imported("".join(f"#g{i}\n{BODY}" for i in range(11)) + tail)
    assert os.listdir(tmp_path) == ["input.txt"]


def test_a_file_of_paths_is_not_taken_for_intervals(imported):
    with pytest.raises(InputError, match="Paths go after `truth`"):
        imported("#g\n5 0 1 2\n")
    assert imported("# src dst flow\n0 1 5\n").edges == [("src dst flow", 0, 1, 5)]


def test_files_with_different_columns_are_refused(imported, write):
    with pytest.raises(InputError, match="Import them apart"):
        imported([write("#g\n2\n0 1 4\n", "a"), write("#g\n2\n0 1 4 6\n", "b")])


def test_a_pipe_is_read_once(imported, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["#g\n" + BODY], daemon=True).start()
    assert imported(pipe).edges == [("g", 0, 1, 5), ("g", 1, 2, 5)]


@pytest.mark.parametrize(
    ("name", "counts"),
    [
        ("human", {"genes": 40_870, "edges": 460_167}),
        ("mouse_raw", {"genes": 15_877, "edges": 224_942}),
        ("subpaths", {"genes": 1_999, "edges": 45_062, "constraints": 3_998}),
    ],
)
def test_public_graphs(imported, data, name, counts):
    found = imported(data / f"{name}.graph.gz")
    assert found.report.counts == counts
    assert found.table("edges")["gene"].n_unique() == counts["genes"]
    assert found.table("edges")["flow"].dtype == pl.Int64


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("#g\n2\n5 0 1 2\n1 0 1 3\n#h\n0\n", "input"),
        ("#g\n2\n1 0 1 2\n1 0 2 3\n", "input"),
        ("#g\n2\n5 0 1 2 3\n1 0 1\n", "input"),
        ("#g\n2\n1.0 0 1\n1.0 1 2\n", "input"),
        ("#g\n2\n5 0 1\n1 1 2\n", "input.subpaths.gz"),
    ],
)
def test_a_file_of_subpaths_is_not_taken_for_a_graph(imported, write, text, name):
    with pytest.raises(InputError, match=r"line 2: .*goes after `constraints`"):
        imported(write(text, name))


def test_a_graph_may_have_as_many_edges_as_nodes(imported):
    assert len(imported("#g\n4\n0 1 1 2\n0 2 1 2\n1 3 1 2\n2 3 1 2\n").edges) == 4


@pytest.mark.parametrize(
    "line", ["a b --truth a.t b.t", "a --truth a.t b --truth b.t", "a --truth *.t b"]
)
def test_the_shell_may_expand_a_glob_of_side_files(cli, write, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    for number, name in enumerate("ab", 1):
        write(f"#g\n2\n0 1 {number}\n", name)
        write(f"#g\n{number} 0 1\n", f"{name}.t")
    assert cli("import", *line.split(), "-o", "out").status == 0
    found = pl.read_parquet("out/truth/*.parquet").select("sample", "weight")
    assert found.rows() == [("a", 1), ("b", 2)]
