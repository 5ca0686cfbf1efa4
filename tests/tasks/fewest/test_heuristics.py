"""What the heuristics find, on simulated genes and on the public data."""

from collections import Counter
from itertools import pairwise
from random import Random

import polars as pl
import pytest

import flowbatch as fb
from tests.tasks.fewest.definitions import assert_adds_up, planted, routes_of, solutions, table


@pytest.mark.parametrize("method", ["greedy-width", "greedy-length"])
def test_greedy_paths_can_be_taken_in_a_greedy_order(method):
    rng = Random(1)
    genes = [planted(rng, 7, 6, range(1, 1000)) for _ in range(200)]
    result = fb.decompose(table(genes), method=method)
    for gene, (left,) in zip(genes, solutions(result), strict=True):
        rest = dict(gene)
        while left:
            room = {route: min(rest[edge] for edge in route) for route in routes_of(gene)}
            score = {
                route: width if method == "greedy-width" else -len(route)
                for route, width in room.items()
                if width
            }
            best = max(score.values())
            greedy = [path for path in left if score[path[0]] == best and room[path[0]] == path[1]]
            assert greedy
            left.remove(greedy[0])
            for edge in greedy[0][0]:
                rest[edge] -= greedy[0][1]


def test_excess_is_the_weight_that_no_decomposition_can_avoid():
    rng = Random(2)
    genes = [planted(rng, 5, 4, range(1, 20)) for _ in range(200)]
    result = fb.decompose(table(genes))
    expected = []
    for gene, (paths,) in zip(genes, solutions(result), strict=True):
        for route, _ in paths:
            joining = [e for e in gene for step in route[:-1] if e[1] == step[1] and e != step]
            expected.append(max(gene[route[-1]] - sum(gene[edge] for edge in joining), 0))
    assert result.paths["excess"].to_list() == expected
    assert 0 < sum(map(bool, expected)) < len(expected)


def test_catfish_recovers_the_random_graphs_of_its_paper():
    rng, genes = Random(3), []
    for _ in range(5):
        gene = Counter()
        for _ in range(140):
            nodes, weight = (
                sorted(rng.sample(range(1, 1001), rng.randint(2, 51))),
                rng.randint(1, 10_000),
            )
            for src, dst in pairwise([0, *nodes, 1001]):
                gene[src, dst, 0] += weight
        genes.append(gene)
    result = fb.decompose(table(genes), method="catfish")
    assert_adds_up(genes, result)
    assert (result.genes["n_paths"] <= 140).all()


def test_more_effort_finds_better_answers_on_dense_genes():
    rng = Random(4)
    genes = [planted(rng, 16, 20, range(1, 5000), keep=0.5) for _ in range(6)]
    counts = []
    for options in ({"method": "greedy-width"}, {"method": "catfish"}, {"time_limit": 0}):
        result = fb.decompose(table(genes), **options)
        assert_adds_up(genes, result)
        counts.append(result.genes["n_paths"].sum())
    assert counts[0] > counts[1] > counts[2]


def beside_expected(data, name, **options):
    result = fb.decompose(data / f"{name}.graph.gz", **options)
    assert fb.check(data / f"{name}.graph.gz", result).ok
    expected = pl.read_csv(data / "expected" / f"{name}.tsv.gz", separator="\t")
    genes = result.genes.join(expected, on="gene")
    assert genes.height == expected.height
    assert (genes["lower_bound"] >= genes["node_bound"]).all()
    assert (genes["lower_bound"] <= genes["flowpaths"].fill_null(genes["catfish"])).all()
    return genes


def test_human_is_proven_whole(data):
    genes = beside_expected(data, "human")
    assert set(genes["status"]) == {"optimal"}
    assert genes["n_paths"].sum() == 79_978


def test_catfish_on_human_is_as_good_as_the_original(data):
    assert beside_expected(data, "human", method="catfish")["n_paths"].sum() <= 80_001


def test_mouse_needs_no_solver(data):
    genes = beside_expected(data, "mouse", time_limit=0)
    assert (genes["status"] == "optimal").sum() >= 15_870
    assert genes["n_paths"].sum() <= 34_838
    assert (genes["n_paths"] == genes["flowpaths"]).all()
