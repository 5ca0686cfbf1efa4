"""Every way to spoil a plain decomposition. Its gene is

0 -7-> 1 -7-> 3 -7-> 4 -7-> 6
0 -2-> 2 -2-> 3 -2-> 5 -2-> 6
"""

import json
from functools import partial

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.checks import runner
from tests.checks.tampering import changed, edge_table, fault, listing, setting

ROWS = [(0, 1, 7), (1, 3, 7), (3, 4, 7), (4, 6, 7), (0, 2, 2), (2, 3, 2), (3, 5, 2), (5, 6, 2)]
EDGES = edge_table(ROWS)
FIRST, SECOND = pl.col("path") == 0, pl.col("path") == 1
CROSSED = listing((5, [0, 1, 3, 4, 6], 5), (2, [0, 1, 3, 5, 6], 0), (2, [0, 2, 3, 4, 6], 0))


def twice(rows):
    return pl.concat([rows, rows])


def with_stranger(rows):
    return pl.concat([rows, rows.with_columns(gene=pl.lit("other"))])


@pytest.fixture(scope="module")
def result():
    return fb.decompose(EDGES, time_limit=0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (setting(FIRST, weight=8), "put 8 on edge 0 -> 1, whose flow is 7"),
        (setting(FIRST, weight=7 + 1e-9), "weights are to be integers"),
        (setting(SECOND, weight=0), "weight 0"),
        (setting(SECOND, weight=-2), "weight -2"),
        (setting(SECOND, weight=None), "weight null"),
        (setting(SECOND, weight=float("nan")), "weight NaN"),
        (setting(FIRST, weight=float("inf")), "weight inf"),
        (setting(FIRST, weight=1e300), "on edge 0 -> 1"),
        (setting(FIRST, nodes=[0, 1, 4, 6]), "path 0 goes from 1 to 4"),
        (setting(FIRST, nodes=[0, 1, 3, 5, 6]), "put 0 on edge 3 -> 4"),
        (setting(FIRST, nodes=[1, 3, 4, 6]), "starts at node 1"),
        (setting(FIRST, nodes=[0, 1, 3, 4]), "ends at node 4"),
        (setting(FIRST, nodes=[0, 1, 3, 4, 6, None, 0]), "lacks a node"),
        (setting(FIRST, nodes=[]), "lacks a node"),
        (setting(FIRST, nodes=None), "lacks a node"),
        (setting(FIRST, excess=7), "path 0 has the excess 7, and the flow gives 5"),
        (setting(SECOND, excess=None), "path 1 has the excess null"),
        (setting(path=1 - pl.col("path")), "path 1 is heavier"),
        (setting(SECOND, path=2), "number 2 where 1 is due"),
        (setting(SECOND, path=0), "number 0 where 1 is due"),
        (setting(SECOND, path=None), "where null is due"),
        (setting(solution=1), "solution has the number 1 where 0"),
        (setting(solution=None), "solution has the number null"),
        (lambda paths: paths.head(1), "put 0 on edge 0 -> 2"),
        (lambda paths: paths.clear(), "n_paths is 2, and the paths table has 0"),
        (
            lambda paths: pl.concat([paths, paths.with_columns(solution=pl.col("solution") + 1)]),
            "several",
        ),
        (twice, "put 14 on"),
        (with_stranger, "in the result's paths, and not in the input"),
        (CROSSED, "n_paths is 2, and the paths table has 3"),
    ],
)
def test_spoiled_paths_are_caught(result, change, words):
    assert words in fault(EDGES, result, paths=change)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda genes: genes.clear(), "missing from the result"),
        (twice, "2 rows in genes"),
        (with_stranger, "in the result's genes, and not in the input"),
        (setting(status="great"), "great is no status"),
        (setting(status=None), "null is no status"),
        (setting(status="complete"), "cannot be called complete"),
        (setting(status="invalid"), "its input is valid"),
        (setting(status="infeasible"), "no message"),
        (setting(status="infeasible", message="none"), "yet n_paths is 2"),
        (setting(status="infeasible", message="none", n_paths=0), "rows in paths"),
        (setting(status="timeout"), "timed out, yet it has paths"),
        (setting(status="feasible"), "called feasible with 2 paths and a lower_bound of 2"),
        (setting(lower_bound=1), "called optimal with 2 paths and a lower_bound of 1"),
        (setting(lower_bound=None), "lower_bound of null"),
        (setting(lower_bound=3), "above its 2 paths"),
        (setting(proof=None), "names no proof"),
        (setting(n_paths=1, lower_bound=1), "n_paths is 1"),
        (setting(n_nodes=8), "n_nodes is 8, and the input has 7"),
        (setting(n_edges=None), "n_edges is null"),
        (setting(error=1), "error is 1, and the paths give 0"),
        (setting(error=None), "error is null"),
        (setting(error=float("nan")), "error is NaN"),
    ],
)
def test_spoiled_genes_are_caught(result, change, words):
    assert words in fault(EDGES, result, genes=change)


def test_another_valid_answer_passes_if_it_claims_no_more_than_it_is(result):
    honest = setting(status="feasible", n_paths=3, proof=None)
    assert fb.check(EDGES, changed(result, paths=CROSSED, genes=honest)).ok


