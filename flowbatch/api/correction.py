"""The nearest balanced flow."""

from typing import Unpack

from flowbatch.api.running import Output, RunOptions, run_task
from flowbatch.tables.dataset import Source
from flowbatch.tables.result import Result
from flowbatch.tasks.correct import Correct


def correct(
    source: Source, output: Output = None, *, effort: float = 1.0, **run: Unpack[RunOptions]
) -> Result:
    """Balance each gene's flow with the least total absolute change.

    Of equally near flows it picks one that needs few paths. With a constraints table, the flow is
    the nearest one whose paths can meet the constraints.

    Args:
        source: An edge table or a dataset: a path, or a Polars, Arrow or pandas table.
        output: The folder to write. Without it, the result stays in memory.
        effort: A factor on the steps spent on the choice among equally near flows.
        **run: The options that all tasks share, such as `workers` and `overwrite`.

    Returns:
        A dataset that any task reads. Its `edges` has every input row, with the new `flow` and the
        old one as `measured`. Its `genes` has each gene's total change as `error`. The input's
        `nodes`, `constraints` and `truth` come along. A gene that is not corrected, such as an
        `invalid` one, keeps its flow.

    Raises:
        UsageError: An option is wrong, or the input has intervals.
        InputError: The input cannot be read, or has no flows.
    """
    return run_task(Correct(effort), source, output, **run)
