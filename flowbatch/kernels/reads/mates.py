"""Alignments to bundles, and their mates to fragments."""

import numpy as np

from flowbatch.kernels.arrays import HUGE, hash_slots, scramble, unfilled
from flowbatch.kernels.jit import Ints, Matrix, hot, kernel
from flowbatch.kernels.reads import names
from flowbatch.kernels.reads.fragments import weight_of
from flowbatch.kernels.reads.layout import (
    ALTERNATIVE,
    CHROM_SHIFT,
    END,
    FIRST,
    FLAGS,
    HALF,
    HITS,
    LEFT,
    MATE,
    MULTI,
    NAME,
    OTHERS,
    OWN_FLAGS,
    PAIRED,
    REVERSED,
    RIGHT,
    ROUGH_END,
    SAMPLE,
    SECOND,
    SHARES,
    SIZE,
    SPLICED,
    START,
    TAGGED,
    Alignments,
)
from flowbatch.kernels.reads.search import first_above_near

BUNDLE_GAP = 1000
"""Alignments further apart than this, with none across, have no bearing on each other."""
STRAY_MATE = 100_000
"""A mate is still found this far past the place that its partner gives. TopHat's may be wrong."""

_MOST_OTHERS = 255

# What `find_bundles` keeps: how far all alignments reach, and their last and distinct starts.
REACH, LAST_START, N_STARTS = range(3)


@kernel
def find_repeats(found: Alignments, before: Ints) -> tuple[Ints, Ints]:
    """The rows that repeat a record of the same name, mate and place.

    Also gives the keys of those at the last position, which the next chunk takes as `before`.
    """
    rows, blocks = found
    slots, repeats = hash_slots(len(rows) + len(before)), unfilled(len(rows))
    keys, n_repeats, block = unfilled(1 + len(rows) + len(before)), 0, 0
    size = len(before) if len(before) and before[0] == rows[0, LEFT] else 1
    for index in range(1, size):
        keys[index] = before[index]
        _is_known(slots, before[index])
    for row in range(len(rows)):
        left, kind = rows[row, LEFT], blocks[block, FLAGS] & (SECOND | ALTERNATIVE | REVERSED)
        block += rows[row, SIZE]
        size = 1 if row and left != rows[row - 1, LEFT] else size
        if kind & ALTERNATIVE and rows[row, MATE] >= 0:
            continue  # An aligner repeats a mate for each way in which the other may be spliced.
        if rows[row, NAME] and (size > 1 or row + 1 == len(rows) or rows[row + 1, LEFT] == left):
            key = scramble(rows[row, NAME] + kind + scramble(left + (rows[row, RIGHT] << 32)))
            key = scramble(key + rows[row, MATE] + (rows[row, SIZE] << 48))
            if _is_known(slots, key):
                repeats[n_repeats], n_repeats = row, n_repeats + 1
            else:
                keys[size], size = key, size + 1
    keys[0] = rows[-1, LEFT]
    return repeats[:n_repeats], keys[:size]


@hot
def _is_known(slots: Ints, key: int) -> bool:
    """Whether a set had a key, which it has now."""
    slot = key & (len(slots) - 1)
    while slots[slot] >= 0 and slots[slot] != key:
        slot = (slot + 1) & (len(slots) - 1)
    was_known, slots[slot] = slots[slot] == key, key
    return was_known


@kernel
def find_bundles(
    rows: Matrix, starts: Ints, ends: Ints, mate_reach: int, most_starts: int, state: Ints
) -> tuple[Ints, Ints]:
    """The rows at which bundles begin, and those of them at which one was cut.

    A guide's loci, from `starts` to `ends`, keep the alignments on them together. So do
    unique mates up to `mate_reach` apart. A bundle with `most_starts` distinct starts is cut where
    nothing lies across, and with twice as many anywhere outside those loci.
    """
    firsts, cuts, size, n_cuts, locus = unfilled(len(rows)), unfilled(len(rows)), 0, 0, 0
    reach, last, n_starts = state[REACH], state[LAST_START], state[N_STARTS]
    for row in range(len(rows)):
        left = rows[row, LEFT]
        begins = left > reach + BUNDLE_GAP
        if n_starts >= most_starts and left != last and not begins:
            around = first_above_near(starts, 0, len(starts), left, locus)
            is_outside = not around or ends[around - 1] <= left
            if left >= reach or (n_starts >= 2 * most_starts and is_outside):
                begins, cuts[n_cuts], n_cuts = True, row, n_cuts + 1
        if begins:
            firsts[size], size, n_starts = row, size + 1, 0
        last, n_starts = left, n_starts + (left != last)
        right = rows[row, RIGHT]
        if mate_reach and rows[row, HITS] <= 1 and right < rows[row, MATE] <= right + mate_reach:
            right = rows[row, MATE]
        if right > reach:
            reach = right
            locus = first_above_near(starts, 0, len(starts), reach - 1, locus)
            reach = max(reach, ends[locus - 1]) if locus else reach
    state[REACH], state[LAST_START], state[N_STARTS] = reach, last, n_starts
    return firsts[:size], cuts[:n_cuts]


