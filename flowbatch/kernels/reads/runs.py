"""Fragments to the runs of nodes that they cover."""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import filled, hash_slots, resized, scramble, unfilled
from flowbatch.kernels.jit import Ints, Matrix, hot, kernel
from flowbatch.kernels.reads.fragments import fragment_end, weight_of
from flowbatch.kernels.reads.layout import (
    END,
    FLAGS,
    HALF,
    LONG,
    MULTI,
    PAIRED,
    REVERSED,
    SAMPLE,
    SECOND,
    SPLICED,
    START,
    STRAND,
    TAIL_LEFT,
    TAIL_RIGHT,
)
from flowbatch.kernels.reads.search import first_above_near

BREAK = -1
"""Stands between the runs of one fragment."""
AT_END = 50
"""A read ends with its node if it ends within this many bases."""
MAX_FRAGMENT = 1000
"""A pair that seems longer has an unseen intron between its mates, and is not measured."""

# The sums of a sample's distinct fragment, in units; in SEEN, a half counts as a whole. Then its
# sample, and a hash that is that of its nodes plus SALT times its sample.
COUNT, SEEN, MULTIS, AT_LEFT, AT_RIGHT, LEFT_TAILS, RIGHT_TAILS = range(7)
LEFT_MATES, RIGHT_MATES, OWNER, HASH = range(7, 11)
N_SUMS = 11
SALT = 0x2545F4914F6CDD1D
# The totals of a sample.
PLACED, UNPLACED, FIRST_UNPLACED, N_MEASURED, MEASURED_BASES, UNSTRANDED = range(6)
REASONS = 6  # Five columns that add up to UNPLACED, in the order of `placing.FATES`.
# And those of `graphs.noise`, which are the same for all samples of a pool.
N_DEEP_SITES, MINOR_SHARES, N_DEEP_GENES, EVENNESS, N_SURE, N_GUIDED, N_TOTALS = range(11, 18)


class Lookup(NamedTuple):
    """Graphs whose nodes ascend within each strand."""

    strands: Ints
    """Where each strand's nodes begin, and the last one's end."""
    start: Ints
    end: Ints
    gene: Ints
    depth: Ints
    edges: Ints
    """Where each node's edges to the right begin in `right`."""
    right: Ints


class _Distinct(NamedTuple):
    """A hash table of fragments, with their offsets into nodes, and their sums."""

    slots: Ints
    offsets: Ints
    nodes: Ints
    sums: Ints


class _Fit(NamedTuple):
    """One fragment on each strand."""

    guesses: Ints
    """The node at which it begins."""
    paths: Ints
    fits: Ints
    """The path's length, its bases, and its claim to the fragment."""


@kernel
def place_fragments(
    blocks: Matrix, graphs: Lookup, short_overhang: int, totals: Matrix, missed: Ints
) -> tuple[Ints, Ints, Ints]:
    """The distinct fragments, as offsets into nodes and a row of sums each. Adds to `totals`.

    A fragment without a strand is shared among those that hold it, by their depth. An end that
    reaches at most `short_overhang` bases into a node, or a long read's twice that, says nothing
    about that node. At the longest block of a fragment in no graph, `missed` gets
    `weight << 2 | strand`.
    """
    longest = 2 * len(graphs.start) + 2
    fit = _Fit(filled(3, 0), np.empty((3, longest), np.int64), np.empty((3, 3), np.int64))
    offsets, nodes, sums = filled(1, 0), unfilled(0), unfilled(0)
    first = size = 0
    while first < len(blocks):
        room = 2 * size + 2048
        offsets, sums = resized(offsets, room + 1), resized(sums, room * N_SUMS)
        slots, nodes = hash_slots(room), resized(nodes, 2 * offsets[size] + 4 * room + 3 * longest)
        for row in range(size):
            slots[_slot(slots, sums, sums[row * N_SUMS + HASH])] = row
        table = _Distinct(slots, offsets, nodes, sums)
        first, size = _fill(blocks, first, graphs, short_overhang, fit, table, size, totals, missed)
    return offsets[: size + 1], nodes[: offsets[size]], sums[: size * N_SUMS]


