"""Which junctions to believe, where they lie, and on which strand."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.reads.fragments import (
    AGREEING,
    ANCHOR,
    CLEAN_END,
    CLEAN_START,
    MULTIS,
    N_TALLIES,
    READS,
    SENSE,
    Verdicts,
)
from flowbatch.kernels.reads.layout import END, MINUS, PLUS, START
from flowbatch.kernels.reads.loci import snap_sites
from flowbatch.kernels.reads.splices import MIN_INTRON
from flowbatch.reads.axis import distinct, index_in, sums
from flowbatch.reads.genome import MOTIFS, Genome, code
from flowbatch.reads.guide import Guide
from flowbatch.reads.library import Library, majority, stated_strands

MIN_ANCHOR = 8
"""Some read must have this many bases on both sides, unless other junctions use both sites."""
LONG_INTRON = 100_000
"""A longer one needs two reads that align nowhere else, and twice the anchor."""
NEIGHBOURHOOD = 300
"""A junction without a strand takes that of one that it overlaps or comes this near to."""
MOTIF_REACH = 8
"""How far a long read's splice site may move to a canonical motif."""
MIN_AGREEING = 3
"""So many long reads, and half of all, must have the genome's bases at a junction to prove it."""
SHORTEST_USUAL = 20
"""A shorter intron is rare outside ciliates, and must be canonical or have three reads."""


class Junctions(NamedTuple):
    """Junctions in the order of start and end."""

    tallies: Ints
    strand: Ints
    canonical: Ints
    """1 or 0, or -1 where the genome is not known."""
    in_guide: np.ndarray
    inferred: Floats
    """The chance of one that no read crosses, and whose reads are an estimate. Else NaN."""

    def where(self, chosen: Ints) -> "Junctions":
        """Those that a mask or indexes choose."""
        return Junctions._make(array[chosen] for array in self)

    def joined(self, *others: "Junctions") -> "Junctions":
        """These and further ones, in order."""
        every = Junctions._make(map(np.concatenate, zip(self, *others, strict=True)))
        return every.where(np.lexsort((every.tallies[:, END], every.tallies[:, START])))


def add_tallies(pieces: Iterable[Ints]) -> Ints:
    """The tallies of several pieces as one, in the order of start and end."""
    total = np.empty((0, N_TALLIES), np.int64)
    for piece in pieces:
        total = _merged(np.concatenate([total, piece]))[0]
    return total


def _merged(tallies: Ints) -> tuple[Ints, Ints]:
    """One row for each distinct junction, and the new row of each old one."""
    if not len(tallies):
        return tallies, np.empty(0, np.int64)
    order = np.lexsort((tallies[:, END], tallies[:, START]))
    tallies = tallies[order]
    is_first = np.append(True, (tallies[1:, :ANCHOR] != tallies[:-1, :ANCHOR]).any(axis=1))
    firsts, rows = np.flatnonzero(is_first), np.empty_like(order)
    merged = np.add.reduceat(tallies, firsts)
    merged[:, : ANCHOR + 1] = np.maximum.reduceat(tallies[:, : ANCHOR + 1], firsts)
    rows[order] = np.cumsum(is_first) - 1
    return merged, rows


def judge_junctions(
    tallies: Ints, library: Library, genome: Genome | None, guide: Guide | None
) -> tuple[Junctions, Verdicts]:
    """The junctions to build on, and what became of each that was aligned."""
    aligned = _described(tallies, library, genome, guide)
    if genome and library.is_long:  # A proven junction ranks with the canonical ones.
        aligned.canonical[_proven(aligned, genome)] = 1
    moved = tallies.copy()
    for side, clean in ((START, CLEAN_START), (END, CLEAN_END)):
        moved[:, side] = _snapped(aligned, side, library, guide)
        moved[np.ix_(moved[:, side] != tallies[:, side], [clean, AGREEING])] = 0
    collapsed = moved[:, END] - moved[:, START] < MIN_INTRON
    moved[collapsed] = tallies[collapsed]
    moved, rows = _merged(moved)
    if genome and library.is_long:
        moved, again = _merged(_at_motifs(_described(moved, library, genome, guide), genome))
        rows = again[rows]
    found = _described(moved, library, genome, guide)
    kept = _is_credible(found)
    support = np.where(kept, moved[:, READS], 0)
    verdicts = Verdicts(
        tallies[:, START].copy(),
        tallies[:, END].copy(),
        moved[rows, START],
        moved[rows, END],
        found.strand[rows],
        support[rows],
    )
    return found.where(kept), verdicts


def _described(
    tallies: Ints, library: Library, genome: Genome | None, guide: Guide | None
) -> Junctions:
    strand, canonical, in_guide = stated_strands(tallies, genome, guide)
    if library.forward:
        strand = np.where(strand > 0, strand, majority(tallies[:, SENSE], 0 * strand))
    if not strand.all():
        strand = np.where(strand > 0, strand, _neighbours_strands(tallies, strand, guide))
    return Junctions(tallies, strand, canonical, in_guide, np.full(len(strand), np.nan))


def _neighbours_strands(tallies: Ints, strand: Ints, guide: Guide | None) -> Ints:
    """The strand with the nearest splice site, of those with an intron near or around each."""
    start, end = tallies[:, START], tallies[:, END]
    distances = np.full((3, len(start)), 1 << 40)
    for sign in (PLUS, MINUS):
        starts, ends = start[strand == sign], end[strand == sign]
        if guide:
            known = guide.strand[guide.introns[2]] == sign
            starts = np.append(starts, guide.introns[0][known])
            ends = np.append(ends, guide.introns[1][known])
        if not len(starts):
            continue
        starts, ends = np.sort(starts), np.sort(ends)
        n_begun = np.searchsorted(starts, end + NEIGHBOURHOOD)
        is_near = n_begun > np.searchsorted(ends, start - NEIGHBOURHOOD)
        nearest = np.minimum(_distance(starts, start), _distance(ends, end))
        distances[sign, is_near] = np.minimum(nearest, 3 * NEIGHBOURHOOD)[is_near]
    return majority(-distances[PLUS], -distances[MINUS])


