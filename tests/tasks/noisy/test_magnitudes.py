"""Claims on huge and decimal flows, against brute force on the small flows that they come from."""

import math

import polars as pl
import pytest

import flowbatch as fb
from tests.tasks.noisy import definitions
from tests.tasks.noisy.definitions import dataset, random_genes

ERRORS = {"least-absolute": 1, "least-squares": 2, "path-error": 1}
factors = pytest.mark.parametrize("factor", [1e9, 1e-3, 1e-9 / 7])


def decomposed(genes, factor, *, intervals=False, **options):
    """The rows of a result that passes `check`, for flows and demands times the factor."""
    amounts = pl.col("^(flow.*|demand)$") * factor
    tables = dataset(genes, intervals=intervals)
    tables = {name: rows.with_columns(amounts) for name, rows in tables.items()}
    result = fb.decompose(tables, workers=1, **options)
    report = fb.check(tables, result)
    assert report.ok, report.faults.rows()
    return result.genes.rows(named=True)


@pytest.fixture(scope="module")
def intervals():
    genes = random_genes(21, 30, intervals=True, constrained=True)
    counts = [
        next((k for k in range(1, 7) if definitions.least_real_error(gene, None, k) == 0), None)
        for gene in genes
    ]
    assert None in counts
    return genes, counts


@pytest.mark.parametrize("factor", [1e9, 1e-3, 1 / 3])
@pytest.mark.parametrize("method", ["exact", "ilp"])
def test_intervals_need_as_many_paths_as_with_real_weights(intervals, factor, method):
    genes, counts = intervals
    rows = decomposed(genes, factor, intervals=True, method=method, effort=0.01)
    for gene, fewest, row in zip(genes, counts, rows, strict=True):
        if fewest is None and factor == 1 / 3:
            continue  # The tolerance of long decimals may leave room for a path.
        expected = ("infeasible", 0) if fewest is None else ("optimal", fewest)
        assert (row["status"], row["n_paths"]) == expected, (gene, row)


@pytest.fixture(scope="module", params=ERRORS)
def errors(request):
    genes = random_genes(22, 20, constrained=request.param != "least-squares", largest=9)
    return request.param, genes, [definitions.least_real_error(g, request.param, 2) for g in genes]


@factors
def test_the_least_error_grows_with_the_flows(errors, factor):
    noise, genes, least = errors
    rows = decomposed(genes, factor, noise=noise, max_paths=2, time_limit=0)
    unit = factor ** ERRORS[noise]
    for gene, error, row in zip(genes, least, rows, strict=True):
        assert row["status"] == ("infeasible" if error == math.inf else "optimal"), (gene, row)
        if error < math.inf:
            assert row["objective"] / unit == pytest.approx(error, abs=1e-4), (gene, row)


@factors
def test_the_least_change_grows_with_the_flows(factor):
    genes = random_genes(23, 60, constrained=False)
    for gene, row in zip(genes, decomposed(genes, factor, noise="correct"), strict=True):
        change, fewest = definitions.least_change(gene)
        assert (row["status"], row["n_paths"] <= fewest) == ("optimal", True), (gene, row)
        assert row["error"] / factor == pytest.approx(change, abs=1e-6)


@pytest.mark.parametrize("factor", [1e9, 1e-3])
def test_a_bounded_error_grows_with_the_flows(factor):
    genes = random_genes(24, 40, constrained=True, largest=4)
    small = decomposed(genes, 1, noise="bounded", max_error=1, weights="real")
    scaled = decomposed(genes, factor, noise="bounded", max_error=factor)
    assert {row["status"] for row in small} == {"optimal", "infeasible"}
    for first, second in zip(small, scaled, strict=True):
        assert (first["status"], first["n_paths"]) == (second["status"], second["n_paths"])
