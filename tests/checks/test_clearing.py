"""The quick sums clear sound genes, and never one in which the rules find a fault."""

import numpy as np
import polars as pl
import pytest

import flowbatch as fb
from flowbatch.checks import clearing, runner
from tests.checks.tampering import changed, edge_table

SPOILS = {
    "edges": {
        "src": [pl.col("src") + 1, pl.col("dst"), None],
        "dst": [pl.col("dst") + 1, pl.col("src") - 1, None],
        "flow": [pl.col("flow") + 1, -pl.col("flow"), 0, None],
    },
    "genes": {
        "status": ["feasible", "invalid", "timeout", "infeasible", "complete", "good", None],
        **{
            name: [pl.col(name) + 1, pl.col(name) - 1, None]
            for name in ("n_nodes", "n_edges", "n_paths", "lower_bound", "error")
        },
        "proof": [None],
    },
    "paths": {
        **{
            name: [pl.col(name) + 1, pl.col(name) - 1, None]
            for name in ("solution", "path", "weight", "excess")
        },
        "nodes": [
            pl.col("nodes").list.reverse(),
            pl.col("nodes").list.slice(1),
            pl.col("nodes").list.head(1),
            pl.col("nodes").list.head(0),
            pl.col("nodes").list.gather_every(2),
            pl.col("nodes").list.eval(pl.element() + 10**6),
            pl.col("nodes").list.shift(1),
            pl.col("nodes").shift(1),
            None,
        ],
    },
}


def spoiled(rows, name, random):
    """A few rows with another value in one column, and a few lost or doubled."""
    for column, values in SPOILS[name].items():
        for value in values:
            new = value if isinstance(value, pl.Expr) else pl.lit(value)
            chosen = pl.Series(random.random(rows.height) < 3 / rows.height)
            new = pl.when(chosen).then(new.cast(rows.schema[column])).otherwise(column)
            rows = rows.with_columns(new.alias(column))
    copies = np.ones(rows.height, int)
    copies[random.choice(rows.height, 6)] = [0, 2] * 3
    return rows[np.repeat(np.arange(rows.height), copies)]


def checked_both_ways(monkeypatch, edges, result):
    """The report, which the rules alone must give too, and how many genes were cleared."""
    counts = []

    def counting(batch, options):
        counts.append((cleared := clearing.cleared_genes(batch, options)).sum())
        return cleared

    monkeypatch.setattr(runner, "cleared_genes", counting)
    report = fb.check(edges, result)
    monkeypatch.setattr(runner, "cleared_genes", lambda batch, _: np.zeros(len(batch), bool))
    expected = fb.check(edges, result)
    assert report.faults.rows() == expected.faults.rows()
    assert vars(report) | {"faults": None} == vars(expected) | {"faults": None}
    return report, sum(counts)


@pytest.fixture(scope="module")
def sample():
    """A third of the genes lack the rows with a null end that they can do without."""
    edges = fb.simulate(genes=300, seed=1).table("edges").read()
    is_only_row = (pl.col("src").is_null() & (pl.len().over("gene", "dst") == 1)) | (
        pl.col("dst").is_null() & (pl.len().over("gene", "src") == 1)
    )
    is_bare = (pl.col("gene").rank("dense") % 3 == 0) & (pl.len().over("gene") > 6)
    return edges.filter(~(is_only_row & is_bare)).select("gene", "src", "dst", "flow")


@pytest.mark.parametrize(
    "form",
    [
        [],
        [pl.col("flow") / 100],
        [pl.col("src", "dst") * 10**15],
        [(pl.col("src", "dst") * 7919) % 10007],
    ],
    ids=["whole", "decimal", "sparse", "unordered"],
)
def test_the_rules_alone_give_the_same_report(monkeypatch, sample, form):
    edges = sample.with_columns(form)
    result, random = fb.decompose(edges, method="greedy-width"), np.random.default_rng(0)
    report, n_cleared = checked_both_ways(monkeypatch, edges, result)
    assert report.ok
    assert n_cleared == 300
    for name in SPOILS:
        if name == "edges":
            arguments = spoiled(edges, name, random), result
        else:
            arguments = edges, changed(result, **{name: lambda rows: spoiled(rows, name, random)})  # noqa: B023
        report, n_cleared = checked_both_ways(monkeypatch, *arguments)
        assert report.n_faulty > 15
        assert n_cleared > 150


@pytest.mark.parametrize(
    ("rows", "paths", "words"),
    [
        ([(1, 2, 3)], [(2, [1, 2], 3), (1, [1, 2], 3)], "could be merged"),
        ([(1, 2, 3), (1, 3, 4)], [(3, [1, 2], 3), (4, [1, 3], 4)], "is heavier"),
        ([(1, 2, 3), (2, 3, 3)], [(3, [1, 2], 3), (3, [2, 3], 3)], "where none may"),
        ([(1, 2, 1), (2, 3, 2), (3, 2, 1), (3, 4, 1)], [(1, [1, 2, 3, 2, 3, 4], 0)], "cycle"),
        ([(1, 2, 1), (2, 2, 1), (2, 3, 1)], [(1, [1, 2, 2, 3], 0)], "self-loop"),
    ],
)
def test_paths_that_add_up_are_not_cleared_for_that(monkeypatch, rows, paths, words):
    edges = edge_table(rows)
    sizes = {"n_nodes": len({n for row in rows for n in row[:2]}), "n_edges": len(rows)}
    counts = dict.fromkeys(["n_paths", "lower_bound"], len(paths))
    columns = ["gene", "solution", "path", "weight", "nodes", "excess"]
    listed = [("g", 0, number, *path) for number, path in enumerate(paths)]
    result = changed(
        fb.decompose(edge_table([(1, 2, 3)])),
        genes=lambda genes: genes.with_columns(**sizes, **counts),
        paths=lambda _: pl.DataFrame(listed, columns, orient="row"),
    )
    report, n_cleared = checked_both_ways(monkeypatch, edges, result)
    assert words in report.faults["fault"].item()
    assert not n_cleared
