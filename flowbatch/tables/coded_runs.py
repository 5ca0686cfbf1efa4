"""Runs of equal rows in an Arrow batch, found from numbers without decoding each row's text."""

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from flowbatch.tables.columns import from_arrow

Runs = tuple[pl.DataFrame, NDArray[np.int64]]
"""The first row of each run, and its number. Two runs that follow each other may be equal."""


def coded_runs(batch: pa.RecordBatch) -> Runs | None:
    """None unless every column holds integers or text in a dictionary, and no null."""
    codes, changed = [], np.zeros(batch.num_rows, bool)
    changed[:1] = True
    for column in batch.columns:
        numbers = column.indices if pa.types.is_dictionary(column.type) else column
        if numbers.null_count or not pa.types.is_integer(numbers.type):
            return None
        codes.append(from_arrow(numbers).to_numpy())
        changed[1:] |= codes[-1][1:] != codes[-1][:-1]
    starts, firsts = np.flatnonzero(changed), {}
    for name, column, code in zip(batch.schema.names, batch.columns, codes, strict=True):
        first = pl.Series(code[starts])
        is_text = pa.types.is_dictionary(column.type)
        firsts[name] = from_arrow(column.dictionary).gather(first) if is_text else first
    return pl.DataFrame(firsts), starts
