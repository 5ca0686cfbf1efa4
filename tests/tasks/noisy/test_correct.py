"""`correct` as a function and as a command, and the noise models on public data."""

import math

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.errors import UsageError
from tests.tasks.noisy import definitions
from tests.tasks.noisy.definitions import dataset, random_genes

CHAIN = pl.DataFrame({"gene": "g", "src": [0, 1, 2], "dst": [1, 2, 3], "flow": [10, 18, 11]})


@pytest.mark.parametrize("constrained", [False, True])
def test_the_dataset_has_the_least_change_and_decomposes_into_the_fewest_paths(
    tmp_path, constrained
):
    genes = random_genes(31, 30, constrained=constrained)
    tables = dataset(genes)
    result = fb.correct(tables, tmp_path / "balanced")
    assert fb.check(tables, result).ok
    decomposed = fb.decompose(tmp_path / "balanced", skip_invalid=True).genes
    for gene, error, count in zip(genes, result.genes["error"], decomposed["n_paths"], strict=True):
        change, fewest = definitions.least_change(gene)
        assert (math.inf if error is None else error) == change, gene
        assert count == fewest, gene


def test_decimals_stay_decimals_and_the_input_stays_as_it_was():
    edges = CHAIN.with_columns(flow=pl.Series([1.0, 1.85, 1.1]))
    result = fb.correct(edges)
    assert result.scan("edges").collect()["flow", "measured"].rows() == [
        (1.1, 1.0),
        (1.1, 1.85),
        (1.1, 1.1),
    ]
    assert result.genes["status", "method", "proof", "error"].row(0) == (
        "optimal",
        "min-cost-flow",
        "flow-bound",
        0.85,
    )
    assert edges["flow"].to_list() == [1.0, 1.85, 1.1]


def test_intervals_are_refused():
    with pytest.raises(UsageError, match="correct takes one measured flow"):
        fb.correct(CHAIN.select("gene", "src", "dst", flow_min=1, flow_max="flow"))


def test_the_command_keeps_an_invalid_gene_as_it_was(cli, tmp_path):
    source, out = tmp_path / "edges.parquet", tmp_path / "out"
    loop = pl.DataFrame({"gene": "loop", "src": [0, 1], "dst": [1, 0], "flow": [3, 4]})
    pl.concat([CHAIN, loop]).write_parquet(source)
    ran = cli("correct", source, "-o", out)
    assert (ran.status, ran.out) == (3, "")
    assert "cycle" in ran.err
    assert pl.read_parquet(out / "edges")["flow"].to_list() == [11, 11, 11, 3, 4]
    assert cli("correct", source, "-o", out, "--overwrite", "--skip-invalid").status == 0
    assert cli("correct", source, "-o", tmp_path / "other", "--effort", -1).status == 2


def test_the_least_change_of_every_mouse_gene(data):
    expected = pl.read_csv(data / "expected" / "mouse.tsv.gz", separator="\t")
    genes = fb.correct(data / "mouse_raw.graph.gz", effort=0).genes.join(expected, "gene")
    assert genes["error"].to_list() == genes["least_correction"].to_list()
    assert genes["error"].sum() == 796_187


def test_intervals_never_need_more_paths_than_the_human_flows_in_them(data, tmp_path):
    expected = pl.read_csv(data / "expected" / "human.tsv.gz", separator="\t").gather_every(20)
    fb.import_files(data / "human.graph.gz", tmp_path / "human")
    flow = pl.col("flow")
    edges = (
        pl.read_parquet(tmp_path / "human" / "edges")
        .join(expected, "gene", "semi")
        .select("gene", "src", "dst", flow_min=flow * 9 // 10, flow_max=(flow * 11 + 9) // 10)
    )
    result = fb.decompose(edges, time_limit=0)
    assert fb.check(edges, result).ok
    genes = result.genes.join(expected, "gene")
    assert (genes["status"] == "optimal").mean() >= 0.999
    assert (genes["width"] <= genes["lower_bound"]).all()
    assert (genes["lower_bound"] <= genes["catfish"]).all()
