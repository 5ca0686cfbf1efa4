"""Holding stored columns against a table's definition, and choosing one type for each."""

from collections.abc import Iterable, Mapping, Sequence

import polars as pl

from flowbatch.errors import InputError
from flowbatch.tables.pieces import Piece, reading
from flowbatch.tables.schema import FIXED_TYPES, KEY, Column, definitions

_WORDS = {
    "node": "integers or text",
    "id": "integers or text",
    "nodes": "lists of integers or text",
    "ids": "lists of integers or text",
    "number": "numbers",
    "float64": "numbers",
    "int64": "integers",
    "string": "text",
    "boolean": "true or false",
}


def conform(
    name: str, pieces: Sequence[Piece], renamed: Mapping[str, str]
) -> tuple[pl.Schema, dict[str, str]]:
    """The schema under which pieces are read as the table `name`, and each column's stored name."""
    declared = {**KEY, **definitions()[name].columns}
    stored = _find_columns(name, declared, pieces, renamed)
    types: dict[str, list[pl.DataType]] = {}
    for column, source in stored.items():
        examples = {piece.schema[source]: piece for piece in pieces if piece.length}
        types[column] = [
            _usable_type(declared[column].type, source, piece)
            for piece in list(examples.values()) or pieces[:1]
        ]
        if declared[column].type not in ("number", "float64"):
            _require_whole(source, pieces)
    nodes = [dtype for c in stored if declared[c].type == "node" for dtype in types[c]]
    schema = {}
    for column in stored:
        kind = declared[column].type
        dtype = FIXED_TYPES.get(kind) or common_type(nodes if kind == "node" else types[column])
        if dtype == pl.Null:
            dtype = pl.String() if column in KEY else pl.Int64()
        schema[column] = pl.List(dtype) if kind in ("nodes", "ids") else dtype
    return pl.Schema(schema), stored


def common_type(types: Iterable[pl.DataType]) -> pl.DataType:
    """The type that holds the values of all these types of text, integers and floats."""
    distinct = {dtype for dtype in types if dtype != pl.Null}
    if len(distinct) <= 1:
        return distinct.pop() if distinct else pl.Null()
    if pl.String() in distinct:
        return pl.String()
    if any(dtype.is_float() for dtype in distinct):
        return pl.Float64()
    return pl.UInt64() if all(dtype.is_unsigned_integer() for dtype in distinct) else pl.Int64()


def convert(values: pl.Expr, stored: pl.DataType, wanted: pl.DataType, strict: bool) -> pl.Expr:
    """A stored column in the type chosen for it. Unless `strict`, what does not fit is null."""
    if stored == wanted:
        return values
    if isinstance(wanted, pl.List) and isinstance(stored, pl.List | pl.Array):
        inner, target = _item_type(stored), _item_type(wanted)
        return values.cast(pl.List(inner)).list.eval(convert(pl.element(), inner, target, strict))
    if stored.is_float() and not wanted.is_float():
        values = values.fill_nan(None).cast(pl.Int64, strict=strict)
    elif stored == pl.Float32 or not (stored.is_numeric() or stored == pl.Null):
        values = values.cast(pl.String)  # For a float: the shortest decimal, as it was written.
    return values.cast(wanted, strict=strict)


def _find_columns(
    name: str, declared: Mapping[str, Column], pieces: Sequence[Piece], renamed: Mapping[str, str]
) -> dict[str, str]:
    present = {column for piece in pieces for column in piece.schema}
    taken = {source for column, source in renamed.items() if column in declared}
    stored = {}
    for column in declared:
        if renamed.get(column) in present:
            stored[column] = renamed[column]
        elif column in present and column not in taken:
            stored[column] = column
    needed = [column for column in declared if column in stored or not declared[column].optional]
    needed += [other for column in stored if (other := declared[column].needs)]
    for piece in pieces:
        for column in needed:
            if stored.get(column) not in piece.schema:
                raise InputError(
                    f"{piece.label} has no column {renamed.get(column, column)!r}, which the "
                    f"{name} table needs. It has {list_columns(piece.schema, piece.ignored)}. "
                    f"If one of them is meant, use --column {column}=NAME."
                )
    return stored


def list_columns(*columns: Iterable[str]) -> str:
    """Column names for a message."""
    names = [repr(column) for group in columns for column in group]
    return ", ".join(names[:12]) + (", ..." if names[12:] else "") if names else "no columns"


def _item_type(dtype: pl.DataType) -> pl.DataType:
    return pl.Schema({"item": dtype.inner})["item"] if hasattr(dtype, "inner") else dtype


def _usable_type(kind: str, column: str, piece: Piece) -> pl.DataType:
    """The type of a stored column's values, or of its lists' items, once made plain."""
    stored = piece.schema[column]
    item = _item_type(stored)
    fits = stored == pl.Null or (kind in ("nodes", "ids")) == isinstance(stored, pl.List | pl.Array)
    if fits and (item == pl.Null or (kind == "boolean" and item == pl.Boolean)):
        return item
    if fits and kind in ("number", "float64") and item.is_numeric():
        return item if item.is_integer() or item == pl.Float32 else pl.Float64()
    if fits and item.is_numeric() and (not item.is_decimal() or getattr(item, "scale", 0) == 0):
        return item if item.is_integer() else pl.Int64()
    is_text = isinstance(item, pl.String | pl.Categorical | pl.Enum | pl.Binary)
    if fits and is_text and "text" in _WORDS[kind]:
        return pl.String()
    if not piece.length:
        return pl.Null()
    raise InputError(
        f"the column {column!r} of {piece.label} holds {stored}, but must hold {_WORDS[kind]}."
    )


def _require_whole(column: str, pieces: Sequence[Piece]) -> None:
    """Floats pass for integers, as pandas stores those with nulls, if the cast loses nothing."""
    for piece in pieces:
        stored = piece.schema[column]
        if not _item_type(stored).is_float():
            continue
        values = pl.nth(0)
        rows = piece.scan().select(pl.selectors.by_name(column))
        rows = rows.explode(column) if stored.is_nested() else rows
        broken = values.is_not_nan() & ((values != values.floor()) | (values.abs() > 2**53))
        with reading(piece.label):
            found = rows.filter(broken).head(1).collect()
        if found.height:
            raise InputError(
                f"the column {column!r} of {piece.label} holds {found.item()}, which is not an "
                "exact integer. Store the column as integers or text."
            )
