"""Flows as exact integers: each gene counts in units of its last decimal."""

import math

import numpy as np

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.jit import Floats, Ints, hot, kernel

MAX_FLOW = 1 << 53
"""The largest flow: every whole number up to it is exact in the float64 `weight` column."""
MAX_TOTAL = 1 << 61
"""The largest sum of one gene's flows, which leaves int64 room for a sum or difference of sums."""

_SHORT_DECIMAL = 1e11  # Flows with more digits than this are taken as floats with rounding noise.
_LONG_DECIMAL = 1e14
_FLOAT_NOISE = 1e-12


@hot
def _is_usable(value: float) -> bool:
    return 0.0 <= value <= MAX_FLOW


@hot
def _fits(values: Floats, first: int, end: int, scale: float) -> bool:
    """Whether the values are whole once scaled, up to the noise of adding floats."""
    noise = 0.0 if scale == 1.0 else 4e-15
    for index in range(first, end):
        scaled = values[index] * scale
        if _is_usable(values[index]) and abs(scaled - np.rint(scaled)) > noise * scaled:
            return False
    return True


@kernel
def to_units(start: Ints, values: Floats) -> tuple[Ints, Floats, Ints]:
    """Each value in units, each gene's units for a flow of 1, and its float noise in units.

    A value that is negative, too large or not a number becomes -1.
    """
    n_genes = len(start) - 1
    units, noise = filled(len(values), -1), filled(n_genes, 0)
    scales = np.empty(n_genes, np.float64)
    for gene in range(n_genes):
        first, end = start[gene], start[gene + 1]
        largest, total = 0.0, 0.0
        for index in range(first, end):
            if _is_usable(values[index]):
                largest, total = max(largest, values[index]), total + values[index]
        scale = 1.0
        while not _fits(values, first, end, scale):
            if largest * scale * 10 > _SHORT_DECIMAL or scale > 1e290:
                room = min(_LONG_DECIMAL / largest, MAX_TOTAL / 4 / total, 1e300)
                scale = 10.0 ** max(math.floor(math.log10(room)), 0)
                noise[gene] = 1 + int(largest * scale * _FLOAT_NOISE)
                break
            scale *= 10
        scales[gene] = scale
        for index in range(first, end):
            if _is_usable(values[index]):
                units[index] = int(np.rint(values[index] * scale))
    return units, scales, noise
