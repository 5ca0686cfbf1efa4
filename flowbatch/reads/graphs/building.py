"""The reads of one sample, or of a pool, as pieces of tables.

    records ─▶ alignments ─▶ fragments ─▶ batches ─▶ junctions ─▶ depth ─▶ graphs ─▶ runs ─▶ tables

The stream is cut into batches on the calling thread, and each batch goes the rest of the way on
another. Junctions and depth are sums over fragments, and graphs are built from those sums alone.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
import polars as pl

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.reads import runs
from flowbatch.kernels.reads.fragments import correct_fragments, tally_junctions
from flowbatch.kernels.reads.layout import END, START
from flowbatch.reads.axis import index_of_spans
from flowbatch.reads.bundles import Fragments, batches
from flowbatch.reads.depth import Depth, add_depths, depth_of_events
from flowbatch.reads.graphs.inferred import with_inferred
from flowbatch.reads.graphs.junctions import add_tallies, judge_junctions
from flowbatch.reads.graphs.mixed import correct_long_reads
from flowbatch.reads.graphs.noise import noise_totals
from flowbatch.reads.graphs.placing import no_totals, place
from flowbatch.reads.graphs.shares import JunctionReads, Shares, junction_reads, node_areas
from flowbatch.reads.graphs.splice_graphs import Graphs, build_graphs
from flowbatch.reads.graphs.tables import Naming, graph_tables
from flowbatch.reads.regions import Stream
from flowbatch.reads.sample import pooled_library
from flowbatch.reads.sources.tracks import depth_of
from flowbatch.tables.batch import Tables
from flowbatch.tables.threads import ordered_map

Batch = TypeVar("Batch")

MAX_THREADS = 8
"""More batches at once would take memory, and wait for the thread that reads."""


class _Built(NamedTuple):
    """One batch."""

    tables: Tables
    totals: Ints
    lost: Ints
    """The starts of the junctions that were aligned, and are in no graph."""


class Builder:
    """The making of the graphs that some samples share. With several, tables have `sample`."""

    def __init__(self, stream: Stream) -> None:
        self.stream, self.report, self.cut_at = stream, stream.report, list[int]()
        axis, samples = self.axis, self.samples = stream.axis, stream.samples
        self.chroms = pl.Series(axis.names, dtype=pl.String)
        self.names = pl.Series("sample", [sample.name for sample in samples], pl.String)
        self.genome, self.guide = stream.genome, stream.guide
        self.library = pooled_library(samples)
        self.is_mixed = len({each.library.is_long for each in samples if each.library.n_reads}) > 1

    def tables(self) -> Iterator[Tables]:
        """The tables of each batch. There is at least one. Junctions give no fragments."""
        stream, guide = self.stream, self.guide
        if stream.tracks:
            work = stream.tracks.batches(guide, *self.samples[0].region)
            return self._tables(self._of_tracks, work)
        common = stream.scratch, len(self.samples), stream.ledger, self.cut_at
        pieces = batches(stream.chunks, stream.ties, *common)
        return self._tables(self._of_alignments, pieces)

    def _of_alignments(self, fragments: Fragments) -> _Built:
        library, guide = self.library, self.guide and self.guide.within(*fragments.span)
        if self.is_mixed:
            correct_long_reads(fragments, library, self.genome, guide)
        tallies = add_tallies(map(tally_junctions, fragments.pieces()))
        junctions, verdicts = judge_junctions(tallies, library, self.genome, guide)
        n_samples = len(self.samples)
        own = (
            junction_reads(junctions, verdicts, fragments.pieces(), n_samples)
            if n_samples > 1
            else None
        )
        n_unstranded = np.zeros(n_samples, np.int64)

        def corrected_depth(blocks: Ints) -> Depth:
            return depth_of_events(correct_fragments(blocks, verdicts, n_unstranded))

        depth = add_depths(map(corrected_depth, fragments.pieces(changes=True)))
        if self.genome and self.stream.ties.mate_reach and not library.is_long:
            junctions, depth = with_inferred(
                junctions, depth, fragments.pieces, library, self.genome, guide
            )
        graphs = build_graphs(depth, junctions, library, guide)
        built = self._built(graphs, tallies, fragments.pieces, own)
        built.totals[:, runs.UNSTRANDED] = n_unstranded
        fragments.discard()
        return built

    def _of_tracks(self, batch: tuple[Ints, Ints]) -> _Built:
        tallies, intervals = add_tallies(batch[:1]), batch[1]
        span = intervals[:, START].min(initial=HUGE), intervals[:, END].max(initial=0)
        guide = self.guide and self.guide.within(*span)
        junctions = judge_junctions(tallies, self.library, self.genome, guide)[0]
        graphs = build_graphs(depth_of(intervals), junctions, self.library, guide)
        return self._built(graphs, tallies, lambda: [np.empty((0, 3), np.int64)])

    def _built(
        self,
        graphs: Graphs,
        tallies: Ints,
        pieces: Callable[[], Iterable[Ints]],
        own: JunctionReads | None = None,
    ) -> _Built:
        naming, totals = Naming(graphs, self.chroms), no_totals(len(self.samples))
        placed = place(graphs, pieces(), totals)
        totals[:, runs.N_DEEP_SITES :] = noise_totals(graphs)
        tables = graph_tables(graphs, placed, naming, self.names, self.genome, self.library)
        if self.genome:
            spans = graphs.nodes.start, graphs.nodes.end, graphs.nodes.strand
            share = pl.Series("a_beyond", self.genome.a_beyond(*spans)[naming.order])
            tables["nodes"] = tables["nodes"].with_columns(share.fill_nan(None))
            bases = self.genome.spelled(*(column[naming.order] for column in spans))
            tables["sequences"] = tables["nodes"].select("gene", "node", bases).drop_nulls()
        if own:
            areas = node_areas(graphs, pieces(), len(self.samples))
            tables = Shares(graphs, placed, areas, naming, self.names).tables(tables, own)
        rows = np.sort(graphs.edges.junction[graphs.edges.junction >= 0])
        kept = graphs.junctions.tallies[rows, START], graphs.junctions.tallies[rows, END]
        lost = tallies[index_of_spans(*kept, tallies[:, START], tallies[:, END]) < 0, START]
        return _Built(tables, totals, lost)

    def _tables(self, build: Callable[[Batch], _Built], work: Iterable[Batch]) -> Iterator[Tables]:
        n_threads = min(self.stream.threads, MAX_THREADS)
        totals = no_totals(len(self.samples))
        for built in ordered_map(build, work, n_threads):
            first = np.minimum(totals[:, runs.FIRST_UNPLACED], built.totals[:, runs.FIRST_UNPLACED])
            totals += built.totals
            totals[:, runs.FIRST_UNPLACED] = first
            for start in built.lost[:1].tolist():
                reason = "junctions that are too weak, or were moved to a better place"
                self.report.skip(reason, len(built.lost), self.axis.place(start))
            yield built.tables
        for position in self.cut_at:
            self.report.notice(
                f"{self.axis.path}: reads lie without a gap for too long, as genomic DNA does, so "
                f"they were cut at {self.axis.place(position)}. A gene there may be in two pieces."
            )
        self.stream.notes |= {
            sample.name: [
                own,
                self.axis.place(own[runs.FIRST_UNPLACED]) if own[runs.UNPLACED] else "",
            ]
            for sample, own in zip(self.samples, totals.tolist(), strict=True)
        }
