import json

import pytest

from flowbatch import InputError, open_result
from flowbatch.api.running import run_task
from flowbatch.tables.dataset import open_dataset
from flowbatch.tables.writer import write_tables
from tests.engine.toy import Toy, chains, shuffled


@pytest.fixture
def out(tmp_path):
    (tmp_path / "study").mkdir()
    shuffled(chains(30)).write_parquet(tmp_path / "study/edges.parquet")
    run_task(Toy(), tmp_path / "study/edges.parquet", tmp_path / "study/<out>", batch_rows=30)
    return tmp_path / "study/<out>"


def edit_manifest(folder, **fields):
    file = folder / "run.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | fields))


def test_tables_are_sorted_by_key(out):
    result = open_result(out)
    names = [f"g{index:05}" for index in range(30)]
    assert result.genes["gene"].to_list() == result.paths["gene"].to_list() == names
    assert result.scan("paths").collect().sort("gene").equals(result.paths)
    with pytest.raises(InputError, match="no edges table, only genes, paths"):
        result.scan("edges")


def test_summaries_show_the_counts_and_escape_text(out):
    result = open_result(out)
    assert "30 genes, 30 paths; 30 optimal" in repr(result)
    assert "<td>optimal</td><td>30</td>" in result._repr_html_()
    assert "&lt;out&gt;" in result._repr_html_()


def test_the_input_is_found_after_a_move(out, tmp_path):
    moved = (tmp_path / "study").rename(tmp_path / "moved")
    assert open_result(moved / out.name).input_source() == moved / "edges.parquet"
    (moved / "edges.parquet").unlink()
    assert open_result(moved / out.name).input_source() is None


def test_a_result_in_memory_keeps_its_input():
    edges = chains(3)
    assert run_task(Toy(), edges).input_source() is edges


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"complete": False}, "incomplete"),
        ({"format": 2}, "upgrade"),
        ({"options": 3}, "damaged"),
        ({"tables": {"../genes": 1}}, "damaged"),
    ],
)
def test_a_manifest_that_cannot_be_trusted(out, fields, message):
    edit_manifest(out, **fields)
    for opener in (open_result, open_dataset):
        with pytest.raises(InputError, match=message):
            opener(out)


@pytest.mark.parametrize("way", ["", "sample=A/edges", "*/edges/*.parquet"])
def test_no_way_leads_to_the_parts_of_an_unfinished_run(way, tmp_path):
    for sample in "AB":
        with write_tables(tmp_path / f"sample={sample}", "correct") as writer:
            writer.write("edges", chains(3))
    assert open_dataset(tmp_path / way).table("edges").n_rows >= len(chains(3))
    edit_manifest(tmp_path / "sample=A", complete=False)
    with pytest.raises(InputError, match="sample=A is incomplete"):
        open_dataset(tmp_path / way).table("edges")


def test_a_lost_part_is_noticed(out):
    (out / "paths/part-00002.parquet").unlink()
    with pytest.raises(InputError, match=r"paths has \d+ of its \d+ parts"):
        open_result(out)


def test_other_folders_are_not_results(out, tmp_path):
    with write_tables(tmp_path / "dataset", "import") as writer:
        writer.write("edges", chains(3))
    with pytest.raises(InputError, match="a dataset, not a result"):
        open_result(tmp_path / "dataset")
    (out / "run.json").unlink()
    with pytest.raises(InputError, match=r"no run\.json"):
        open_result(out)
