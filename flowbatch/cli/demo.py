"""The `demo` command."""

from pathlib import Path
from typing import Annotated

import typer

from flowbatch.cli.shared import Overwrite, fail_on_internal_errors

_GENES = 250
"""So few that none needs the restarts, which would add a fifth to the time to compile."""
_READ_GENES, _ALIGNMENTS = 100, 100_000


def demo(
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="OUT", help="Keep the results and their inputs here."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate alignments, assemble transcripts, and count the true ones.

    With -o, OUT/reads keeps the alignments and OUT/assembly their result. It then also decomposes
    exact flows: OUT itself is that result, and OUT/dataset its input.

    Example:
      flowbatch demo
      flowbatch demo -o demo
    """
    from flowbatch.api.demo import assemble_demo, decompose_demo
    from flowbatch.display.progress import show_progress
    from flowbatch.display.reports import show_demo
    from flowbatch.display.summary import show_summary

    with show_progress() as progress:
        exact = [decompose_demo(_GENES, output, overwrite, progress)] if output else []
        result, evaluation = assemble_demo(_READ_GENES, _ALIGNMENTS, output, overwrite, progress)
    for each in (*exact, result):
        show_summary(each)
    show_demo(result, evaluation, output)
    for each in (*exact, result):
        fail_on_internal_errors(each)
