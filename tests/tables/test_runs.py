"""A table read as runs of equal keys has all its rows, however it is stored."""

import random
from itertools import groupby

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from flowbatch import InputError
from flowbatch.tables.dataset import open_dataset
from flowbatch.tables.files import parquet_bytes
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
    "flowbatch": lambda rows, path, size: path.write_bytes(parquet_bytes(rows)),
    "deltas": lambda rows, path, size: pq.write_table(
        rows.to_arrow(),
        path,
        size,
        use_dictionary=False,
        column_encoding={
            "gene": "DELTA_BYTE_ARRAY" if rows["gene"].dtype == pl.String else "PLAIN"
        },
    ),
    "arrow": lambda rows, path, size: rows.write_ipc(path),
}


def edges_of(genes, node=pl.Int64):
    """Every third row is an end."""
    row = pl.int_range(pl.len())
    ends = {"src": row.cast(node), "dst": pl.when(row % 3 > 0).then(row + 1).cast(node)}
    return pl.DataFrame({"gene": genes}).with_columns(**ends, flow=row / 2)


@pytest.mark.parametrize("names", [["a", "b", "é", "", "01", "1"], [-1, 0, 7, 2**40]])
@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("seed", range(4))
def test_any_range_keeps_its_runs(seed, writer, names, tmp_path, monkeypatch):
    monkeypatch.setattr("flowbatch.tables.files._BATCH_ROWS", 7)
    rng, samples = random.Random(seed), []
    for sample in "AB":
        genes = [gene for gene in rng.choices(names, k=20) for _ in range(rng.randint(1, 6))]
        rows = edges_of(genes, rng.choice([pl.Int64, pl.UInt8, pl.String]))
        samples.append(rows.select(pl.lit(sample).alias("sample"), pl.all()))
        folder = tmp_path / (f"sample={sample}" if seed % 2 else "")
        folder.mkdir(exist_ok=True)
        stored = rows if seed % 2 else samples[-1]
        WRITERS[writer](stored, folder / f"{sample}.parquet", rng.choice([5, 16, 999]))
    table = open_dataset({"edges": tmp_path}).table("edges")
    whole = pl.concat(rows.cast(table.schema) for rows in samples)

    for _ in range(5):
        start, stop = sorted(rng.sample(range(len(whole) + 1), 2))
        keys, offsets, rows = table.slice(start, stop).runs()
        expected = groupby(whole[start:stop].select("sample", "gene").rows())
        sizes = [(key, len(list(run))) for key, run in expected]
        assert list(zip(keys.rows(), np.diff(offsets), strict=True)) == sizes
        assert offsets[0] == 0
        assert_frame_equal(keys.clear().hstack(rows.clear()), whole.clear())
        assert_frame_equal(rows, whole[start:stop].drop("sample", "gene"))


@pytest.mark.parametrize("writer", ["dictionary", "polars", "flowbatch"])
def test_text_in_a_dictionary_is_read_by_its_codes(writer, tmp_path, monkeypatch):
    monkeypatch.delattr("flowbatch.tables.table.runs_of")
    WRITERS[writer](edges_of(sorted("abc" * 200)), tmp_path / "edges.parquet", 300)
    keys, offsets, _ = open_dataset(tmp_path / "edges.parquet").table("edges").runs()
    assert keys["gene"].to_list() == [*"abc"]
    assert offsets.tolist() == [0, 200, 400, 600]


def test_a_file_that_was_replaced_is_read_anew(tmp_path):
    for genes in ("aab", "cdd"):
        pq.write_table(edges_of([*genes]).to_arrow(), tmp_path / "edges.parquet")
        keys = open_dataset(tmp_path / "edges.parquet").table("edges").runs().keys
        assert keys["gene"].to_list() == sorted({*genes})


@pytest.mark.parametrize("group_rows", [3, 40, 100, 130, 999])
def test_cuts_are_near_the_size_and_follow_row_groups(group_rows, tmp_path):
    pq.write_table(edges_of(["a"] * 1000).to_arrow(), tmp_path / "edges.parquet", group_rows)
    cuts = open_dataset(tmp_path / "edges.parquet").table("edges").cuts(100)
    assert (cuts[0], cuts[-1]) == (0, 1000)
    assert 0 < min(np.diff(cuts)) <= max(np.diff(cuts)) <= 125
    assert min(np.diff(cuts)[:-1]) >= 50
    assert group_rows > 100 or not any(cut % group_rows for cut in cuts[:-1])


@pytest.mark.parametrize("name", ["a", 0])
@pytest.mark.parametrize("writer", WRITERS)
def test_a_null_amid_a_run_is_refused(writer, name, tmp_path):
    path = tmp_path / "edges.parquet"
    WRITERS[writer](edges_of([name] * 30 + [None] + [name] * 30), path, 16)
    tables = {"edges": open_dataset(path).table("edges")}
    with pytest.raises(InputError, match=r"edges\.parquet.*gene"):
        list(map_tables(dict, tables, batch_rows=4))
