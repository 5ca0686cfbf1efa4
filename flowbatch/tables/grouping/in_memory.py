"""Rows in memory to a batch."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowbatch.tables.batch import GENE_INDEX, Batch
from flowbatch.tables.columns import as_ints, ranges
from flowbatch.tables.runs import Runs, runs_of
from flowbatch.tables.schema import key_of


def group_rows(
    main: pl.DataFrame | Runs,
    side: Mapping[str, pl.DataFrame],
    outer: bool,
    pooled: bool = False,
    is_grouped: bool = False,
) -> Batch:
    """Group rows by gene, in the order in which the genes first appear.

    A gene that only side tables have is left out, unless `outer`: then it has no main rows.
    If `pooled`, the samples of each gene follow one another, sorted.
    `is_grouped` says that each gene is known to be one run.
    """
    keys, offsets, rows = main if isinstance(main, Runs) else runs_of(main)
    key = keys.columns
    if not is_grouped and has_repeats(keys.hash_rows().to_numpy()):
        groups = keys.with_row_index("run").group_by(key, maintain_order=True).agg("run")
        offsets, rows = _in_order(as_ints(groups["run"].explode()), offsets, rows)
        keys = groups.select(key)
        offsets = offsets[np.append(0, np.cumsum(as_ints(groups["run"].list.len())))]
    for frame in side.values() if outer else ():
        if len(key_of(frame.columns)) == len(key):
            own = frame.select(key).unique(maintain_order=True)
            keys = pl.concat([keys, own.join(keys, key, "anti", maintain_order="left")])
    offsets = np.append(offsets, np.full(keys.height + 1 - len(offsets), offsets[-1]))
    if pooled and "sample" in key:
        first_seen = pl.col("place").min().over("gene")
        order = as_ints(keys.with_row_index("place").sort(first_seen, "sample")["place"])
        keys, (offsets, rows) = keys[order], _in_order(order, offsets, rows)
    indexed = {name: _index_rows(frame, keys) for name, frame in side.items()}
    return Batch(_in_one_piece(keys), offsets, _in_one_piece(rows), indexed)


def has_repeats(hashes: NDArray[np.uint64]) -> bool:
    """Whether any two are equal."""
    ordered = np.sort(hashes)
    return bool((ordered[1:] == ordered[:-1]).any())


def _in_one_piece(rows: pl.DataFrame) -> pl.DataFrame:
    """Column by column, which stays on this thread."""
    return pl.DataFrame([column.rechunk() for column in rows])


def _in_order(
    order: NDArray[np.int64], offsets: NDArray[np.int64], rows: pl.DataFrame
) -> tuple[NDArray[np.int64], pl.DataFrame]:
    """The offsets and the rows, with their runs in this order."""
    sizes = np.diff(offsets)[order]
    return np.append(0, np.cumsum(sizes)), rows[ranges(offsets[order], sizes)]


def _index_rows(rows: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    """A side table without `sample` applies to every sample, so its rows may be repeated."""
    key = key_of(rows.columns)
    genes = keys.select(*key, pl.int_range(pl.len(), dtype=pl.Int64).alias(GENE_INDEX))
    return genes.join(rows, key, maintain_order="left_right").drop(key).rechunk()
