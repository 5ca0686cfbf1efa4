"""Introns that no read crosses, but that mates and the genome point to.

All goes from left to right. An intron's left site is its first base, and its right site is the
first base after it.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch.kernels.arrays import HUGE, filled, resized, unfilled
from flowbatch.kernels.jit import Floats, Ints, Matrix, hot, kernel
from flowbatch.kernels.reads.bases import Letters, read_letters
from flowbatch.kernels.reads.layout import (
    END,
    FIRST,
    FLAGS,
    MINUS,
    MULTI,
    SPLICED,
    START,
    STRAND,
    UNIT,
)
from flowbatch.kernels.reads.search import first_above, first_above_near

OVERHANG = 12
"""The bases by which an aligner may run a read into an intron."""
LONGEST_EXON = 900
"""How far from a known splice site another is looked for. No bundle ends within so few bases."""
SEARCH = 300
"""The most bases between a mate and the splice site."""
LONGEST_HOLE = 600
"""A hole in the depth up to this length may be an intron even if no mates lie across it."""
SITES = 5
"""The strongest sites that are tried on each side of a gap."""
FRAME = 300
"""The bases of a reading frame that are looked at on each side. Chance seldom gives so many."""
WINDOW = 25
"""The bases on each side of a site that the weight matrices have."""

# What is measured at a site.
STRENGTH, EXONIC, INTRONIC, BARE, KNOWN, LOOSE, OPEN = range(7)
N_MEASURES = OPEN + 3

_STOPS = np.zeros((3, 125), np.bool_)
for _strand, _codons in ((1, ("TAA", "TAG", "TGA")), (2, ("TTA", "CTA", "TCA"))):
    _STOPS[
        _strand, [int(codon.translate(str.maketrans("ACGT", "0123")), 5) for codon in _codons]
    ] = 1


class Side(NamedTuple):
    """One strand's known junctions, in the order of their sites on one side."""

    site: Ints
    other: Ints
    reads: Ints


class Strand(NamedTuple):
    """What is known of one strand. The depth is in runs, as in `segments.py`."""

    strand: int
    position: Ints
    depth: Ints
    area: Ints
    left: Side
    right: Side
    weights: Annotated[Floats, "2d"]
    """Log odds by the letter before and the letter, in the window of a left and of a right site."""


@hot
def _mean(known: Strand, start: int, end: int, near: int) -> float:
    total, position = 0, known.position
    for sign, at in ((-1, start), (1, end)):
        run = max(first_above_near(position, 0, len(position), at, near) - 1, 0)
        total += sign * (known.area[run] + known.depth[run] * (at - position[run]))
    return total / (end - start) / UNIT


@hot
def _is_loose(known: Strand, at: int, step: int) -> bool:
    """Whether the nearest site against this direction leads into an exon, and not out of one."""
    into, out = (known.right, known.left) if step > 0 else (known.left, known.right)
    limit = at if step > 0 else at - 1
    entered = first_above(into.site, 0, len(into.site), limit) - (step > 0)
    if not 0 <= entered < len(into.site) or abs(at - into.site[entered]) > LONGEST_EXON:
        return False
    left = first_above(out.site, 0, len(out.site), limit) - (step > 0)
    while 0 <= left < len(out.site) and step * (out.site[left] - into.site[entered]) > 0:
        if 5 * out.reads[left] > into.reads[entered]:
            return False
        left -= step
    return True


@hot
def _is_spliced_over(known: Strand, start: int, end: int, near: Ints) -> bool:
    """Whether known junctions leave soon after the start and arrive shortly before the end."""
    low, high = start - OVERHANG, end + OVERHANG
    for index, (side, first, last) in enumerate(
        ((known.left, low, start + SEARCH), (known.right, end - SEARCH, high))
    ):
        row = near[index] = first_above_near(side.site, 0, len(side.site), first - 1, near[index])
        while (
            row < len(side.site) and side.site[row] <= last and not low <= side.other[row] <= high
        ):
            row += 1
        if row == len(side.site) or side.site[row] > last:
            return False
    return True


