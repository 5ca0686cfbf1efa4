"""A partition's table as a Parquet file, by encodings that take no work for each value.

Polars and pyarrow hash every string and walk every list, and Polars does so on threads of its own.
Here text is coded by its runs, and an integer by its distance from the least, in whole bytes. The
file has one row group, and each column one page. The numbers of the fields are those of
`parquet.thrift` in Apache's parquet-format.
"""

import base64
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
from numpy.typing import NDArray

from flowbatch.tables.files import parquet_bytes
from flowbatch.tables.seal import BLANK_SEAL, sealed
from flowbatch.tables.thrift import Long, struct, varint

MAX_ROWS, MAX_BYTES = 1 << 20, 1 << 27
"""Readers hold a page whole, so a larger table is left to Polars."""

_INT64, _DOUBLE, _BYTE_ARRAY = 2, 5, 6
_PLAIN, _RLE, _RLE_DICTIONARY = 0, 3, 8
_OPTIONAL, _REPEATED = 1, 2
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_SNAPPY = 1
_FEW = 8
_WITH_VIEWS, _WITH_OFFSETS = pl.CompatLevel.newest(), pl.CompatLevel.oldest()
_TYPES = {"Int64": _INT64, "Float64": _DOUBLE, "String": _BYTE_ARRAY, "List(Int64)": _INT64}


class _Values(NamedTuple):
    """The values of a column that are not null."""

    content: bytes
    dictionary: bytes = b""
    n_entries: int = 0
    extremes: tuple[bytes, bytes] | None = None


def part_bytes(frame: pl.DataFrame) -> memoryview:
    """A sealed part's content. Polars writes the tables that have less usual columns."""
    types = tuple(map(str, frame.dtypes))
    if not (0 < frame.height <= MAX_ROWS and all(kind in _TYPES for kind in types)):
        return parquet_bytes(frame)
    content, chunks, n_bytes = bytearray(b"PAR1"), [], 0
    for column, kind in zip(frame, types, strict=True):
        if not (chunk := _add_column(content, column.rechunk(), kind)):
            return parquet_bytes(frame)
        chunks.append({2: Long(0), 3: chunk})
        n_bytes += chunk[6]
    schema, notes, orders = _described(tuple(frame.columns), types)
    group = {1: chunks, 2: Long(n_bytes), 3: Long(frame.height)}
    footer = struct(
        {1: 1, 2: schema, 3: Long(frame.height), 4: [group], 5: notes, 6: b"flowbatch", 7: orders}
    )
    content += footer + len(footer).to_bytes(4, "little") + b"PAR1"
    return sealed(memoryview(content))


@lru_cache(maxsize=16)
def _described(names: tuple[str, ...], types: tuple[str, ...]) -> tuple[list[bytearray], ...]:
    """The footer's schema, metadata and sort orders."""
    elements: list[dict[int, Any]] = [{4: b"root", 5: len(names)}]
    in_arrow = {"Int64": pa.int64(), "Float64": pa.float64(), "String": pa.large_string()}
    for name, kind in zip(names, types, strict=True):
        if kind in in_arrow:
            as_text = {6: 0, 10: {1: {}}} if kind == "String" else {}
            elements.append({1: _TYPES[kind], 3: _OPTIONAL, 4: name.encode()} | as_text)
        else:
            elements.append({3: _OPTIONAL, 4: name.encode(), 5: 1, 6: 3, 10: {3: {}}})
            elements.append({3: _REPEATED, 4: b"list", 5: 1})
            elements.append({1: _INT64, 3: _OPTIONAL, 4: b"element"})
    kinds = (in_arrow.get(kind, pa.large_list(pa.int64())) for kind in types)
    schema = base64.b64encode(pa.schema(zip(names, kinds, strict=True)).serialize())
    notes = [{1: b"ARROW:schema", 2: schema}, {1: b"flowbatch", 2: BLANK_SEAL}]
    orders: list[dict[int, Any]] = [{1: {}}] * len(names)
    return tuple([*map(struct, each)] for each in (elements, notes, orders))


