"""Spoiled results of the variants: constraints, all optima, fixed counts, intervals and noise."""

import polars as pl
import pytest

import flowbatch as fb
from tests.checks.tampering import edge_table, fault, listing, setting

STEPS = [(0, 1), (0, 2), (1, 3), (2, 3), (3, 4), (3, 5), (4, 6), (5, 6)]
EVEN = edge_table([(*step, 4) for step in STEPS])
STRAIGHT = listing((4, [0, 1, 3, 4, 6], 0), (4, [0, 2, 3, 5, 6], 0))
CHAIN = edge_table([(0, 1, 10), (1, 2, 14), (2, 3, 10)])


def constrained(*rows):
    return {"edges": EVEN, "constraints": edge_table(rows, ("constraint", "nodes", "demand"))}


@pytest.mark.parametrize(
    "rows",
    [[(0, [1, 3, 5], None)], [(0, [0, 1], None), (0, [5, 6], None)], [(0, [1], 0), (0, [5], 0)]],
)
def test_a_constraint_must_lie_on_one_path(rows):
    source = constrained(*rows)
    assert "no path holds constraint 0" in fault(source, fb.decompose(source), paths=STRAIGHT)


def test_a_demand_must_be_met_by_all_holding_paths_together():
    source = constrained((0, [1, 3, 5], 3))
    mixed = listing(*((2, [0, a, 3, b, 6], 0) for a in (1, 2) for b in (4, 5)))
    found = fault(source, fb.decompose(source), paths=mixed, genes=setting(n_paths=4))
    assert "weigh 2, and its demand is 3" in found


def test_all_optima_are_whole_and_distinct():
    result = fb.decompose(EVEN, all_optima=True)
    first = result.paths.filter(solution=0)
    again = first.with_columns(solution=pl.col("solution") + 2, path=1 - pl.col("path"))
    found = fault(EVEN, result, paths=lambda paths: pl.concat([paths, again]))
    assert "solution 2 repeats" in found
    assert "put 3 on" in fault(EVEN, result, paths=setting(pl.col("solution") == 1, weight=3))
    assert "--max-solutions 1" in fault(EVEN, result, options={"max_solutions": 1})


def test_the_number_of_paths_is_the_one_asked_for():
    result = fb.decompose(EVEN, paths=3)
    assert "3 paths, not the 4 asked" in fault(EVEN, result, options={"paths": 4})
    assert "above --max-paths 2" in fault(EVEN, result, options={"paths": None, "max_paths": 2})


def test_paths_keep_inside_intervals():
    edges = edge_table([(0, 1, 3, 6), (1, 2, 5, 9)], ("src", "dst", "flow_min", "flow_max"))
    result = fb.decompose(edges)
    assert "7 on edge 0 -> 1, outside its interval of 3 to 6" in fault(
        edges, result, paths=setting(weight=7)
    )
    assert "4 on edge 1 -> 2" in fault(edges, result, paths=setting(weight=4))


def test_a_bounded_error_keeps_its_bound():
    result = fb.decompose(CHAIN, noise="bounded", max_error=2)
    assert "put 11 on edge 1 -> 2" in fault(CHAIN, result, paths=setting(weight=11))
    assert "error is 2, and the paths give 6" in fault(CHAIN, result, genes=setting(error=2))


@pytest.mark.parametrize(
    ("noise", "objective"),
    [("correct", 4), ("least-absolute", 4), ("least-squares", 11), ("path-error", 2)],
)
def test_the_objective_is_that_of_the_paths(noise, objective):
    result = fb.decompose(CHAIN, noise=noise)
    found = fault(CHAIN, result, genes=setting(objective=1, objective_bound=1))
    assert f"objective is 1, and the paths give {objective}" in found
    assert "error is 1," in fault(CHAIN, result, genes=setting(error=1))


@pytest.mark.parametrize(
    "change", [{"objective_bound": 3}, {"objective_bound": 5, "status": "feasible"}]
)
def test_the_status_fits_the_objective_bound(change):
    result = fb.decompose(CHAIN, noise="least-absolute")
    assert "objective_bound of" in fault(CHAIN, result, genes=setting(**change))


def test_slacks_cover_each_edge():
    result = fb.decompose(CHAIN, noise="path-error")
    assert "slacks add up to 1" in fault(CHAIN, result, paths=setting(slack=1))
    assert "slack null" in fault(CHAIN, result, paths=lambda paths: paths.drop("slack"))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"edges": setting(pl.col("src") == 1, flow=11)}, "in the corrected flow, node 1"),
        ({"edges": setting(flow=11)}, "error is 4, and the flows changed by 5"),
        ({"edges": lambda edges: edges.head(2)}, "edge 2 -> 3 is missing"),
        ({"edges": setting(pl.col("dst") == 3, dst=9)}, "edge 2 -> 9 has flow"),
        ({"genes": setting(error=3)}, "error is 3"),
    ],
)
def test_a_corrected_flow_is_balanced_and_as_near_as_stated(changes, words):
    assert words in fault(CHAIN, fb.correct(CHAIN), **changes)


@pytest.mark.parametrize(
    ("made", "options"),
    [
        ({"constraints": 3}, {}),
        ({"constraints": 3}, {"method": "greedy-width"}),
        ({}, {"all_optima": True, "max_solutions": 3}),
        ({}, {"max_paths": 3}),
        ({"noise": 0.05, "intervals": 0.1}, {}),
        ({"noise": 0.1, "constraints": 1}, {"noise": "correct"}),
        ({"noise": 0.1}, {"noise": "bounded", "max_error": 5}),
        ({"noise": 0.1}, {"noise": "least-absolute"}),
        ({"noise": 0.1}, {"noise": "least-squares"}),
        ({"noise": 0.1}, {"noise": "path-error"}),
    ],
)
@pytest.mark.parametrize("divisor", [1, 7])
def test_true_results_have_no_fault(made, options, divisor):
    dataset = fb.simulate(genes=60, **made)
    tables = {name: dataset.scan(name).collect() for name in dataset.names}
    tables["edges"] = tables["edges"].with_columns(pl.col("^flow.*$") / divisor)
    result = fb.decompose(tables, time_limit=0, **options)
    assert result.paths.height > 20
    assert fb.check(tables, result).faults.rows() == []