@hot
def _is_open(known: Strand, start: int, end: int, near: Ints) -> bool:
    """Whether a gap next to a known exon may hold an intron that no junction accounts for."""
    if _is_spliced_over(known, start, end, near):
        return False
    return _is_loose(known, start - OVERHANG, 1) or _is_loose(known, end + OVERHANG, -1)


@kernel
def mate_gaps(blocks: Matrix, known: Strand, least: int) -> Ints:
    """The starts and ends, in turn, of the open gaps of at least so many bases between mates."""
    found, near, size, flags = unfilled(2 * len(blocks)), filled(3, 0), 0, 0
    for block in range(len(blocks)):
        if blocks[block, FLAGS] & FIRST:
            flags = blocks[block, FLAGS]
            continue
        start, end, strand = blocks[block - 1, END], blocks[block, START], flags >> STRAND & 3
        if blocks[block, FLAGS] & (SPLICED | MULTI) or end - start < least:
            continue
        if (strand and strand != known.strand) or not _is_open(known, start, end, near):
            continue
        run = near[2] = first_above_near(known.position, 0, len(known.position), start, near[2])
        beside = max(_mean(known, start - 30, start, run), _mean(known, end, end + 30, run))
        least_depth = beside
        for at in range(start, min(end, start + SEARCH + 30), 30):
            least_depth = min(least_depth, _mean(known, at, min(at + 30, end), run))
        if least_depth <= beside / 4:
            found[size], found[size + 1], size = start, end, size + 2
    return resized(found, size)


@kernel
def holes(known: Strand) -> Ints:
    """The same of the short stretches without depth."""
    position, near = known.position, filled(3, 0)
    found, size, start = unfilled(len(position)), 0, -HUGE
    for run in range(1, len(position)):
        if known.depth[run - 1] and not known.depth[run]:
            start = position[run]
        elif known.depth[run] and not known.depth[run - 1]:
            end = position[run]
            if end - start <= LONGEST_HOLE and _is_open(known, start, end, near):
                found[size], found[size + 1], size = start, end, size + 2
    return resized(found, size)


@hot
def _strength(known: Strand, window: Ints, step: int) -> float:
    """Of the site whose window of letters begins here."""
    total, first = 0.0, 0 if step > 0 else 2 * WINDOW
    for at in range(1, 2 * WINDOW):
        total += known.weights[first + at, 5 * window[at - 1] + window[at]]
    return total


@hot
def _is_known(side: Side, site: int) -> bool:
    row = first_above(side.site, 0, len(side.site), site)
    return row > 0 and side.site[row - 1] == site


@hot
def _strongest(
    letters: Letters, known: Strand, edge: int, reach: int, step: int, spare: Ints, scores: Floats
) -> int:
    """Count the best sites with the usual motif within reach of a mate's edge. They are written
    to the first places of `spare`."""
    is_minus, size, sites, text = known.strand == MINUS, 0, spare[: SITES + 1], spare[SITES + 1 :]
    motif = (8 if is_minus else 13) if step > 0 else (1 if is_minus else 2)  # CT, GT, AC or AG.
    near = first_above(known.position, 0, len(known.position), edge)
    first = min(edge - step * OVERHANG, edge + step * reach) - WINDOW
    read_letters(letters, first, text[: max(reach + OVERHANG, 0) + 2 * WINDOW])
    for site in range(edge - step * OVERHANG, edge + step * (reach + 1), step):
        at = site - first - 2 * (step < 0)
        if 5 * text[at] + text[at + 1] != motif:
            continue
        score = _strength(known, text[site - first - WINDOW :], step)
        if _is_known(known.left if step > 0 else known.right, site):
            score += 10
        elif score < 0:
            continue
        else:
            exonic, intronic = _depths(known, site, step, near)
            if intronic > 1 + 0.7 * exonic:
                continue
        place, size = size, min(size + 1, SITES)
        while place and scores[place - 1] < score:
            sites[place], scores[place], place = sites[place - 1], scores[place - 1], place - 1
        sites[place], scores[place] = site, score
    return size


@hot
def _depths(known: Strand, site: int, step: int, near: int) -> tuple[float, float]:
    """On a site's exonic and intronic side."""
    if step > 0:
        return _mean(known, site - 80, site, near), _mean(known, site + 8, site + 38, near)
    return _mean(known, site, site + 80, near), _mean(known, site - 38, site - 8, near)


