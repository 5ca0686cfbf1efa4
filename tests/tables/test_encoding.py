"""Polars, pyarrow and DuckDB read a part as the table that was written."""

import io
import random

import numpy as np
import polars as pl
import pyarrow.parquet as pq
import pytest
from polars.testing import assert_frame_equal

from flowbatch.tables import encoding
from flowbatch.tables.encoding import part_bytes
from flowbatch.tables.files import open_file, parquet_bytes

WORDS = ["", "a", "é", "twelve bytes", "more than twelve bytes", "more than twelve, too", "x" * 300]


def integers(rng, size):
    width = rng.choice([0, 1, 255, 256, 2**16 - 1, 2**16, 2**62])
    low = rng.choice([0, -3, 250, 2**40 + 7, -(2**63), 2**63 - 1 - width])
    values = np.random.default_rng(rng.randrange(99)).integers(0, width + 1, size)
    values[: rng.choice([0, 1])], values[-1] = 0, width
    return pl.Series(values + low)


def texts(rng, size):
    """Copies of one string, equal strings that are no copies, and strings that all differ."""
    words = rng.choice([WORDS[:1], WORDS[4:5], WORDS * 2, [f"gene {n}" for n in range(size)]])
    index = rng.choices(range(len(words)), k=size)
    return pl.Series(words)[
        rng.choice([index, sorted(index), [n % len(words) for n in range(size)]])
    ]


def floats(rng, size):
    return pl.Series(rng.choices([0.0, -0.0, 1.5, 1e300, float("nan"), float("inf")], k=size))


def lists(rng, size):
    items = integers(rng, 3 * size).to_list()
    return pl.Series([items[3 * row : 3 * row + rng.randint(1, 3)] for row in range(size)])


def random_table(rng, size):
    columns = {}
    for number in range(rng.choice([1, 4, 16]) if size < 1000 else 3):
        make = rng.choice([integers, texts, floats, lists])
        column, share = make(rng, size + 9), rng.choice([0, 0, 0.3, 1]) * (make is not lists)
        missing = [row for row in range(size + 9) if rng.random() < share]
        columns[f"é {number}"] = column.scatter(missing, None) if missing else column
    rows = pl.DataFrame(columns).slice(rng.randrange(10), size)
    return rng.choice([rows, pl.concat([rows[:1], rows[1:]], rechunk=False)])


def assert_read_alike(rows, file):
    duckdb = pytest.importorskip("duckdb")
    file.write_bytes(part_bytes(rows))
    words = [name for name, kind in rows.schema.items() if kind == pl.String]
    coded = pl.DataFrame(pq.read_table(file, read_dictionary=words)).cast(rows.schema)
    by_duckdb = duckdb.read_parquet(str(file)).pl()
    for found in (pl.read_parquet(file), pl.DataFrame(pq.read_table(file)), coded, by_duckdb):
        assert_frame_equal(found, rows, check_exact=True)
    assert pq.read_schema(file) == pq.read_schema(io.BytesIO(parquet_bytes(rows)))
    opened = open_file(file)
    assert opened.body
    opened.require_sound(rows.columns, 0, len(rows))


@pytest.mark.parametrize("seed", range(60))
def test_every_reader_gets_the_table(seed, tmp_path, monkeypatch):
    monkeypatch.delattr(encoding, "parquet_bytes")
    rng = random.Random(seed)
    rows = random_table(rng, 70_000 if seed < 4 else rng.choice([1, 2, 7, 8, 9, 300, 600]))
    assert_read_alike(rows, file := tmp_path / "part.parquet")
    for place, column in enumerate(rows):
        statistics = pq.read_metadata(file).row_group(0).column(place).statistics
        values = column.explode() if column.dtype == pl.List else column
        assert statistics.null_count == values.null_count()
        if statistics.has_min_max:
            assert (statistics.min, statistics.max) == (values.min(), values.max())
        else:
            assert values.dtype != pl.Int64 or values.count() == 0


def test_more_texts_than_two_bytes_can_number(tmp_path):
    words = pl.int_range(70_000, eager=True).cast(pl.String)
    assert_read_alike(words[np.arange(140_000) // 2].to_frame("gene"), tmp_path / "part.parquet")


def test_texts_with_one_hash_stay_apart(tmp_path, monkeypatch):
    monkeypatch.setattr(pl.Series, "hash", lambda texts: pl.Series(np.zeros(len(texts), np.uint64)))
    assert_read_alike(pl.DataFrame({"gene": [*"aabcdefghijkka"]}), tmp_path / "part.parquet")


@pytest.mark.parametrize(
    "column",
    [
        [[1], []],
        [[1], None],
        [[1, None]],
        [["a"]],
        [True],
        pl.Series([], dtype=pl.Int64),
        ["x" * 99],
    ],
)
def test_what_is_not_usual_is_left_to_polars(column, tmp_path, monkeypatch):
    monkeypatch.setattr(encoding, "MAX_BYTES", 64)
    assert_read_alike(pl.DataFrame({"nodes": column}), file := tmp_path / "part.parquet")
    assert pq.read_metadata(file).created_by.startswith("Polars")
