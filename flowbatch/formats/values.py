"""Text as node ids and numbers, each in the narrowest type that loses nothing."""

import polars as pl

MISSING = ["", "na", "n/a", "#n/a", "null", "none"]
"""The ways to write that there is no number, in lower case."""

_LAST_EXACT = float(1 << 53)


def as_ids(text: pl.Series) -> pl.Series:
    """Integers if every id is written as one, else the text: `007` and `7` are two ids."""
    numbers = text.cast(pl.Int64, strict=False)
    return numbers if numbers.cast(pl.String).eq_missing(text).all() else text


def as_id_lists(text: pl.Series) -> pl.Series:
    """`as_ids` for lists of ids."""
    flat = text.explode().drop_nulls()
    return text.cast(pl.List(as_ids(flat).dtype))


def as_numbers(text: pl.Series) -> tuple[pl.Series, int | None]:
    """Floats, and the index of the first text that is neither a number nor marked as missing."""
    numbers = text.cast(pl.Float64, strict=False)
    if numbers.null_count() > text.null_count():
        wrong = (numbers.is_null() & ~text.str.to_lowercase().is_in(MISSING)).arg_true()
        if len(wrong):
            return numbers, wrong[0]
    rounded = numbers == _LAST_EXACT
    if rounded.any():  # 2^53 + 1 must stay too large for a flow, not become the largest one.
        rounded &= text.str.starts_with(str((1 << 53) + 1))
        numbers = numbers.set(rounded.fill_null(False), _LAST_EXACT + 2)
    return numbers, None


def numbers_or_nan(text: pl.Series) -> pl.Series:
    """Floats, with null for what is marked as missing and NaN for any other text."""
    numbers = text.cast(pl.Float64, strict=False)
    is_wrong = numbers.is_null() & ~text.str.to_lowercase().is_in(MISSING)
    return numbers.set(is_wrong.fill_null(False), float("nan"))


def narrowed(numbers: pl.Series) -> pl.Series:
    """Floats as integers if all are whole."""
    whole = numbers.cast(pl.Int64, strict=False)
    return whole if whole.cast(pl.Float64).eq_missing(numbers).all() else numbers
