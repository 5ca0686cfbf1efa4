"""Each gene's counts against independent scripts and the papers' own programs."""

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb


def imported(data, factory, name, **options):
    folder = factory.mktemp("safety") / "dataset"
    fb.import_files(data / name, folder, **options)
    return folder


def expected(data, name):
    return pl.read_csv(data / f"expected/{name}.tsv.gz", separator="\t", infer_schema_length=None)


def assert_counts(counts, due, column):
    assert_frame_equal(
        counts.select("gene", pl.col("n_paths").cast(pl.Int64)),
        due.select("gene", n_paths=column),
        check_row_order=False,
    )


@pytest.fixture(scope="module")
def human(data, tmp_path_factory):
    return imported(data, tmp_path_factory, "human.graph.gz")


@pytest.fixture(scope="module")
def mouse(data, tmp_path_factory):
    return imported(data, tmp_path_factory, "mouse.graph.gz")


@pytest.mark.parametrize(("name", "total"), [("human", 155_627), ("mouse", 37_678)])
def test_safe_paths_of_the_flow_in_all_forms(data, request, name, total):
    dataset = request.getfixturevalue(name)
    raw = fb.safe_paths(dataset)
    assert raw.paths.height == total
    assert_counts(raw.genes, expected(data, name), "safe_paths")
    for form in ("concise", "optimal"):
        assert_frame_equal(fb.expand(fb.safe_paths(dataset, form=form)).paths, raw.paths)


def test_edge_widths(data, human):
    result = fb.path_cover(human, of="edges")
    assert result.paths.height == 79_907
    assert_counts(result.genes, expected(data, "human"), "width")


def test_the_minimum_model_needs_no_solver_for_nearly_all_genes(human):
    assert fb.safe_paths(human, model="minimum", time_limit=0).counts["complete"] >= 40_800


def test_fruit_fly(data, tmp_path_factory):
    fly = imported(data, tmp_path_factory, "fly_exons.bed.gz", min_nodes=3, min_transcripts=2)
    loci = pl.read_parquet(fly / "nodes").group_by("gene")
    loci = loci.agg(pl.first("chrom"), pl.min("start"), pl.max("end"))
    due = loci.join(expected(data, "fly"), ["chrom", "start", "end"])
    assert_counts(fb.path_cover(fly).genes, due, "width")
    assert fb.unitigs(fly).paths.height == 6823
    for limit, column in (("k", "safe_k"), ("k+1", "safe_k_plus_1"), ("inf", "safe_inf")):
        paths = fb.safe_paths(fly, model="cover", max_paths=limit).paths
        counts = paths.group_by("gene").agg(n_paths=(pl.col("nodes").list.len() > 1).sum())
        assert_counts(counts, due, column)
