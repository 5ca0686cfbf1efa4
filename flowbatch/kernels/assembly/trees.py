"""Boosted decision trees."""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch.kernels.jit import Floats, kernel

_BLOCK = 64


class Trees(NamedTuple):
    """Full trees of one depth, a row for each. The children of split i are 2i + 1 and 2i + 2."""

    feature: Annotated[NDArray[np.uint8], "2d"]
    threshold: Annotated[NDArray[np.float32], "2d"]
    """A larger value goes to the second child."""
    leaf: Annotated[NDArray[np.float32], "2d"]


@kernel
def tree_sums(trees: Trees, features: Annotated[NDArray[np.float32], "2d"]) -> Floats:
    """The sum of the leaves that each column of `features` reaches."""
    size, n_splits = features.shape[1], trees.feature.shape[1]
    sums, at = np.empty(size), np.empty(_BLOCK, np.uint32)
    block = np.empty((_BLOCK, len(features)), np.float32)
    # Many cases go down a tree level by level, so that the processor can overlap their loads.
    for first in range(0, size, _BLOCK):
        n_cases = min(_BLOCK, size - first)
        for case in range(n_cases):
            sums[first + case] = 0.0
            for feature in range(len(features)):
                block[case, feature] = features[feature, first + case]
        for tree in range(len(trees.feature)):
            for case in range(n_cases):
                at[case] = 0
            while at[0] < n_splits:
                for case in range(n_cases):
                    split = at[case]
                    value = block[case, trees.feature[tree, split]]
                    at[case] = 2 * split + 1 + (value > trees.threshold[tree, split])
            for case in range(n_cases):
                sums[first + case] += trees.leaf[tree, at[case] - n_splits]
    return sums
