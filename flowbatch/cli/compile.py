"""The `compile` command."""

from typing import Annotated

import typer

import flowbatch
from flowbatch.cli.shared import Quiet

_WORKERS = "Processes to use.  [default: the cores that the process may use]"


def compile(
    workers: Annotated[int | None, typer.Option(metavar="N", min=1, help=_WORKERS)] = None,
    quiet: Quiet = False,
) -> None:
    """Build every kernel now, for a container or a cluster.

    No task compiles afterwards, on this kind of processor. NUMBA_CACHE_DIR chooses the folder.

    Example:
      flowbatch compile
    """
    from flowbatch.display.progress import clock, show_progress

    with show_progress(quiet) as progress:
        progress.notice("Building the kernels that are not in the cache yet.")
        folder = flowbatch.compile(workers=workers, progress=progress)
        progress.notice(f"compile: every kernel is ready in {clock(progress.seconds)} -> {folder}")