def _add_column(content: bytearray, column: pl.Series, kind: str) -> dict[int, Any] | None:
    """Append its pages, and give their metadata. None for a list with a gap, or a large page."""
    array = column.to_arrow(compat_level=_WITH_VIEWS)
    path, size, n_nulls = [column.name.encode()], len(array), array.null_count
    if kind == "List(Int64)":
        offsets, items = _buffer(array, np.int64, size + 1), array.values
        if n_nulls or items.null_count or (offsets[1:] == offsets[:-1]).any():
            return None
        path += [b"list", b"element"]
        size = int(offsets[-1] - offsets[0])
        goes_on = np.ones(size, bool)
        goes_on[offsets[:-1] - offsets[0]] = False
        levels = _sized(_bits(goes_on)) + _sized(_repeated(3, size))
        values = _integers(_buffer(items, np.int64, len(items))[offsets[0] : offsets[-1]])
    elif n_nulls == size:
        levels, values = _sized(_repeated(0, size)), _Values(b"")
    else:
        known: Any = slice(None)
        if n_nulls:
            bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
            known = bits[array.offset : array.offset + size].view(bool)
        levels = _sized(_bits(known) if n_nulls else _repeated(1, size))
        if kind == "String":
            values = _texts(column.drop_nulls() if n_nulls else column)
        else:
            numbers = _buffer(array, np.int64, size)[known]
            values = _integers(numbers) if kind == "Int64" else _Values(numbers.tobytes())
    if max(len(values.content), len(values.dictionary)) > MAX_BYTES:
        return None
    start, n_bytes, encoding = len(content), 0, _RLE_DICTIONARY if values.n_entries else _PLAIN
    if values.n_entries:
        header = {7: {1: values.n_entries, 2: _PLAIN}}
        n_bytes = _add_page(content, _DICTIONARY_PAGE, values.dictionary, header)
    data, header = len(content), {5: {1: size, 2: encoding, 3: _RLE, 4: _RLE}}
    n_bytes += _add_page(content, _DATA_PAGE, levels + values.content, header)
    extremes = {5: values.extremes[1], 6: values.extremes[0]} if values.extremes else {}
    return {
        1: _TYPES[kind],
        2: sorted({_PLAIN, _RLE, encoding}),
        3: path,
        4: _SNAPPY,
        5: Long(size),
        6: Long(n_bytes),
        7: Long(len(content) - start),
        9: Long(data),
        **({11: Long(start)} if values.n_entries else {}),
        12: {3: Long(n_nulls), **extremes},
    }


def _add_page(content: bytearray, kind: int, page: bytes, fields: dict[int, Any]) -> int:
    """Append a page, and give the size that it would have without compression."""
    if len(page) <= 60:  # One literal, without a call that lets go of the GIL.
        packed = bytes([len(page), len(page) - 1 << 2]) + page
    else:
        packed = pa.compress(page, "snappy")
    header = struct({1: kind, 2: len(page), 3: len(packed), **fields})
    content += header
    content += packed
    return len(header) + len(page)


def _integers(values: NDArray[np.int64]) -> _Values:
    low, high = int(values.min()), int(values.max())
    extremes = tuple(each.to_bytes(8, "little", signed=True) for each in (low, high))
    if high - low >= min(len(values), 1 << 16):
        return _Values(values.tobytes(), extremes=(extremes[0], extremes[1]))
    entries = np.arange(high - low + 1) + low
    codes = values.astype(_code_type(len(entries)))
    codes -= codes.dtype.type(low % (1 << 8 * codes.itemsize))
    content = _coded(codes, len(entries))
    return _Values(content, entries.tobytes(), len(entries), (extremes[0], extremes[1]))


