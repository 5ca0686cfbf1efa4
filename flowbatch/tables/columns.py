"""Flat arrays to Polars columns and back."""

from functools import lru_cache

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray


def list_column(name: str, offsets: NDArray[np.int64], values: pl.Series) -> pl.Series:
    """The lists `values[offsets[i]:offsets[i + 1]]`, without a copy."""
    # From buffers, because pyarrow's other constructors import pandas where it is installed.
    flat = values.rechunk().to_arrow(compat_level=pl.CompatLevel.newest())
    buffers = [None, pa.py_buffer(np.ascontiguousarray(offsets, np.int64))]
    lists = pa.Array.from_buffers(
        pa.large_list(flat.type), len(offsets) - 1, buffers, children=[flat]
    )
    return from_arrow(lists).alias(name)


def from_arrow(array: pa.Array) -> pl.Series:
    """An Arrow array as a column."""
    return pl.Series(_Exported(array))


class _Exported:
    """An array that Polars takes by the C interface, and so without importing pyarrow.compute."""

    def __init__(self, array: pa.Array) -> None:
        self._array = array

    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]:
        return self._array.__arrow_c_array__(requested_schema)


def as_ints(values: pl.Series | NDArray) -> NDArray[np.int64]:
    """A contiguous, writable int64 array: the one integer type that kernels are compiled for."""
    array = values.to_numpy() if isinstance(values, pl.Series) else values
    return np.require(array, np.int64, ["C", "W", "E"])


def ranges(starts: NDArray[np.int64] | int, sizes: NDArray[np.int64]) -> NDArray[np.int64]:
    """The numbers from each start on, as many as its size, one range after another."""
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


def id_codes(ids: pl.Series) -> NDArray[np.int64]:
    """Integers that are equal where the ids are, and whose order depends on the ids alone.

    A null gets an arbitrary code.
    """
    if not ids.dtype.is_integer() or ids.dtype in (pl.UInt64, pl.Int128, pl.UInt128):
        ids = ids.rank("dense")
    return as_ints(ids.fill_null(0) if ids.has_nulls() else ids)


def nulls(name: str, dtype: pl.DataType, size: int) -> pl.Series:
    """A column of nothing."""
    return _null(name, dtype).new_from_index(0, size)


@lru_cache(maxsize=64)
def _null(name: str, dtype: pl.DataType) -> pl.Series:
    return pl.Series(name, [None], dtype)


def masked_column(name: str, values: NDArray[np.int64], is_null: NDArray[np.bool_]) -> pl.Series:
    """A column with these nulls."""
    if is_null.all():
        return nulls(name, pl.Int64(), len(values))
    column = pl.Series(name, values)
    return column.set(pl.Series(is_null), None) if is_null.any() else column


def float_column(name: str, values: NDArray[np.float64]) -> pl.Series:
    """A column with a null for each NaN."""
    is_missing = np.isnan(values)
    if is_missing.all():
        return nulls(name, pl.Float64(), len(values))
    return pl.Series(name, values, nan_to_null=bool(is_missing.any()))
