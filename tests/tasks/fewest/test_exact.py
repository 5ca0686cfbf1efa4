"""The exact methods against brute force and against each other."""

from functools import cache
from itertools import combinations
from random import Random

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from tests.tasks.fewest.definitions import (
    assert_adds_up,
    bubbles,
    fewest_integer,
    fewest_on_chain,
    fewest_real,
    minimum_decompositions,
    planted,
    solutions,
    table,
)

EXACT = ["exact", "fpt", "ilp"]


@cache
def tiny():
    """Genes with small, often repeated weights, and their minima."""
    rng = Random(1)
    genes = [
        planted(rng, rng.randint(3, 6), rng.randint(2, 5), range(1, rng.randint(2, 5)), 1 + i % 2)
        for i in range(800)
    ]
    return genes, [fewest_integer(gene) for gene in genes]


@cache
def chains():
    """Many paths over few edges, where the assignment at a node often has a cycle."""
    rng = Random(2)
    genes = [
        bubbles(rng, rng.choices(range(1, 13), k=rng.randint(3, 5)), rng.randint(3, 9), 2 + i % 2)
        for i in range(400)
    ]
    return genes, [fewest_on_chain(gene) for gene in genes]


def assert_minimum(genes, result, fewest):
    assert set(result.genes["status"]) == {"optimal"}
    assert result.genes["n_paths"].to_list() == result.genes["lower_bound"].to_list() == fewest
    assert_adds_up(genes, result)


@pytest.mark.parametrize("method", EXACT)
def test_tiny_genes_get_the_minimum(method):
    genes, fewest = tiny()
    assert_minimum(genes, fb.decompose(table(genes), method=method), fewest)


@pytest.mark.parametrize(("method", "count"), [("exact", 400), ("fpt", 400), ("ilp", 30)])
def test_chains_of_bubbles_get_the_minimum(method, count):
    genes, fewest = (each[:count] for each in chains())
    result = fb.decompose(table(genes), method=method, time_limit=120)
    assert_minimum(genes, result, fewest)
    assert {"search", "solver"} & set(result.genes["proof"])


@pytest.mark.parametrize("method", ["catfish", "greedy-width", "greedy-length"])
def test_a_heuristic_is_valid_and_its_bound_is_true(method):
    genes, fewest = (one + other for one, other in zip(tiny(), chains(), strict=True))
    result = fb.decompose(table(genes), method=method)
    assert_adds_up(genes, result)
    for row, least in zip(result.genes.iter_rows(named=True), fewest, strict=True):
        assert row["lower_bound"] <= least <= row["n_paths"]
        assert (row["status"] == "optimal") == (row["lower_bound"] == row["n_paths"])
        assert (row["status"] == "optimal") == (row["proof"] is not None)
    assert set(result.genes["status"]) == {"optimal", "feasible"}


@pytest.mark.parametrize(("method", "count"), [("exact", 300), ("fpt", 300), ("ilp", 40)])
def test_real_weights_get_the_real_minimum(method, count):
    rng = Random(3)
    genes = [
        bubbles(rng, rng.choices(range(1, 40), k=4), 4)
        if i % 2
        else planted(rng, 4, rng.randint(3, 5), range(1, 30))
        for i in range(count)
    ]
    result = fb.decompose(table(genes), method=method, weights="real", time_limit=120)
    assert_minimum(genes, result, [fewest_real(gene) for gene in genes])


def two_by_two(weights, pairings):
    """A chain in which each bubble puts the named paths on one edge and the rest on the other."""
    gene = {}
    for node, upper in enumerate(pairings):
        gene[node, node + 1, 0] = sum(weights[path] for path in upper)
        gene[node, node + 1, 1] = sum(weights) - gene[node, node + 1, 0]
    return gene


@pytest.mark.parametrize("method", ["exact", "fpt"])
def test_a_minimum_in_which_every_node_has_a_cycle(method):
    """Five paths, two or three on each edge, and at each node both edges in feed both edges out."""
    weights = [1009, 2503, 4801, 9973, 20011]
    gene = two_by_two(weights, [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (2, 4), (4, 1)])
    result = fb.decompose(table([gene]), method=method)
    assert_minimum([gene], result, [5])
    assert result.paths["weight"].to_list() == weights[::-1]


def test_real_weights_can_need_fewer_paths_than_integers():
    """Six halves, of which every pair has a whole sum and a bubble of its own."""
    halves = [1924.5, 1565.5, 1133.5, 1016.5, 897.5, 455.5]
    pairs = two_by_two(halves, combinations(range(6), 2))
    gene = {edge: int(flow) for edge, flow in pairs.items()}
    real = fb.decompose(table([gene]), weights="real")
    assert_minimum([gene], real, [6])
    assert real.paths["weight"].to_list() == halves
    assert_minimum([gene], fb.decompose(table([gene])), [7])
    doubled = {edge: 2 * flow for edge, flow in gene.items()}
    assert_minimum([doubled], fb.decompose(table([doubled])), [6])


