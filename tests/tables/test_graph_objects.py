"""networkx graphs as the input of every function."""

import subprocess
import sys

import networkx as nx
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb

ROWS = [(0, 2, 7), (1, 2, 2), (2, 3, 9), (3, 4, 7), (3, 5, 2)]
EDGES = pl.DataFrame(ROWS, ["src", "dst", "flow"], orient="row").with_columns(gene=pl.lit("g"))


def cross(attribute="flow", kind=nx.DiGraph, **attributes):
    graph = kind(**attributes)
    graph.add_weighted_edges_from(ROWS, attribute)
    return graph


def paths(result):
    return result.paths.select("weight", "nodes").rows()


@pytest.mark.parametrize(
    "task", [fb.decompose, fb.correct, fb.safe_paths, fb.path_cover, fb.unitigs]
)
@pytest.mark.parametrize("source", [cross(id="g"), [cross(name="g")], {"g": cross("weight")}])
def test_graphs_give_what_their_table_gives(task, source):
    result = task(source)
    assert_frame_equal(result.genes, task(EDGES).genes)
    assert fb.check(source, result).ok


def test_the_other_functions_take_graphs(tmp_path):
    graph = cross()
    for node in graph:
        graph.nodes[node].update(chrom="1", start=100 * node, end=100 * node + 50, strand="+")
    result = fb.decompose(graph)
    assert fb.check(graph).ok
    assert fb.excess_flow(graph, result)["excess"].to_list() == [5, 0]
    assert fb.sql(graph, "select sum(flow)::int from edges").item() == 27
    fb.export(graph, tmp_path / "graph.graph")
    assert fb.decompose(tmp_path / "graph.graph").paths["weight"].to_list() == [7, 2]
    fb.export(result, tmp_path / "paths.gtf")
    assert (tmp_path / "paths.gtf").read_text().count("\texon\t") == 8
    fb.plot(result, tmp_path / "gene.svg", gene="graph")
    assert (tmp_path / "gene.svg").stat().st_size


def test_attributes_are_columns():
    graph = nx.DiGraph([("a", "b"), ("a", "c")])
    nx.set_node_attributes(graph, {"a": np.float32(5.5), "b": np.int64(2)}, "depth")
    nx.set_node_attributes(graph, {"a": object(), "b": [1]}, "spare")
    result = fb.decompose(graph, flow_on="nodes", column={"flow": "depth"})
    assert paths(result) == [(3.5, ["a", "c"]), (2, ["a", "b"])]
    assert fb.check(graph, result).ok


def test_keys_tell_parallel_edges_apart_and_pairs_name_samples():
    graph = cross(kind=nx.MultiDiGraph)
    graph.add_edge(4, 6, flow=3)
    graph.add_edge(4, 6, flow=4)
    result = fb.decompose({("liver", "g"): graph, ("brain", "g"): cross()})
    assert dict(result.genes.select("sample", "n_paths").rows()) == {"liver": 3, "brain": 2}
    assert [0, 0, 0, 1] in result.paths["edges"].to_list()


@pytest.mark.parametrize("constraint", [[1, 4], [(1, 2), (3, 4)]])
def test_a_graphs_constraints_are_honoured(constraint):
    assert fb.decompose(cross(constraints=[constraint])).genes["n_paths"].item() == 3


def test_additional_starts_and_ends_have_no_given_flow():
    graph = nx.DiGraph(additional_starts=[2], additional_ends=[2])
    graph.add_weighted_edges_from([(1, 2, 3), (2, 3, 8)])
    assert fb.decompose(graph, trust=True).genes["n_paths"].item() == 2
    assert "--trust" in fb.decompose(graph, quiet=True).genes["message"].item()


def test_no_node_and_no_graph_is_lost():
    lone = nx.DiGraph()
    lone.add_node((1, "x"), flow=4)
    result = fb.decompose({"lone": lone, "empty": nx.DiGraph(), "g": cross()}, quiet=True)
    statuses = dict(result.genes.select("gene", "status").rows())
    assert statuses == {"lone": "optimal", "empty": "invalid", "g": "optimal"}
    assert (4, ["(1, 'x')"]) in paths(result)
    assert fb.path_cover(nx.compose(lone, cross())).genes["n_paths"].item() == 3


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (cross(kind=nx.Graph), "undirected"),
        (nx.DiGraph([(1, "1", {"flow": 1})]), "the same as text"),
        ([cross(id="g"), cross(id="g")], "two graphs are called 'g'"),
        ({1: cross(), "1": cross()}, "the same as text"),
        (cross(constraints=[[0, 9]]), "9, which is not one of its nodes"),
        (cross(constraints=["02"]), "list of nodes or edges"),
        (nx.DiGraph([(1, 2, {"flow": "many"})]), "must hold numbers"),
        (cross("depth"), "no column 'flow'"),
    ],
)
def test_what_cannot_be_read_is_named(source, cause):
    with pytest.raises(fb.InputError, match=cause):
        fb.decompose(source)


def test_networkx_is_not_imported():
    code = "import sys, flowbatch.tables.dataset; sys.exit('networkx' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
