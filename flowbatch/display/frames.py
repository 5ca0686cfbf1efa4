"""A data frame as a table on the terminal."""

from pathlib import Path

import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flowbatch.display.printable import printable

SHOWN_ROWS = 100


def show_query(result: Path, query: str, dataset: str | None) -> None:
    """A query's first rows on standard output. The rest are not computed."""
    from flowbatch.api.query import as_frame, query_batches

    with query_batches(result, query, dataset) as batches:
        rows = as_frame(next(batches))
        for batch in batches:
            rows = pl.concat([rows, as_frame(batch.slice(0, SHOWN_ROWS + 1))])
            if rows.height > SHOWN_ROWS:
                break
    Console().print(as_table(rows.head(SHOWN_ROWS)))
    if rows.height > SHOWN_ROWS:
        note = f"These are the first {SHOWN_ROWS} rows. For all of them, use -o or a pipe."
        Console(stderr=True).print(Text(note, "yellow"))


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