@kernel
def join_mates(
    found: Alignments, origins: Ints, passed: int, horizon: int
) -> tuple[Ints, Ints, Ints]:
    """The fragments, the ledger's entry for each, and the rows of the alignments whose mate may
    come at or after `horizon`. `passed` is the horizon of the call before.

    Bundles begin at the `origins`, and mates in two are not joined.
    """
    rows, blocks = found
    joined, waits = np.empty((len(blocks), 3), np.int64), np.empty(len(rows), np.int8)
    chains, following = hash_slots(len(rows) // 4), unfilled(len(rows))
    offsets, entries = unfilled(len(rows) + 1), unfilled(len(rows))
    offsets[0] = size = n_entries = begin = 0
    for bundle in range(len(origins)):
        end, limit = begin, origins[bundle + 1] if bundle + 1 < len(origins) else HUGE
        while end < len(rows) and rows[end, LEFT] < limit:
            row, end = end, end + 1
            offsets[row + 1], waits[row] = offsets[row] + rows[row, SIZE], 0
            slot, flags = rows[row, NAME] & (len(chains) - 1), blocks[offsets[row], FLAGS]
            left, previous, other, first = rows[row, LEFT], -1, chains[slot], size
            if rows[row, MATE] >> CHROM_SHIFT != left >> CHROM_SHIFT:
                size = _copy_lone(found, offsets, row, False, joined, size)
            else:
                while other >= begin and not _are_mates(found, offsets, other, row):
                    previous, other = other, following[other]
                if other < begin:
                    following[row], chains[slot], waits[row] = chains[slot], row, 1
                    continue
                if previous < 0:
                    chains[slot] = following[other]
                else:
                    following[previous] = following[other]
                swap, waits[other] = rows[other, LEFT] == left and not flags & SECOND, 0
                one, two = (row, other) if swap else (other, row)
                size = _join(blocks, offsets, one, two, joined, size)
            entries[n_entries], n_entries = _weighed(rows, row, joined, first), n_entries + 1
        for row in range(begin, end):
            mate = rows[row, MATE]
            if waits[row] and (
                horizon >= limit or horizon > max(mate, rows[row, LEFT]) + STRAY_MATE
            ):
                last = max(rows[end - 1, LEFT], passed if passed < limit else 0)
                waits[row], first, is_inside = 0, size, origins[bundle] <= mate <= last
                size = _copy_lone(found, offsets, row, is_inside, joined, size)
                entries[n_entries], n_entries = _weighed(rows, row, joined, first), n_entries + 1
        begin = end
    n_waiting = 0
    for row in range(begin):
        following[n_waiting], n_waiting = row, n_waiting + waits[row]
    return joined[:size], entries[:n_entries], following[:n_waiting]


@hot
def _are_mates(found: Alignments, offsets: Ints, one: int, two: int) -> bool:
    """Of several alignments, mates name each other's place. Else their name is enough."""
    rows, blocks = found
    if rows[one, NAME] != rows[two, NAME]:
        return False
    differing = blocks[offsets[one], FLAGS] ^ blocks[offsets[two], FLAGS]
    is_near = rows[two, LEFT] <= max(rows[one, MATE], rows[one, LEFT]) + STRAY_MATE
    is_only = is_near and rows[one, NAME] != 0 and max(rows[one, HITS], rows[two, HITS]) <= 1
    is_named = rows[one, MATE] == rows[two, LEFT] and rows[two, MATE] == rows[one, LEFT]
    return bool(differing & SECOND) and not differing >> SAMPLE and (is_named or is_only)


@hot
def _copy_lone(
    found: Alignments, offsets: Ints, row: int, is_inside: bool, joined: Ints, size: int
) -> int:
    """A mate that should lie in this bundle, and is not here, is in no other place either.

    With several alignments, nothing here tells whether the mate counts as a whole elsewhere. So
    such a read gets a share too small to count.
    """
    rows, mate = found.rows, found.rows[row, MATE]
    end = _copy(found.blocks, offsets[row], offsets[row + 1], joined, size)
    is_near = is_inside or rows[row, LEFT] - BUNDLE_GAP < mate < rows[row, RIGHT] + BUNDLE_GAP
    if joined[size, FLAGS] & PAIRED and rows[row, HITS] > 1:
        joined[size, FLAGS] |= HALF | _MOST_OTHERS << OTHERS
    elif mate >= 0 and not is_near:
        joined[size, FLAGS] |= HALF
    return end


@hot
def _weighed(rows: Ints, row: int, joined: Ints, first: int) -> int:
    """Give a new fragment its share, and make its entry."""
    flags, n_hits = joined[first, FLAGS], rows[row, HITS]
    kind = names.HALVED if flags & HALF else names.AMBIGUOUS if n_hits > 1 else names.UNIQUE
    if flags >> OTHERS & _MOST_OTHERS:
        kind = names.UNPAIRED
    elif flags & SHARES and n_hits > 1:
        kind, flags = names.SHARED, flags | min(n_hits - 1, _MOST_OTHERS) << OTHERS
        joined[first, FLAGS] = flags
    return names.entry_of(rows[row, NAME], kind, weight_of(flags))


@hot
def _copy(blocks: Ints, first: int, end: int, target: Ints, size: int) -> int:
    for block in range(first, end):
        for column in range(3):
            target[size, column] = blocks[block, column]
        size += 1
    return size


@hot
def _join(blocks: Ints, offsets: Ints, one: int, two: int, joined: Ints, size: int) -> int:
    """The left mate up to the first base that both cover, and from there the right mate."""
    left, left_end, right, right_end = (
        offsets[one],
        offsets[one + 1],
        offsets[two],
        offsets[two + 1],
    )
    first, flags, other = size, blocks[left, FLAGS] & ~OWN_FLAGS, blocks[right, FLAGS]
    flags |= other & MULTI | (0 if flags >> TAGGED & 3 else other & 3 << TAGGED)
    reach, shared, onward = blocks[left_end - 1, END], left, right
    if left_end - left + right_end - right == 2:  # Most pairs, and without a branch to foresee.
        start, end = blocks[right, START], blocks[right, END]
        joined[size, START] = blocks[left, START]
        joined[size, END] = reach if reach < start else max(reach, end)
        joined[size, FLAGS] = blocks[left, FLAGS] & OWN_FLAGS | flags
        joined[size + 1, START], joined[size + 1, END] = start, end
        joined[size + 1, FLAGS] = other & OWN_FLAGS & ~FIRST | flags
        return size + 1 + (reach < start)
    while shared < left_end and onward < right_end:
        if blocks[shared, END] < blocks[onward, START]:
            shared += 1
        elif blocks[onward, END] <= blocks[shared, START]:
            onward += 1
        else:
            break
    if blocks[right_end - 1, END] <= reach:
        size = _copy(blocks, left, left_end, joined, size)
    elif shared < left_end and onward < right_end:
        size = _copy(blocks, left, shared + 1, joined, size)
        joined[size - 1, END] = blocks[onward, END]
        joined[size - 1, FLAGS] &= ~ROUGH_END
        joined[size - 1, FLAGS] |= blocks[onward, FLAGS] & ROUGH_END
        size = _copy(blocks, onward + 1, right_end, joined, size)
    else:
        size = _copy(blocks, left, left_end, joined, size)
        gap = size
        size = _copy(blocks, onward, right_end, joined, size)
        joined[gap, FLAGS] &= ~(FIRST | SPLICED)
    for block in range(first, size):
        joined[block, FLAGS] = joined[block, FLAGS] & OWN_FLAGS | flags
    return size