def _texts(column: pl.Series) -> _Values:
    """Rows that were copied from one string have equal views. Others may be equal all the same."""
    array = column.to_arrow(compat_level=_WITH_VIEWS)
    views = np.frombuffer(array.buffers()[1], np.int64, 2 * len(array), 16 * array.offset)
    if few := _few_texts(column, views[0::2], views[1::2]):
        return few
    differs = (views[2:] != views[:-2]).view(np.uint16) != 0
    if differs.all():
        return _Values(_plain(column))
    starts = np.concatenate([[0], np.flatnonzero(differs) + 1, [len(column)]])
    entries = column[starts[:-1]]
    codes, hashes = np.arange(len(entries)), entries.hash().to_numpy()
    ordered = np.sort(hashes)
    if (is_repeat := ordered[1:] == ordered[:-1]).any():  # pyarrow misreads repeated entries.
        distinct = ordered[np.append(True, ~is_repeat)]
        runs, codes = codes, np.searchsorted(distinct, hashes)
        example = np.empty(len(distinct), np.int64)
        example[codes] = runs
        if not entries[example[codes]].equals(entries):
            return _Values(_plain(column))
        entries = entries[example]
    codes = np.repeat(codes.astype(_code_type(len(entries))), np.diff(starts))
    return _Values(_coded(codes, len(entries)), _plain(entries), len(entries))


def _few_texts(column: pl.Series, *views: NDArray[np.int64]) -> _Values | None:
    """A column of labels, by one pass for each. None as soon as it seems to have many."""
    codes, is_left, n_left = (
        np.zeros(len(column), np.uint8),
        np.ones(len(column), bool),
        len(column),
    )
    texts: dict[bytes, int] = {}
    for _ in range(_FEW):
        row = int(is_left.argmax())
        is_copy = (views[0] == views[0][row]) & (views[1] == views[1][row])
        if (n_copies := int(np.count_nonzero(is_copy))) * 8 * _FEW < n_left:
            return None
        if code := texts.setdefault(column[row].encode(), len(texts)):
            codes += is_copy * np.uint8(code)
        if not (n_left := n_left - n_copies):
            extremes = (min(texts), max(texts)) if max(map(len, texts)) <= 256 else None
            entries = b"".join(map(_sized, texts))
            return _Values(_coded(codes, len(texts)), entries, len(texts), extremes)
        is_left ^= is_copy
    return None


def _plain(texts: pl.Series) -> bytes:
    """Each string after its length."""
    array = texts.to_arrow(compat_level=_WITH_OFFSETS)
    offsets = _buffer(array, np.int64, len(array) + 1)
    letters = np.frombuffer(array.buffers()[2] or b"", np.uint8)[offsets[0] : offsets[-1]]
    places = offsets[:-1] - offsets[0] + 4 * np.arange(len(array))
    places = (places[:, None] + np.arange(4)).ravel()
    content = np.empty(len(letters) + len(places), np.uint8)
    is_letter = np.ones(len(content), bool)
    is_letter[places] = False
    content[places], content[is_letter] = np.diff(offsets).astype("<u4").view(np.uint8), letters
    return content.tobytes()


def _buffer(array: pa.Array, dtype: type[np.int64], size: int) -> NDArray[np.int64]:
    """An array's numbers, or its offsets."""
    return np.frombuffer(array.buffers()[1], dtype, size, 8 * array.offset)


def _code_type(n_entries: int) -> str:
    return "u1" if n_entries <= 1 << 8 else "<u2" if n_entries <= 1 << 16 else "<u4"


def _coded(codes: NDArray[Any], n_entries: int) -> bytes:
    """Packed to a width of whole bytes, bits are the numbers as they lie in memory."""
    if n_entries == 1:
        return b"\x08" + _repeated(0, len(codes))
    padding = bytes(-len(codes) % 8 * codes.itemsize)
    return b"".join([bytes([8 * codes.itemsize]), _packed(len(codes)), codes.data, padding])


def _bits(values: NDArray[np.bool_]) -> bytes:
    return _packed(len(values)) + np.packbits(values, bitorder="little").tobytes()


def _packed(size: int) -> bytes:
    """The header of bit-packed values, which come in groups of eight."""
    return varint((size + 7) // 8 << 1 | 1)


def _repeated(value: int, size: int) -> bytes:
    return varint(size << 1) + bytes([value])


def _sized(content: bytes) -> bytes:
    return len(content).to_bytes(4, "little") + content
