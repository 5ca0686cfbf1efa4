"""Finding positions among ascending ones."""

from flowbatch.kernels.jit import Ints, hot


@hot
def first_above(values: Ints, low: int, high: int, value: int) -> int:
    """The first index from `low` to `high` of ascending values with a greater one."""
    while low < high:
        middle = (low + high) >> 1
        if values[middle] > value:
            high = middle
        else:
            low = middle + 1
    return low


@hot
def first_above_near(values: Ints, low: int, high: int, value: int, guess: int) -> int:
    """As `first_above`, and quick if the answer is at or near `guess`."""
    guess, step = min(max(guess, low), high), 1
    left = right = guess
    while left > low and values[left - 1] > value:
        right, left, step = left - 1, max(left - step, low), 2 * step
    while right < high and values[right] <= value:
        left, right, step = right + 1, min(right + step, high), 2 * step
    return first_above(values, left, right, value)
