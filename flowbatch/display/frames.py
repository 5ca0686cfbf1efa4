"""A data frame as a table on the terminal."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from flowbatch.api.boundary import public
from flowbatch.display.printable import printable

SHOWN_ROWS = 100

_GAP = 3
_FOLDED_WIDTH = 30
"""A wider column is folded to this, rather than push others into the next table."""


@public
def show_query(result: Path, query: str, dataset: str | None) -> None:
    """A query's first rows on standard output. The rest are not computed."""
    from flowbatch.api.query import as_frame, query_batches

    with query_batches(result, query, dataset) as batches:
        rows = as_frame(next(batches))
        for batch in batches:
            rows = pl.concat([rows, as_frame(batch.slice(0, SHOWN_ROWS + 1))])
            if rows.height > SHOWN_ROWS:
                break
    console = Console()
    for index, part in enumerate(_side_by_side(rows.head(SHOWN_ROWS), console.width)):
        console.line(bool(index))
        console.print(as_table(part))
    if rows.height > SHOWN_ROWS:
        note = f"These are the first {SHOWN_ROWS} rows. For all of them, use -o or a pipe."
        Console(stderr=True).print(Text(note, "yellow"))


def as_table(rows: pl.DataFrame) -> Table:
    """Numbers go right, and text is never read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, dtype in rows.schema.items():
        justify = "right" if dtype.is_numeric() else "left"
        whole = _width(rows[name]) <= _FOLDED_WIDTH
        table.add_column(Text(printable(name)), justify=justify, overflow="fold", no_wrap=whole)  # type: ignore[arg-type]
    for row in rows.iter_rows():
        table.add_row(*(Text(_cell(value)) for value in row))
    return table


def _side_by_side(rows: pl.DataFrame, room: int) -> Iterator[pl.DataFrame]:
    """As many columns at a time as fit. If that is not all, each part numbers its rows."""
    widths = {column.name: min(_width(column), _FOLDED_WIDTH) + _GAP for column in rows}
    if sum(widths.values()) - _GAP <= room:
        yield rows
        return
    label = "#" * (1 + max(name.count("#") for name in widths))
    numbers = pl.int_range(1, rows.height + 1, eager=True).alias(label)
    parts: list[list[str]] = [[]]
    for name, width in widths.items():
        if parts[-1] and _width(numbers) + sum(widths[each] for each in parts[-1]) + width > room:
            parts.append([])
        parts[-1].append(name)
    yield from (pl.DataFrame([numbers, *(rows[name] for name in part)]) for part in parts)


def _width(column: pl.Series) -> int:
    return max(cell_len(_cell(value)) for value in [column.name, *column.to_list()])


def _cell(value: object) -> str:
    if isinstance(value, list):
        return printable(" ".join(map(_cell, value)), 200)
    if isinstance(value, float):
        return f"{value:.0f}" if value.is_integer() and abs(value) < 1e16 else f"{value:.6g}"
    return "" if value is None else printable(value, 400)
