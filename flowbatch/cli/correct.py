"""The `correct` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import flowbatch
from flowbatch.cli.shared import Source, task_command

if TYPE_CHECKING:
    from flowbatch.tables.result import Result


@task_command
def correct(
    source: Source,
    output: Annotated[
        Path, Option("--output", "-o", metavar="DATASET", help="The dataset folder to write.")
    ],
    effort: Annotated[
        float,
        Option(metavar="N", help="A factor on the steps spent choosing among equally near flows."),
    ] = 1.0,
    **run: Any,
) -> "Result":
    """Balance measured flows with the least total change.

    Of equally near flows it picks one that needs few paths. `decompose --noise correct` corrects
    and decomposes in one pass.

    Example:
      flowbatch correct coverage.parquet -o balanced
    """
    return flowbatch.correct(source, output, effort=effort, **run)
