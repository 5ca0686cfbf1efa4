"""Which of the guide's transcripts the reads support, and so shape the graphs."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from flowbatch.kernels.jit import Ints, Mask
from flowbatch.kernels.reads.layout import END, START, UNIT
from flowbatch.kernels.reads.parameters import GraphParameters
from flowbatch.kernels.reads.segments import GUIDE_LEFT, GUIDE_RIGHT, GUIDED
from flowbatch.reads.axis import index_of_spans, sums
from flowbatch.reads.graphs.junctions import Junctions
from flowbatch.reads.guide import Guide
from flowbatch.tables.intervals import merged_spans


def supported(
    guide: Guide, junctions: Junctions, position: Ints, levels: Ints, tuned: GraphParameters
) -> Guide:
    """The transcripts that have reads on enough of their bases, and across every junction.

    In a shallow gene, chance leaves some junctions without a read. So a gene's transcript with the
    most reads may lack those where the depth is low, if the others would leave many reads out.
    """
    (start, end, owner), size = guide.introns, len(guide.strand)
    row = index_of_spans(junctions.tallies[:, START], junctions.tallies[:, END], start, end)
    strand, n_exons = guide.strand[owner], np.diff(guide.offsets)
    lacks = np.append(junctions.strand, -1)[row] != strand
    own = levels + levels[0] * (np.arange(3) > 0)[:, None]
    before, after = np.searchsorted(position, start) - 1, np.searchsorted(position, end)
    is_thin = np.minimum(own[strand, before], own[strand, after]) <= tuned.unseen_depth * UNIT
    first, last = np.searchsorted(position, guide.start), np.searchsorted(position, guide.end)

    def in_exons(values: Ints) -> Ints:
        area = np.cumsum(values * np.diff(position, append=position[-1]), axis=1)
        on = guide.strand[guide.owner]
        return sums(guide.owner, area[on, last - 1] - area[on, first - 1], size)

    share = in_exons(own > 0) / sums(guide.owner, guide.end - guide.start, size)
    is_covered = share >= tuned.guide_cover / np.where(n_exons > 1, 2, 1)
    is_whole = is_covered & (sums(owner, lacks, size) == 0)
    area = in_exons(own)
    is_possible = sums(owner, lacks & ~(is_thin & (row < 0)), size) == 0
    is_possible &= (share >= tuned.least_cover) & (
        area >= tuned.least_reads * tuned.read_length * UNIT
    )
    return guide.where(is_whole | _is_needed(guide, area, is_whole, is_possible, tuned.guide_gain))


def _is_needed(guide: Guide, area: Ints, is_whole: Mask, is_possible: Mask, gain: float) -> Mask:
    """Each gene's possible transcript with most reads, if it has `gain` times any whole one's."""
    firsts = merged_spans(guide.left, guide.right)[0]
    rows = guide.transcripts.select(
        gene=pl.coalesce("gene_id", "transcript"),
        locus=np.searchsorted(firsts, np.arange(len(area)), "right"),
        whole=area * is_whole,
        possible=area * is_possible,
    )
    possible = pl.col("possible")
    is_best = (pl.int_range(pl.len()) == possible.arg_max()) & (possible > gain * pl.max("whole"))
    return rows.select(is_best.over("gene", "locus")).to_series().to_numpy()


def with_unseen(junctions: Junctions, guide: Guide) -> Junctions:
    """The junctions, and those of the guide that no read shows, with tallies of 0."""
    (start, end, owner), tallies = guide.introns, junctions.tallies
    is_new = np.diff(start, prepend=-1) | np.diff(end, prepend=-1) != 0
    is_new &= index_of_spans(tallies[:, START], tallies[:, END], start, end) < 0
    more = np.zeros((is_new.sum(), tallies.shape[1]), np.int64)
    more[:, START], more[:, END] = start[is_new], end[is_new]
    alike = (np.full(len(more), value) for value in (-1, True, np.nan))
    return junctions.joined(Junctions(more, guide.strand[owner[is_new]], *alike))


def mark_guide(guide: Guide, position: Ints, marks: NDArray[np.int8]) -> None:
    """Write where its exons lie and its transcripts end."""
    n_open = np.zeros(marks.shape, np.int32)
    for at, change in ((guide.start, 1), (guide.end, -1)):
        np.add.at(n_open, (guide.strand[guide.owner], np.searchsorted(position, at)), change)
    marks[np.cumsum(n_open, axis=1, out=n_open) > 0] = GUIDED
    marks[guide.strand, np.searchsorted(position, guide.left)] |= GUIDE_LEFT
    marks[guide.strand, np.searchsorted(position, guide.right)] |= GUIDE_RIGHT
