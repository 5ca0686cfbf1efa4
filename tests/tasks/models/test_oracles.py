"""Every wider model against its definition, by the kernels alone and by HiGHS alone."""

import math

import pytest

import flowbatch as fb
from tests.tasks.models.definitions import (
    Model,
    chosen_by_gain,
    dataset,
    random_genes,
    smallest_cover,
)

KERNELS, HIGHS = {"time_limit": 0}, {"method": "ilp", "time_limit": 60}
ways = pytest.mark.parametrize(
    ("way", "count"), [(KERNELS, 30), (HIGHS, 5)], ids=["kernels", "highs"]
)


def each(*cases):
    return pytest.mark.parametrize(
        "options", cases, ids=lambda case: " ".join(map(str, case.items()))
    )


def checked(task, tables, **options):
    """The rows of the genes of a result that passes `check`."""
    result = task(tables, workers=1, **options)
    report = fb.check(tables, result, workers=1)
    assert report.ok, report.faults.rows()
    return result.genes.sort("gene").iter_rows(named=True)


def solved(seed, count, options, way=KERNELS, **kinds):
    """The model of each of some random genes, with its row."""
    options = dict(options)
    columns = {name: options.pop(name, False) for name in ("penalties", "intervals")}
    holes = bool(options.keys() & {"trust", "flow_on", "by_length"})
    genes = random_genes(seed, count, holes=holes, **kinds)
    rows = checked(fb.decompose, dataset(genes, **columns), **options, **way)
    return [(Model(gene, **columns, **options), row) for gene, row in zip(genes, rows, strict=True)]


def assert_best(row, least, model):
    assert row["status"] == ("infeasible" if least == math.inf else "optimal"), (row, model.gene)
    if least < math.inf and row["objective"] is not None:
        assert row["objective"] == pytest.approx(least), (row, model.gene)


@ways
@each(
    {"flow_on": "nodes"},
    {"flow_on": "both", "trust": True},
    {"trust": True, "intervals": True},
    {"flow_on": "both", "intervals": True},
    {"flow_on": "both", "trust": True, "noise": "bounded", "max_error": 0.9},
    {"constraint_share": 0.5},
    {"flow_on": "nodes", "constraint_share": 0.6, "share_of": "nodes"},
    {"trust": True, "constraint_share": 0.7, "share_of": "length"},
    {"weight_set": [1, 2, 2, 3]},
    {"flow_on": "nodes", "weight_set": [0.5, 1, 1.5, 2]},
)
def test_the_fewest_paths_within_limits(way, count, options):
    noise = 0.15 if options.keys() & {"trust", "flow_on"} else 0
    cases = solved(1, 2 * count, options | {"max_paths": 3}, way, noise=noise)
    for model, row in cases:
        least, fewest = model.fewest(3)
        assert_best(row, least, model)
        assert row["n_paths"] == fewest, (row, model.gene)
    assert any(row["n_paths"] > 1 for _, row in cases)


@ways
@pytest.mark.parametrize("noise", ["least-absolute", "least-squares", "path-error"])
@each(
    {"flow_on": "nodes"},
    {"flow_on": "both", "trust": True, "penalties": True},
    {"by_length": True},
    {"constraint_share": 0.5, "share_of": "length"},
    {"trust": True, "weight_set": [1, 2, 2, 4]},
)
def test_the_least_error_and_then_the_fewest_paths(way, count, noise, options):
    most = 2 if noise == "path-error" else 3
    for model, row in solved(2, count, options | {"noise": noise, "max_paths": most}, way):
        least, fewest = model.fewest(most)
        assert_best(row, least, model)
        assert way is HIGHS or row["n_paths"] == fewest, (row, model.gene)


@ways
@each({}, {"flow_on": "both", "trust": True, "penalties": True})
def test_slacks_count_by_the_length_of_their_paths(way, count, options):
    bands = {"noise": "path-error", "length_factors": {0: 0.5, 7: 1.6, 10: 1}, "max_paths": 2}
    for model, row in solved(3, 2 * count, options | bands, way):
        assert_best(row, model.fewest(2)[0], model)


@each(
    {"flow_on": "nodes", "noise": "least-absolute", "paths": 3},
    {"trust": True, "penalties": True, "noise": "path-error", "paths": 2},
    {"constraint_share": 0.5, "noise": "least-squares", "paths": 3},
)
def test_exactly_k_paths(options):
    for model, row in solved(4, 30, options):
        assert_best(row, model.least(options["paths"]), model)


@ways
@each(
    {"noise": "least-absolute", "min_gain": 2},
    {"noise": "least-squares", "min_gain_share": 0.5, "flow_on": "both", "trust": True},
    {"noise": "least-absolute", "min_gain": 0, "weight_set": [1, 1, 3]},
    {"noise": "path-error", "min_gain": 1},
)
def test_paths_are_added_while_they_gain_enough(way, count, options):
    most = 2 if options["noise"] == "path-error" else 3
    gain = options.get("min_gain", 0), options.get("min_gain_share", 0)
    for model, row in solved(5, count, options | {"max_paths": most}, way):
        assert_best(row, chosen_by_gain(model, most, *gain), model)


@each({"flow_on": "nodes"}, {"trust": True}, {"flow_on": "both", "trust": True, "by_length": True})
def test_a_correction_is_the_least_weighted_change(options):
    cases = solved(6, 30, options | {"noise": "correct"})
    rows = checked(fb.correct, dataset([model.gene for model, _ in cases]), **options)
    for (model, row), corrected in zip(cases, rows, strict=True):
        least = model.least_change()
        assert_best(row, least, model)
        assert_best(corrected, least, model)


@pytest.mark.parametrize("way", [{"time_limit": 0}, {"effort": 0}], ids=["kernels", "highs"])
@pytest.mark.parametrize("of", ["nodes", "edges"])
@each(
    {}, {"trust": True}, {"constraint_share": 0.5}, {"constraint_share": 0.6, "share_of": "length"}
)
def test_covers_hold_their_constraints(way, of, options):
    genes = random_genes(7, 40)
    for gene, row in zip(
        genes, checked(fb.path_cover, dataset(genes), of=of, **options, **way), strict=True
    ):
        fewest = smallest_cover(gene, of, **options)
        expected = ("infeasible", 0) if fewest is None else ("optimal", fewest)
        assert (row["status"], row["n_paths"]) == expected, (row, gene)


@pytest.mark.parametrize("of", ["nodes", "edges"])
def test_covers_of_a_given_size(of):
    genes = random_genes(8, 60)
    for gene, row in zip(
        genes, checked(fb.path_cover, dataset(genes), of=of, paths=3), strict=True
    ):
        fewest = smallest_cover(gene, of)
        status = {1: "feasible", 2: "feasible", 3: "optimal"}.get(fewest, "infeasible")
        assert (row["status"], row["lower_bound"]) == (status, fewest), (row, gene)
