"""Any table as TSV or CSV."""

from collections.abc import Iterable, Iterator

import polars as pl

from flowbatch.formats.export.spelling import cell, number, words


def sheet_text(pieces: Iterable[pl.DataFrame], separator: str) -> Iterator[bytes]:
    """A header, then the rows. A list is one cell, and a null an empty one."""
    for index, rows in enumerate(pieces):
        rows = rows.with_columns(words(column) for column in rows if column.dtype == pl.List)
        rows = rows.with_columns(cell(pl.col(pl.String)), number(pl.col(pl.Float64)))
        yield rows.write_csv(separator=separator, include_header=not index).encode()
