"""The `sql` command."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import flowbatch
from flowbatch.cli.shared import Overwrite, ResultFolder

MovedDataset = Annotated[
    str | None,
    typer.Option("--dataset", metavar="IN", help="The result's input, if it has been moved."),
]


def sql(
    result: ResultFolder,
    query: Annotated[str, typer.Argument(metavar="QUERY", help="A query in DuckDB's SQL.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="A .parquet, .csv or .tsv to write."),
    ] = None,
    dataset: MovedDataset = None,
    overwrite: Overwrite = False,
) -> None:
    """Query a result and its input with SQL.

    The views are genes and paths; the input's edges, nodes, constraints and truth; and path_nodes
    and path_edges, with a row for each step of each path. A terminal shows the first 100 rows, and
    a pipe gets all rows as TSV.

    Example:
      flowbatch sql out "SELECT status, count(*) FROM genes GROUP BY status"
      flowbatch sql out "SELECT * FROM paths WHERE excess > 0" -o certain.csv
    """
    if output is None and sys.stdout.isatty():
        from flowbatch.display.frames import show_query

        show_query(result, query, dataset)
        return
    n_rows = flowbatch.sql(result, query, output or "-", dataset=dataset, overwrite=overwrite)
    if output is not None and str(output) != "-":
        typer.echo(f"sql: {n_rows:,} row{'s' * (n_rows != 1)} -> {output}", err=True)
