import pytest

from flowbatch import InputError, UsageError
from flowbatch.tables.dataset import open_dataset
from flowbatch.tables.writer import write_tables
from tests.engine.toy import chains, constraints_of, listing

EDGES = chains(9)


@pytest.fixture
def folder(tmp_path):
    with write_tables(tmp_path / "dataset", "import") as writer:
        for rows in (EDGES[:9], EDGES[:0], EDGES[9:]):
            writer.write("edges", rows)
        writer.write("constraints", constraints_of(EDGES))
    return tmp_path / "dataset"


def test_parts_make_a_dataset(folder):
    assert open_dataset(folder).table("edges").read().equals(EDGES)
    assert set(listing(folder)) == {
        "run.json",
        "constraints/part-00000.parquet",
        "edges/part-00000.parquet",
        "edges/part-00001.parquet",
    }


def test_overwriting_needs_the_flag_and_spares_others_files(folder):
    with pytest.raises(UsageError, match="--overwrite"), write_tables(folder, "import"):
        pass
    (folder / "notes.txt").write_text("mine")
    (folder / "constraints/notes.txt").write_text("mine")
    with write_tables(folder, "simulate", overwrite=True) as writer:
        writer.write("edges", EDGES[:3])
    kept = {"notes.txt", "constraints/notes.txt"}
    assert set(listing(folder)) == {"run.json", "edges/part-00000.parquet", *kept}
    assert open_dataset(folder).names == ["edges"]


def test_a_users_own_table_is_never_replaced(folder):
    EDGES.write_parquet(folder / "truth.parquet")
    before = listing(folder)
    with (
        pytest.raises(UsageError, match=r"did not write .*truth\.parquet"),
        write_tables(folder, "import", overwrite=True) as writer,
    ):
        writer.write("truth", EDGES)
    assert listing(folder) == before


@pytest.mark.parametrize("name", ["dataset", "new"])
def test_a_failure_leaves_everything_as_it_was(folder, tmp_path, name):
    before = listing(tmp_path)
    with pytest.raises(KeyError), write_tables(tmp_path / name, "import", overwrite=True) as writer:
        writer.write("edges", EDGES[:1])
        raise KeyError
    assert listing(tmp_path) == before
    assert list(tmp_path.iterdir()) == [folder]


def test_a_lost_part_is_noticed(folder):
    (folder / "edges/part-00001.parquet").unlink()
    with pytest.raises(InputError, match="has 1 of its 2 parts"):
        open_dataset(folder)
