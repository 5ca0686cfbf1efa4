"""Every model of walks against its definition, by the kernels alone and by HiGHS."""

import math

import pytest

import flowbatch as fb
from tests.tasks.walks import definitions
from tests.tasks.walks.definitions import Gene, dataset, random_genes

KERNELS, HIGHS = {"time_limit": 0}, {"method": "ilp", "time_limit": 60}
TINY = {"nodes": 3, "walks": 2, "heaviest": 3, "noise": 3, "most_edges": 6}
TWO_LOOPS = Gene(((0, 1), (1, 1), (1, 2), (2, 2), (2, 3)), (5, 2, 5, 3, 5))
"""Its width is 1, and it takes two walks."""
with_constraints = pytest.mark.parametrize("constraints", [0, 2])


def solved(task, genes, **options):
    """Each gene with its row of a result that passes `check`."""
    tables = dataset(genes)
    result = task(tables, walks=True, workers=1, **options)
    report = fb.check(tables, result)
    assert report.ok, report.faults.rows()
    return zip(genes, result.genes.iter_rows(named=True), strict=True)


def assert_fewest(row, fewest, gene):
    expected = ("infeasible", 0) if fewest is None else ("optimal", fewest)
    assert (row["status"], row["n_paths"]) == expected, gene


@with_constraints
@pytest.mark.parametrize(("way", "count"), [(KERNELS, 80), (HIGHS, 25)], ids=["kernels", "highs"])
def test_the_fewest_walks(way, count, constraints):
    genes = random_genes(count, count, constraints=constraints, parallel=True, heaviest=3)
    genes.append(TWO_LOOPS)
    proofs = set()
    for gene, row in solved(fb.decompose, genes, **way):
        assert_fewest(row, definitions.fewest(gene), gene)
        proofs.add(row["proof"])
    assert {"width", "search" if way is KERNELS else "solver"} <= proofs


@pytest.mark.parametrize("option", ["paths", "max_paths"])
def test_a_given_number_of_walks(option):
    for gene, row in solved(fb.decompose, random_genes(3, 30, constraints=1), **{option: 2}):
        fewest = definitions.fewest(gene) or math.inf
        total = sum(f for (src, _), f in zip(gene.edges, gene.flow, strict=True) if not src)
        if fewest > 2 or (option == "paths" and total < 2):
            assert row["status"] == "infeasible", gene
        elif option == "paths" and fewest == 1:
            assert (row["status"], row["n_paths"], row["lower_bound"]) == ("feasible", 2, 1), gene
        else:
            assert_fewest(row, fewest, gene)


@with_constraints
@pytest.mark.parametrize("limit", [{"max_paths": 1}, {"max_paths": 2}, {"paths": 2}], ids=str)
@pytest.mark.parametrize("noise", ["least-absolute", "path-error"])
def test_the_least_error(noise, limit, constraints):
    (k,), genes = limit.values(), random_genes(str(limit), 6, constraints=constraints, **TINY)
    for gene, row in solved(fb.decompose, genes, noise=noise, time_limit=60, **limit):
        least = definitions.least_error(gene, noise, k, 9, exactly="paths" in limit)
        assert row["status"] == ("infeasible" if least == math.inf else "optimal"), gene
        assert least == math.inf or row["objective"] == row["objective_bound"] == least, gene


@pytest.mark.parametrize("constraints", [0, 4])
@pytest.mark.parametrize("of", ["nodes", "edges"])
def test_the_least_cover(of, constraints):
    genes = random_genes(
        5, 40, nodes=6, walks=4, constraints=constraints, parallel=True, most_edges=12
    )
    for gene, row in solved(fb.path_cover, genes, of=of):
        assert_fewest(row, definitions.least_cover(gene, of), gene)


@with_constraints
def test_the_nearest_flow_that_walks_make_up(constraints):
    genes = random_genes(6, 15, constraints=constraints, **TINY)
    for gene, row in solved(fb.correct, genes):
        assert (row["status"], row["error"]) == ("optimal", definitions.least_change(gene)), gene
