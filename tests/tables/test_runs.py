"""A thinned table has the same runs of equal keys as the whole one, however it is stored."""

import random
from itertools import groupby

import polars as pl
import pyarrow.parquet as pq
import pytest

from flowbatch import InputError
from flowbatch.tables.dataset import open_dataset
from flowbatch.tables.stream import map_tables

WRITERS = {
    "dictionary": lambda rows, path, size: pq.write_table(rows.to_arrow(), path, size),
    "plain": lambda rows, path, size: pq.write_table(
        rows.to_arrow(), path, size, use_dictionary=False
    ),
    "dictionary that overflows": lambda rows, path, size: pq.write_table(
        rows.to_arrow(), path, size, dictionary_pagesize_limit=16, write_batch_size=4
    ),
    "polars": lambda rows, path, size: rows.write_parquet(path, row_group_size=size),
    "arrow": lambda rows, path, size: rows.write_ipc(path),
}


def edges_of(genes):
    return pl.DataFrame({"gene": genes}).with_columns(src=0, dst=1, flow=1)


def runs(keys, numbers):
    return [
        (key, next(run)[1])
        for key, run in groupby(zip(keys, numbers, strict=True), lambda row: row[0])
    ]


@pytest.mark.parametrize("names", [["a", "b", "é", "", "01", "1"], [-1, 0, 7, 2**40]])
@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("seed", range(4))
def test_any_range_keeps_its_runs(seed, writer, names, tmp_path, monkeypatch):
    monkeypatch.setattr("flowbatch.tables.files._BATCH_ROWS", 7)
    rng, keys = random.Random(seed), []
    for sample in "AB":
        genes = [gene for gene in rng.choices(names, k=20) for _ in range(rng.randint(1, 6))]
        keys += [(sample, gene) for gene in genes]
        folder = tmp_path / (f"sample={sample}" if seed % 2 else "")
        rows = edges_of(genes) if seed % 2 else edges_of(genes).with_columns(sample=pl.lit(sample))
        folder.mkdir(exist_ok=True)
        WRITERS[writer](rows, folder / f"{sample}.parquet", rng.choice([5, 16, 999]))
    table = open_dataset({"edges": tmp_path}).table("edges").select()

    for _ in range(10):
        start, stop = sorted(rng.sample(range(len(keys) + 1), 2))
        thinned, numbers = table.slice(start, stop).thinned()
        found = thinned.read().select("sample", "gene").rows()
        assert len(found) == len(numbers)
        assert runs(found, numbers.tolist()) == runs(keys[start:stop], range(stop - start))


def test_text_in_a_dictionary_is_thinned(tmp_path):
    pq.write_table(edges_of([*"aaabbac"]).to_arrow(), tmp_path / "edges.parquet")
    thinned, numbers = open_dataset(tmp_path / "edges.parquet").table("edges").select().thinned()
    assert thinned.read()["gene"].to_list() == [*"abac"]
    assert numbers.tolist() == [0, 3, 5, 6]


@pytest.mark.parametrize("name", ["a", 0])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_null_amid_a_run_is_refused(writer, name, tmp_path):
    path = tmp_path / "edges.parquet"
    WRITERS[writer](edges_of([name] * 30 + [None] + [name] * 30), path, 16)
    tables = {"edges": open_dataset(path).table("edges")}
    with pytest.raises(InputError, match=r"edges\.parquet.*gene"):
        list(map_tables(dict, tables, batch_rows=4))
