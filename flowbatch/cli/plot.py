"""The `plot` command."""

from pathlib import Path
from typing import Annotated

import typer

import flowbatch
from flowbatch.cli.query import MovedDataset
from flowbatch.cli.shared import Overwrite, ResultFolder


def plot(
    result: ResultFolder,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="An .svg, .png or .pdf to write.")
    ],
    gene: Annotated[
        str | None,
        typer.Option(metavar="ID", help="A gene's id or name. Without it: an overview of the run."),
    ] = None,
    sample: Annotated[
        str | None, typer.Option(metavar="ID", help="Its sample, in a cohort.")
    ] = None,
    solution: Annotated[int, typer.Option(metavar="N", help="Which of several optima.")] = 0,
    max_paths: Annotated[int, typer.Option(metavar="N", help="The most paths to draw.")] = 30,
    dataset: MovedDataset = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw one gene and its paths, or an overview of the run.

    Example:
      flowbatch plot out --gene ENSG00000238009 -o gene.svg
      flowbatch plot out -o overview.png
    """
    flowbatch.plot(
        result,
        output,
        gene=gene,
        sample=sample,
        solution=solution,
        max_paths=max_paths,
        dataset=dataset,
        overwrite=overwrite,
    )
    typer.echo(f"plot: {'overview' if gene is None else '1 gene'} -> {output}", err=True)
