import math

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from tests.checks.tampering import changed, edge_table, setting
from tests.tasks.safety.genes import frame_of, skewed_genes

CROSS = edge_table([(0, 2, 7), (1, 2, 2), (2, 3, 9), (3, 4, 7), (3, 5, 2)])
FIRST = pl.col("path") == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"model": "all"}, "`model` must be one of"),
        ({"model": None}, "`model` must be one of"),
        ({"form": "short"}, "`form` must be one of"),
        ({"min_weight": -1}, "`min_weight` must be a number"),
        ({"min_weight": math.nan}, "`min_weight` must be a number"),
        ({"min_weight": None}, "`min_weight` must be a number"),
        ({"max_paths": 3}, '`max_paths` goes with `model="cover"`'),
        ({"model": "cover", "form": "optimal"}, '`form` goes with `model="flow"`'),
        ({"model": "minimum", "min_weight": 2}, '`min_weight` goes with `model="flow"`'),
        *[
            ({"model": "cover", "max_paths": limit}, "`max_paths` must be k, k")
            for limit in (0, -1, 2.5, "3k", "k-1", "", True, None)
        ],
    ],
)
def test_wrong_options(options, words):
    with pytest.raises(fb.UsageError, match=words):
        fb.safe_paths(CROSS, **options)


def test_max_paths_is_recorded_in_one_spelling():
    for given, stored in ((math.inf, "inf"), (" K + 1", "k+1"), (10**20, "1" + "0" * 20)):
        result = fb.safe_paths(CROSS, model="cover", max_paths=given)
        assert (result.options["max_paths"], result.counts) == (stored, {"complete": 1})


@pytest.mark.parametrize("model", ["flow", "minimum"])
def test_flow_models_need_one_flow(model):
    intervals = CROSS.with_columns(flow_min="flow", flow_max="flow").drop("flow")
    for edges, words in ((CROSS.drop("flow"), "no column 'flow'"), (intervals, "has intervals")):
        with pytest.raises(fb.InputError, match=words):
            fb.safe_paths(edges, model=model)
        assert fb.safe_paths(edges, model="cover").counts == {"complete": 1}


def test_constraints_are_not_ignored_unasked():
    constraints = pl.DataFrame({"gene": "g", "constraint": 0, "nodes": [[1, 2, 3, 4]]})
    dataset = {"edges": CROSS, "constraints": constraints}
    with pytest.raises(fb.UsageError, match="`ignore_constraints=True`"):
        fb.safe_paths(dataset)
    assert [1, 2, 3, 4] in fb.path_cover(dataset).paths["nodes"].to_list()
    for task in (fb.safe_paths, fb.path_cover):
        assert_frame_equal(task(dataset, ignore_constraints=True).paths, task(CROSS).paths)


@pytest.mark.parametrize(
    "options",
    [
        {"form": "concise"},
        {"form": "optimal"},
        {"model": "cover"},
        {"model": "minimum", "time_limit": 0, "effort": 0.01},
    ],
)
def test_tables_do_not_depend_on_order_batches_or_workers(options):
    edges = frame_of(skewed_genes(3, 20))
    one = fb.safe_paths(edges, workers=1, **options)
    shuffled = edges.sample(fraction=1, shuffle=True, seed=0)
    other = fb.safe_paths(shuffled, workers=2, batch_rows=200, **options)
    for name in one.tables.names:
        assert_frame_equal(one.read(name), other.read(name))


@pytest.mark.parametrize("form", ["concise", "optimal"])
def test_a_cohort_expands_from_its_folder_alone(form, tmp_path):
    edges = frame_of(skewed_genes(4, 10))
    cohort = pl.concat(edges.with_columns(pl.col("flow") * n, sample=n) for n in (1, 2))
    cohort.write_parquet(tmp_path / "edges.parquet")
    fb.safe_paths(tmp_path / "edges.parquet", tmp_path / "compact", form=form, batch_rows=200)
    (tmp_path / "edges.parquet").unlink()
    expanded = fb.expand(tmp_path / "compact", tmp_path / "raw", batch_rows=50)
    assert_frame_equal(expanded.paths, fb.safe_paths(cohort).paths)
    some = fb.expand(tmp_path / "compact", genes=["g0003"])
    assert_frame_equal(some.paths, expanded.paths.filter(gene="g0003"))


def test_only_compact_forms_expand():
    for result in (fb.safe_paths(CROSS), fb.unitigs(CROSS)):
        with pytest.raises(fb.UsageError, match="already lists its paths in full"):
            fb.expand(result)


@pytest.mark.parametrize(
    ("form", "changes"),
    [
        ("concise", {"intervals": setting(FIRST, end=99)}),
        ("concise", {"intervals": setting(FIRST, start=-1)}),
        ("concise", {"intervals": setting(FIRST, carrier=None)}),
        ("concise", {"intervals": lambda rows: rows.head(1)}),
        ("concise", {"genes": lambda rows: pl.concat([rows, rows])}),
        ("optimal", {"representatives": setting(FIRST, last=99)}),
        ("optimal", {"representatives": setting(FIRST, dst=None)}),
        ("optimal", {"extensions": setting(before=2, after=2)}),
        ("optimal", {"extensions": lambda rows: rows.clear()}),
    ],
)
def test_damaged_forms_are_refused(form, changes):
    with pytest.raises(fb.InputError, match="do not fit together at gene g"):
        fb.expand(changed(fb.safe_paths(CROSS, form=form), **changes))


def test_excess_flow_takes_results_and_other_tables():
    result = fb.safe_paths(CROSS)
    for paths in (result, result.paths.lazy(), result.paths.to_arrow(), result.paths.to_pandas()):
        assert fb.excess_flow(CROSS, paths)["excess"].to_list() == result.paths["weight"].to_list()
    assert fb.excess_flow(CROSS, result.paths.clear()).height == 0


@pytest.mark.parametrize(
    ("paths", "words"),
    [
        ({"nodes": [[0, 2]]}, "no column 'gene'"),
        ({"gene": ["g"], "nodes": ["0 2"]}, "must hold lists"),
        ({"gene": ["g"], "nodes": [[0, 2]], "edges": [[0, 1]]}, "one id in 'edges'"),
    ],
)
def test_excess_flow_refuses_a_wrong_table(paths, words):
    with pytest.raises(fb.InputError, match=words):
        fb.excess_flow(CROSS.with_row_index("edge"), pl.DataFrame(paths))
