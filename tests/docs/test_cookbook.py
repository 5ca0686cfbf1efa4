"""Each recipe in `flowbatch sql`, in plain DuckDB and in Polars."""

from contextlib import chdir

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from tests.docs.pages import ROOT, blocks

OPENING, *SECTIONS = (ROOT / "docs/cookbook.md").read_text("utf-8").split("\n## ")
RECIPES = {section.partition("\n")[0]: section for section in SECTIONS if "```sql" in section}

LONG, SKIPS_ONE, SHORT = [1, 2, 3, 4, 5], [1, 2, 3, 5], [1, 3, 5]
# Worked out from the exons and the TPM in docs/example.
ANSWERS = {
    "The dominant transcript of each gene": [
        ("brain", "ALPHA", LONG, 61.5 / 73.75),
        ("brain", "BETA", [1, 4, 5], 40 / 48.5),
        ("liver", "ALPHA", SHORT, 47.5 / 77.25),
        ("liver", "BETA", [1, 4, 5], 1),
    ],
    "Genes not proven optimal": [],
    "Transcripts that are certain": [
        ("brain", "ALPHA", LONG, 61.5, 61.5 - 12.25),
        ("brain", "BETA", [1, 4, 5], 40, 40),
        ("brain", "BETA", [2, 3, 4, 5], 8.5, 8.5),
        ("liver", "ALPHA", SKIPS_ONE, 20.75, 20.75),
        ("liver", "ALPHA", SHORT, 47.5, 47.5 - 9),
        ("liver", "BETA", [1, 4, 5], 33, 33),
    ],
    "The paths that use a junction": [("brain", "ALPHA", 1, 12.25), ("liver", "ALPHA", 0, 47.5)],
    "An isoform switch between two samples": [("ALPHA", LONG, SHORT)],
    "The length of each transcript": [
        ("brain", "ALPHA", 0, 960),
        ("brain", "ALPHA", 1, 720),
        ("brain", "BETA", 0, 900),
        ("brain", "BETA", 1, 810),
        ("liver", "ALPHA", 0, 720),
        ("liver", "ALPHA", 1, 870),
        ("liver", "ALPHA", 2, 960),
        ("liver", "BETA", 0, 900),
    ],
}


def code(text, language):
    (block,) = (block for block in blocks(text) if block.language == language)
    return block.code


def answer(title, cli, output):
    """The rows on which the three engines agree."""
    query, names = code(RECIPES[title], "sql"), {}
    assert cli("sql", "out", query, "-o", output).status == 0
    with duckdb.connect() as connection:
        connection.execute(code(OPENING, "sql"))
        plain = connection.sql(query).pl()
    exec(code(OPENING, "python") + code(RECIPES[title], "python"), names)
    for other in (pl.read_parquet(output), names["query"].collect()):
        assert_frame_equal(other, plain, check_row_order=False)
    return sorted(plain.rows())


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder, files = tmp_path_factory.mktemp("example"), ROOT / "docs/example"
    fb.import_files(files / "genes.gtf", folder / "cohort", abundance=files.glob("*/quant.sf"))
    fb.decompose(folder / "cohort", folder / "out")
    return folder


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_gives_the_answer(title, example, cli, tmp_path):
    with chdir(example):
        assert answer(title, cli, tmp_path / "rows.parquet") == ANSWERS[title]


def test_the_genes_that_a_heuristic_leaves_open_are_listed(folder, cli):
    fb.simulate(output="cohort", genes=60, samples=2)
    genes = fb.decompose("cohort", "out", method="greedy-width").genes
    expected = [
        (row["sample"], row["gene"], "feasible", gap, row["message"])
        for row in genes.rows(named=True)
        if (gap := row["n_paths"] - row["lower_bound"])
    ]
    assert answer("Genes not proven optimal", cli, "rows.parquet") == expected != []
