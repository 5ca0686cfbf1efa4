"""One step of a sweep: the best ways in which the paths at a node can fill one edge.

A state is a row of numbers: how many paths it has, and then each path's node and weight.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import HUGE, filled, scramble, sort_by
from flowbatch.kernels.fewest.course import LIKELIHOOD, NAT, Course, is_last, odds_of, slot_of
from flowbatch.kernels.jit import Ints, Matrix, hot, inner

SPLIT_COST = 75 * NAT
"""So high that the odds decide only among states of as many paths."""
_FREE = 62
"""Subsets are sought among so many of the lightest paths at a node, as a subset is a bit mask."""
_SUBSET_STEPS, _SPLIT_STEPS = 2000, 200
"""For one state and one edge."""

COST, KEY, PARENT, MASK, SPLIT, PART = range(6)
"""The columns of a move: the cost and the hash of the state that it gives, the state that it starts
from, the free paths that take the edge whole, the path that is split or -1, and its part."""
SIZE, FIRST, REST, MOVES, WIDTH, STEPS, TOLERANCE, ROUND = range(8)
"""The places of `Beam.tally`: the paths at the node, the first that is free, and the flow that is
left for those; the moves in the heap, and the most that it may hold; `ROUND` counts the heaps."""
SUM, RESIDUES, TAKE, WAIT = range(4)
"""The columns of `Beam.free`: the sum of the weights from this one on, and a bit for each sum
modulo 64 of a subset of them; what it costs to take this one, and not to."""


class Beam(NamedTuple):
    """The workspace."""

    moves: Matrix
    """The best moves over the edge in hand, as a heap with the worst on top."""
    seen: Ints
    """Hashes of the states that they give."""
    here: Ints
    """The places in a state of the weights at the node, heaviest first."""
    keys: Ints
    taken: Ints
    """For each of those before the first free one, whether it takes the edge."""
    free: Matrix
    tally: Ints


@inner
def new_beam(room: int, width: int, tolerance: int) -> Beam:
    """For up to `width` states of `room` numbers."""
    moves, free = np.empty((width, 6), np.int64), np.empty((_FREE + 1, 4), np.int64)
    here, keys, taken, tally = filled(room, 0), filled(room, 0), filled(room, 0), filled(8, 0)
    tally[WIDTH], tally[TOLERANCE] = width, tolerance
    return Beam(moves, filled(16 * width + 1, 0), here, keys, taken, free, tally)


@hot
def gather(beam: Beam, state: Ints, course: Course, level: int) -> None:
    """List the weights at an edge's tail. Those that are not free take it as far as needed."""
    size, here, light, node = 0, beam.here, 0, course.tail[level]
    for place in range(2, 2 * state[0] + 1, 2):
        if state[place - 1] == node:
            here[size], beam.keys[place], size = place, -state[place], size + 1
    sort_by(beam.keys, here, size, beam.taken)
    first, rest = max(size - _FREE, 0), HUGE if is_last(course, level) else course.flow[level]
    for index in range(first, size):
        light += state[here[index]]
    for index in range(first):
        beam.taken[index] = state[here[index]] <= rest and rest > light // 2
        rest -= beam.taken[index] * state[here[index]]
    beam.tally[SIZE], beam.tally[FIRST], beam.tally[REST] = size, first, rest
    beam.tally[STEPS] += state[0] + 16 * size


@hot
def worst_cost(beam: Beam) -> int:
    """What a move must be below to be kept."""
    return beam.moves[0, COST] if beam.tally[MOVES] == beam.tally[WIDTH] else HUGE


@hot
def _offer(beam: Beam, cost: int, key: int, parent: int, mask: int, split: int, part: int) -> None:
    """Keep a move if it is among the best, and no other is known to give the same state."""
    moves, size, slot = beam.moves, beam.tally[MOVES], key % (16 * beam.tally[WIDTH] + 1)
    mark = key + beam.tally[ROUND]
    if cost >= worst_cost(beam) or (size and beam.seen[slot] == mark):
        return
    beam.seen[slot], rises = mark, size < beam.tally[WIDTH]
    place = size if rises else 0
    beam.tally[MOVES] += rises
    beam.tally[STEPS] += 40
    while True:
        other = (place - 1) // 2 if rises else 2 * place + 1
        if not rises and other + 1 < size and moves[other + 1, COST] > moves[other, COST]:
            other += 1
        if not 0 <= other < size or (moves[other, COST] < cost) != rises:
            break
        for column in range(6):
            moves[place, column] = moves[other, column]
        place = other
    moves[place, COST], moves[place, KEY], moves[place, PARENT] = cost, key, parent
    moves[place, MASK], moves[place, SPLIT], moves[place, PART] = mask, split, part


@hot
def _takes(beam: Beam, mask: int, index: int) -> int:
    first = beam.tally[FIRST]
    return beam.taken[index] if index < first else mask >> index - first & 1


@hot
def _hash(weight: int, node: int) -> int:
    """Small enough that a state's sum of them does not overflow."""
    return scramble(scramble(weight) ^ node) >> 16


@hot
def _key_change(beam: Beam, state: Ints, course: Course, level: int, mask: int) -> int:
    change = 0
    for index in range(beam.tally[SIZE]):
        if _takes(beam, mask, index):
            weight = state[beam.here[index]]
            change += _hash(weight, course.head[level]) - _hash(weight, course.tail[level])
    return change


