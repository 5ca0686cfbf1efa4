"""Small array routines. NumPy's own take Numba seconds each to compile."""

import numpy as np

from flowbatch.kernels.jit import Ints, hot, inner

HUGE = 1 << 62
"""Larger than any sum of one gene's flows."""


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


@inner
def sorted_order(keys: Ints, size: int) -> Ints:
    """The indexes below `size` by ascending key, equal keys in their first order."""
    run = 16
    order = np.empty(size, np.int64)
    for index in range(size):
        place = index
        while place % run and keys[order[place - 1]] > keys[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
    while run < size:
        merged = np.empty(size, np.int64)
        for first in range(0, size, 2 * run):
            middle, end = min(first + run, size), min(first + 2 * run, size)
            left, right = first, middle
            for place in range(first, end):
                if right == end or (left < middle and keys[order[left]] <= keys[order[right]]):
                    merged[place] = order[left]
                    left += 1
                else:
                    merged[place] = order[right]
                    right += 1
        order = merged
        run *= 2
    return order


@inner
def group_by(keys: Ints, size: int, n_groups: int) -> tuple[Ints, Ints]:
    """Offsets and members: the indexes with key g are `members[offsets[g]:offsets[g + 1]]`."""
    offsets = filled(n_groups + 2, 0)
    for index in range(size):
        offsets[keys[index] + 2] += 1
    for group in range(n_groups):
        offsets[group + 2] += offsets[group + 1]
    members = np.empty(size, np.int64)
    for index in range(size):
        members[offsets[keys[index] + 1]] = index
        offsets[keys[index] + 1] += 1
    return offsets[: n_groups + 1], members


@hot
def scramble(value: int) -> int:
    """A non-negative hash. Applied to a counter, it is a random number generator."""
    bits = np.uint64(value) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((bits ^ (bits >> np.uint64(31))) >> np.uint64(1))  # type: ignore[return-value]
