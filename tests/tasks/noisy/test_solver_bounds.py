"""HiGHS against the search, on genes whose flows differ by up to ten orders of magnitude.

Neither may claim anything that an answer of the other refutes.
"""

import random
from itertools import pairwise

import polars as pl
import pytest

import flowbatch as fb

ERRORS = ("least-absolute", "least-squares", "path-error")
TOLERANCE = 1e-6


def lopsided_genes(seed, count, unit=1):
    """One heavy path, a few light ones that leave and join it, and a little noise on every edge."""
    rng, rows = random.Random(seed), []
    for gene in range(count):
        flows, n_nodes = {}, rng.randint(5, 11)
        heavy = int(10 ** rng.uniform(1, 10))
        for weight in (heavy, *(rng.randint(1, 5) for _ in range(rng.randint(1, 3)))):
            inner = [node for node in range(1, n_nodes) if rng.random() < 0.6]
            for edge in pairwise([0, *inner, n_nodes]):
                flows[edge] = flows.get(edge, 0) + weight
        for (src, dst), flow in flows.items():
            rows.append((f"g{gene}", src, dst, max(flow + rng.randint(-2, 2), 1) * unit))
    return pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")


def both_ways(edges, time_limit=2, **options):
    """Each gene's row by the search alone, and by HiGHS alone."""
    results = [
        fb.decompose(edges, workers=1, **way, **options)
        for way in ({"time_limit": 0}, {"method": "ilp", "time_limit": time_limit})
    ]
    for result in results:
        report = fb.check(edges, result)
        assert report.ok, report.faults.rows()
    return list(
        zip(*(result.genes.sort("gene").rows(named=True) for result in results), strict=True)
    )


def contradictions(pairs, least_error):
    for pair in pairs:
        for claim, other in (pair, pair[::-1]):
            if other["status"] not in ("optimal", "feasible"):
                continue
            if least_error:
                is_false = (claim["objective_bound"] or 0) > other["objective"] * (1 + TOLERANCE)
            else:
                is_false = (claim["lower_bound"] or 0) > other["n_paths"]
            if is_false or claim["status"] == "infeasible":
                yield claim, other


@pytest.mark.parametrize(("weights", "unit"), [("integer", 1), ("real", 1), ("real", 1e-6)])
@pytest.mark.parametrize("noise", ERRORS)
def test_no_bound_on_an_error_is_above_an_answer(noise, weights, unit):
    pairs = both_ways(lopsided_genes(len(noise), 14, unit), noise=noise, weights=weights)
    assert not list(contradictions(pairs, least_error=True))
    assert any(search["status"] == "optimal" for search, _ in pairs)
    assert any(solver["method"] == "ilp" for _, solver in pairs)


@pytest.mark.parametrize("weights", ["integer", "real"])
@pytest.mark.parametrize("noise", ["correct", "bounded", None])
def test_no_bound_on_the_paths_is_above_an_answer(noise, weights):
    edges, flow = lopsided_genes(5, 30), pl.col("flow")
    if noise is None:
        edges = edges.with_columns(flow_min=(flow - 2).clip(0), flow_max=flow + 2).drop("flow")
    options = {"max_error": 2} if noise == "bounded" else {}
    pairs = both_ways(edges, noise=noise, weights=weights, **options)
    assert not list(contradictions(pairs, least_error=False))
    assert sum(search["status"] == solver["status"] == "optimal" for search, solver in pairs) > 10


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_an_error_too_small_for_the_solver_to_see_is_not_called_least(unit):
    """Scaled to fit the heavy path, the whole error is below HiGHS's absolute tolerance."""
    heavy = 4_000_000_000
    flows = {(0, 1): heavy + 1, (1, 2): heavy + 4, (2, 3): heavy - 1, (3, 4): heavy + 2}
    flows |= {
        (0, 5): 1,
        (5, 1): 4,
        (1, 6): 2,
        (6, 2): 5,
        (2, 7): 1,
        (7, 3): 3,
        (3, 8): 5,
        (8, 4): 2,
    }
    rows = [("g", *edge, flow * unit) for edge, flow in flows.items()]
    edges = pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")
    [(search, solver)] = both_ways(edges, noise="least-absolute", weights="real")
    assert search["status"] == "optimal"
    assert solver["objective_bound"] <= search["objective"] * (1 + TOLERANCE)
    assert solver["proof"] != "solver"
