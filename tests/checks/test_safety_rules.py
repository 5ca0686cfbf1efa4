"""`check` passes the results of safe, unitigs and cover, and finds each way to spoil them."""

import random
from functools import partial

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.checks import safety
from tests.checks.tampering import changed, edge_table, fault, setting
from tests.tasks.safety.genes import frame_of, skewed_genes, small_genes, sparse_genes

FLOWS = frame_of(skewed_genes(1, 60) + small_genes(1, 30))
GRAPHS = frame_of(sparse_genes(1, 60))
FIRST = pl.col("path") == 0

CROSS = edge_table([(0, 2, 7), (1, 2, 2), (2, 3, 9), (3, 4, 9), (4, 5, 7), (4, 6, 2)])
"""0 -7-> 2 -9-> 3 -9-> 4 -7-> 5, which 1 joins at 2 and 6 leaves at 4, each with a flow of 2."""

cover_safe = partial(fb.safe_paths, model="cover")
EXACTLY_CHECKED = [
    (FLOWS, "paths", fb.safe_paths),
    (FLOWS, "paths", partial(fb.safe_paths, min_weight=4)),
    (FLOWS, "intervals", partial(fb.safe_paths, form="concise")),
    (FLOWS, "representatives", partial(fb.safe_paths, form="optimal")),
    (GRAPHS, "paths", partial(cover_safe, max_paths="inf")),
    (GRAPHS, "paths", fb.unitigs),
    (GRAPHS, "paths", fb.path_cover),
    (GRAPHS, "paths", partial(fb.path_cover, of="edges")),
]


def with_paths(result, *paths, weights=None):
    """The changes that give gene g these paths."""
    rows = result.paths.clear(len(paths)).with_columns(
        gene=pl.lit("g"),
        solution=pl.lit(0, pl.Int64),
        path=pl.int_range(len(paths)),
        nodes=pl.Series(paths),
        weight=pl.Series(weights or [None] * len(paths), dtype=pl.Float64),
    )
    bound = len(paths) if result.task == "cover" else None
    return {"paths": lambda _: rows, "genes": setting(n_paths=len(paths), lower_bound=bound)}


@pytest.mark.parametrize(
    ("edges", "task"),
    [
        *[(edges, task) for edges, _, task in EXACTLY_CHECKED],
        *[(GRAPHS, partial(cover_safe, max_paths=limit)) for limit in ("k", "k+1", 2)],
        (GRAPHS, partial(cover_safe, max_paths="k", effort=0)),
        (FLOWS, partial(fb.safe_paths, model="minimum", time_limit=0, effort=0.01)),
        (FLOWS.with_columns(pl.col("flow") / 10), partial(fb.safe_paths, min_weight=0.3)),
        (FLOWS.with_columns((pl.col("flow") / 7).round(2)), partial(fb.safe_paths, quiet=True)),
        (FLOWS.with_columns(pl.col("flow") / 7), partial(fb.safe_paths, form="optimal")),
        (FLOWS.clear(), partial(fb.safe_paths, form="concise")),
        (FLOWS.clear(), partial(fb.safe_paths, form="optimal")),
        (FLOWS.clear(), cover_safe),
        (
            CROSS.with_columns(pl.col("src", "dst").cast(str)),
            partial(fb.safe_paths, form="optimal"),
        ),
    ],
)
def test_true_results_pass(edges, task):
    report = fb.check(edges, task(edges))
    assert (report.faults.rows(), report.ok) == ([], True)


@pytest.mark.parametrize(("edges", "table", "task"), EXACTLY_CHECKED)
def test_any_missing_path_is_found(edges, table, task):
    result, rng = task(edges), random.Random(0)
    sizes = result.genes["n_paths"]
    victims = result.genes.select("gene", victim=pl.Series([rng.randrange(n or 1) for n in sizes]))
    fewer = (pl.col("n_paths") - 1).clip(0)

    def drop_one(rows):
        rows = rows.join(victims, "gene").filter(pl.col("path") != pl.col("victim"))
        return rows.with_columns(pl.col("path") - (pl.col("path") > pl.col("victim"))).drop(
            "victim"
        )

    bound = fewer if result.task == "cover" else None
    spoiled = changed(
        result, genes=lambda rows: setting(n_paths=fewer)(setting(lower_bound=bound)(rows)),
        **{table: drop_one},
    )  # fmt: skip
    assert fb.check(edges, spoiled).n_faulty == (sizes > 0).sum()


