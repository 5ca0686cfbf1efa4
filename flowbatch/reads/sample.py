"""One sample: what its reads are taken for, and what became of them."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import astuple, dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from threading import Lock
from typing import Any, NamedTuple
from weakref import finalize

import numpy as np

from flowbatch.errors import UsageError
from flowbatch.formats.annotations import read_annotation
from flowbatch.formats.exons import Annotation
from flowbatch.formats.options import ImportOptions
from flowbatch.formats.report import Report, quoted
from flowbatch.formats.text import TextFile, open_text
from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.reads.layout import (
    CHROM_SHIFT,
    FLAGS,
    LEFT,
    LENGTH,
    MATE,
    PAIRED,
    RIGHT,
    Alignments,
)
from flowbatch.kernels.reads.mates import find_repeats
from flowbatch.kernels.reads.pages import reorder
from flowbatch.kernels.reads.records import IS_DUPLICATE, NOT_PRIMARY, Wanted
from flowbatch.reads.axis import Axis
from flowbatch.reads.bundles import where
from flowbatch.reads.genome import Fasta, Genome
from flowbatch.reads.guide import Guide
from flowbatch.reads.labels import Labels
from flowbatch.reads.ledger import Ledger
from flowbatch.reads.library import Library, detect_library
from flowbatch.reads.options import ReadOptions, split_region
from flowbatch.reads.sources.files import AlignmentFile
from flowbatch.reads.sources.inputs import Input
from flowbatch.reads.splices import check_splices
from flowbatch.tables.folder import require_seen
from flowbatch.tables.stores import remove_tree


class SampleFile(NamedTuple):
    """A sample's reads, or its junctions and its bedGraph."""

    name: str
    reads: Input
    depth: Input | None = None


_MATCHING = Lock()


@dataclass
class Setting:
    """What all samples of a run share."""

    options: ReadOptions
    text: ImportOptions
    report: Report
    scratch: Path
    fasta: Fasta | None = None
    annotation: Annotation | None = None
    dropped: int = NOT_PRIMARY
    """The SAM flags of the records that are left out, beside those that `--duplicates` names."""
    labels: Labels = field(default_factory=Labels)
    _last: tuple[Axis, Genome | None, Guide | None, Report] | None = field(default=None, init=False)

    @staticmethod
    def of(options: ReadOptions, text: ImportOptions, report: Report, scratch: Path) -> "Setting":
        """With the genome and the guide that the options name."""
        setting = Setting(options, text, report, scratch)
        if options.guide:
            guide = setting.open_text(Input(options.guide), scratch, report)
            setting.annotation = read_annotation(guide, text.skip_invalid)
        setting.fasta = Fasta(options.genome, scratch) if options.genome else None
        return setting

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A worker that cannot see the client's temporary files makes its own, with the genome."""
        vars(self).update(state)
        if not self.scratch.is_dir():
            self.scratch, self._last = Path(mkdtemp(prefix="flowbatch-")), None
            finalize(self, remove_tree, self.scratch)
            if self.fasta:
                require_seen(self.fasta.path)
                self.fasta = Fasta(self.fasta.path, self.scratch)

    def on(self, axis: Axis, report: Report) -> tuple[Genome | None, Guide | None]:
        """The genome and the guide on an axis, which mostly is that of the sample before."""
        with _MATCHING:
            last = self._last
            if not last or replace(last[0], path=axis.path) != axis:
                said, known = Report(), self.annotation
                genome = Genome(self.fasta, axis, said) if self.fasta else None
                guide = Guide.of(known, self.options.guide, axis, said) if known else None
                last = self._last = axis, genome, guide, said
        for remark in last[3].remarks:
            report.notice(remark)
        return last[1], last[2]

    def alignments(self, source: Input, scratch: Path) -> AlignmentFile:
        """A BAM, SAM or CRAM file, with the genome as its reference."""
        return AlignmentFile(source, self.fasta.plain if self.fasta else None, scratch)

    def open_text(self, source: Input, scratch: Path, report: Report) -> TextFile:
        """Any other file."""
        is_here = source.pipe or Input(source.path).place == source.place
        path = source.path if is_here else source.place
        return open_text(path, report, scratch, self.text.encoding, source.pipe)


