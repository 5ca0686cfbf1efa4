"""Every noise model against its definition, by the kernels alone and by HiGHS alone."""

import math

import numpy as np
import pytest

import flowbatch as fb
from tests.tasks.noisy import definitions
from tests.tasks.noisy.definitions import dataset, random_genes

ERRORS = ("least-absolute", "least-squares", "path-error")
KERNELS, HIGHS = {"time_limit": 0}, {"method": "ilp", "time_limit": 60}
ways = pytest.mark.parametrize(
    ("way", "count"), [(KERNELS, 80), (HIGHS, 16)], ids=["kernels", "highs"]
)


def decomposed(genes, *, intervals=False, **options):
    """Each gene with its row of a result that passes `check`."""
    tables = dataset(genes, intervals=intervals)
    result = fb.decompose(tables, workers=1, **options)
    report = fb.check(tables, result)
    assert report.ok, report.faults.rows()
    return zip(genes, result.genes.iter_rows(named=True), strict=True)


def assert_fewest(row, fewest, gene):
    expected = ("infeasible", 0) if fewest is None else ("optimal", fewest)
    assert (row["status"], row["n_paths"]) == expected, gene


def assert_least(row, least, gene, tolerance=1e-9):
    assert row["status"] == ("infeasible" if least == math.inf else "optimal"), gene
    if least < math.inf:
        assert row["objective"] == row["objective_bound"] == pytest.approx(least, abs=tolerance), (
            gene
        )


@ways
def test_intervals_get_the_fewest_paths(way, count):
    genes = random_genes(1, 2 * count, intervals=True)
    seen = set()
    for gene, row in decomposed(genes, intervals=True, **way):
        assert_fewest(
            row, min(definitions.fitting_counts(gene, gene.low, gene.high), default=None), gene
        )
        seen.add(row["status"])
    assert seen == {"optimal", "infeasible"}


@pytest.mark.parametrize("bound", [0, 1.5])
def test_a_bounded_error_gets_the_fewest_paths(bound):
    genes = random_genes(2, 80, largest=4)
    for gene, row in decomposed(genes, noise="bounded", max_error=bound, **KERNELS):
        counts = definitions.fitting_counts(gene, gene.high - bound, gene.high + bound)
        assert_fewest(row, min(counts, default=None), gene)


@ways
@pytest.mark.parametrize("option", ["paths", "max_paths"])
def test_intervals_keep_to_a_number_of_paths(way, count, option):
    genes, k = (
        random_genes(3, count, intervals=True),
        2 + 2 * (option == "paths"),
    )
    for gene, row in decomposed(genes, intervals=True, **{option: k}, **way):
        counts = definitions.fitting_counts(gene, gene.low, gene.high)
        if option == "max_paths":
            assert_fewest(row, min((n for n in counts if n <= k), default=None), gene)
        elif k in counts:
            assert (row["n_paths"], row["lower_bound"]) == (k, min(counts)), gene
        else:
            assert row["status"] == "infeasible", gene


@ways
@pytest.mark.parametrize("noise", ERRORS)
@pytest.mark.parametrize("k", [1, 3])
def test_exactly_k_paths_get_the_least_error(way, count, noise, k):
    genes = random_genes(4 + k, count // 2, largest=4)
    for gene, row in decomposed(genes, noise=noise, paths=k, **way):
        assert_least(row, definitions.least_error(gene, noise, k), gene)
        assert row["n_paths"] == k or row["status"] == "infeasible"


@pytest.mark.parametrize("noise", ERRORS)
def test_the_least_error_comes_first_and_then_the_fewest_paths(noise):
    genes = random_genes(8, 60, largest=4)
    for gene, row in decomposed(genes, noise=noise, max_paths=3, **KERNELS):
        least, fewest = min((definitions.least_error(gene, noise, k), k) for k in range(4))
        assert_least(row, least, gene)
        assert least == math.inf or row["n_paths"] == row["lower_bound"] == fewest, gene


@pytest.mark.parametrize("noise", ERRORS)
def test_the_default_is_the_width_or_what_the_constraints_need(noise):
    genes = [gene for gene in random_genes(9, 80, largest=4) if gene.width < 4]
    for gene, row in decomposed(genes, noise=noise, **KERNELS):
        errors = [definitions.least_error(gene, noise, k) for k in range(4)]
        if min(errors) < math.inf:
            needed = next(k for k, error in enumerate(errors) if error < math.inf)
            assert_least(row, min(errors[: max(gene.width, needed) + 1]), gene)


@pytest.mark.parametrize("noise", ERRORS)
def test_integer_weights_fit_decimal_flows(noise):
    genes, rng = random_genes(10, 40, False, largest=4), np.random.default_rng(0)
    for gene in genes:
        gene.low = gene.high = (gene.high - rng.random(len(gene.high)) * 0.9).round(2)
    for gene, row in decomposed(genes, noise=noise, max_paths=2, weights="integer", **KERNELS):
        assert_least(row, min(definitions.least_error(gene, noise, k) for k in range(3)), gene)


@ways
@pytest.mark.parametrize("noise", ERRORS)
def test_real_weights_get_the_least_error(way, count, noise):
    genes = random_genes(11, count // 4, noise != "least-squares", largest=9)
    for gene, row in decomposed(genes, noise=noise, max_paths=3, weights="real", **way):
        assert_least(row, definitions.least_real_error(gene, noise, 3), gene, tolerance=1e-4)


@ways
def test_real_weights_get_the_fewest_paths_in_intervals(way, count):
    genes = [g for g in random_genes(12, count // 3, intervals=True) if g.low.any()]
    for gene, row in decomposed(genes, intervals=True, weights="real", **way):
        possible = (k for k in range(1, 7) if definitions.least_real_error(gene, None, k) == 0)
        assert_fewest(row, next(possible, None), gene)


def test_correction_is_the_least_change_and_then_needs_the_fewest_paths():
    genes = random_genes(13, 100)
    for gene, row in decomposed(genes, noise="correct", **KERNELS):
        change, fewest = definitions.least_change(gene)
        assert_least(row, change, gene)
        assert row["n_paths"] == fewest, gene
