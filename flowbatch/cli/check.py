"""The `check` command."""

from pathlib import Path
from typing import Annotated

import typer

import flowbatch
from flowbatch.cli.shared import Column, Genes, Quiet, Source, Workers


def check(
    source: Source,
    result: Annotated[
        Path | None, typer.Argument(metavar="[RESULT]", help="A task's output folder.")
    ] = None,
    column: Column = None,
    genes: Genes = None,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Validate an input, or a result against it.

    Alone, the input must have no invalid gene. A result must list every gene once, call just the
    invalid ones invalid, and have real paths that add up, meet the constraints and match its own
    figures. The exit status is 1 if there is a fault.

    Example:
      flowbatch check sample
      flowbatch check sample out
    """
    from flowbatch.display.progress import show_progress
    from flowbatch.display.verdicts import show_check

    with show_progress(quiet) as progress:
        progress.stage("Checking")
        report = flowbatch.check(source, result, column=column, genes=genes, workers=workers)
    if not (quiet and report.ok):
        show_check(report, of_result=result is not None)
    if not report.ok:
        raise typer.Exit(1)