@kernel
def possible_introns(letters: Letters, known: Strand, gaps: Matrix, shortest: int) -> Ints:
    """The number of a gap, a left site and a right site, in turn."""
    found, size = unfilled(3 * SITES * SITES * len(gaps)), 0
    room, scores = SITES + 1 + OVERHANG + SEARCH + 2 * WINDOW, np.empty(SITES + 1)
    lefts, rights = unfilled(room), unfilled(room)
    for gap in range(len(gaps)):
        start, end = gaps[gap, START], gaps[gap, END]
        reach = min(SEARCH, end - start + OVERHANG - shortest)
        n_lefts = _strongest(letters, known, start, reach, 1, lefts, scores)
        n_rights = _strongest(letters, known, end, reach, -1, rights, scores) if n_lefts else 0
        for left in lefts[:n_lefts]:
            for right in rights[:n_rights]:
                if right - left >= shortest:
                    found[size], found[size + 1], found[size + 2], size = gap, left, right, size + 3
    return resized(found, size)


@hot
def _open_frames(
    letters: Letters, known: Strand, site: int, step: int, text: Ints, bases: Floats
) -> None:
    """For each phase, the bases from a site to a stop codon, by the heaviest junctions.

    In phase p, the p bases next to the site belong to a codon that the intron splits.
    """
    into = known.right if step > 0 else known.left
    at, codon, used = site, 0, len(text)
    row = first_above(into.site, 0, len(into.site), at - (step > 0)) - (step > 0)
    for phase in range(3):
        bases[phase] = FRAME
    for count in range(1, FRAME + 1):
        if used == len(text):
            if max(bases[0], bases[1], bases[2]) < FRAME:
                return
            read_letters(letters, at - len(text) * (step > 0), text)
            used = 0
        letter, used = text[-1 - used if step > 0 else used], used + 1
        codon = 25 * letter + codon // 5 if step > 0 else codon % 25 * 5 + letter
        if count >= 3 and _STOPS[known.strand, codon]:
            bases[count % 3] = min(bases[count % 3], count - 3)
        at, best = at - step, -1
        while 0 <= row < len(into.site) and into.site[row] == at:
            best = row if best < 0 or into.reads[row] > into.reads[best] else best
            row -= step
        if best >= 0:
            at, used = into.other[best], len(text)
            row = first_above(into.site, 0, len(into.site), at - (step > 0)) - (step > 0)


@kernel
def measure_sites(
    letters: Letters, known: Strand, sites: Ints, step: int
) -> Annotated[Floats, "2d"]:
    """A row for each left site, or with a `step` of -1 for each right one.

    `BARE` is the exon's bases next to it that no read covers.
    """
    table, run, text = np.empty((len(sites), N_MEASURES)), 0, unfilled(2 * WINDOW)
    for row, site in enumerate(sites):
        last = site - (step > 0)
        run = at = first_above_near(known.position, 0, len(known.position), last, run) - 1
        while not known.depth[at] and 0 < at < len(known.position) - 1:
            at -= step
        edge = known.position[at + (step > 0)]
        read_letters(letters, site - WINDOW, text)
        table[row, STRENGTH] = _strength(known, text, step)
        table[row, BARE] = max(step * (site - edge), 0)
        exonic = _depths(known, site - step * int(table[row, BARE]), step, run)[0]
        table[row, EXONIC], table[row, INTRONIC] = exonic, _depths(known, site, step, run)[1]
        table[row, KNOWN] = _is_known(known.left if step > 0 else known.right, site)
        table[row, LOOSE] = _is_loose(known, site - step, step)
        _open_frames(letters, known, site, step, text, table[row, OPEN:])
    return table


@kernel
def rivals_total(start: Ints, end: Ints, odds: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """For introns in the order of their starts: the summed odds of all that overlap each, itself
    included, and whether it has the most of those."""
    total, is_best = odds.copy(), np.ones(len(odds), np.bool_)
    for one in range(len(odds)):
        two = one + 1
        while two < len(odds) and start[two] < end[one]:
            total[one] += odds[two]
            total[two] += odds[one]
            is_best[two if odds[two] <= odds[one] else one] = False
            two += 1
    return total, is_best
