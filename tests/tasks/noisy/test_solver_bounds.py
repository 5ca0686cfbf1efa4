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
    """One heavy path with a little noise, and light detours that leave it and join it again."""
    rng, rows = random.Random(seed), []
    for gene in range(count):
        length, heavy = rng.randint(3, 7), int(10 ** rng.choice([1, 4, 6, 8, 9, 9.5, 9.9, 10]))
        flows = {edge: heavy + rng.randint(-3, 3) for edge in pairwise(range(length + 1))}
        for detour in range(length + 1, length + rng.randint(3, 7)):
            start = rng.randrange(length)
            end = min(start + rng.randint(1, 2), length)
            flows |= {edge: rng.randint(1, 5) for edge in pairwise([start, detour, end])}
        rows += [(f"g{gene}", *edge, flow * unit) for edge, flow in flows.items()]
    return pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")


def both_ways(edges, time_limit=0.3, **options):
    """Each gene's row by the search alone, and by HiGHS alone."""
    results = [
        fb.decompose(edges, workers=1, **way, **options)
        for way in ({"time_limit": 0, "effort": 0.1}, {"method": "ilp", "time_limit": time_limit})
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
    pairs = both_ways(lopsided_genes(1, 45, unit), noise=noise, weights=weights)
    assert not list(contradictions(pairs, least_error=True))
    assert any(search["status"] == "optimal" for search, _ in pairs)
    assert any(solver["method"] == "ilp" for _, solver in pairs)


@pytest.mark.parametrize("weights", ["integer", "real"])
@pytest.mark.parametrize("noise", ["correct", "bounded", None])
def test_no_bound_on_the_paths_is_above_an_answer(noise, weights):
    edges, flow = lopsided_genes(5, 30), pl.col("flow")
    if noise is None:
        edges = edges.with_columns(flow_min=(flow - 4).clip(1), flow_max=flow + 4).drop("flow")
    options = {"max_error": 4} if noise == "bounded" else {}
    pairs = both_ways(edges, noise=noise, weights=weights, **options)
    assert not list(contradictions(pairs, least_error=False))
    assert sum(search["status"] == solver["status"] == "optimal" for search, solver in pairs) > 10


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_an_error_too_small_for_the_solver_to_see_is_not_called_least(unit):
    """Scaled to fit the heavy path, HiGHS cannot tell an error of 29 from the least, 28."""
    edges = lopsided_genes(1, 45, unit).filter(gene="g42")
    [(search, solver)] = both_ways(edges, noise="least-absolute", weights="real")
    assert search["objective"] == pytest.approx(28 * unit)
    assert solver["objective_bound"] <= 28 * unit * (1 + TOLERANCE)
    assert solver["status"] == "feasible" or solver["objective"] == pytest.approx(28 * unit)