@hot
def _weigh_free(beam: Beam, state: Ints, course: Course, level: int) -> int:
    """Fill `free`. Each path costs a little whichever it does, and it gives the sum of that."""
    free, first, base = beam.free, beam.tally[FIRST], 0
    size, tolerance = beam.tally[SIZE] - first, min(beam.tally[TOLERANCE], 32)
    free[size, SUM], free[size, RESIDUES] = (
        0,
        (2 << tolerance) - 1 | (-1 << 64 - tolerance if tolerance else 0),
    )
    residues = np.uint64(free[size, RESIDUES])
    for index in range(size - 1, -1, -1):
        weight = state[beam.here[first + index]]
        residues |= residues << np.uint64(weight & 63) | residues >> np.uint64(-weight & 63)
        free[index, SUM] = free[index + 1, SUM] + weight
        free[index, RESIDUES] = np.int64(residues)
        odds = odds_of(course, weight, level)
        free[index, TAKE], free[index, WAIT] = max(odds, 0), max(-odds, 0)
        base += 11 * NAT // (NAT + abs(odds) + odds * odds // NAT)  # log(1 + e^-|odds|)
    beam.tally[STEPS] += 16 * size
    return base


@hot
def offer_moves(
    beam: Beam, state: Ints, parent: int, last: Ints, course: Course, level: int, splits: bool
) -> None:
    """Offer the subsets of the gathered paths that fill the edge: whole, or else with a split.

    `last` is the move that gave the state.
    """
    tally, free, tolerance = beam.tally, beam.free, beam.tally[TOLERANCE]
    first, size, rest = tally[FIRST], tally[SIZE] - tally[FIRST], tally[REST]
    if is_last(course, level):
        mask = (1 << size) - 1
        key = last[KEY] + _key_change(beam, state, course, level, mask)
        _offer(beam, last[COST], key, parent, mask, -1, 0)
        return
    base = _weigh_free(beam, state, course, level)
    reach = tolerance + splits * state[beam.here[0]]
    cost, mask, index, steps, is_new = last[COST] + base + splits * SPLIT_COST // 2, 0, 0, 0, True
    while steps < (_SPLIT_STEPS if splits else _SUBSET_STEPS) or (splits and not tally[MOVES]):
        steps += 1
        if is_new and (rest > tolerance) == splits:
            total = cost
            for later in range(index, size):
                total += free[later, WAIT]
            if total < worst_cost(beam):
                key = last[KEY] + _key_change(beam, state, course, level, mask)
                if splits:
                    _offer_splits(beam, state, course, level, total, key, parent, mask, rest)
                else:
                    _offer(beam, total, key, parent, mask, -1, 0)
                steps += size
        is_new = False
        can_fill = splits or free[index, RESIDUES] >> (rest & 63) & 1
        can_fill = can_fill and tolerance < rest <= free[index, SUM] + reach
        if index < size and can_fill and cost < worst_cost(beam):
            weight = state[beam.here[first + index]]
            is_new = weight <= rest + tolerance
            if index and not mask >> index - 1 & 1:  # Of equal paths, the first ones are taken.
                is_new &= weight != state[beam.here[first + index - 1]]
            mask, rest = mask | is_new << index, rest - is_new * weight
            cost, index = cost + free[index, TAKE if is_new else WAIT], index + 1
            continue
        if not mask:
            break
        while not mask >> index - 1 & 1:
            cost, index = cost - free[index - 1, WAIT], index - 1
        mask, rest = mask ^ 1 << index - 1, rest + state[beam.here[first + index - 1]]
        cost += free[index - 1, WAIT] - free[index - 1, TAKE]
    tally[STEPS] += 6 * steps


@hot
def _offer_splits(
    beam: Beam,
    state: Ints,
    course: Course,
    level: int,
    cost: int,
    key: int,
    parent: int,
    mask: int,
    part: int,
) -> None:
    """Offer to take the `part` that a subset lacks from each other path."""
    flows, node = course.flows, course.tail[level]
    cost += SPLIT_COST // 2 - flows[slot_of(flows, part), LIKELIHOOD]
    key += _hash(part, course.head[level])
    for index in range(beam.tally[SIZE]):
        weight = state[beam.here[index]]
        if weight > part + beam.tally[TOLERANCE] and not _takes(beam, mask, index):
            total = cost + flows[slot_of(flows, weight), LIKELIHOOD]
            total -= flows[slot_of(flows, weight - part), LIKELIHOOD]
            beam.tally[STEPS] += 8
            if total < worst_cost(beam):
                change = _hash(weight - part, node) - _hash(weight, node)
                _offer(beam, total, key + change, parent, mask, index, part)


@hot
def make_move(beam: Beam, state: Ints, move: Ints, head: int) -> int:
    """Change a gathered state. It lists the paths that moved in `here`, and counts them."""
    here, count = beam.here, 0
    split = here[max(move[SPLIT], 0)]
    for index in range(beam.tally[SIZE]):
        if _takes(beam, move[MASK], index):
            state[here[index] - 1], here[count], count = head, here[index], count + 1
    if move[SPLIT] >= 0:
        state[0] += 1
        state[2 * state[0] - 1], state[2 * state[0]] = head, move[PART]
        state[split] -= move[PART]
        here[count], count = 2 * state[0], count + 1
    return count
