"""A data frame as a table on the terminal."""

import polars as pl
from rich import box
from rich.table import Table
from rich.text import Text

from flowbatch.display.printable import printable


def as_table(rows: pl.DataFrame) -> Table:
    """Numbers go right, and text is never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, dtype in rows.schema.items():
        justify = "right" if dtype.is_numeric() else "left"
        table.add_column(Text(printable(name)), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows.iter_rows():
        table.add_row(*(Text(_cell(value)) for value in row))
    return table


def _cell(value: object) -> str:
    if isinstance(value, list):
        return printable(" ".join(map(_cell, value)), 200)
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e16 else f"{value:.6g}"
    return "" if value is None else printable(value, 400)
