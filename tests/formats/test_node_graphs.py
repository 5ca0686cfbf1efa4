"""Text graphs with flows on their nodes, and the wider models' columns in edge tables."""

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.formats import text

FORK = """\
# graph number = 1
# format = ngraph
#S a c
3
#NODES id flow
a 7.5
b 5
c 2.5
#EDGES u v flow
a b 1
a c 1
"""
LONE = "# graph number = 2\n1\n#NODES id flow\nx 4\n#EDGES u v flow\n"


def written(tmp_path, content, name="genes.ngraph"):
    (tmp_path / name).write_text(content)
    return tmp_path / name


@pytest.mark.parametrize("order", [FORK + LONE, LONE + FORK])
def test_both_sections_are_read(tmp_path, order):
    file = written(tmp_path, order)
    result = fb.decompose(file, flow_on="nodes")
    found = result.paths.sort("gene", "path").select("weight", "nodes").rows()
    assert found == [(5, ["a", "b"]), (2.5, ["a", "c"]), (4, ["x"])]
    assert fb.check(file, result).ok


def test_no_graph_is_cut_at_a_section(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_SIZE", 64)
    content = "".join(FORK.replace("number = 1", f"number = {n}") for n in range(40))
    fb.import_files(written(tmp_path, content), tmp_path / "out")
    nodes = pl.read_parquet(tmp_path / "out/nodes")
    assert nodes.group_by("gene").agg(pl.sum("flow"))["flow"].to_list() == [15] * 40


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("\n3\n", "\n4\n", "line 4.*not the number of nodes"),
        ("b 5\n", "b\n", "line 7.*expected `node flow`"),
        ("b 5\n", "b five\n", "line 7.*not a number"),
        ("#EDGES u v flow\n", "", "one #EDGES line"),
        ("b 5\n", "b 5\n# a remark\n", "comment"),
        ("a c 1\n", "a c\n", "line 11.*expected `src dst flow`"),
        ("a b 1\n", "a\n", "line 10.*expected `src dst flow`"),
    ],
)
def test_damage_is_named(tmp_path, old, new, cause):
    with pytest.raises(fb.InputError, match=cause):
        fb.import_files(written(tmp_path, FORK.replace(old, new)), tmp_path / "out")


@pytest.mark.parametrize("name", ["72", "82"])
def test_the_graphs_of_multitrans_are_solved(data, name):
    file = data / f"node_weighted/multitrans.{name}.ngraph"
    result = fb.decompose(file, flow_on="nodes", noise="correct", time_limit=0, effort=0.05)
    assert result.genes["n_paths"].item() > 1
    assert result.genes["objective"].item() == result.genes["objective_bound"].item()
    assert fb.check(file, result).ok


@pytest.mark.parametrize(
    ("table", "column"),
    [
        ("gene,src,dst,flow,trust\ng,1,2,10,0.5\ng,2,3,20,\ng,3,4,,\n", None),
        ("gene;src;dst;flow;sure\ng;1;2;10;0,5\ng;2;3;20;1\ng;3;4;NA;1\n", {"trust": "sure"}),
    ],
)
def test_an_edge_table_keeps_its_trusts(tmp_path, table, column):
    file = written(tmp_path, table, "edges.csv")
    result = fb.decompose(file, noise="least-absolute", trust=True, column=column)
    assert (result.paths["weight"].item(), result.genes["objective"].item()) == (20, 5)
    assert fb.check(file, result).ok


@pytest.mark.parametrize("cell", ["high", '"1,500"'])
def test_such_a_column_matters_only_on_request(tmp_path, cell):
    file = written(tmp_path, f"gene,src,dst,flow,trust\ng,1,2,10,{cell}\n", "edges.csv")
    assert fb.decompose(file).counts == {"optimal": 1}
    assert fb.decompose(file, trust=True, quiet=True).counts == {"invalid": 1}
