"""Rows in memory to a batch."""

import operator
from collections.abc import Mapping
from functools import reduce

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowbatch.errors import InputError
from flowbatch.tables.batch import GENE_INDEX, Batch
from flowbatch.tables.columns import as_ints
from flowbatch.tables.schema import key_of


def group_rows(
    main: pl.DataFrame, side: Mapping[str, pl.DataFrame], outer: bool, pooled: bool = False
) -> Batch:
    """Group rows by gene, in the order in which the genes first appear.

    A gene that only side tables have is left out, unless `outer`: then it has no main rows.
    If `pooled`, the samples of each gene follow one another, sorted.
    """
    key = list(key_of(main.columns))
    keys, starts = key_runs(main[key])
    rows = pl.DataFrame([column.rechunk() for column in main if column.name not in key])
    offsets = np.append(starts, main.height)
    if keys.hash_rows().n_unique() < keys.height:
        numbered = main.select(key).with_row_index("row")
        groups = numbered.group_by(key, maintain_order=True).agg("row")
        keys, rows = groups.select(key), rows[groups["row"].explode()]
        offsets = np.append(0, np.cumsum(as_ints(groups["row"].list.len())))
    for frame in side.values() if outer else ():
        if len(key_of(frame.columns)) == len(key):
            own = frame.select(key).unique(maintain_order=True)
            keys = pl.concat([keys, own.join(keys, key, "anti", maintain_order="left")])
    offsets = np.pad(offsets, (0, keys.height + 1 - len(offsets)), "edge")
    if pooled and "sample" in key:
        keys, offsets, rows = _samples_together(keys, offsets, rows)
    indexed = {name: _index_rows(frame, keys) for name, frame in side.items()}
    return Batch(keys.rechunk(), offsets, rows, indexed)


def _samples_together(
    keys: pl.DataFrame, offsets: NDArray[np.int64], rows: pl.DataFrame
) -> tuple[pl.DataFrame, NDArray[np.int64], pl.DataFrame]:
    first_seen = pl.col("place").min().over("gene")
    order = as_ints(keys.with_row_index("place").sort(first_seen, "sample")["place"])
    sizes = np.diff(offsets)[order]
    moved = np.append(0, np.cumsum(sizes))
    row_order = np.repeat(offsets[order] - moved[:-1], sizes) + np.arange(moved[-1])
    return keys[order], moved, rows[row_order]


def key_runs(keys: pl.DataFrame) -> tuple[pl.DataFrame, NDArray[np.int64]]:
    """The key of each run of equal rows, and where it starts. No key may be null."""
    if keys.is_empty():
        return keys, np.zeros(0, np.int64)
    keys = keys.rechunk()  # Comparing and gathering across chunks costs more than the copy.
    changed = reduce(operator.or_, (column[1:] != column[:-1] for column in keys))
    starts = np.append(0, as_ints(changed.arg_true()) + 1)
    return keys[starts], starts


def require_keys(rows: pl.DataFrame, label: str) -> pl.DataFrame:
    """Refuse rows that belong to no gene."""
    for column in key_of(rows.columns):
        if rows[column].has_nulls():
            raise InputError(
                f"{label} has rows whose {column} is null. Name their {column}, or remove them."
            )
    return rows


def _index_rows(rows: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    """A side table without `sample` applies to every sample, so its rows may be repeated."""
    key = key_of(rows.columns)
    genes = keys.select(*key, pl.int_range(pl.len(), dtype=pl.Int64).alias(GENE_INDEX))
    return genes.join(rows, key, maintain_order="left_right").drop(key).rechunk()
