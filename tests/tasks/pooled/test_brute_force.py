"""Pooled answers, bounds and each sample's choice, against trying every set of routes."""

import random

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.route import budgets
from tests.tasks.pooled.definitions import (
    answers,
    fewest_shared,
    planted,
    real_supports,
    routes_of,
    table,
    whole_supports,
)


def cohorts_of(seed, size, weights=(1, 2, 3, 5), **shape):
    rng = random.Random(seed)
    return [
        planted(rng, rng.randint(1, 4), rng.randint(2, 5), weights, **shape) for _ in range(size)
    ]


def assert_fewest(source, result, supports, proven=1.0):
    """`supports` has, for each cohort and sample, all sets of routes that explain the sample."""
    assert fb.check(source, result).faults.rows() == []
    found, rows = answers(result), result.genes.rows_by_key(["gene", "sample"], named=True)
    for g, own in enumerate(supports):
        keys = [(f"g{g:04}", f"s{s}") for s in range(len(own))]
        shared = {route for key in keys for route in found[key]}
        fewest = fewest_shared([sets for sets in own if sets])
        for key, sets in zip(keys, own, strict=True):
            (row,) = rows[key]
            assert (row["status"] == "infeasible") == (not sets), key
            if sets:
                least = min(len(routes) for routes in sets if routes <= shared)
                assert row["pool_lower_bound"] <= fewest <= row["pool_paths"] == len(shared), key
                assert row["lower_bound"] <= least <= row["n_paths"], key
    n_answered = result.genes["pool_paths"].count()
    assert result.counts.get("optimal", 0) >= proven * n_answered


@pytest.mark.parametrize(
    ("options", "size", "proven"),
    [({}, 300, 1), ({"method": "ilp"}, 40, 1), ({"time_limit": 0, "effort": 1e-4}, 150, 0.3)],
)
def test_whole_weights(options, size, proven):
    cohorts = cohorts_of(1, size)
    edges = table(cohorts)
    result = fb.decompose(edges, pool=True, **options)
    assert_fewest(edges, result, [list(map(whole_supports, each)) for each in cohorts], proven)
    if not options:
        assert {"width", "rank", "sample", "search"} <= set(result.genes["proof"])
    if "method" in options:
        assert "solver" in result.genes["proof"]
        assert "ilp" in result.genes["method"]


def test_bounds_hold_where_not_all_routes_are_listed(monkeypatch):
    monkeypatch.setattr(budgets, "POOL_SPAN", (3, 2e7, 0, 0))
    monkeypatch.setattr(budgets, "POOL_QUICK", (3, 1e6, 1e5, 1e6))
    monkeypatch.setattr(budgets, "POOL_ROUNDS", ((5, 1e6, 1e5, 1e6),) * 2)
    cohorts = cohorts_of(2, 200)
    edges = table(cohorts)
    result = fb.decompose(edges, pool=True, time_limit=0)
    assert_fewest(edges, result, [list(map(whole_supports, each)) for each in cohorts], 0.5)
    assert "feasible" in result.counts


@pytest.mark.parametrize("weights", [(1, 2, 3), (7, 190, 3_001, 10**11 + 1)])
def test_real_weights(weights):
    cohorts = cohorts_of(3, 20, weights[:3])
    supports = [list(map(real_supports, each)) for each in cohorts]
    edges = table(cohorts).with_columns(pl.col("flow") * weights[-1])
    assert_fewest(edges, fb.decompose(edges, pool=True, weights="real"), supports)


@pytest.mark.parametrize(("method", "size"), [("exact", 150), ("ilp", 25)])
def test_constraints(method, size):
    rng, cohorts, rows, supports = random.Random(4), cohorts_of(4, size), [], []
    for g, cohort in enumerate(cohorts):
        supports.append([])
        for s, sample in enumerate(cohort):
            own = []
            for name in range(rng.randrange(3)):
                nodes = [edge[1] for edge in rng.choice(routes_of(sample))[:-1]]
                own.append((nodes[rng.randrange(2) :][:3], rng.choice([0, 0, 2, 4])))
                rows.append((f"s{s}", f"g{g:04}", name, *own[-1]))
            supports[-1].append(whole_supports(sample, constraints=own))
    columns = ["sample", "gene", "constraint", "nodes", "demand"]
    source = {"edges": table(cohorts), "constraints": pl.DataFrame(rows, columns, orient="row")}
    result = fb.decompose(source, pool=True, method=method)
    assert_fewest(source, result, supports)
    assert "infeasible" in result.counts


@pytest.mark.parametrize(("method", "size"), [("exact", 60), ("ilp", 15)])
def test_bounded_errors(method, size):
    rng = random.Random(5)
    cohorts = [
        [
            {edge: max(flow + rng.randint(-1, 1), 1) for edge, flow in each.items()}
            for each in cohort
        ]
        for cohort in cohorts_of(5, size, (1, 3, 5), layers=2)
    ]
    edges = table(cohorts)
    result = fb.decompose(edges, pool=True, noise="bounded", max_error=1, method=method)
    assert_fewest(edges, result, [[whole_supports(s, 1) for s in each] for each in cohorts])


@pytest.mark.parametrize("digits", [3, None])
def test_decimals_need_the_paths_of_the_flows_that_they_were_rounded_from(digits):
    cohorts = cohorts_of(6, 60, (101, 257, 613, 1_409, 3_301, 7_919))
    scaled = pl.col("flow") / 7 * (1 + pl.col("sample").rank("dense"))
    edges = table(cohorts).with_columns(scaled.round(digits) if digits else scaled)
    result = fb.decompose(edges, pool=True)
    assert_fewest(edges, result, [list(map(real_supports, each)) for each in cohorts])
    assert (result.genes["error"] <= result.genes["n_edges"] * 3 * 10.0 ** -(digits or 7)).all()
