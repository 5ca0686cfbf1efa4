"""One sample's alignments as pieces of tables.

    records ─▶ alignments ─▶ batches ─▶ fragments ─▶ junctions ─▶ depth ─▶ graphs ─▶ runs ─▶ tables

The stream is cut into batches on the calling thread, and each batch goes the rest of the way on
another. Junctions and depth are sums over fragments, and graphs are built from those sums alone.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from flowbatch.formats.exons import Annotation
from flowbatch.formats.report import Report
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.reads import runs
from flowbatch.kernels.reads.fragments import correct_fragments, sum_events, tally_junctions
from flowbatch.kernels.reads.layout import CHROM_SHIFT, LEFT, LENGTH, RIGHT, UNIT, Alignments
from flowbatch.reads.axis import Axis
from flowbatch.reads.bundles import Fragments, batches, where
from flowbatch.reads.depth import Depth, add_depths
from flowbatch.reads.genome import Fasta, Genome
from flowbatch.reads.graphs import OVERHANG, build_graphs
from flowbatch.reads.guide import Guide
from flowbatch.reads.junctions import add_tallies, judge_junctions
from flowbatch.reads.library import Library, detect_library
from flowbatch.reads.options import ReadOptions, split_region
from flowbatch.reads.tables import graph_tables, place
from flowbatch.tables.batch import Tables
from flowbatch.tables.threads import count_workers, ordered_map

MAX_THREADS = 8
"""More batches at once would take memory, and wait for the thread that reads."""


@dataclass(frozen=True)
class Setting:
    """What all samples of an import share."""

    options: ReadOptions
    report: Report
    scratch: Path
    fasta: Fasta | None = None
    annotation: Annotation | None = None


class Sample:
    """The making of one sample's tables."""

    def __init__(self, setting: Setting, axis: Axis) -> None:
        self.setting, self.axis, self.report = setting, axis, setting.report
        self.chroms = pl.Series(axis.names, dtype=pl.String)
        self.genome = setting.fasta and Genome(setting.fasta, axis, self.report)
        self.guide = setting.annotation and Guide.of(
            setting.annotation, setting.options.guide, axis, self.report
        )
        self.library = Library()
        self.n_reads = self.n_bases = self.n_unstranded = 0
        self.n_placed, self.totals = 0.0, np.zeros(4, np.int64)

    def tables(self, chunks: Iterable[Alignments]) -> Iterator[Tables]:
        """The tables of each batch. There is at least one."""
        options, scratch = self.setting.options, self.setting.scratch
        self.library, chunks = detect_library(
            self._counted(chunks), options, self.genome, self.guide
        )
        n_threads = min(count_workers(options.workers), MAX_THREADS)
        for tables, totals, n_unstranded in ordered_map(
            self._build, batches(chunks, self.guide, scratch), n_threads
        ):
            if totals[runs.UNPLACED]:
                first = self.axis.place(int(totals[runs.FIRST_UNPLACED]))
                self.report.skip(
                    "fragments that lie in no graph", -(-int(totals[runs.UNPLACED]) // UNIT), first
                )
            self.totals += totals
            self.n_unstranded += n_unstranded
            self.n_placed += (
                tables["fragments"]
                .filter(pl.struct("gene", "fragment").is_first_distinct())["count"]
                .sum()
            )
            yield tables

    def _counted(self, chunks: Iterable[Alignments]) -> Iterator[Alignments]:
        start, end = self.region()
        for chunk in chunks:
            if self.setting.options.region:
                inside = (chunk.rows[:, RIGHT] > start) & (chunk.rows[:, LEFT] < end)
                if not inside.all():
                    first = self.axis.place(int(chunk.rows[inside.argmin(), LEFT]))
                    self.report.skip("alignments outside --region", int((~inside).sum()), first)
                chunk = where(chunk, inside)
            self.n_reads += len(chunk.rows)
            self.n_bases += int(chunk.rows[:, LENGTH].sum())
            if len(chunk.rows):
                yield chunk

    def region(self) -> tuple[int, int]:
        """The span that `--region` asks for."""
        region = self.setting.options.region
        if not region:
            return 0, 1 << 62
        name, start, end = (
            (region, 0, 1 << 31) if region in self.axis.names else split_region(region)
        )
        origin = self.axis.match("--region", [name], self.report).get(name, 0) << CHROM_SHIFT
        return origin + start, origin + end

    def _build(self, batch: tuple[Fragments, Alignments]) -> tuple[Tables, Ints, int]:
        fragments, library = batch[0].finish(batch[1]), self.library
        guide = self.guide and self.guide.within(*fragments.span)
        tallies = add_tallies(map(tally_junctions, fragments.pieces()))
        junctions, verdicts = judge_junctions(tallies, library, self.genome, guide)
        n_unstranded = []

        def depth_of(blocks: Ints) -> Depth:
            events, count = correct_fragments(blocks, verdicts, library.forward)
            n_unstranded.append(count)
            events.sort()
            return Depth(*sum_events(events))

        depth = add_depths(map(depth_of, fragments.pieces(changes=True)))
        graphs = build_graphs(depth, junctions, library, guide)
        placed = place(graphs, fragments.pieces(), OVERHANG * (2 if library.is_long else 1))
        fragments.discard()
        return (
            graph_tables(graphs, placed, self.axis, self.chroms),
            placed.totals,
            sum(n_unstranded),
        )

    def notes(self) -> dict[str, Any]:
        """What `run.json` keeps of the sample, once its tables are made."""
        library, totals = self.library, self.totals.tolist()
        read_length = self.n_bases / max(self.n_reads, 1)
        measured = totals[runs.MEASURED_BASES] / max(totals[runs.N_MEASURED], 1)
        return {
            "reads": "long" if library.is_long else "short",
            "paired": library.is_paired,
            "library": library.strandedness,
            "alignments": self.n_reads,
            "read_length": round(read_length, 1),
            "fragment_length": round(measured or read_length, 1),
            "fragments": self.n_placed + totals[runs.UNPLACED] / UNIT,
        }

    def tell(self) -> None:
        """Say in the report what the reads were taken for."""
        library, path, notes = self.library, self.axis.path, self.notes()
        if not self.n_reads:
            where = " in --region" if self.setting.options.region else ""
            self.report.notice(f"{path} has no mapped reads{where}, so it gives no genes.")
            return
        layout = "long" if library.is_long else "short " + ("single", "paired")[library.is_paired]
        stranded = f"{library.strandedness}-stranded" if library.forward else "unstranded"
        self.report.notice(
            f"{path}: {notes['fragments']:,.0f} fragments in {layout} reads of "
            f"{notes['read_length']:,.0f} bases; taken as {stranded}, {library.reason}."
        )
        if self.n_unstranded:
            self.report.notice(
                f"{path}: {self.n_unstranded:,} spliced fragments have no known strand, and their "
                "genes have the strand '.'. --genome, --guide or --library would give them one."
            )
