"""What every task's function does: open the input, hold the output, and run."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any, TypedDict, Unpack

from flowbatch.api.inputs import open_input
from flowbatch.engine.cluster import connect
from flowbatch.engine.error_log import internal_errors
from flowbatch.engine.notes import counted, omissions
from flowbatch.engine.progress import Progress, completed
from flowbatch.engine.run import Run, Settings
from flowbatch.errors import UsageError, warn
from flowbatch.kernels.listeners import on_compile
from flowbatch.options import check_number
from flowbatch.tables.batch import Task
from flowbatch.tables.dataset import Dataset, Source
from flowbatch.tables.folder import OutputFolder, hold_folder, temporary_folder
from flowbatch.tables.grouping.plan import BATCH_ROWS
from flowbatch.tables.result import Result
from flowbatch.tables.selection import Columns, GeneList, parse_columns
from flowbatch.tables.sources import absolute, is_path
from flowbatch.tables.stores import relative_path
from flowbatch.tables.threads import count_workers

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
    """Only these genes: a list of ids or gene names, or a file with one on each line."""
    quiet: bool
    """Give no warnings."""
    verbose: bool
    """Print the traceback of each internal error."""
    batch_rows: int | None
    """About the most rows that a worker holds at a time. It does not change the tables."""
    progress: Progress | None
    """What to tell of the run's progress. It then gets the notices, in place of warnings."""


def task_from(kind: Any, keywords: Mapping[str, Any]) -> Task:
    """The task whose options are the keywords of the same names."""
    return kind(**{each.name: keywords[each.name] for each in fields(kind)})


def run_task(
    task: Task, source: Source, output: Output = None, **options: Unpack[RunOptions]
) -> Result:
    """Run a task on every gene of a dataset, into a folder or else into memory."""
    with start_run(task.name, output, options) as runner:
        return runner.run(task, source)


@dataclass(frozen=True)
class Runner:
    """An output that is held for one task. `start_run` gives one."""

    output: Output
    folder: OutputFolder | None
    settings: Settings
    options: RunOptions

    def run(self, task: Task, source: Source, notices: Sequence[str] = ()) -> Result:
        """Run the task. `notices` are what the caller has to tell of the source."""
        folder, options = self.folder, self.options
        with open_input(
            source,
            options.get("column"),
            options.get("genes"),
            skip_invalid=options.get("skip_invalid", False),
            scratch=folder.scratch if folder else None,
            progress=self.settings.progress,
        ) as dataset:
            if folder and dataset.path and dataset.path.resolve() == folder.path.resolve():
                raise UsageError(f"{self.output} is the input. Choose another folder for -o.")
            dataset.notices[:0] = notices
            origin = _origin(task, dataset, self.output, parse_columns(options.get("column")))
            settings = self.settings
            if task.is_light and not options.get("batch_rows"):
                settings = replace(settings, batch_rows=2 * BATCH_ROWS)
            run = Run(task, dataset, origin, settings)
            result = run.into(folder) if folder else run.in_memory()
        if origin["path"] is None:
            is_derived = isinstance(source, Result) and not source.has("edges")
            result.source = source.source if is_derived else source
        if not options.get("quiet") and not options.get("progress"):
            _warn(result, options.get("skip_invalid", False))
        return result


@contextmanager
def start_run(task: str, output: Output, options: RunOptions) -> Iterator[Runner]:
    """Check the shared options, hold the output, and connect to the cluster."""
    for name in options.keys() - RunOptions.__annotations__:
        raise TypeError(f"{task} got an unexpected keyword argument {name!r}")
    workers = count_workers(options.get("workers"))
    check_number("batch_rows", options.get("batch_rows"), 1, whole=True)
    if output is not None and not is_path(output):
        raise UsageError(f"the output must be a folder's path, not a {type(output).__name__}.")
    progress = completed(options.get("progress"))
    with ExitStack() as stack:
        stack.enter_context(on_compile(progress.compiling, progress.compiling_ended))
        folder = None if output is None else stack.enter_context(hold_folder(output))
        scheduler = options.get("scheduler")
        settings = Settings(
            folder.scratch if folder else stack.enter_context(temporary_folder()),
            workers,
            None if scheduler is None else stack.enter_context(connect(scheduler)),
            options.get("overwrite", False),
            int(options.get("batch_rows") or BATCH_ROWS),
            progress,
            options.get("verbose", False),
            regions=folder.regions if folder else None,
            shared=folder.shared if folder else None,
        )
        yield Runner(output, folder, settings, options)


def _origin(
    task: Task, dataset: Dataset, output: Output, columns: dict[str, str]
) -> dict[str, Any]:
    """Where the graphs are, for `run.json`. A task that reads a result takes this from it."""
    path = dataset.path
    if dataset.manifest and task.main_table != "edges":
        path = Result(dataset, dataset.manifest).input_source()
        columns = dataset.manifest["input"].get("column", {})
    return {
        "path": path and str(path),
        "relative_path": relative_path(path, absolute(output)) if path and output else None,
        "column": columns,
        "genes": None if dataset.genes is None else dataset.genes.to_list(),
    }


def _warn(result: Result, skip_invalid: bool) -> None:
    notes = result.run["notes"]
    if errors := internal_errors(result):
        warn(errors, RuntimeWarning)
    for text in omissions(notes):
        warn(text)
    if (count := result.counts.get("invalid")) and not skip_invalid:
        example = "".join(f" For example, {text}" for text in notes["examples"]["invalid"][:1])
        warn(f"{counted(count, 'invalid genes')}: see `message` in the genes table.{example}")
