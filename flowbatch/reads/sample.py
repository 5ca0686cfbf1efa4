"""One sample's reads as pieces of tables.

    records ─▶ alignments ─▶ batches ─▶ fragments ─▶ junctions ─▶ depth ─▶ graphs ─▶ runs ─▶ tables

The stream is cut into batches on the calling thread, and each batch goes the rest of the way on
another. Junctions and depth are sums over fragments, and graphs are built from those sums alone.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
import polars as pl

from flowbatch.errors import UsageError
from flowbatch.formats.exons import Annotation
from flowbatch.formats.report import Report
from flowbatch.formats.text import quoted
from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.reads import runs
from flowbatch.kernels.reads.fragments import correct_fragments, sum_events, tally_junctions
from flowbatch.kernels.reads.layout import (
    CHROM_SHIFT,
    END,
    LEFT,
    LENGTH,
    RIGHT,
    START,
    UNIT,
    Alignments,
)
from flowbatch.reads.axis import Axis, index_of_spans
from flowbatch.reads.bundles import Fragments, batches, where
from flowbatch.reads.depth import Depth, add_depths
from flowbatch.reads.genome import Fasta, Genome
from flowbatch.reads.graphs import OVERHANG, Graphs, build_graphs
from flowbatch.reads.guide import Guide
from flowbatch.reads.junctions import add_tallies, judge_junctions
from flowbatch.reads.library import Library, detect_library
from flowbatch.reads.options import ReadOptions, split_region
from flowbatch.reads.tables import Placed, graph_tables, place
from flowbatch.reads.tracks import Tracks, depth_of
from flowbatch.tables.batch import Tables
from flowbatch.tables.threads import count_workers, ordered_map

Batch = TypeVar("Batch")

MAX_THREADS = 8
"""More batches at once would take memory, and wait for the thread that reads."""


@dataclass(frozen=True)
class Setting:
    """What all samples of an import share."""

    options: ReadOptions
    report: Report
    fasta: Fasta | None = None
    annotation: Annotation | None = None


class _Built(NamedTuple):
    """One batch."""

    tallies: Ints
    """The junctions as they were aligned."""
    graphs: Graphs
    placed: Placed
    n_unstranded: int = 0


class _Counts(NamedTuple):
    """What batches add to the summary. Fragments are in units."""

    placed: int = 0
    unplaced: int = 0
    measured: int = 0
    measured_bases: int = 0
    unstranded: int = 0


class Sample:
    """The making of one sample's tables."""

    def __init__(self, setting: Setting, axis: Axis) -> None:
        self.options, self.axis, self.report = setting.options, axis, setting.report
        self.chroms = pl.Series(axis.names, dtype=pl.String)
        self.genome = Genome(setting.fasta, axis, self.report) if setting.fasta else None
        self.guide = (
            Guide.of(setting.annotation, self.options.guide, axis, self.report)
            if setting.annotation
            else None
        )
        self.region = self._region()
        self.library, self.has_reads = Library(), True
        self.n_reads = self.n_bases = 0
        self.counts, self.first_unplaced = _Counts(), HUGE

    def from_alignments(self, chunks: Iterable[Alignments], scratch: Path) -> Iterator[Tables]:
        """The tables of each batch. There is at least one."""
        self.library, chunks = detect_library(
            self._in_region(chunks), self.options, self.genome, self.guide
        )
        yield from self._tables(self._of_alignments, batches(chunks, self.guide, scratch))

    def from_tracks(self, tracks: Tracks) -> Iterator[Tables]:
        """The same from junctions and depth, with no fragments."""
        self.library, self.has_reads = Library(is_long=self.options.reads == "long"), False
        yield from self._tables(self._of_tracks, tracks.batches(self.guide, *self.region))

    def _of_alignments(self, batch: tuple[Fragments, Alignments]) -> _Built:
        fragments, library = batch[0].finish(batch[1]), self.library
        guide = self.guide and self.guide.within(*fragments.span)
        tallies = add_tallies(map(tally_junctions, fragments.pieces()))
        junctions, verdicts = judge_junctions(tallies, library, self.genome, guide)
        n_unstranded = []

        def corrected_depth(blocks: Ints) -> Depth:
            events, count = correct_fragments(blocks, verdicts, library.forward)
            n_unstranded.append(count)
            events.sort()
            return Depth(*sum_events(events))

        depth = add_depths(map(corrected_depth, fragments.pieces(changes=True)))
        graphs = build_graphs(depth, junctions, library, guide)
        placed = place(graphs, fragments.pieces(), OVERHANG * (2 if library.is_long else 1))
        fragments.discard()
        return _Built(tallies, graphs, placed, sum(n_unstranded))

    def _of_tracks(self, batch: tuple[Ints, Ints]) -> _Built:
        tallies, intervals = add_tallies(batch[:1]), batch[1]
        span = intervals[:, START].min(initial=HUGE), intervals[:, END].max(initial=0)
        guide = self.guide and self.guide.within(*span)
        junctions = judge_junctions(tallies, self.library, self.genome, guide)[0]
        graphs = build_graphs(depth_of(intervals), junctions, self.library, guide)
        return _Built(tallies, graphs, place(graphs, [np.empty((0, 3), np.int64)], 0))

    def _tables(self, build: Callable[[Batch], _Built], work: Iterable[Batch]) -> Iterator[Tables]:
        def finish(batch: Batch) -> tuple[_Built, Tables]:
            built = build(batch)
            return built, graph_tables(built.graphs, built.placed, self.chroms)

        n_threads = min(count_workers(self.options.workers), MAX_THREADS)
        for built, tables in ordered_map(finish, work, n_threads):
            self._count(*built)
            yield tables

    def _count(self, tallies: Ints, graphs: Graphs, placed: Placed, n_unstranded: int) -> None:
        totals = placed.totals[[runs.UNPLACED, runs.N_MEASURED, runs.MEASURED_BASES]].tolist()
        counts = int(placed.sums[:, runs.COUNT].sum()), *totals, n_unstranded
        self.counts = _Counts(*map(sum, zip(self.counts, counts, strict=True)))
        self.first_unplaced = min(self.first_unplaced, int(placed.totals[runs.FIRST_UNPLACED]))
        rows = np.sort(graphs.edges.junction[graphs.edges.junction >= 0])
        kept = graphs.junctions.tallies[rows, START], graphs.junctions.tallies[rows, END]
        lost = tallies[index_of_spans(*kept, tallies[:, START], tallies[:, END]) < 0, START]
        for first in lost[:1].tolist():
            reason = "junctions that are too weak, or were moved to a better place"
            self.report.skip(reason, len(lost), self.axis.place(first))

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

    def _in_region(self, chunks: Iterable[Alignments]) -> Iterator[Alignments]:
        start, end = self.region
        for chunk in chunks:
            inside = (chunk.rows[:, RIGHT] > start) & (chunk.rows[:, LEFT] < end)
            if not inside.all():
                first = self.axis.place(int(chunk.rows[inside.argmin(), LEFT]))
                self.report.skip("alignments outside --region", int((~inside).sum()), first)
                chunk = where(chunk, inside)
            self.n_reads += len(chunk.rows)
            self.n_bases += int(chunk.rows[:, LENGTH].sum())
            if len(chunk.rows):
                yield chunk

    def finish(self) -> dict[str, Any]:
        """Report what the reads were taken for, and give what `run.json` keeps of the sample."""
        library, counts, path, report = self.library, self.counts, self.axis.path, self.report
        read_length = self.n_bases / max(self.n_reads, 1)
        n_fragments = (counts.placed + counts.unplaced) / UNIT
        fragment_length = counts.measured_bases / max(counts.measured, 1) or read_length
        if self.n_reads:
            kind = "long" if library.is_long else "short " + ("single", "paired")[library.is_paired]
            stranded = f"{library.strandedness}-stranded" if library.forward else "unstranded"
            report.notice(
                f"{path}: {n_fragments:,.0f} fragments in {kind} reads of {read_length:,.0f} "
                f"bases; taken as {stranded}, {library.reason}."
            )
        elif self.has_reads:
            region = " in --region" if self.options.region else ""
            report.notice(f"{path} has no mapped reads{region}, so it gives no genes.")
        if counts.unstranded:
            report.notice(
                f"{path}: {counts.unstranded:,} spliced fragments have no known strand, and their "
                "genes have the strand '.'. --genome, --guide or --library would give them one."
            )
        if counts.unplaced:
            first = self.axis.place(self.first_unplaced)
            report.skip("fragments that lie in no graph", -(-counts.unplaced // UNIT), first)
        return {
            "reads": "long" if library.is_long else "short",
            "paired": library.is_paired,
            "library": library.strandedness,
            "alignments": self.n_reads,
            "read_length": round(read_length, 1),
            "fragment_length": round(fragment_length, 1),
            "fragments": n_fragments,
        }
