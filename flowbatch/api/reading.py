"""The one way in for all files: reads go to the engine by region, and all others to `formats`."""

import ctypes
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from flowbatch.engine.partition import Outcome
from flowbatch.engine.resume import are_files, file_stamps
from flowbatch.engine.run import Settings, run_regions
from flowbatch.errors import InputError, UsageError
from flowbatch.formats.importing import TextImport, import_into
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.report import Report
from flowbatch.reads.options import ReadOptions
from flowbatch.reads.sources.inputs import ALIGNMENTS, STDIN, Form, Input
from flowbatch.tables.folder import REGIONS
from flowbatch.tables.stores import remove_tree
from flowbatch.tables.threads import count_workers
from flowbatch.tables.writer import TableWriter

if TYPE_CHECKING:
    from flowbatch.reads.regions import Reading
    from flowbatch.reads.sample import Sample


@dataclass(frozen=True)
class Read:
    """What all regions have made, in the order of samples and position."""

    folder: Path
    outcomes: list[Outcome]
    samples: "dict[str, Sample]"

    @property
    def notes(self) -> list[Any]:
        """What the task noted in each region."""
        return [outcome.notes["task"] for outcome in self.outcomes]

    @property
    def names(self) -> list[str]:
        """The tables that any region wrote."""
        return list({name: None for each in self.outcomes for name in each.notes["parts"]})

    def parts(self, name: str) -> list[Path]:
        """A table's files. One without rows is given only if there is no other."""
        having = [each for each in self.outcomes if name in each.notes["parts"]]
        chosen = [each for each in having if each.tally.rows_written[name]] or having[:1]
        return [self.folder / part for each in chosen for part in each.notes["parts"][name]]

    def move_to(self, writer: TableWriter, but: str = "") -> None:
        """Make the parts those of a folder that is being written."""
        for name in (name for name in self.names if name != but):
            n_rows = sum(each.tally.rows_written[name] for each in self.outcomes)
            writer.adopt(name, self.parts(name), n_rows)


@contextmanager
def read_regions(task: "Reading", settings: Settings, also: object = None) -> Iterator[Read]:
    """Run a task on all regions. If that is stopped, the finished ones are kept for the next call.

    The files are read again if one turns out to need that, as when it does not fit its index.
    `also` is whatever else the regions depend on, besides the files and the options for reads.
    """
    from flowbatch.reads.regions import Lesson, ReadAgain

    options = task.setting.options
    if task.has_pipes or not settings.regions:  # No other machine can see those.
        settings = replace(settings, client=None)
    folder = settings.regions or settings.scratch / REGIONS
    engine = replace(settings, regions=folder, workers=1 if task.has_pipes else settings.workers)
    paths = [each.path for file in task.files for each in (file.reads, file.depth) if each]
    stamp = partial(file_stamps, paths, genome=options.genome, guide=options.guide)
    stamps, chosen = stamp(), (replace(options, workers=None), task.setting.text, also)
    is_known = are_files(stamps)
    identity = (stamps, chosen) if is_known else os.urandom(8)
    try:
        samples = None
        while samples is None:
            try:
                regions = task.plan(settings.workers, settings.batch_rows)
                learned = sorted(task.learned[Lesson.PRIMARIES])
                outcomes = run_regions(task, regions, (identity, learned), engine)
                notes = [outcome.notes for outcome in outcomes]
                samples = task.gather(regions, notes, folder, settings.workers)
            except ReadAgain as again:
                task.learn(again)
        _release_memory()
        if stamp() != stamps:
            raise InputError("the input changed while it was read. Run the command again.")
        yield Read(folder, outcomes, samples)
    except BaseException as error:
        is_begun = folder.is_dir() and any(folder.iterdir())
        if isinstance(error, InputError | UsageError) or not (is_known and is_begun):
            remove_tree(folder)
        raise
    remove_tree(folder)


def _release_memory() -> None:
    """glibc keeps what the readers' threads freed, where Polars and later threads cannot use it."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def import_any(
    files: Sequence[Path],
    folder: str | os.PathLike[str],
    options: ImportOptions,
    read_options: ReadOptions,
    settings: Settings | None = None,
    *,
    overwrite: bool = False,
) -> Report:
    """Write the files as a dataset. Only reads load the kernels, and use the `settings`."""
    with open_inputs(files) as inputs:
        if _are_reads(inputs, read_options):
            recorded = asdict(read_options)
            del recorded["workers"]
            job = partial(_ReadJob, inputs, read_options, settings)
            return import_into(
                files, folder, options, overwrite=overwrite, job=job, recorded=recorded
            )
        for flag in read_options.given:
            advice = " For reads in BED12, use --reads long." * (inputs[0].form is Form.BED12)
            raise UsageError(f"{flag} needs alignments, and {files[0]} holds none.{advice}")
        pipes = {source.path: source.pipe for source in inputs if source.pipe}
        text_job = partial(TextImport, files, pipes=pipes)
        return import_into(files, folder, options, overwrite=overwrite, job=text_job)


@contextmanager
def open_inputs(files: Sequence[Path]) -> Iterator[list[Input]]:
    """Files and pipes, which are closed on leaving."""
    if files.count(STDIN) > 1:
        raise UsageError("standard input can be read only once.")
    with ExitStack() as stack:
        yield [stack.enter_context(closing(Input(path))) for path in files]


class _ReadJob:
    """An import of reads, as `import_into` runs it."""

    filters_genes = False

    def __init__(
        self,
        inputs: Sequence[Input],
        reads: ReadOptions,
        settings: Settings | None,
        options: ImportOptions,
        report: Report,
        scratch: Path,
    ) -> None:
        from flowbatch.reads.importing import ReadImport, sample_files
        from flowbatch.reads.sample import Setting

        files = sample_files(inputs, reads, options)
        if len(files) > 1:
            report.count("samples", len(files))
        self.task = ReadImport(Setting.of(reads, options, report, scratch), files)
        settings = settings or Settings(scratch, count_workers(reads.workers))
        self.settings = replace(settings, scratch=scratch)
        self.notes: dict[str, Any] = {}

    def write(self, writer: TableWriter) -> None:
        from flowbatch.reads.ledger import TABLE

        settings = self.settings
        if not settings.regions and (folder := writer.folder):
            settings = replace(settings, regions=folder.regions, shared=folder.shared)
        with read_regions(self.task, settings) as read:
            self.notes = self.task.describe(read.samples, read.notes)
            read.move_to(writer, but=TABLE)
        if guide := self.task.setting.annotation:
            writer.write("transcripts", guide.table())


def _are_reads(inputs: Sequence[Input], options: ReadOptions) -> bool:
    """Later pipes are left alone, as their writer may be waiting for the first to be read."""
    seen = [inputs[0], *(source for source in inputs[1:] if source.path.is_file())]
    forms = {source.form for source in seen}
    is_named = any(".bedgraph" in source.path.name.lower() for source in seen)
    if Form.BED12 in forms and (Form.BEDGRAPH in forms or options.reads != "auto"):
        return True
    return bool(forms & {*ALIGNMENTS, Form.STAR}) or (is_named and Form.BEDGRAPH in forms)
