"""What release 0.1.0 wrote opens whole, and reads as it did then. `record.py` made the archive."""

import json
import shlex
import tarfile
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb

ARCHIVE = Path(__file__).with_name("0.1.0.tar.xz")
PINNED = json.loads(Path(__file__).with_name("0.1.0.json").read_text())
RESULTS = list(PINNED["results"])
FOLDERS = [f"{kind}/{name}" for kind in ("datasets", "results") for name in PINNED[kind]]
COMPACT = ["safe-concise", "safe-optimal"]


def manifest(folder):
    return json.loads(Path(folder, "run.json").read_text())


def stored_rows(folder, table):
    return pl.read_parquet(f"{folder}/{table}/*.parquet")


def test_the_archive_names_no_real_folder():
    with tarfile.open(ARCHIVE) as archive:
        manifests = [archive.extractfile(it).read() for it in archive if "run.json" in it.name]
    assert len(manifests) > len(FOLDERS)
    assert all(text.count(b'"/') == text.count(b'"/data/') for text in manifests)


@pytest.mark.parametrize("name", PINNED["datasets"])
def test_check_reads_every_gene_of_a_dataset(stored, name):
    report = fb.check(f"datasets/{name}")
    edges = stored_rows(f"datasets/{name}", "edges")
    assert report.n_genes == edges.select("^(sample|gene)$").n_unique()
    assert report.n_invalid == {"csv": 1, "noisy": 3}.get(name, 0)


@pytest.mark.parametrize("name", RESULTS)
def test_check_accepts_a_result_beside_the_input_that_it_finds(stored, name):
    result = fb.open_result(f"results/{name}")
    assert result.run["format"] == 1 and result.input_source().is_relative_to(stored)
    report = fb.check(result.input_source(), result)
    assert report.ok
    assert report.statuses == result.counts
    assert report.n_rows["genes"] and report.n_rows.items() <= result.run["tables"].items()


@pytest.mark.parametrize("folder", [*FOLDERS, *(f"scores/{name}" for name in PINNED["scores"])])
def test_sql_and_tsv_give_every_row(stored, tmp_path, folder):
    for table, n_rows in manifest(folder)["tables"].items():
        rows = stored_rows(folder, table)
        found = fb.sql(folder, f'SELECT * FROM "{table}"').select(rows.columns)
        assert_frame_equal(found, rows, check_row_order=False, check_dtypes=False)
        fb.export(folder, file := tmp_path / f"{table}.tsv", table=table)
        sheet = pl.read_csv(file, separator="\t", infer_schema=False)
        assert (sheet.columns[: rows.width], sheet.height) == (rows.columns, n_rows)


@pytest.mark.parametrize("name", PINNED["datasets"])
def test_the_commands_make_the_same_datasets(stored, cli, tmp_path, name):
    assert cli(*shlex.split(PINNED["datasets"][name]), "-o", tmp_path).status == 0
    for table in manifest(f"datasets/{name}")["tables"]:
        then = stored_rows(f"datasets/{name}", table)
        now = stored_rows(tmp_path, table).select(then.columns)
        assert_frame_equal(now, then, check_row_order=False)


def test_sql_finds_the_input_by_its_relative_path(stored):
    found = fb.sql(
        "results/annotated", "SELECT transcript FROM paths JOIN truth USING (gene, nodes)"
    )
    assert sorted(found["transcript"]) == ["T1", "T2", "T3", "T4", "T5", "T6"]


@pytest.mark.parametrize("folder", FOLDERS)
def test_an_export_has_the_lines_that_it_had(stored, tmp_path, folder):
    """Lines of an annotation may come in another order, and end with more attributes."""
    files = list(Path("read", folder).parent.glob(f"{Path(folder).name}.*"))
    assert files or Path(folder).name in COMPACT
    for file in files:
        fb.export(folder, again := tmp_path / file.name)
        then, now = file.read_text().splitlines(), again.read_text().splitlines()
        if file.suffix in (".gtf", ".gff3"):
            pairs = zip(sorted(then), sorted(now), strict=True)
            assert [
                new for old, new in pairs if not f"{new};".startswith(f"{old.strip(';')};")
            ] == []
        else:
            assert sorted(now) == sorted(then) if file.suffix == ".bed" else now == then


def test_evaluate_gives_the_scores_that_it_gave(stored):
    scores = json.loads(Path("read/scores.json").read_text())
    assert len(scores) >= 20
    for name, then in scores.items():
        now = fb.evaluate(f"results/{name}", then["truth"])
        values = [now.value(*row[:3]) for row in then["rows"]]
        assert values == pytest.approx([row[3] for row in then["rows"]], nan_ok=True), name


@pytest.mark.parametrize("name", ["invalid", "cohort", "corrected", "safe-optimal", "unitigs"])
def test_plot_draws_an_overview(stored, name):
    result = fb.open_result(f"results/{name}")
    bars = fb.plot(result).axes[0].patches
    assert sum(bar.get_width() for bar in bars) == result.genes.height


@pytest.mark.parametrize("name", [name for name in RESULTS if name not in COMPACT])
def test_plot_draws_a_gene(stored, name):
    result = fb.open_result(f"results/{name}")
    gene = result.genes.sort("n_edges").row(result.genes.height // 2, named=True)
    figure = fb.plot(result, gene=gene["gene"], sample=gene.get("sample"))
    assert gene["status"] in figure.axes[0].get_title("left")


@pytest.mark.parametrize("name", COMPACT)
def test_a_compact_form_expands(stored, name):
    assert_frame_equal(fb.expand(f"results/{name}").paths, fb.open_result("results/safe").paths)


def test_a_stopped_run_is_finished_by_its_version_and_refused_by_others(own_copy, cli):
    done = sorted(Path("unfinished/paths").iterdir())
    written = [file.stat().st_ino for file in done]
    assert 0 < len(done) < manifest("unfinished")["parts"]["paths"]
    with pytest.raises(fb.InputError, match="incomplete"):
        fb.open_result("unfinished")
    ran = cli("decompose", "datasets/simulated", "-o", "unfinished")
    if fb.__version__ == "0.1.0":
        assert ran.status == 0, ran.err
        assert written[0] == done[0].stat().st_ino
    else:
        assert ran.status == 2 and "--overwrite" in ran.err
        assert cli("decompose", "datasets/simulated", "-o", "unfinished", "--overwrite").status == 0
    assert fb.check("datasets/simulated", "unfinished").ok
    columns = ["gene", "status", "n_paths"]
    assert (
        fb.open_result("unfinished")
        .genes[columns]
        .equals(fb.open_result("results/plain").genes[columns])
    )


def test_the_exit_statuses_are_the_same(own_copy, cli):
    expected = dict(PINNED["statuses"])
    if fb.__version__ != "0.1.0":  # Only its own version takes a finished run for done.
        expected["decompose datasets/gtf -o results/annotated"] = 2
    assert {line: cli(*shlex.split(line)).status for line in expected} == expected
