"""An annotation as a guide: its junctions are trusted, and its transcripts become paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from flowbatch.formats.exons import Annotation
from flowbatch.formats.report import Report, quoted
from flowbatch.kernels.jit import Ints, Mask
from flowbatch.kernels.reads.layout import CHROM_SHIFT, MINUS, PLUS
from flowbatch.reads.axis import MAX_BASE, Axis, index_of_spans
from flowbatch.tables.columns import as_ints
from flowbatch.tables.intervals import merged_spans

STRANDS = {".": 0, "+": PLUS, "-": MINUS}
SHORT_EXONS = 60
"""The most bases in a run of exons that an aligner may take for an insertion."""


@dataclass(frozen=True)
class Guide:
    """Transcripts on an axis, in the order of their left ends."""

    transcripts: pl.DataFrame
    """`transcript`, `gene_id` and `gene_name`."""
    strand: Ints
    offsets: Ints
    """Where each transcript's exons begin, and the last one's end."""
    start: Ints
    end: Ints

    @staticmethod
    def of(annotation: Annotation, name: object, axis: Axis, report: Report) -> "Guide":
        """The transcripts that lie on the axis."""
        listed = annotation.transcripts.with_row_index("owner")
        chroms = listed["chrom"].unique(maintain_order=True).to_list()
        numbers = axis.match(name, chroms, report) if chroms else {}
        origin = listed["chrom"].replace_strict(numbers, default=None, return_dtype=pl.Int64)
        owner = annotation.exons["owner"]
        if len(absent := listed["chrom"].filter(origin.is_null())):
            names = absent.value_counts().sort("count", "chrom", descending=[True, False])["chrom"]
            more = f" and {len(names) - 3:,} more" * (len(names) > 3)
            report.notice(
                f"{len(absent):,} of the {listed.height:,} transcripts of {name} lie on "
                f"chromosomes that {axis.path} lacks: {', '.join(map(quoted, names[:3]))}{more}. "
                "If only the names differ, rename them in the annotation."
            )
        exons = (
            annotation.exons.with_columns(
                origin=origin.gather(owner) * (1 << CHROM_SHIFT),
                name=listed["transcript"].gather(owner),
            )
            .filter(pl.col("origin").is_not_null(), pl.col("end").max().over("owner") <= MAX_BASE)
            .with_columns(pl.col("start", "end") + pl.col("origin"))
            .sort(pl.col("start").min().over("owner"), "name", "owner", "start")
        )
        owners, start, end = (as_ints(exons[column]) for column in ("owner", "start", "end"))
        is_first = np.diff(owners, prepend=-1) != 0
        is_new = is_first | (start != np.roll(end, 1))  # Exons that touch are one.
        kept = listed[owners[is_first]]
        return Guide(
            kept.select("transcript", "gene_id", "gene_name"),
            as_ints(kept["strand"].replace_strict(STRANDS, return_dtype=pl.Int64)),
            np.append(np.flatnonzero(is_first[is_new]), is_new.sum()),
            start[is_new],
            end[np.roll(is_new, -1)],
        )

    @cached_property
    def left(self) -> Ints:
        """Each transcript's first position."""
        return self.start[self.offsets[:-1]]

    @cached_property
    def right(self) -> Ints:
        """One past each transcript's last position."""
        return self.end[self.offsets[1:] - 1]

    @cached_property
    def owner(self) -> Ints:
        """Each exon's transcript."""
        return np.repeat(np.arange(len(self.strand)), np.diff(self.offsets))

    @cached_property
    def introns(self) -> tuple[Ints, Ints, Ints]:
        """Their starts, ends and transcripts, in the order of start and end."""
        before = np.flatnonzero(self.owner[1:] == self.owner[:-1])
        before = before[np.lexsort((self.start[before + 1], self.end[before]))]
        return self.end[before], self.start[before + 1], self.owner[before]

    @cached_property
    def short_exons(self) -> tuple[Ints, ...]:
        """Each run of up to three short inner exons, in the order of the splice site before it.

        Gives that site, the one after it, its first exon, its number of exons, and its bases.
        """
        total, runs = np.append(0, np.cumsum(self.end - self.start)), []
        for count in (1, 2, 3):
            first = np.flatnonzero(self.owner[: -count - 1] == self.owner[count + 1 :]) + 1
            n_bases = total[first + count] - total[first]
            columns = self.end[first - 1], self.start[first + count], first, 0 * first + count
            runs.append(np.stack([*columns, n_bases])[:, n_bases <= SHORT_EXONS])
        found = np.concatenate(runs, axis=1)
        return tuple(found[:, np.argsort(found[0], kind="stable")])

    def strands_of(self, start: Ints, end: Ints) -> tuple[Ints, Ints]:
        """Whether it has each intron, and the strand if its transcripts agree on one."""
        starts, ends, owner = self.introns
        found = [
            index_of_spans(starts[chosen], ends[chosen], start, end) >= 0
            for chosen in (self.strand[owner] == strand for strand in range(3))
        ]
        strand = np.where(found[PLUS] == found[MINUS], 0, np.where(found[PLUS], PLUS, MINUS))
        return np.any(found, axis=0), strand

    def where(self, chosen: Mask) -> "Guide":
        """The transcripts that a mask chooses."""
        offsets, exons = np.append(0, np.cumsum(np.diff(self.offsets)[chosen])), chosen[self.owner]
        transcripts = self.transcripts.filter(chosen)
        return Guide(transcripts, self.strand[chosen], offsets, self.start[exons], self.end[exons])

    def within(self, left: int, right: int) -> "Guide":
        """The transcripts that overlap a span."""
        return self.where((self.left < right) & (self.right > left))

    def spans(self, strand: int, start: Ints, end: Ints) -> Mask:
        """Whether each stretch overlaps a transcript that is not of the other strand."""
        own = self.strand != PLUS + MINUS - strand
        reach = np.append(-1, np.maximum.accumulate(self.right[own]))
        return reach[np.searchsorted(self.left[own], end)] > start

    def loci(self, margin: int) -> tuple[Ints, Ints]:
        """The starts and ends of the stretches that lie within `margin` of a transcript."""
        first, reach = merged_spans(self.left, self.right, 2 * margin)
        return self.left[first] - margin, reach + margin


def with_introns(guide: Guide | None, start: Ints, end: Ints, strand: Ints) -> Guide:
    """A guide that has these introns too. It serves to judge junctions, and names no transcript."""
    starts, ends = np.stack([start - 1, end], 1).ravel(), np.stack([start, end + 1], 1).ravel()
    offsets = np.arange(0, len(starts) + 1, 2)
    if guide:
        strand, offsets = (
            np.append(strand, guide.strand),
            np.append(offsets, len(starts) + guide.offsets[1:]),
        )
        starts, ends = np.append(starts, guide.start), np.append(ends, guide.end)
    return Guide(pl.DataFrame(), strand, offsets, starts, ends)
