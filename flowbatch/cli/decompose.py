"""The `decompose` command."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

import flowbatch
from flowbatch.cli.shared import Output, Source, task_command

if TYPE_CHECKING:
    from flowbatch.tables.result import Result

_METHODS = "exact (with proofs), catfish, greedy-width, greedy-length, fpt or ilp."
_NOISE = (
    "For flows that do not balance: correct (try it first), bounded, least-absolute, "
    "least-squares or path-error."
)


@task_command
def decompose(
    source: Source,
    output: Output,
    method: Annotated[
        Literal["exact", "catfish", "greedy-width", "greedy-length", "fpt", "ilp"],
        Option(metavar="NAME", help=_METHODS),
    ] = "exact",
    time_limit: Annotated[
        float, Option(metavar="S", help="Seconds of HiGHS or fpt for one gene; 0 leaves HiGHS out.")
    ] = 10.0,
    effort: Annotated[
        float, Option(metavar="N", help="A factor on the kernels' counted step budgets.")
    ] = 1.0,
    weights: Annotated[
        Literal["integer", "real"] | None,
        Option(metavar="KIND", help="integer or real.  [default: integer where flows are whole]"),
    ] = None,
    paths: Annotated[int | None, Option(metavar="K", help="Exactly this many paths.")] = None,
    max_paths: Annotated[int | None, Option(metavar="K", help="At most this many paths.")] = None,
    all_optima: Annotated[
        bool, Option("--all-optima", help="List every minimum decomposition.")
    ] = False,
    max_solutions: Annotated[
        int | None, Option(metavar="N", help="The most to list for a gene.  [default: 100]")
    ] = None,
    noise: Annotated[
        Literal["correct", "bounded", "least-absolute", "least-squares", "path-error"] | None,
        Option(metavar="MODEL", help=_NOISE),
    ] = None,
    max_error: Annotated[
        float | None, Option(metavar="B", help="With --noise bounded: the most on any edge.")
    ] = None,
    **run: Any,
) -> "Result":
    """Find each gene's fewest weighted paths, with a proof.

    Constraints and intervals in the input are honoured without a flag.

    Example:
      flowbatch decompose human -o out
    """
    return flowbatch.decompose(
        source,
        output,
        method=method,
        time_limit=time_limit,
        effort=effort,
        weights=weights,
        paths=paths,
        max_paths=max_paths,
        all_optima=all_optima,
        max_solutions=max_solutions,
        noise=noise,
        max_error=max_error,
        **run,
    )
