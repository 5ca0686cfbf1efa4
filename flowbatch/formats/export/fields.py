"""Values as fields, and tables as TSV or CSV. No name breaks a line or a field, or is a formula."""

from collections.abc import Iterable, Iterator
from functools import cache

import polars as pl

from flowbatch.formats.delimited import FORMULA_START

CONTROLS = "".join(map(chr, [*range(32), 127]))


def escaped(text: pl.Expr, reserved: str = "") -> pl.Expr:
    """Text with control characters and the reserved ones written as in a URL: `%3B`."""
    return text.cast(pl.String).str.replace_many(*_codes(reserved))


@cache
def _codes(reserved: str) -> tuple[pl.Expr, pl.Expr]:
    letters = [*CONTROLS, *reserved]
    return pl.lit(letters), pl.lit([f"%{ord(letter):02X}" for letter in letters])


def word(text: pl.Expr) -> pl.Expr:
    """Text as one word that cannot start a comment."""
    return escaped(text, " ").str.replace("^#", "%23")


def words(lists: pl.Series) -> pl.Series:
    """Each list of ids as words with spaces between them."""
    if lists.dtype == pl.List(pl.String):
        lists = lists.list.eval(word(pl.element()))
    return lists.cast(pl.List(pl.String)).list.join(" ")


def number(value: pl.Expr) -> pl.Expr:
    """A number with the fewest digits that give it back: 32, not 32.0."""
    return value.cast(pl.String).str.strip_suffix(".0")


def cell(text: pl.Expr) -> pl.Expr:
    """Text that a spreadsheet shows as it is. `import` takes the apostrophe off again."""
    marked = text.str.replace(rf"^('* *{FORMULA_START})", "'$1")
    return pl.when(text.is_in(["+", "-"])).then(text).otherwise(marked)  # A strand is no formula.


def joined_key(keys: pl.DataFrame) -> pl.Series:
    """One text for each key: `GENE`, or `SAMPLE:GENE`."""
    return keys.select(pl.concat_str(pl.all().cast(pl.String), separator=":")).to_series()


def text_of(lines: pl.Series) -> bytes:
    """Lines as the content of a file."""
    return (lines.str.join("\n").item() + "\n").encode() if len(lines) else b""


def sheet_text(pieces: Iterable[pl.DataFrame], separator: str) -> Iterator[bytes]:
    """A header, then the rows. A list is one cell, and a null an empty one."""
    for index, rows in enumerate(pieces):
        rows = rows.with_columns(words(column) for column in rows if column.dtype == pl.List)
        rows = rows.with_columns(cell(pl.col(pl.String)), number(pl.col(pl.Float64)))
        yield rows.write_csv(separator=separator, include_header=not index).encode()
