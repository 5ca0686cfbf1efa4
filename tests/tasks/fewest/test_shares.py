"""`--shares`, against a list of all minimum decompositions."""

import random

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.route import shares
from tests.checks.tampering import edge_table, fault, setting
from tests.tasks.fewest.definitions import (
    bubbles,
    minimum_decompositions,
    planted,
    solutions,
    table,
)

# Two even bubbles in a row can be paired in two ways, and one path passes them by.
CROSSING = edge_table([(1, 3, 4), (2, 3, 4), (3, 4, 4), (3, 5, 4), (6, 7, 9)])


@pytest.mark.parametrize("all_optima", [False, True])
def test_each_share_is_that_of_all_minimum_decompositions(all_optima, monkeypatch):
    monkeypatch.setattr(shares, "_NODES_AT_ONCE", 300_000)
    rng = random.Random(0)
    genes = [planted(rng, 5, 4, [1, 2, 3], parallel=2) for _ in range(40)]
    genes += [bubbles(rng, [1, 1, 2, 3], 3) for _ in range(40)]
    result = fb.decompose(table(genes), shares=True, all_optima=all_optima, max_solutions=1000)
    found, rows = iter(result.paths["share"]), result.genes.select("n_optima", "cut_short").rows()
    for gene, listed, row in zip(genes, solutions(result), rows, strict=True):
        optima = [dict(each) for each in minimum_decompositions(gene)]
        assert row == (len(optima), False)
        for route, _ in (path for solution in listed for path in solution):
            assert next(found) == sum(route in each for each in optima) / len(optima)
    assert result.paths["share"].n_unique() > 5
    assert fb.check(table(genes), result).faults.rows() == []
    if not all_optima:
        assert result.paths.drop("share").equals(fb.decompose(table(genes)).paths)


def test_only_decompositions_that_meet_the_constraints_count():
    constraints = pl.DataFrame({"gene": "g", "constraint": [0], "nodes": [[1, 3, 5]]})
    result = fb.decompose({"edges": CROSSING, "constraints": constraints}, shares=True)
    assert result.paths["share"].to_list() == [1, 1, 1]
    assert fb.decompose(CROSSING, shares=True).paths["share"].to_list() == [1, 0.5, 0.5]


@pytest.mark.parametrize(
    ("options", "advice"), [({"max_solutions": 1}, "--max-solutions"), ({"effort": 0}, "--effort")]
)
def test_a_list_that_was_cut_short_says_so(options, advice):
    result = fb.decompose(CROSSING, shares=True, **options)
    assert result.genes.select("status", "n_optima", "cut_short").row(0) == ("optimal", 1, True)
    assert result.genes["message"].item().endswith(f"Raise {advice}.")
    assert fb.check(CROSSING, result).ok


def test_an_unproven_minimum_has_no_shares():
    edges = table([bubbles(random.Random(1), [3, 5, 7, 11, 13, 17], 6)])
    result = fb.decompose(edges, shares=True, effort=0, time_limit=0)
    assert result.genes.select("status", "n_optima").row(0) == ("feasible", None)
    assert result.genes["message"].item().endswith("`share` is null.")
    assert result.paths["share"].is_null().all()
    assert fb.check(edges, result).ok


@pytest.mark.parametrize("options", [{"paths": 3}, {"method": "catfish"}, {"noise": "path-error"}])
def test_options_without_a_list_are_refused(options):
    with pytest.raises(fb.UsageError, match="shares"):
        fb.decompose(CROSSING, shares=True, **options)


@pytest.mark.parametrize(
    ("all_optima", "changes", "expected"),
    [
        (False, {"paths": setting(share=0.3)}, "has the share 0.3, and n_optima is 2"),
        (False, {"paths": setting(share=0)}, "has the share 0, and"),
        (False, {"paths": setting(share=None)}, "has the share null"),
        (False, {"paths": setting(share=0.5)}, "path 0 has an excess"),
        (False, {"paths": lambda rows: rows.drop("share")}, "lacks the columns"),
        (False, {"genes": setting(n_optima=None)}, "optimal with n_optima null"),
        (False, {"genes": setting(n_optima=2000)}, "not from 1 to 1000"),
        (False, {"genes": setting(cut_short=True)}, "no message says why"),
        (True, {"paths": setting(share=1)}, "is in 1 of the 2 solutions"),
    ],
)
def test_check_finds_a_false_share(all_optima, changes, expected):
    result = fb.decompose(CROSSING, shares=True, all_optima=all_optima)
    assert expected in fault(CROSSING, result, **changes)