@pytest.mark.parametrize(
    ("genes", "paths", "words"),
    [
        (setting(n_paths=0, lower_bound=0), listing(), "called optimal, yet it has no paths"),
        (setting(status="infeasible", message="no", n_paths=0), listing(), "3 paths are enough"),
        (
            setting(n_paths=3, lower_bound=3),
            listing((4, [0, 1, 3, 4, 6], 5), (3, [0, 1, 3, 4, 6], 5), (2, [0, 2, 3, 5, 6], 0)),
            "path 1 could be merged",
        ),
        (
            setting(n_paths=4, lower_bound=4),
            listing(
                (6, [0, 1, 3, 4, 6], 5),
                *((1, [0, a, 3, b, 6], 0) for a, b in ((1, 5), (2, 4), (2, 5))),
            ),
            "lower_bound is 4, yet 3 paths are enough",
        ),
    ],
)
def test_consistent_but_false_claims_are_caught(result, genes, paths, words):
    assert words in fault(EDGES, result, genes=genes, paths=paths)


def test_an_invalid_gene_must_be_called_so():
    edges = edge_table([(0, 1, 3), (1, 2, 2)])
    result = fb.decompose(edges, quiet=True)
    assert fb.check(edges, result).n_invalid == 1
    assert "called timeout, but node 1" in fault(edges, result, genes=setting(status="timeout"))


def test_one_unit_is_missed_at_no_magnitude():
    edges = edge_table([(0, 1, 2**53), (1, 2, 2**53 - 1), (1, 3, 1)])
    result = fb.decompose(edges, time_limit=0)
    assert "put" in fault(edges, result, paths=setting(SECOND, weight=2))


def test_paths_start_and_end_inside_only_with_the_flow_of_null_ended_rows():
    edges = edge_table([(0, 1, 5), (None, 1, 2), (1, 2, 7), (2, None, 2), (2, 3, 5)])
    result = fb.decompose(edges, time_limit=0)
    spoiled = listing((5, [0, 1, 2, 3], 3), (2, [1, 2], 0), (1, [2], 0))
    assert "starts at node 2" in fault(edges, result, paths=spoiled)
    assert "put 3 on" in fault(edges, result, paths=setting(SECOND, weight=3))


def test_no_path_uses_an_edge_without_flow():
    edges = edge_table([*ROWS, (0, 3, 0)])
    result = fb.decompose(edges, time_limit=0)
    assert "from 0 to 3" in fault(edges, result, paths=setting(FIRST, nodes=[0, 3, 4, 6]))


@pytest.mark.parametrize(
    ("names", "words"),
    [(["b", "c"], "put 0 on"), (["c", "a"], "no such edge"), (["a"], "does not name one edge")],
)
def test_parallel_edges_are_told_apart(names, words):
    rows = [("s", "m", 3, "a"), ("s", "m", 1, "b"), ("m", "t", 4, "c")]
    edges = edge_table(rows, ("src", "dst", "flow", "edge"))
    result = fb.decompose(edges, time_limit=0)
    assert words in fault(edges, result, paths=setting(FIRST, edges=names))


def test_rounded_decimals_get_leeway_but_no_more():
    edges = edge_table([(0, 1, 6.667), (1, 2, 3.333), (1, 3, 3.333)])
    result = fb.decompose(edges, time_limit=0)
    assert "error is 0" in fault(edges, result, genes=setting(error=0))
    assert "put" in fault(edges, result, paths=setting(FIRST, weight=3.34))


def test_a_result_is_checked_with_the_options_it_was_made_with(tmp_path, cli):
    source, out = tmp_path / "edges.parquet", tmp_path / "out"
    with_stranger(EDGES).rename({"flow": "reads"}).write_parquet(source)
    cli("decompose", source, "-o", out, "--column", "flow=reads", "--genes", "g", "--time-limit", 0)
    ran = cli("check", source, out)
    assert (ran.status, ran.out) == (0, "")
    assert "no fault in the result for 1 gene" in ran.err
    assert "other: it is missing" in cli("check", source, out, "--genes", "other").err

    run = json.loads((out / "run.json").read_text())
    (out / "run.json").write_text(json.dumps(run | {"counts": {"optimal": 2}}))
    ran = cli("check", source, out, "--quiet")
    assert ran.status == 1
    assert "run.json counts 2 optimal genes, and the genes table has 1" in ran.err
    assert cli("check", source, tmp_path).status == 2
    assert "give the input first" in cli("check", out, source).err


def test_faults_are_the_same_in_small_batches_of_shuffled_rows(monkeypatch):
    dataset = fb.simulate(genes=150, samples=2)
    edges = dataset.scan("edges").collect().sample(fraction=1, shuffle=True, seed=0)
    spoil = setting(pl.col("path") == 5, weight=pl.col("weight") + 1)
    result = changed(fb.decompose(dataset, time_limit=0), paths=spoil)
    spoiled = result.genes.filter(pl.col("n_paths") > 5).select("sample", "gene")
    monkeypatch.setattr(runner, "map_batches", partial(runner.map_batches, batch_rows=500))
    report = fb.check(edges, result)
    assert spoiled.height > 10
    assert report.faults.select("sample", "gene").sort(pl.all()).equals(spoiled)
    assert (report.n_genes, report.run_faults) == (300, ())