@pytest.mark.parametrize(
    ("task", "paths", "weights", "words"),
    [
        (fb.safe_paths, [[0, 2, 3, 4, 5]], [6], "its excess flow is 5"),
        (fb.safe_paths, [[1, 2, 3, 4, 6]], [-5], "is not safe"),
        (fb.safe_paths, [[0, 2, 3, 4]], [7], "can grow at its end"),
        (fb.safe_paths, [[2, 3, 4, 5]], [7], "can grow at its start"),
        (fb.safe_paths, [[3]], [9], "can grow"),
        (fb.safe_paths, [[0, 2, 3, 4, 5]] * 2, [5, 5], "repeats"),
        (fb.safe_paths, [[0, 3]], [5], "no such edge"),
        (fb.unitigs, [[2, 3, 4, 5]], None, "branches at node 4"),
        (fb.unitigs, [[2, 3, 4], [0, 2]], None, "no inner node"),
        (fb.unitigs, [[2, 3, 4]], [1], "has a weight"),
        (fb.path_cover, [[0, 2, 3, 4, 5], [1, 2, 3, 4]], None, "where none may"),
        (fb.path_cover, [[0, 2, 3, 4, 5], [1, 2, 3, 4, 6], [0, 2, 3, 4, 6]], None, "left out"),
        (cover_safe, [[0, 2, 3, 4], [2, 3]], None, "path 1 lies within"),
        (cover_safe, [[0, 2, 3, 4], [3]], None, "path 1 lies within"),
        (cover_safe, [[0, 2], [1, 2], [2, 3, 4, 5], [2, 3, 4, 6]], None, "stops short at node 2"),
        (partial(cover_safe, max_paths="inf"), [[0, 2, 3, 4, 5], [1, 2, 3, 4, 6]], None, "avoids"),
        (partial(fb.safe_paths, model="minimum"), [[0, 2, 3, 4, 5]], None, "node 1 is on no path"),
    ],
)
def test_a_wrong_path_is_named(task, paths, weights, words):
    result = task(CROSS)
    assert words in fault(CROSS, result, **with_paths(result, *paths, weights=weights))


@pytest.mark.parametrize(
    ("form", "changes", "words"),
    [
        ("concise", {"intervals": setting(FIRST, end=99)}, "no stretch of a carrier"),
        ("concise", {"intervals": setting(FIRST, carrier=9)}, "no stretch of a carrier"),
        ("concise", {"intervals": setting(FIRST, weight=9)}, "its excess flow is 5"),
        ("optimal", {"representatives": setting(FIRST, first=1)}, "do not lead from node 1"),
        ("optimal", {"extensions": setting(pl.col("node") == 2, before=4)}, "do not lead"),
        ("optimal", {"representatives": setting(FIRST, weight=9)}, "its excess flow is 5"),
        ("raw", {"genes": setting(status="optimal")}, "cannot be called optimal"),
    ],
)
def test_a_spoiled_form_is_named(form, changes, words):
    assert words in fault(CROSS, fb.safe_paths(CROSS, form=form), **changes)


def test_a_false_claim_of_infeasibility():
    result = cover_safe(CROSS, max_paths=1)
    assert "with a width of 1" in fault(CROSS, result, genes=setting(lower_bound=1))


@pytest.mark.parametrize("form", ["concise", "optimal"])
def test_large_genes_are_unfolded_in_part(form, monkeypatch):
    monkeypatch.setattr(safety, "MAX_UNFOLDED", 60)
    edges = frame_of(skewed_genes(2, 5))
    result = fb.safe_paths(edges, form=form)
    assert fb.check(edges, result).ok
    table = "intervals" if form == "concise" else "representatives"
    assert fb.check(edges, changed(result, **{table: setting(FIRST, weight=999)})).n_faulty == 5
