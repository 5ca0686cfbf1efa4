"""Files of reads as regions, which the engine runs, commits and resumes like any partition.

A region owns the bundles that start in it. To tell which those are it looks back a little, and it
reads on until its last one has ended. So no result depends on where the cuts lie. A file without
an index, and a pipe, is one region.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from enum import Enum
from functools import reduce
from itertools import pairwise
from pathlib import Path
from threading import Event
from typing import Any, ClassVar

import numpy as np

from flowbatch.errors import FlowbatchError, InputError
from flowbatch.formats.parts import write_pieces
from flowbatch.formats.report import Report
from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.reads import names
from flowbatch.kernels.reads.layout import Alignments
from flowbatch.reads.axis import Axis
from flowbatch.reads.bundles import Owned, Ties, between
from flowbatch.reads.genome import Genome
from flowbatch.reads.guide import Guide
from flowbatch.reads.ledger import TABLE, Ledger, fates_of, name_sums
from flowbatch.reads.library import are_many_repeats
from flowbatch.reads.sample import Sample, SampleFile, Setting
from flowbatch.reads.sources.bam import Bam
from flowbatch.reads.sources.bed12 import Bed12
from flowbatch.reads.sources.files import ignore_index
from flowbatch.reads.sources.index import Index
from flowbatch.reads.sources.inputs import Form
from flowbatch.reads.sources.merging import Merge
from flowbatch.reads.sources.tracks import Tracks
from flowbatch.tables.batch import Tables
from flowbatch.tables.threads import ordered_map
from flowbatch.tables.writer import RegionTask, TableWriter

REGIONS_PER_FILE = 16
BYTES_PER_ROW = 32, 256
"""The least and the most bytes of a file in a region, for each of `--batch-rows`."""
PART_BYTES = 8 << 20
"""A region holds so much of each table before it writes a part."""
READ_AHEAD = 1 << 17
"""So many bases past its end are merged with a region of a pool, and then ever twice as many."""


class Lesson(Enum):
    """What a reading may show of a file, after which it has to be read in another way."""

    MISFIT = "what was read by its index does not fit together"
    PRIMARIES = "its reads have several primary alignments"


class ReadAgain(InputError):
    """Its arguments are a `Lesson` and the numbers of the files, for `Reading.learn`."""


@dataclass(frozen=True)
class Region:
    """A span of the axis, in one sample or in all of a pool."""

    samples: tuple[int, ...]
    start: int = 0
    end: int = HUGE
    threads: int = field(default=1, repr=False)


@dataclass
class Stream:
    """What a task is given of a region."""

    samples: list[Sample]
    axis: Axis
    genome: Genome | None
    guide: Guide | None
    ties: Ties
    chunks: Iterable[Alignments]
    """Whole bundles, in the order of position."""
    tracks: Tracks | None
    """In place of alignments: junctions and depth."""
    scratch: Path
    threads: int
    report: Report
    ledger: Ledger
    writer: TableWriter
    notes: dict[str, Any] = field(default_factory=dict)
    """JSON values that the task wants back at the end."""


class Reading(RegionTask):
    """A task on the alignments of each region."""

    notes_names: ClassVar[bool] = False
    """Whether it tells the ledger what it counts of each name. If not, all that it gets is its."""

    def __init__(self, setting: Setting, files: Sequence[SampleFile]) -> None:
        """A pool takes its samples in the order of their names, whatever that of the files."""
        self.setting, self.is_pool = setting, setting.options.pool and len(files) > 1
        self.files = sorted(files, key=lambda file: file.name) if self.is_pool else list(files)
        self._indexed: dict[int, tuple[Index, Sample]] = {}
        self.learned: dict[Lesson, set[int]] = {lesson: set() for lesson in Lesson}

    @property
    def mate_reach(self) -> int:
        """How far apart mates may be that must come in one bundle."""
        return 0

    @abstractmethod
    def pieces(self, stream: Stream) -> Iterator[Tables]:
        """A region's rows, a bounded number at a time."""

    def learn(self, again: ReadAgain) -> None:
        """Have the next plan heed it. One that was heeded already is an error."""
        lesson, numbers = again.args
        if self.learned[lesson].issuperset(numbers):
            raise InputError(f"{self.files[numbers[0]].reads.path}: {lesson.value}.") from again
        self.learned[lesson].update(numbers)

    def plan(self, workers: int, batch_rows: int) -> list[Region]:
        """The regions in order. Only their threads depend on the workers."""

        def survey(number: int) -> tuple[tuple[Index, Sample] | None, Report]:
            file, report = self.files[number], Report()
            if number in self.learned[Lesson.MISFIT]:
                ignore_index(file.reads, "does not fit it", report)
                return None, report
            return self._survey(number, BYTES_PER_ROW[0] * batch_rows, report), report

        numbers, self._indexed = range(len(self.files)), {}
        for number, (found, report) in enumerate(ordered_map(survey, numbers, workers)):
            self.setting.report.add(report)
            self._indexed |= {number: found} if found else {}
        if self.is_pool:
            axes = [(each.axis.names, each.axis.lengths) for _, each in self._indexed.values()]
            if len(axes) < len(self.files) or axes.count(axes[0]) < len(axes):
                self._indexed = {}
        groups = [tuple(numbers)] if self.is_pool else [(number,) for number in numbers]
        sizes, regions = [file.reads.size for file in self.files], []
        for group in groups:
            cuts = self._cuts(group, batch_rows) if group[0] in self._indexed else []
            share = sum(sizes[each] for each in group) / max(sum(sizes), 1) / (len(cuts) + 1)
            threads = workers if self.has_pipes else max(1, round(workers * share + 0.25))
            regions += [Region(group, *span, threads) for span in pairwise([0, *cuts, HUGE])]
        return regions

    @property
    def has_pipes(self) -> bool:
        """Whether the files must be read in turn, and by this process."""
        return any(each.pipe for file in self.files for each in (file.reads, file.depth) if each)

    def _survey(self, number: int, least: int, report: Report) -> tuple[Index, Sample] | None:
        """A file's index, if that is of use, and its library, which all its regions must share."""
        file, setting = self.files[number], self.setting
        if file.depth or file.reads.form is Form.BED12:
            return None
        alignments = setting.alignments(file.reads, setting.scratch)
        index = alignments.find_index(report)
        if not index or not (setting.options.region or file.reads.size >= 2 * least):
            return None
        with ExitStack() as stack:
            bam = stack.enter_context(alignments.open(Report(), 1))
            sample = self._sample(number, bam.axis, Report())
            setting.on(bam.axis, report)
            try:
                if setting.options.region:
                    bam = self._fetch(number, index, sample, 0, 1, stack)
                sample.attach(bam)
                sample.take(between(bam, 0, sample.region[1], []))
            except InputError as error:
                raise ReadAgain(Lesson.MISFIT, [number]) from error
        return index, sample

    def _sample(self, number: int, axis: Axis, report: Report) -> Sample:
        has_primaries = number in self.learned[Lesson.PRIMARIES]
        return Sample(self.files[number].name, self.setting, axis, report, has_primaries)

    def _cuts(self, group: tuple[int, ...], batch_rows: int) -> list[int]:
        """Positions that part the bytes about evenly, and lie where there are few reads."""
        indexes = [self._indexed[number][0] for number in group]
        start, end = self._indexed[group[0]][1].region
        position = max((index.position for index in indexes), key=len)
        position = position[(position > start) & (position < end)]
        done = reduce(np.add, (index.bytes_before(position) for index in indexes)) // len(group)
        if len(done) < 4:
            return []
        total, least, most = done[-1] - done[0], *(n * batch_rows for n in BYTES_PER_ROW)
        n_regions = max(1, total // min(max(total // REGIONS_PER_FILE, least), most))
        # Each cut may move by a quarter of a region, to where the least is read twice.
        slot = ((done - done[0]) * 4 * n_regions // max(total, 1) + 1)[2:-1]
        overlap, cuts = done[3:] - done[:-3], {}
        near = np.flatnonzero((slot % 4 < 2) & (slot >= 4) & (slot < 4 * n_regions))
        for entry in near[np.argsort(-overlap[near], kind="stable")].tolist():
            cuts[slot[entry] // 4] = int(position[entry + 2])
        return sorted(set(cuts.values()))

    def run(self, region: Region, writer: TableWriter, stop: Event) -> None:
        """Write a region's tables, and note what `gather` needs."""
        report, is_indexed = Report(), region.samples[0] in self._indexed
        ledger = Ledger(writer, self.is_pool, self.setting.labels)
        try:
            with ExitStack() as stack:
                read = self._by_index if is_indexed else self._whole
                samples, axis, chunks = read(region, writer.scratch, report, ledger, stack)
                tracks = chunks if isinstance(chunks, Tracks) else None
                genome, guide = self.setting.on(axis, report)
                ties = Ties.of(guide, self.mate_reach)
                owned = Owned(
                    () if tracks else _until(stop, chunks), ties, region.start, region.end
                )
                given = owned if self.notes_names else map(ledger.taken, owned)
                common = writer.scratch, region.threads, report, ledger, writer
                stream = Stream(samples, axis, genome, guide, ties, given, tracks, *common)
                write_pieces(self.pieces(stream), writer, PART_BYTES)
                ledger.flush()
        except InputError as error:
            raise ReadAgain(Lesson.MISFIT, region.samples) if is_indexed else error from None
        writer.notes |= {
            "task": stream.notes,
            "report": report.as_json(),
            "samples": [sample.as_json() for sample in samples],
            "bundles": [owned.first, owned.following],
        }

    def gather(
        self, regions: Sequence[Region], notes: Sequence[Any], folder: Path, workers: int
    ) -> dict[str, Sample]:
        """Each sample, summed over its regions."""
        groups: dict[tuple[int, ...], list[Any]] = {}
        for region, each in zip(regions, notes, strict=True):
            groups.setdefault(region.samples, []).append(each)
        for group, noted in groups.items():  # The regions must have met at the same bundles.
            ends = [each["bundles"] for each in noted if each["bundles"][0] is not None]
            if [after for _, after in ends] != [*(first for first, _ in ends), None][1:]:
                raise ReadAgain(Lesson.MISFIT, group)

        def added_up(group: tuple[int, ...]) -> list[Ints]:
            parts = (folder / at for each in groups[group] for at in each["parts"].get(TABLE, ()))
            return name_sums(parts, len(group), self.setting.scratch, min(workers, 2))

        setting, samples, report = self.setting, {}, Report()
        with_primaries = set[int]()
        for group, sums in zip(groups, ordered_map(added_up, groups, min(workers, 2)), strict=True):
            for each in groups[group]:
                report.add(Report.from_json(each["report"]))
            for place, file in enumerate(self.files[number] for number in group):
                sample = Sample(file.name, setting, Axis(file.reads.path, []), setting.report)
                for each in groups[group]:
                    sample.add(each["samples"][place])
                own, samples[file.name] = sums[place], sample
                sample.n_fragments, sample.fates = int(own[names.FRAGMENTS]), fates_of(own)
                repeats = own[[names.AMBIGUOUS_REPEATS, names.AMBIGUOUS_NAMES]]
                if are_many_repeats(*repeats) and not self.has_pipes:
                    with_primaries.add(group[place])
                if own[names.REPEATS] > sample.n_fragments >> 20:  # Hashes collide, very rarely.
                    report.notice(
                        f"{file.reads.path}: {own[names.REPEATS]:,} primary alignments repeat "
                        "the name of another read. Each counts as a fragment of its own."
                    )
        if new := with_primaries - self.learned[Lesson.PRIMARIES]:
            raise ReadAgain(Lesson.PRIMARIES, sorted(new))
        setting.report.add(report)
        return samples

    def _whole(
        self, region: Region, scratch: Path, report: Report, ledger: Ledger, stack: ExitStack
    ) -> tuple[list[Sample], Axis, Any]:
        """The samples, their axis, and all that their files hold."""
        setting, samples, skips = self.setting, list[Sample](), self.setting.text.skip_invalid
        merge = Merge(scratch, report, len(region.samples))
        for number in region.samples:
            with ExitStack() as own:
                file = self.files[number]
                reads: Any
                if file.depth:
                    rows = setting.open_text(file.reads, scratch, report)
                    depth = setting.open_text(file.depth, scratch, report)
                    reads = Tracks(rows, file.reads.form is Form.STAR, depth, skips, scratch)
                elif file.reads.form is Form.BED12:
                    reads = Bed12(setting.open_text(file.reads, scratch, report), skips, scratch)
                else:
                    alignments = setting.alignments(file.reads, scratch)
                    reads = own.enter_context(alignments.open(report, region.threads))
                sample = self._sample(number, reads.axis, report)
                sample.attach(reads, ledger, len(samples))
                samples.append(sample)
                chunks = reads if file.depth else sample.take(reads)
                if not self.is_pool:
                    stack.push(own.pop_all())
                    return samples, sample.axis, chunks
                merge.add(sample.axis, chunks)
        return samples, merge.axis, merge

    def _by_index(
        self, region: Region, scratch: Path, report: Report, ledger: Ledger, stack: ExitStack
    ) -> tuple[list[Sample], Axis, Any]:
        """The same from just before the region on."""
        surveyed = [self._indexed[number] for number in region.samples]
        samples = [sample.part(region.start, region.end, report) for _, sample in surveyed]
        axis = samples[0].axis
        ties = Ties.of(self.setting.on(axis, report)[1], self.mate_reach)
        start = Owned.look_back(region.start, ties)

        def read(number: int, sample: Sample, start: int, stack: ExitStack) -> Iterator[Alignments]:
            bam = self._fetch(
                number, self._indexed[number][0], sample, start, region.threads, stack
            )
            sample.attach(bam, ledger, region.samples.index(number))
            return sample.take(between(bam, 0, sample.region[1], []))

        def merged() -> Iterator[Alignments]:
            parts, low, first, end = samples, 0, start, region.end + READ_AHEAD
            while first < HUGE:
                merge, following = Merge(scratch, report, len(samples)), [HUGE]
                for number, sample in zip(region.samples, parts, strict=True):
                    with ExitStack() as own:
                        chunks = read(number, sample, first, own)
                        merge.add(axis, between(chunks, low, end, following))
                yield from merge
                width = 2 * (end - max(first, region.end))
                parts = [sample.part(0, 0, report) for sample in samples]  # They count nothing.
                low = first = min(following)
                end = first + width

        if self.is_pool:
            return samples, axis, merged()
        return samples, axis, read(region.samples[0], samples[0], start, stack)

    def _fetch(
        self, number: int, index: Index, sample: Sample, start: int, threads: int, stack: ExitStack
    ) -> Bam:
        """A file from a position on, or from where `--region` begins."""
        file = self.setting.alignments(self.files[number].reads, self.setting.scratch)
        start = max(start, sample.region[0])
        return file.fetch(sample.axis, index, start, sample.report, threads, stack)


def _until(stop: Event, chunks: Iterable[Alignments]) -> Iterator[Alignments]:
    for chunk in chunks:
        if stop.is_set():
            raise FlowbatchError("the run was stopped.")
        yield chunk
