"""The arguments and options that commands share, and what every task's command does."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

import flowbatch
from flowbatch.cli.tuning import limit_polars
from flowbatch.errors import FlowbatchError

SOME_INVALID = 3

Source = Annotated[
    str, typer.Argument(metavar="IN", help="A dataset, or any file that import reads.")
]
ResultFolder = Annotated[Path, typer.Argument(metavar="RESULT", help="A task's output folder.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="The folder to write.")]
Walks = Annotated[
    bool, typer.Option("--walks", help="Allow cycles: an answer may then repeat nodes.")
]


Workers = Annotated[
    int | None,
    typer.Option(
        "--workers",
        metavar="N",
        min=1,
        callback=limit_polars,
        help="Threads to use.  [default: the cores that the process may use]",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace what flowbatch wrote there before.")
]
SkipInvalid = Annotated[
    bool, typer.Option("--skip-invalid", help="Exit with 0 even if some genes are invalid.")
]
Column = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="OURS=YOURS",
        help="The input's name for a column, as in flow=coverage. May be repeated.",
    ),
]
Genes = Annotated[
    str | None,
    typer.Option(
        "--genes", metavar="FILE|ID,...", help="Only these gene ids or names, or a file of them."
    ),
]
BatchRows = Annotated[
    int | None,
    typer.Option(
        "--batch-rows",
        metavar="N",
        min=1,
        help="About the most rows that a worker holds at a time.  "
        "[default: 131072, or twice that for balanced flows]",
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress and no summary.")]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Print the traceback of each internal error.")
]

_RUN_OPTIONS: dict[str, tuple[Any, object]] = {
    "workers": (Workers, None),
    "scheduler": (Scheduler, None),
    "overwrite": (Overwrite, False),
    "skip_invalid": (SkipInvalid, False),
    "column": (Column, None),
    "genes": (Genes, None),
    "batch_rows": (BatchRows, None),
    "quiet": (Quiet, False),
    "verbose": (Verbose, False),
}


def passed_on(flags: dict[str, Any]) -> dict[str, Any]:
    """A command's `locals()`, taken first thing, as the keywords of its function in the API."""
    own = {name: it for name, it in flags.items() if it is not None and name != "quiet"}
    return own.pop("run", {}) | own


def fail_on_internal_errors(result: "flowbatch.Result") -> None:
    """Exit with status 1 if the run met bugs of ours. Call this once everything is written."""
    from flowbatch.api.reporting import internal_errors

    if errors := internal_errors(result):
        raise FlowbatchError(errors)


def task_command(command: Callable[..., "flowbatch.Result"]) -> Callable[..., None]:
    """Make a command of a function that ends in `**run`, passes that on, and returns the result.

    The command gets the shared options, the progress display, the summary and the exit status.
    """

    @wraps(command)
    def run_and_report(**options: Any) -> None:
        from flowbatch.api.reporting import counted
        from flowbatch.display.progress import show_progress
        from flowbatch.display.summary import show_summary

        with show_progress(options["quiet"]) as progress:
            result = command(**options, progress=progress)
        if not options["quiet"]:
            show_summary(result, progress.seconds)
        fail_on_internal_errors(result)
        if (n_invalid := result.counts.get("invalid")) and not options["skip_invalid"]:
            typer.echo(
                f"flowbatch: {counted(n_invalid, 'invalid genes')}: see `message` in "
                "the genes table. The rest is written. --skip-invalid accepts this.",
                err=True,
            )
            raise typer.Exit(SOME_INVALID)

    *own, _ = inspect.signature(command).parameters.values()
    parameters = own + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in _RUN_OPTIONS.items()
    ]
    vars(run_and_report)["__signature__"] = inspect.Signature(parameters)
    run_and_report.__annotations__ = {each.name: each.annotation for each in parameters}
    return run_and_report


def as_given(output: object) -> str:
    """A path, or a URL with the second slash that `Path` took from it."""
    return re.sub(r"^(s3|gs|az):/(?!/)", r"\1://", str(output))
