"""The `demo` command."""

from pathlib import Path
from typing import Annotated

import typer

import flowbatch
from flowbatch.cli.shared import Overwrite, fail_on_internal_errors

_GENES = 250
"""So few that none needs the restarts, which would add a fifth to the time to compile."""


def demo(
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="OUT", help="Keep the result and its input here."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a transcriptome, decompose it, and show the result.

    With -o, OUT is a result that sql, plot and export take, and OUT/dataset is its input.

    Example:
      flowbatch demo
      flowbatch demo -o demo
    """
    from flowbatch.api.demo import run_demo
    from flowbatch.display.progress import show_progress
    from flowbatch.display.reports import show_demo
    from flowbatch.display.summary import show_summary

    with show_progress() as progress:
        dataset, result = run_demo(_GENES, output, overwrite, progress)
        progress.stage("Scoring")
        evaluation = flowbatch.evaluate(result, dataset)
    show_summary(result)
    show_demo(result, evaluation, output)
    fail_on_internal_errors(result)
