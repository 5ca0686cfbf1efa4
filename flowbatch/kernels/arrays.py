"""Small array routines. NumPy's own take Numba seconds each to compile."""

import numpy as np

from flowbatch.kernels.jit import Ints, hot, inner

HUGE = 1 << 62
"""Larger than any sum of one gene's flows."""


@inner
def unfilled(size: int) -> Ints:
    """A new array, which takes no memory where it is never written to."""
    return np.empty(size, np.int64)


@inner
def filled(size: int, value: int) -> Ints:
    """A new array of one value."""
    array = np.empty(size, np.int64)
    for index in range(size):
        array[index] = value
    return array


@hot
def copy_into(target: Ints, source: Ints, size: int) -> None:
    """Copy the first `size` values."""
    for index in range(size):
        target[index] = source[index]


@inner
def resized(array: Ints, size: int) -> Ints:
    """A copy that is cut to `size`, or extended to it with undefined values."""
    result = np.empty(size, np.int64)
    copy_into(result, array, min(size, len(array)))
    return result


@hot
def sort_by(keys: Ints, order: Ints, size: int, spare: Ints) -> None:
    """Sort the indexes `order[:size]` by their keys, and keep the order of equal ones."""
    run = 16
    for index in range(size):
        place, moved = index, order[index]
        while place & (run - 1) and keys[order[place - 1]] > keys[moved]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = moved
    while run < size:
        copy_into(spare, order, size)
        for first in range(0, size, 2 * run):
            middle, end = min(first + run, size), min(first + 2 * run, size)
            left, right = first, middle
            for place in range(first, end):
                if right == end or (left < middle and keys[spare[left]] <= keys[spare[right]]):
                    order[place] = spare[left]
                    left += 1
                else:
                    order[place] = spare[right]
                    right += 1
        run *= 2


@inner
def sorted_order(keys: Ints, size: int) -> Ints:
    """The indexes below `size` by ascending key, equal keys in their first order."""
    order = np.empty(size, np.int64)
    for index in range(size):
        order[index] = index
    sort_by(keys, order, size, np.empty(size, np.int64))
    return order


@hot
def group_into(keys: Ints, size: int, n_groups: int, offsets: Ints, members: Ints) -> None:
    """As `group_by`, into arrays that exist. `offsets` needs `n_groups + 2` places."""
    for group in range(n_groups + 2):
        offsets[group] = 0
    for index in range(size):
        offsets[keys[index] + 2] += 1
    for group in range(n_groups):
        offsets[group + 2] += offsets[group + 1]
    for index in range(size):
        members[offsets[keys[index] + 1]] = index
        offsets[keys[index] + 1] += 1


@inner
def group_by(keys: Ints, size: int, n_groups: int) -> tuple[Ints, Ints]:
    """Offsets and members: the indexes with key g are `members[offsets[g]:offsets[g + 1]]`."""
    offsets, members = np.empty(n_groups + 2, np.int64), np.empty(size, np.int64)
    group_into(keys, size, n_groups, offsets, members)
    return offsets[: n_groups + 1], members


@hot
def root_of(parent: Ints, node: int) -> int:
    """The root of a node's tree in a union-find forest. It halves the way there as it goes."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@hot
def scramble(value: int) -> int:
    """A non-negative hash. Applied to a counter, it is a random number generator."""
    bits = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]


@inner
def hash_slots(n_keys: int) -> Ints:
    """An empty table for open addressing, whose size is a power of two."""
    size = 16
    while size < 2 * n_keys:
        size *= 2
    return filled(size, -1)


@hot
def count_bits(word: int) -> int:
    """The number of ones in a word."""
    word -= (word >> 1) & 0x5555555555555555
    word = (word & 0x3333333333333333) + ((word >> 2) & 0x3333333333333333)
    return ((((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101) >> 56) & 127
