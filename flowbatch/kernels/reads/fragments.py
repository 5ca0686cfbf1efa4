"""What fragments say of junctions and depth.

Fragments are one array of blocks, in which `FIRST` begins each.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import HUGE, filled, hash_slots, scramble
from flowbatch.kernels.jit import Ints, Matrix, hot, kernel
from flowbatch.kernels.reads.layout import (
    AGREES,
    END,
    ERRORS,
    FIRST,
    FLAGS,
    FORWARD,
    HALF,
    MINUS,
    MULTI,
    OTHERS,
    PLUS,
    REVERSED,
    ROUGH_END,
    ROUGH_START,
    SAMPLE,
    SPLICED,
    START,
    STRAND,
    TAGGED,
    UNIT,
)
from flowbatch.kernels.reads.search import first_above_near

STUB = 25
"""An end of a read with fewer bases than this, beyond a rejected junction, is cut off."""

# The columns of a tally of junctions, after START and END. All but ANCHOR are sums.
ANCHOR, READS, MULTIS, TAGGED_PLUS, TAGGED_MINUS, REVERSEDS, CLEAN_START, CLEAN_END, EDITS = range(
    2, 11
)
SENSE = 11
"""The reads that their library puts on the plus strand, less those on the minus strand."""
AGREEING = 12
N_TALLIES = 13


class Verdicts(NamedTuple):
    """What becomes of each junction as it was aligned, in the order of `start` and `end`."""

    start: Ints
    end: Ints
    new_start: Ints
    new_end: Ints
    strand: Ints
    support: Ints
    """The reads of the junction that it becomes, or 0 if it is rejected."""


@hot
def weight_of(flags: int) -> int:
    """The units that a fragment counts for, by the flags of its first block."""
    whole, n_others = UNIT // 2 if flags & HALF else UNIT, flags >> OTHERS & 255
    return whole // (n_others + 1) if n_others else whole


@hot
def fragment_end(blocks: Ints, first: int) -> int:
    """One past the last block of the fragment that begins here."""
    end = first + 1
    while end < len(blocks) and not blocks[end, FLAGS] & FIRST:
        end += 1
    return end


@hot
def part_end(blocks: Ints, first: int) -> tuple[int, int]:
    """One past the last block that introns join to this one, and the bases of them all."""
    end, n_bases = first + 1, blocks[first, END] - blocks[first, START]
    while end < len(blocks) and blocks[end, FLAGS] & SPLICED:
        n_bases += blocks[end, END] - blocks[end, START]
        end += 1
    return end, n_bases


@hot
def _library_strand(flags: int) -> int:
    forward = flags >> FORWARD & 3
    return PLUS + MINUS - forward if forward and flags & REVERSED else forward


@kernel
def tally_junctions(blocks: Matrix) -> Ints:
    """A row for each distinct junction."""
    n_spliced = 0
    for block in range(len(blocks)):
        n_spliced += blocks[block, FLAGS] & SPLICED != 0
    tallies, slots = np.empty((n_spliced, N_TALLIES), np.int64), hash_slots(n_spliced)
    size = first = 0
    while first < len(blocks):
        last, n_bases = part_end(blocks, first)
        before = 0
        for block in range(first + 1, last):
            start, end, flags = blocks[block - 1, END], blocks[block, START], blocks[block, FLAGS]
            before += start - blocks[block - 1, START]
            slot = scramble(start + scramble(end)) & (len(slots) - 1)
            while slots[slot] >= 0 and (
                tallies[slots[slot], START] != start or tallies[slots[slot], END] != end
            ):
                slot = (slot + 1) & (len(slots) - 1)
            if slots[slot] < 0:
                slots[slot] = size
                for column in range(N_TALLIES):
                    tallies[size, column] = 0
                tallies[size, START], tallies[size, END] = start, end
                size += 1
            row = slots[slot]
            tallies[row, ANCHOR] = max(tallies[row, ANCHOR], min(before, n_bases - before))
            tallies[row, READS] += 1
            tallies[row, MULTIS] += flags & MULTI != 0
            tallies[row, TAGGED_PLUS] += flags >> TAGGED & 3 == PLUS
            tallies[row, TAGGED_MINUS] += flags >> TAGGED & 3 == MINUS
            tallies[row, REVERSEDS] += flags & REVERSED != 0
            tallies[row, CLEAN_START] += not blocks[block - 1, FLAGS] & ROUGH_END
            tallies[row, CLEAN_END] += not flags & ROUGH_START
            tallies[row, AGREEING] += flags & AGREES != 0
            tallies[row, EDITS] += flags >> ERRORS & 1023
            tallies[row, SENSE] += (0, 1, -1)[_library_strand(flags)]
        first = last
    return tallies[:size]


@kernel
def correct_fragments(blocks: Matrix, verdicts: Verdicts, n_unstranded: Ints) -> Ints:
    """Move and unlink junctions, and settle strands, in place.

    Gives an event for each end of a block, `position << 3 | strand << 1 | is_end`, and counts each
    sample's spliced fragments without a strand.
    """
    events, found = np.empty(2 * len(blocks), np.int64), np.empty(len(blocks), np.int64)
    first = size = guess = 0
    while first < len(blocks):
        last, flags = fragment_end(blocks, first), blocks[first, FLAGS]
        strand, most = _library_strand(flags) or flags >> TAGGED & 3, 0
        for block in range(first + 1, last):
            if blocks[block, FLAGS] & SPLICED:
                start = blocks[block - 1, END]
                guess = first_above_near(verdicts.start, 0, len(verdicts.start), start - 1, guess)
                while verdicts.end[guess] != blocks[block, START]:
                    guess += 1
                found[block] = guess
                if verdicts.support[guess] > most:
                    strand, most = verdicts.strand[guess], verdicts.support[guess]
        n_unstranded[flags >> SAMPLE] += most > 0 and not strand
        _move_junctions(blocks, first, last, verdicts, found, strand)
        blocks[first, FLAGS] |= strand << STRAND
        for block in range(first, last):
            if blocks[block, START] < blocks[block, END]:
                events[size] = blocks[block, START] << 3 | strand << 1
                events[size + 1] = blocks[block, END] << 3 | strand << 1 | 1
                size += 2
        first = last
    return events[:size]


@hot
def _move_junctions(
    blocks: Ints, first: int, last: int, verdicts: Verdicts, found: Ints, strand: int
) -> None:
    for block in range(first + 1, last):
        if not blocks[block, FLAGS] & SPLICED:
            continue
        row = found[block]
        start, end = verdicts.new_start[row], verdicts.new_end[row]
        fits = blocks[block - 1, START] < start and end < blocks[block, END]
        if verdicts.support[row] and verdicts.strand[row] == strand and fits:
            blocks[block - 1, END], blocks[block, START] = start, end
            continue
        blocks[block, FLAGS] &= ~SPLICED
        before = blocks[block - 1, END] - blocks[block - 1, START]
        after = blocks[block, END] - blocks[block, START]
        is_last = block + 1 == last or not blocks[block + 1, FLAGS] & SPLICED
        if before < min(STUB, after) and not blocks[block - 1, FLAGS] & SPLICED:
            blocks[block - 1, END] = blocks[block - 1, START]
        elif after < STUB and is_last:
            blocks[block, START] = blocks[block, END]


@kernel
def sum_events(events: Ints) -> tuple[Ints, Ints]:
    """The distinct positions of sorted events, and the change of each strand's depth there."""
    size = 0
    for index in range(len(events)):
        size += index == 0 or events[index] >> 3 != events[index - 1] >> 3
    positions, changes = np.empty(size, np.int64), np.empty((3, size), np.int64)
    place = -1
    for event in events:
        if place < 0 or event >> 3 != positions[place]:
            place += 1
            positions[place] = event >> 3
            changes[0, place] = changes[1, place] = changes[2, place] = 0
        changes[event >> 1 & 3, place] += -UNIT if event & 1 else UNIT
    return positions, changes


