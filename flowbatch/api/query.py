"""SQL on a result and its input."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, overload

import polars as pl
import pyarrow as pa

from flowbatch.api.marked import MARK, open_marked
from flowbatch.api.views import connect
from flowbatch.errors import FlowbatchError, UsageError, import_extra
from flowbatch.formats.export.fields import cell, sheet_text
from flowbatch.formats.export.output import STANDARD_OUTPUT
from flowbatch.tables.dataset import Source
from flowbatch.tables.schema import table_names
from flowbatch.tables.sources import absolute

File = str | os.PathLike[str]

_BATCH_ROWS = 1 << 17
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_NOT_IN_POLARS = re.compile(r"\b(month_day_nano_interval|sparse_union)\b")


@overload
def sql(result: Source, query: str, *, dataset: Source = None) -> pl.DataFrame: ...
@overload
def sql(
    result: Source, query: str, output: File, *, dataset: Source = None, overwrite: bool = False
) -> int: ...
def sql(
    result: Source,
    query: str,
    output: File | None = None,
    *,
    dataset: Source = None,
    overwrite: bool = False,
) -> pl.DataFrame | int:
    """Run a query in DuckDB, which the `sql` extra brings.

    The views are the result's tables (`genes`, `paths`), its input's (`edges`, `nodes`,
    `constraints`, `truth`), and `path_nodes` and `path_edges`, which have a row for each `step` of
    each path.

    Args:
        result: A result or its folder. A dataset, or the output of `evaluate`, will do too.
        query: SQL. Of several statements, the last gives the rows.
        output: A `.parquet`, `.csv` or `.tsv` file to stream the rows to, or "-" for TSV on
            standard output.
        dataset: The input, if it is no longer where the result's task found it.
        overwrite: Replace a file that this function wrote: for text, one with the same header.

    Returns:
        The rows, or with `output`, their number.

    Raises:
        UsageError: The query is wrong, `output` exists, or DuckDB is not installed.
        InputError: The tables cannot be read.
    """
    separator = None if output is None else _separator(output)
    with query_batches(result, query, dataset) as batches:
        if output is None:
            return pl.concat(map(as_frame, batches))
        if separator is None:
            return _write_parquet(batches, output, overwrite)
        return _write_sheet(batches, output, overwrite, separator)


@contextmanager
def query_batches(result: Source, query: str, dataset: Source) -> Iterator[Iterator[pa.Table]]:
    """A query's rows in bounded parts, of which the first is empty and gives the types."""
    duckdb = import_extra("duckdb", "sql")
    with connect(result, dataset, query) as connection:
        try:
            rows = connection.sql(query)
            if rows is None:
                raise UsageError("the query gives no table. End it with a SELECT.")
            reader = pa.RecordBatchReader.from_stream(rows)
            _check_types(reader.schema)
            yield chain([reader.schema.empty_table()], _parts(reader))
        except (duckdb.OutOfMemoryException, duckdb.IOException) as error:
            raise FlowbatchError(f"the query failed: {_first_line(error)}") from error
        except duckdb.Error as error:
            raise UsageError(_explain(error, query, connection)) from error


def as_frame(rows: pa.Table) -> pl.DataFrame:
    """A part in Polars. Of columns with one name, as a join gives, the later ones are numbered."""
    names: list[str] = []
    for name in rows.column_names:
        options = chain([name], (f"{name}_{number}" for number in range(1, len(names) + 1)))
        names.append(next(option for option in options if option not in names))
    try:
        return pl.DataFrame(rows.rename_columns(names))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise UsageError(f"cast this column to VARCHAR: {_first_line(error)}") from error


def _check_types(schema: pa.Schema) -> None:
    for field in schema:
        if _NOT_IN_POLARS.search(str(field.type)):
            raise UsageError(f"column {field.name} is an interval or a union. Cast it to VARCHAR.")


def _parts(reader: pa.RecordBatchReader) -> Iterator[pa.Table]:
    try:
        for batch in reader:
            yield from (
                pa.Table.from_batches([batch.slice(start, _BATCH_ROWS)])
                for start in range(0, batch.num_rows, _BATCH_ROWS)
            )
    except (OSError, pa.ArrowException) as error:  # How DuckDB's errors come out of a stream.
        raise UsageError(f"the query failed: {_first_line(error)}") from error


def _separator(output: File) -> str | None:
    """None for Parquet."""
    if os.fspath(output) == STANDARD_OUTPUT:
        return "\t"
    path = absolute(output)
    suffix = Path(path.name.lower()).suffix
    if suffix != ".parquet" and suffix not in _SEPARATORS:
        raise UsageError(f"-o must end in .parquet, .csv or .tsv, and {output} does not.")
    in_table = path.parent.name in table_names() and (path.parents[1] / "run.json").exists()
    if suffix == ".parquet" and in_table:
        raise UsageError(f"{output} would become a part of {path.parent}. Choose another -o.")
    return _SEPARATORS.get(suffix)


def _write_parquet(batches: Iterator[pa.Table], output: File, overwrite: bool) -> int:
    from pyarrow.parquet import ParquetWriter

    names, n_rows = as_frame(empty := next(batches)).columns, 0
    schema = empty.rename_columns(names).schema.with_metadata({"origin": MARK})
    with open_marked(output, overwrite) as stream, ParquetWriter(stream, schema) as writer:
        for rows in batches:
            writer.write_table(rows.rename_columns(names))
            n_rows += rows.num_rows
    return n_rows


def _write_sheet(batches: Iterator[pa.Table], output: File, overwrite: bool, separator: str) -> int:
    sizes = []

    def frames() -> Iterator[pl.DataFrame]:
        for rows in map(as_frame, batches):
            sizes.append(rows.height)
            names = pl.DataFrame({"name": rows.columns}).select(cell(pl.col("name"))).to_series()
            yield pl.DataFrame(dict(zip(names, map(_flat, rows), strict=True)))

    text = sheet_text(frames(), separator)
    header = next(text)
    with open_marked(output, overwrite, header) as stream:
        stream.writelines(chain([header], text))
    return sum(sizes)


def _flat(column: pl.Series) -> pl.Series:
    """A column that a sheet can hold: what is no number, text or list of those becomes text."""
    dtype = column.dtype.inner if isinstance(column.dtype, pl.List) else column.dtype
    if dtype.is_numeric() or dtype in (pl.String, pl.Boolean):
        return column
    return pl.Series(
        [None if value is None else str(value) for value in column.to_list()], dtype=pl.String
    )


def _explain(error: Exception, query: str, connection: Any) -> str:
    text = str(error)
    hints = [line + "." for line in text.splitlines() if line.startswith("Candidate bindings")]
    if "Table with name" in text:
        views = ", ".join(row[0] for row in connection.sql("SHOW TABLES").fetchall())
        hints = [f"There are {views}, and the input's tables. If those have moved, give --dataset."]
    elif (column := re.search(r'Referenced column ("[^"]*")', text)) and column[1] in query:
        hints.append("Text goes in single quotes.")
    elif 'near "end"' in text.lower():
        hints.append('(As a column, it needs these double quotes: "end".)')
    return " ".join(["the query failed:", _first_line(error), *hints])


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]