class Sample:
    """One file of alignments, or of junctions with their depth: whole, or a region's part of it."""

    def __init__(
        self, name: str, setting: Setting, axis: Axis, report: Report, has_primaries: bool = False
    ) -> None:
        """`has_primaries` if an earlier reading found reads with several primary alignments."""
        self.name, self.setting, self.axis, self.report = name, setting, axis, report
        self.options, self._has_primaries = setting.options, has_primaries
        self.region = self._region()
        self.span, self.is_part = (0, HUGE), False
        """The records that start here are counted. Others are read only for their bundles."""
        self.library, self.has_reads = Library(is_long=self.options.reads == "long"), False
        self.n_reads = self.n_bases = 0
        self.n_fragments = 0
        """Once all regions are read: its fragments, and the fates of those that no task got."""
        self.fates: dict[str, float] = {}

    def attach(self, reads: Any, ledger: Ledger | None = None, place: int = 0) -> None:
        """Tell its reader which records to leave out, and which of those to note in the ledger.

        `place` is its number within a pool.
        """
        (start, end), (first, last) = self.span, self.region
        notes = bool(self.setting.fasta or self.setting.annotation)
        dropped = self.setting.dropped | IS_DUPLICATE * (self.options.duplicates == "skip")
        reads.wanted = Wanted(dropped, start, min(end, last), first, notes)
        if ledger:
            reads.note, reads.labeller = partial(ledger.add, sample=place), ledger.labeller

    def part(self, start: int, end: int, report: Report) -> "Sample":
        """The same sample and library, to count a span in."""
        part = copy(self)
        part.span, part.report, part.n_reads, part.n_bases = (start, end), report, 0, 0
        part.is_part = True
        return part

    def as_json(self) -> list[Any]:
        """What `add` takes."""
        return [astuple(self.library), self.has_reads, self.n_reads, self.n_bases]

    def add(self, part: list[Any]) -> None:
        """Take in a part that was read."""
        library, self.has_reads, n_reads, n_bases = part
        self.library = Library(*library)
        for doubt in self.library.doubts:
            self.report.notice(f"Warning: {self.axis.path}: {doubt}")
        self.n_reads, self.n_bases = self.n_reads + n_reads, self.n_bases + n_bases

    def take(self, chunks: Iterable[Alignments]) -> Iterator[Alignments]:
        """Give the alignments in `--region` with the library's flags, which are detected now."""
        chunks = self._in_region(self._without_repeats(chunks))
        genome, guide = self.setting.on(self.axis, self.report)
        if not self.has_reads:
            self.library, chunks = detect_library(chunks, self.options, genome, guide)
            if self._has_primaries:
                self.library = replace(self.library, has_primaries=True)
            self.has_reads = True
        if genome or guide:
            genome = genome if self.library.is_long else None
            chunks = (check_splices(chunk, genome, guide) for chunk in chunks)
        return map(self._flagged, chunks)

    def _flagged(self, chunk: Alignments) -> Alignments:
        if self.library.flags:
            chunk.blocks[:, FLAGS] |= self.library.flags
        if self.library.has_one_mate:
            chunk.rows[:, MATE] = -1
            chunk.blocks[:, FLAGS] &= ~PAIRED
        return chunk

    def _region(self) -> tuple[int, int]:
        """The span that `--region` asks for."""
        region, names = self.options.region, self.axis.names
        if not region or not names:
            return 0, HUGE
        name, start, end = (region, 0, 1 << 31) if region in names else split_region(region)
        if (number := self.axis.number(name)) is None:
            raise UsageError(
                f"--region: {self.axis.path} has no chromosome {quoted(name)}. "
                f"Its first is {quoted(names[0])}."
            )
        return (number << CHROM_SHIFT) + start, (number << CHROM_SHIFT) + end

    def _without_repeats(self, chunks: Iterable[Alignments]) -> Iterator[Alignments]:
        """Records repeat in a file that was put together from regions that overlap."""
        last, (start, end), (first, beyond) = np.empty(0, np.int64), self.span, self.region
        for chunk in chunks:
            repeats, last = find_repeats(chunk, last)
            if len(repeats):
                left, right = chunk.rows[repeats, LEFT], chunk.rows[repeats, RIGHT]
                own = left[(left >= start) & (left < min(end, beyond)) & (right > first)]
                for position in own[:1].tolist():
                    reason = "records that repeat one of the same name and place"
                    self.report.skip(reason, len(own), self.axis.place(position))
                chunk = reorder(chunk, np.delete(np.arange(len(chunk.rows)), repeats))
            yield chunk

    def _in_region(self, chunks: Iterable[Alignments]) -> Iterator[Alignments]:
        start, end = self.region
        for chunk in chunks:
            if self.options.region:
                inside = (chunk.rows[:, RIGHT] > start) & (chunk.rows[:, LEFT] < end)
                if not self.is_part:  # By an index, most of them are never seen.
                    first = self.axis.place(int(chunk.rows[inside.argmin(), LEFT]))
                    self.report.skip("alignments outside --region", int((~inside).sum()), first)
                chunk = where(chunk, inside)
            low, high = 0, len(chunk.rows)
            if self.is_part:
                low, high = (bisect_left(chunk.rows[:, LEFT], each) for each in self.span)
            self.n_reads += high - low
            self.n_bases += int(chunk.rows[low:high, LENGTH].sum())
            if len(chunk.rows):
                yield chunk


def pooled_library(samples: Sequence[Sample]) -> Library:
    """The library whose rules shape the samples' graphs: the short reads', if there are any."""
    read = [sample for sample in samples if sample.library.n_reads]
    if len(read) <= 1:
        return (read or samples)[0].library
    chosen = [sample for sample in read if not sample.library.is_long] or read
    deepest = max(chosen, key=lambda each: sum(each.library.site_letters)).library
    return Library(
        chosen[0].library.is_long,
        any(sample.library.is_paired for sample in chosen),
        "forward" if any(sample.library.forward for sample in read) else "unstranded",
        sum(each.library.n_bases for each in chosen)
        // sum(each.library.n_reads for each in chosen),
        site_letters=deepest.site_letters,
        mate_gap=deepest.mate_gap,
        shortest_intron=deepest.shortest_intron,
    )
