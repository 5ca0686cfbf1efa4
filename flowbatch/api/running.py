"""What every task's function does: open the input, hold the output, and run."""

import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TypedDict, Unpack

from flowbatch.engine.cluster import connect
from flowbatch.engine.identity import combined, file_digest
from flowbatch.engine.progress import Progress
from flowbatch.engine.run import Run, Settings
from flowbatch.errors import FlowbatchError, UsageError
from flowbatch.kernels.jit import on_compile
from flowbatch.tables.batch import Task
from flowbatch.tables.dataset import Columns, Dataset, GeneList, Source, open_dataset
from flowbatch.tables.folder import hold_folder, temporary_folder
from flowbatch.tables.grouping.plan import BATCH_ROWS
from flowbatch.tables.result import Result
from flowbatch.tables.sources import absolute, foreign_files, is_path
from flowbatch.tables.threads import count_workers
from flowbatch.tasks.options import check_number

Output = str | os.PathLike[str] | None


class RunOptions(TypedDict, total=False):
    """The keywords that every task takes."""

    workers: int | None
    """The number of threads. By default, the cores that the process may use."""
    scheduler: Any
    """A Dask scheduler's address, or a `Client`, whose workers then run the partitions."""
    overwrite: bool
    """Replace what flowbatch wrote to the output folder before."""
    skip_invalid: bool
    """Do not warn of invalid genes, and skip broken records of a file for `import`."""
    column: Columns | None
    """The input's own names for columns, as in `{"flow": "coverage"}`."""
    genes: GeneList | None
    """Only these genes: a list of ids, or a file with one on each line."""
    quiet: bool
    """Give no warnings."""
    batch_rows: int | None
    """About the most rows that a worker holds at a time. It does not change the tables."""
    progress: Progress | None
    """What to tell of the run's progress. It then gets the notices, in place of warnings."""


def run_task(
    task: Task, source: Source, output: Output = None, **options: Unpack[RunOptions]
) -> Result:
    """Run a task on every gene of a dataset, into a folder or else into memory."""
    for name in options.keys() - RunOptions.__annotations__:
        raise TypeError(f"{task.name} got an unexpected keyword argument {name!r}")
    workers = count_workers(options.get("workers"))
    check_number("batch_rows", options.get("batch_rows"), 1, whole=True)
    if output is not None and not is_path(output):
        raise UsageError(f"the output must be a folder's path, not a {type(output).__name__}.")
    progress = options.get("progress") or Progress()
    with ExitStack() as stack:
        stack.enter_context(on_compile(progress.compiling))
        files = foreign_files(source)
        folder = None if output is None else stack.enter_context(hold_folder(output))
        scratch = folder.scratch if folder else stack.enter_context(temporary_folder())
        scheduler = options.get("scheduler")
        settings = Settings(
            scratch,
            workers,
            None if scheduler is None else stack.enter_context(connect(scheduler)),
            options.get("overwrite", False),
            int(options.get("batch_rows") or BATCH_ROWS),
            progress,
        )
        if files:
            progress.stage("Importing")
            dataset, notices = _import(files, scratch, options)
            origin = _origin(source if is_path(source) else None, output)
            origin["fingerprint"] = {"file": combined(map(file_digest, files))} if folder else {}
        else:
            staging = scratch if folder else None
            dataset = open_dataset(
                source, options.get("column"), options.get("genes"), scratch=staging
            )
            if dataset.manifest and task.main_table != "edges":
                source = Result(dataset, dataset.manifest).input_source()
            notices, origin = [], _origin(source if is_path(source) else dataset.path, output)
        run = Run(task, dataset, origin, settings)
        run.manifest["notes"]["notices"] = notices
        try:
            result = run.into(folder) if folder else run.in_memory(source)
        except MemoryError as error:
            raise FlowbatchError("ran out of memory. Use fewer --workers.") from error
    if not options.get("quiet") and not options.get("progress"):
        _warn(result, options.get("skip_invalid", False))
    return result


def _import(files: list[Path], scratch: Path, options: RunOptions) -> tuple[Dataset, list[str]]:
    raise UsageError(f"{files[0]} is not Parquet or Arrow. Use flowbatch import.")


def _origin(source: str | os.PathLike[str] | None, output: Output) -> dict[str, Any]:
    """Where the input is, for `run.json`."""
    path = None if source is None else str(absolute(source))
    relative = os.path.relpath(path, absolute(output)) if path and output else None
    return {"path": path, "relative_path": relative}


def _warn(result: Result, skip_invalid: bool) -> None:
    notes = result.run["notes"]
    for text in notes["notices"]:
        warnings.warn(text, stacklevel=4)
    if result.counts.get("invalid") and not skip_invalid:
        warnings.warn(
            f"{result.counts['invalid']:,} genes are invalid; `genes` has a message for each. "
            + "".join(notes["examples"]["invalid"][:1]),
            stacklevel=4,
        )
    if notes["failed_jobs"]:
        warnings.warn(
            f"work on {notes['failed_jobs']:,} hard genes failed, so they keep their earlier "
            f"answers. {notes['examples']['failed_jobs'][0]}",
            RuntimeWarning,
            stacklevel=4,
        )
