"""Rows as runs of one key. In Parquet they show in the dictionary codes, without any row's text."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from flowbatch.errors import InputError
from flowbatch.tables.columns import as_ints, from_arrow
from flowbatch.tables.schema import key_of


class Runs(NamedTuple):
    """Run i has the key `keys[i]`, and the rows from `offsets[i]` up to `offsets[i + 1]`."""

    keys: pl.DataFrame
    offsets: NDArray[np.int64]
    rows: pl.DataFrame
    """The other columns."""

    def slice(self, start: int, stop: int) -> "Runs":
        """A range of the rows, which is not empty. Its first and last run may be cut."""
        if stop - start == self.offsets[-1]:
            return self
        first, end = np.searchsorted(self.offsets, [start + 1, stop]).tolist()
        offsets = self.offsets[first - 1 : end + 1].clip(start, stop) - start
        return Runs(self.keys[first - 1 : end], offsets, self.rows[start:stop])


def runs_of(rows: pl.DataFrame) -> Runs:
    """The runs of a frame. No key may be null."""
    key = key_of(rows.columns)
    keys = rows[list(key)].rechunk()  # Comparing across chunks costs more than the copy.
    others = pl.DataFrame([column for column in rows if column.name not in key])
    if rows.is_empty():
        return Runs(keys, np.zeros(1, np.int64), others)
    changed = reduce(operator.or_, (column[1:] != column[:-1] for column in keys))
    starts = np.append(0, as_ints(changed.arg_true()) + 1)
    return Runs(keys[starts], np.append(starts, rows.height), others)


def joined(pieces: Sequence[Runs]) -> Runs:
    """The runs of consecutive rows, from pieces that are not empty. One may go on over a seam."""
    if len(pieces) == 1:
        return pieces[0]
    keys, starts, n_rows, last = [], [], 0, None
    for piece in pieces:
        goes_on, last = int(piece.keys.row(0) == last), piece.keys.row(-1)
        keys.append(piece.keys[goes_on:])
        starts.append(piece.offsets[goes_on:-1] + n_rows)
        n_rows += piece.offsets[-1]
    rows = reduce(pl.DataFrame.vstack, (piece.rows for piece in pieces))
    return Runs(reduce(pl.DataFrame.vstack, keys), np.concatenate([*starts, [n_rows]]), rows)


def require_keys(rows: pl.DataFrame, label: str) -> pl.DataFrame:
    """Refuse rows that belong to no gene."""
    for column in key_of(rows.columns):
        if rows[column].has_nulls():
            raise InputError(
                f"{label} has rows whose {column} is null. Name their {column}, or remove them."
            )
    return rows


def coded_runs(batch: pa.RecordBatch, key: Sequence[str], others: Sequence[str]) -> Runs | None:
    """None unless each column of the key holds integers or text in a dictionary, and no null."""
    codes, texts, changed = {}, {}, np.zeros(batch.num_rows + 1, bool)
    changed[0] = changed[-1] = True
    for name in key:
        numbers = getattr(column := batch[name], "indices", column)
        if numbers.null_count or not pa.types.is_integer(numbers.type):
            return None
        if numbers is not column:
            texts[name] = from_arrow(column.dictionary)
        if name not in texts or len(texts[name]) > 1:
            code = codes[name] = from_arrow(numbers).to_numpy()
            changed[1:-1] |= code[1:] != code[:-1]
    offsets, keys = np.flatnonzero(changed), []
    for name in key:
        if name not in codes:
            values = texts[name].new_from_index(0, len(offsets) - 1)
        else:
            firsts = codes[name].take(offsets[:-1])
            values = texts[name][firsts] if name in texts else pl.Series(firsts)
        keys.append(values.alias(name))
    rows = pl.DataFrame([from_arrow(batch[name]).alias(name) for name in others])
    return Runs(pl.DataFrame(keys), offsets, rows)