@hot
def _fill(
    blocks: Ints,
    first: int,
    graphs: Lookup,
    short_overhang: int,
    fit: _Fit,
    table: _Distinct,
    size: int,
    totals: Ints,
    missed: Ints,
) -> tuple[int, int]:
    """Place fragments for as long as the table is sure to have room. Gives the next, and `size`."""
    guesses, paths, fits = fit
    slots, offsets, nodes, sums = table
    while (
        first < len(blocks) and size + 3 < len(offsets) and offsets[size] + paths.size <= len(nodes)
    ):
        last, flags = fragment_end(blocks, first), blocks[first, FLAGS]
        sample, overhang = flags >> SAMPLE, short_overhang * (2 if flags & LONG else 1)
        whole = _fit(blocks, first, last, graphs, overhang, guesses, paths, fits)
        weight = weight_of(flags)
        start, end = blocks[first, START], blocks[last - 1, END]
        if not whole:
            totals[sample, FIRST_UNPLACED] = min(totals[sample, FIRST_UNPLACED], start)
            missed[_longest(blocks, first, last)] = weight << 2 | flags >> STRAND & 3
        totals[sample, PLACED if whole else UNPLACED] += weight
        while weight and whole:
            strand = (fits[0, 2] == 0) * (1 + (fits[1, 2] == 0))
            length, claim, fits[strand, 2] = fits[strand, 0], fits[strand, 2], 0
            share = weight if claim == whole else (weight * claim + whole // 2) // whole
            weight, whole = weight - share, whole - claim
            if not share:
                continue
            key, n_bases = 0, 0
            for index in range(length):
                node = nodes[offsets[size] + index] = paths[strand, index]
                # By position, so that the hash is the same in any batch.
                key = scramble(key + (0 if node == BREAK else graphs.end[node] << 2 | strand))
                n_bases += (
                    2 * MAX_FRAGMENT if node == BREAK else graphs.end[node] - graphs.start[node]
                )
            key += SALT * sample
            slot = _slot(slots, sums, key)
            if slots[slot] < 0:
                slots[slot], offsets[size + 1] = size, offsets[size] + length
                for column in range(N_SUMS):
                    sums[size * N_SUMS + column] = 0
                sums[size * N_SUMS + OWNER], sums[size * N_SUMS + HASH] = sample, key
                size += 1
            row = slots[slot] * N_SUMS
            left = start - graphs.start[paths[strand, 0]]
            right = end - graphs.end[paths[strand, length - 1]]
            sums[row + COUNT] += share
            sums[row + SEEN] += 2 * share if flags & HALF else share
            sums[row + MULTIS] += share if flags & MULTI else 0
            sums[row + AT_LEFT] += share if abs(left) <= AT_END else 0
            sums[row + AT_RIGHT] += share if abs(right) <= AT_END else 0
            sums[row + LEFT_TAILS] += share if flags & TAIL_LEFT else 0
            sums[row + RIGHT_TAILS] += share if flags & TAIL_RIGHT else 0
            if not flags & MULTI:
                far = 2 * share if flags & HALF else 0
                is_reversed = (flags & REVERSED != 0) != (flags & SECOND != 0)
                sums[row + LEFT_MATES] += share if left < -AT_END else far * is_reversed
                sums[row + RIGHT_MATES] += share if right > AT_END else far * (not is_reversed)
            n_bases += right - left
            is_inside = (left >= -overhang) & (right <= overhang)
            share *= is_inside & (n_bases <= MAX_FRAGMENT) & (flags & PAIRED != 0)
            totals[sample, N_MEASURED] += share
            totals[sample, MEASURED_BASES] += share * n_bases
        first = last
    return first, size


@hot
def _longest(blocks: Ints, first: int, last: int) -> int:
    best = first
    for block in range(first + 1, last):
        if blocks[block, END] - blocks[block, START] > blocks[best, END] - blocks[best, START]:
            best = block
    return best


@hot
def _slot(slots: Ints, sums: Ints, key: int) -> int:
    slot = key & (len(slots) - 1)
    while slots[slot] >= 0 and sums[slots[slot] * N_SUMS + HASH] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@hot
def _fit(
    blocks: Ints,
    first: int,
    last: int,
    graphs: Lookup,
    overhang: int,
    guesses: Ints,
    paths: Ints,
    fits: Ints,
) -> int:
    """Write each strand's path, and in `fits` its length, bases and claim. Gives all claims."""
    known, n_bases, most = blocks[first, FLAGS] >> STRAND & 3, 0, 0
    for block in range(first, last):
        n_bases += blocks[block, END] - blocks[block, START]
    for strand in range(3):
        fits[strand, 0] = fits[strand, 1] = fits[strand, 2] = 0
        low, high = graphs.strands[strand], graphs.strands[strand + 1]
        if low == high or (known and strand != known):
            continue
        node = first_above_near(graphs.end, low, high, blocks[first, START], guesses[strand])
        guesses[strand] = node
        if node == high or graphs.start[node] >= blocks[last - 1, END]:
            continue
        is_inside = graphs.start[node] <= blocks[first, START]
        if is_inside and blocks[last - 1, END] <= graphs.end[node] and n_bases:
            paths[strand, 0], found = node, (1, n_bases, max(graphs.depth[node], 1))
        else:
            gene, is_main = graphs.gene[node], False
            while True:  # The first node's gene mostly holds enough bases to be the main one.
                found = _thread(
                    blocks, first, last, graphs, node, high, gene, overhang, paths, strand
                )
                if is_main or 2 * found[1] > n_bases:
                    break
                gene, is_main = _main_gene(blocks, first, last, graphs, node, high), True
        fits[strand, 0], fits[strand, 1], fits[strand, 2] = found
        most = max(most, found[1])
    whole = 0
    for strand in range(3):
        if 3 * fits[strand, 1] < n_bases or 10 * fits[strand, 1] < 9 * most:
            fits[strand, 2] = 0
        whole += fits[strand, 2]
    return whole


@hot
def _main_gene(blocks: Ints, first: int, last: int, graphs: Lookup, node: int, high: int) -> int:
    """The gene that holds most of the bases, if one holds over half of those in nodes; or -1."""
    gene, lead = -1, 0
    for block in range(first, last):
        start, end = blocks[block, START], blocks[block, END]
        node = other = first_above_near(graphs.end, node, high, start, node)
        while other < high and graphs.start[other] < end and start < end:
            overlap = min(end, graphs.end[other]) - max(start, graphs.start[other])
            lead += overlap if graphs.gene[other] == gene else -overlap
            if lead < 0:
                gene, lead = graphs.gene[other], -lead
            other += 1
    return gene


@hot
def _thread(
    blocks: Ints,
    first: int,
    last: int,
    graphs: Lookup,
    node: int,
    high: int,
    gene: int,
    overhang: int,
    paths: Ints,
    strand: int,
) -> tuple[int, int, int]:
    """Write the nodes of one gene under the blocks. Gives their number, bases and least depth."""
    size = n_bases = 0
    previous, least = -1, 1 << 40
    for block in range(first, last):
        start, end = blocks[block, START], blocks[block, END]
        is_spliced = blocks[block, FLAGS] & SPLICED != 0
        is_continued = block + 1 < last and blocks[block + 1, FLAGS] & SPLICED != 0
        slack = overhang if end - start > 2 * overhang else 0
        inner_start, inner_end = start + (0 if is_spliced else slack), end
        inner_end -= 0 if is_continued else slack
        node = other = first_above_near(graphs.end, node, high, inner_start, node)
        while other < high and graphs.start[other] < inner_end and start < end:
            if graphs.gene[other] == gene:
                n_bases += min(end, graphs.end[other]) - max(start, graphs.start[other])
                if other != previous:
                    if previous >= 0:
                        is_next = start < graphs.end[previous] == graphs.start[other]
                        is_across = is_spliced and graphs.start[other] == start
                        is_across = is_across and graphs.end[previous] == blocks[block - 1, END]
                        if not ((is_next or is_across) and _has_edge(graphs, previous, other)):
                            paths[strand, size] = BREAK
                            size += 1
                    paths[strand, size] = previous = other
                    least = min(least, graphs.depth[other])
                    size += 1
            other += 1
    return size, n_bases, max(least, 1) if size else 0


@hot
def _has_edge(graphs: Lookup, left: int, right: int) -> bool:
    for edge in range(graphs.edges[left], graphs.edges[left + 1]):
        if graphs.right[edge] == right:
            return True
    return False
