"""Unusual and bad input to the main job."""

import polars as pl
import pytest

import flowbatch as fb

GOOD = [("good", 0, 1, 5), ("good", 1, 2, 3), ("good", 1, 3, 2)]


def edges(rows, node=pl.Int64, flow=pl.Int64):
    schema = {"gene": pl.String, "src": node, "dst": node, "flow": flow}
    return pl.DataFrame(rows, schema=schema, orient="row")


def paths(rows, **types):
    result = fb.decompose(edges([("g", *row) for row in rows], **types))
    assert result.genes["status", "error"].rows() == [("optimal", 0)]
    return result.paths["weight", "nodes"].rows()


def test_paths_start_and_end_at_null_ended_rows():
    rows = [(1, 2, 5), (None, 2, 3), (2, 3, 3), (2, None, 5)]
    assert paths(rows) == [(5, [1, 2]), (3, [2, 3])]


def test_a_gene_of_one_exon():
    assert paths([(None, 7, 4), (7, None, 4)]) == [(4, [7])]


def test_zero_flows_take_no_part():
    with pytest.warns(UserWarning, match="3 edges without flow counted as absent"):
        assert paths([(1, 2, 4), (2, 3, 0), (2, 1, 0), (0, 1, 0)]) == [(4, [1, 2])]
    assert paths([(1, 2, 0)]) == []


@pytest.mark.parametrize(
    ("node", "ids"),
    [
        (pl.String, ["z", "007", "é'\""]),
        (pl.Int8, [5, -128, 127]),
        (pl.Int64, [2**63 - 1, -(2**63), 0]),
        (pl.UInt64, [2**64 - 1, 2**63, 1]),
    ],
)
def test_node_ids_come_back_as_they_came(node, ids):
    assert paths([(ids[1], ids[2], 3), (ids[0], ids[1], 3)], node=node) == [(3, ids)]


def test_the_largest_flow_is_exact():
    assert paths([(0, 1, 2**53), (1, 2, 2**53 - 1), (1, 3, 1)]) == [
        (2**53 - 1, [0, 1, 2]),
        (1, [0, 1, 3]),
    ]


def test_an_empty_table_gives_empty_tables_of_the_same_types():
    empty, full = fb.decompose(edges([])), fb.decompose(edges(GOOD))
    assert (empty.genes.height, empty.paths.height) == (0, 0)
    assert (empty.genes.schema, empty.paths.schema) == (full.genes.schema, full.paths.schema)


@pytest.mark.parametrize(
    ("rows", "flow", "message"),
    [
        ([(0, 1, 2), (1, 2, 3), (2, 1, 1), (2, 3, 2)], pl.Int64, "node 1 lies on a cycle"),
        ([(0, 1, 2), (1, 1, 2)], pl.Int64, "edge 1 -> 1 is a self-loop"),
        ([(0, 5, 32), (5, 6, 30)], pl.Int64, "node 5 takes in 32 and gives out 30"),
        ([(0, 1, 2), (0, 1, 2)], pl.Int64, "edge 0 -> 1 is repeated"),
        ([(None, 1, 2), (None, 1, 2)], pl.Int64, "the start at node 1 is repeated"),
        ([(None, None, 2)], pl.Int64, "neither src nor dst"),
        ([(0, 1, -2)], pl.Int64, "edge 0 -> 1 has the flow -2"),
        ([(0, None, None)], pl.Int64, "the end at node 0 has the flow null"),
        ([(0, 1, float("nan"))], pl.Float64, "has the flow NaN"),
        ([(0, 1, float("inf"))], pl.Float64, "has the flow inf"),
        ([(0, 1, 2**53 + 1)], pl.Int64, "has the flow 9007199254740993"),
        ([(0, 1, 2**64 - 1)], pl.UInt64, "has the flow 18446744073709551615"),
        ([(0, node, 2**53) for node in range(1, 2000)], pl.Int64, "overflows"),
    ],
)
def test_a_bad_gene_is_named_and_costs_no_other(rows, flow, message):
    result = fb.decompose(edges([("bad", *row) for row in rows] + GOOD, flow=flow), quiet=True)
    assert result.genes["status", "n_paths"].rows() == [("invalid", 0), ("optimal", 2)]
    assert message in result.genes["message"][0]
    assert result.paths["gene", "weight"].rows() == [("good", 3), ("good", 2)]


def test_a_gene_whose_answer_is_too_large_is_refused():
    stem = [("huge", node, node + 1, 8000) for node in range(8000)]
    crown = [("huge", 8000, 8001 + leaf, 1) for leaf in range(8000)]
    genes = fb.decompose(edges(stem + crown + GOOD)).genes
    assert genes["status", "n_paths"].rows() == [("optimal", 2), ("timeout", 0)]
    assert "limit of size" in genes["message"][1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "best"], "is not one of"),
        (["--time-limit", "-1"], "--time-limit must be a number of at least 0"),
        (["--effort", "nan"], "--effort must be a number"),
        (["--paths", "0"], "--paths must be a whole number of at least 1"),
        (["--paths", "2", "--max-paths", "3"], "not both"),
        (["--max-solutions", "3"], "needs --all-optima"),
        (["--all-optima", "--method", "catfish"], "cannot honour --all-optima"),
        (["--method", "ilp", "--time-limit", "0"], "needs a --time-limit"),
        (["--max-error", "1"], "go together"),
    ],
)
def test_a_wrong_call_exits_2_and_writes_nothing(cli, tmp_path, flags, message):
    edges(GOOD).write_parquet(tmp_path / "in.parquet")
    ran = cli("decompose", tmp_path / "in.parquet", "-o", tmp_path / "out", *flags)
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err
    assert not (tmp_path / "out").exists()


def test_measured_coverage_is_invalid_where_it_does_not_balance(cli, data, tmp_path):
    assert cli("decompose", data / "mouse_raw.graph.gz", "-o", tmp_path / "out").status == 3
    counts = fb.open_result(tmp_path / "out").counts
    assert (counts["invalid"], counts["optimal"]) == (12_500, 3_377)