def _distance(values: Ints, wanted: Ints) -> Ints:
    above = np.minimum(np.searchsorted(values, wanted), len(values) - 1)
    return np.minimum(abs(values[above] - wanted), abs(values[np.maximum(above - 1, 0)] - wanted))


def _snapped(found: Junctions, side: int, library: Library, guide: Guide | None) -> Ints:
    """One side's sites, with each that looks like a misalignment moved onto its neighbour."""
    tallies = found.tallies
    keys, known = found.strand << 58 | tallies[:, side], np.empty(0, np.int64)
    if guide:
        known = guide.strand[guide.introns[2]] << 58 | guide.introns[side]
    sites = distinct(np.append(keys, known))
    site = np.searchsorted(sites, keys)
    reads = sums(site, tallies[:, READS], len(sites))
    clean = sums(site, tallies[:, CLEAN_START if side == START else CLEAN_END], len(sites))
    rank = np.zeros(len(sites), np.int64)
    rank[site[found.canonical < 0]] = 1
    rank[site[found.canonical > 0]] = 2
    rank[np.searchsorted(sites, known)] = 3
    order = np.lexsort((-clean, -(reads + clean) * (1 + 2 * rank), rank < 3))
    target = snap_sites(sites, reads, clean, rank, order, library.is_long)
    return sites[target[site]] & (1 << 58) - 1


def _proven(found: Junctions, genome: Genome) -> Ints:
    """The non-canonical junctions whose reads' bases fit there, and at no canonical one nearby."""
    agreeing, reads = found.tallies[:, AGREEING], found.tallies[:, READS]
    is_shown = (agreeing >= MIN_AGREEING) & (2 * agreeing >= reads)
    rows = np.flatnonzero((found.canonical == 0) & is_shown)
    start, end = found.tallies[rows, START, None], found.tallies[rows, END, None]
    is_unique, steps = np.ones(len(rows), bool), np.arange(MOTIF_REACH)
    for passed, shifts in ((steps, steps + 1), (-steps - 1, -steps - 1)):
        is_same = np.cumprod(genome.bases(start + passed) == genome.bases(end + passed), axis=1)
        canonical = genome.motifs((start + shifts).ravel(), (end + shifts).ravel())[1]
        is_unique &= ~(is_same & (canonical.reshape(is_same.shape) > 0)).any(axis=1)
    return rows[is_unique]


def _at_motifs(found: Junctions, genome: Genome) -> Ints:
    """The tallies, with doubtful junctions of long reads moved to the nearest GT and AG."""
    tallies = found.tallies.copy()
    is_sure = tallies[:, [CLEAN_START, CLEAN_END]].min(axis=1) >= 20
    is_sure[_proven(found, genome)] = True
    is_wide = tallies[:, END] - tallies[:, START] >= MIN_INTRON + 2 * MOTIF_REACH
    rows = np.flatnonzero((found.canonical == 0) & ~found.in_guide & ~is_sure & is_wide)
    shifts = np.arange(-MOTIF_REACH, MOTIF_REACH + 1)
    lefts = genome.pairs(tallies[rows, START, None] + shifts)
    rights = genome.pairs(tallies[rows, END, None] + shifts - 2)
    # Moving both sites alike keeps the read's length, and is the likelier mistake.
    price = abs(shifts[:, None]) + abs(shifts) + abs(shifts[:, None] - shifts)
    fits = np.zeros((len(rows), *price.shape), bool)
    for sign, (motif, *_) in MOTIFS.items():
        is_left = (lefts == code(motif[:2])) & (found.strand[rows, None] != PLUS + MINUS - sign)
        fits |= is_left[:, :, None] & (rights == code(motif[2:]))[:, None]
    fits &= price <= 2 * MOTIF_REACH
    best = np.where(fits, price, 99).reshape(len(rows), price.size).argmin(axis=1)
    moves = fits.any(axis=(1, 2))
    for side, clean, index in zip(
        (START, END), (CLEAN_START, CLEAN_END), np.divmod(best, len(shifts)), strict=True
    ):
        tallies[rows[moves], side] += shifts[index[moves]]
        tallies[rows[moves & (shifts[index] != 0)], clean] = 0
    return tallies


def _is_credible(found: Junctions) -> Ints:
    tallies = found.tallies
    start, end, anchor, reads = (tallies[:, column] for column in (START, END, ANCHOR, READS))
    unique, is_anchored = reads - tallies[:, MULTIS], anchor >= MIN_ANCHOR
    has_sites = index_in(start[is_anchored], start) >= 0
    has_sites &= index_in(np.sort(end[is_anchored]), end) >= 0
    credible = is_anchored | has_sites | (reads >= 3) & (2 * anchor >= MIN_ANCHOR)
    credible &= (found.canonical != 0) | (reads >= 3)
    credible &= (end - start >= SHORTEST_USUAL) | (found.canonical > 0) | (reads >= 3)
    credible &= (end - start <= LONG_INTRON) | (unique >= 2) & (anchor >= 2 * MIN_ANCHOR)
    # Between paralogs, a read that fits either may take its two halves from both.
    by_end = np.lexsort((start, end))
    has_shorter = np.diff(start, prepend=-1) == 0
    has_shorter[by_end] |= np.diff(end[by_end], append=-1) == 0
    credible &= (unique > 0) | ~(has_shorter & (end - start > LONG_INTRON // 10))
    return credible | found.in_guide