@pytest.mark.parametrize("factor", [7, 10**6, 10**9])
def test_scaling_keeps_the_count_between_the_real_and_the_integer_minimum(factor):
    genes, fewest = (one[:300] + other[:100] for one, other in zip(tiny(), chains(), strict=True))
    real = fb.decompose(table(genes), weights="real", time_limit=0).genes["lower_bound"]
    scaled = [{edge: flow * factor for edge, flow in gene.items()} for gene in genes]
    result = fb.decompose(table(scaled), time_limit=0)
    assert_adds_up(scaled, result)
    assert set(result.genes["status"]) == {"optimal"}
    assert (result.genes["n_paths"] <= pl.Series(fewest)).all()
    assert (result.genes["n_paths"] >= real).all()


def test_row_order_and_batches_change_nothing_and_node_names_no_count():
    edges = table(tiny()[0][:500] + chains()[0][:100])
    first = fb.decompose(edges)
    again = fb.decompose(edges.sample(fraction=1, shuffle=True, seed=1), batch_rows=900, workers=1)
    assert_frame_equal(first.genes, again.genes)
    assert_frame_equal(first.paths, again.paths)
    renamed = edges.with_columns(pl.col("src", "dst").hash(5).cast(pl.String))
    counts = ["status", "n_paths"]
    assert_frame_equal(first.genes[counts], fb.decompose(renamed).genes[counts])


def test_all_optima_lists_each_minimum_once():
    rng = Random(4)
    genes = tiny()[0][:400] + [bubbles(rng, rng.choices(range(1, 5), k=4), 3) for _ in range(100)]
    result = fb.decompose(table(genes), all_optima=True, max_solutions=10_000)
    assert set(result.genes["status"]) == {"optimal"}
    assert result.genes["message"].is_null().all()
    for gene, listed in zip(genes, solutions(result), strict=True):
        expected = minimum_decompositions(gene)
        assert len(listed) == len(expected)
        assert {frozenset(solution) for solution in listed} == expected


def test_all_optima_says_what_cut_it_short():
    edges = table([{(node, node + 1, edge): 1 for node in range(4) for edge in range(2)}])

    def listed(**options):
        result = fb.decompose(edges, all_optima=True, **options)
        return result.paths["solution"].n_unique(), *result.genes["status", "message"].row(0)

    assert listed(max_solutions=8) == (8, "optimal", None)
    count, status, message = listed(max_solutions=7)
    assert (count, status) == (7, "optimal")
    assert "--max-solutions" in message
    count, status, message = listed(effort=0)
    assert (count, status) == (1, "timeout")
    assert "--effort" in message


@pytest.mark.parametrize("limit", [2, 4, 6])
def test_limits_on_the_number_of_paths(limit):
    genes, fewest = (each[:400] for each in tiny())
    at_most = fb.decompose(table(genes), max_paths=limit).genes
    expected = [("optimal", k) if k <= limit else ("infeasible", 0) for k in fewest]
    assert at_most["status", "n_paths"].rows() == expected
    for weights in ("integer", "real"):
        exactly = fb.decompose(table(genes), paths=limit, weights=weights)
        totals = [sum(flow for edge, flow in gene.items() if edge[0] <= 0) for gene in genes]
        possible = [
            k <= limit and (limit <= total or weights == "real")
            for k, total in zip(fewest, totals, strict=True)
        ]
        assert exactly.genes["n_paths"].to_list() == [limit * each for each in possible]
        assert (exactly.genes["status"] != "infeasible").to_list() == possible
        assert fb.check(table(genes), exactly).ok


def test_a_limit_that_a_heuristic_misses_is_no_proof():
    genes, fewest = chains()
    result = fb.decompose(table(genes), method="greedy-width", max_paths=4).genes
    assert "timeout" in result["status"]
    assert all(
        k > 4 for k, status in zip(fewest, result["status"], strict=True) if status == "infeasible"
    )


def test_the_search_stops_at_the_time_limit_with_a_valid_answer():
    rng = Random(5)
    genes = [planted(rng, 25, 60, range(1, 10_000), keep=0.5)]
    result = fb.decompose(table(genes), method="fpt", time_limit=0.05)
    assert result.genes["status"].to_list() == ["feasible"]
    assert result.genes["lower_bound"][0] <= 60
    assert_adds_up(genes, result)