@kernel
def running_area(position: Ints, depth: Ints, most: int) -> Ints:
    """At each position, the sum of the depths of all bases before it, each taken up to `most`."""
    areas, area = np.empty(len(position), np.int64), 0
    areas[0] = 0
    for run in range(len(position) - 1):
        area += min(depth[run], most) * (position[run + 1] - position[run])
        areas[run + 1] = area
    return areas


@kernel
def merge_changes(one: tuple[Ints, Matrix], two: tuple[Ints, Matrix]) -> tuple[Ints, Ints]:
    """The sum of two results of `sum_events`."""
    n_one, n_two = len(one[0]), len(two[0])
    positions, places = (
        np.empty(n_one + n_two, np.int64),
        np.empty((2, max(n_one, n_two) + 1), np.int64),
    )
    left = right = size = 0
    while left < n_one or right < n_two:
        first = one[0][left] if left < n_one else HUGE
        second = two[0][right] if right < n_two else HUGE
        positions[size], places[0, left], places[1, right] = min(first, second), size, size
        left, right, size = left + (first <= second), right + (second <= first), size + 1
    changes = filled(3 * size, 0)
    for strand in range(3):
        for index in range(n_one):
            changes[strand * size + places[0, index]] = one[1][strand, index]
        for index in range(n_two):
            changes[strand * size + places[1, index]] += two[1][strand, index]
    return positions[:size], changes
