"""Stored representatives back to paths. The tables come from a file, so nothing is trusted."""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.jit import Ints, hot, kernel

BROKEN, TOO_LARGE = -1, -2
ALONE = -2
"""The `dst` of a path that is only its `src`."""


class Stored(NamedTuple):
    """The optimal form, with a node given as its row of the extensions, or -1 if it has none."""

    before: Ints
    after: Ints
    gene: Ints
    """Of each path; ascending."""
    src: Ints
    dst: Ints
    first: Ints
    last: Ints


@hot
def _count_nodes(parent: Ints, node: int, goal: int) -> int:
    """The nodes from `node` to `goal`, or BROKEN if the way ends before it or runs in a circle."""
    count = 1
    while node >= 0 and node != goal and count <= len(parent):
        node, count = parent[node], count + 1
    return count if node >= 0 and node == goal else BROKEN


@kernel
def count_nodes(stored: Stored, n_genes: int, max_nodes: int) -> tuple[Ints, Ints, Ints]:
    """Each path's nodes up to and after its edge, and each gene's total, BROKEN or TOO_LARGE."""
    size = len(stored.gene)
    left, right, totals = filled(size, 0), filled(size, 0), filled(n_genes, 0)
    for path in range(size):
        gene = stored.gene[path]
        if totals[gene] < 0:
            continue
        left[path] = _count_nodes(stored.before, stored.src[path], stored.first[path])
        if stored.dst[path] != ALONE:
            right[path] = _count_nodes(stored.after, stored.dst[path], stored.last[path])
        totals[gene] += left[path] + right[path]
        if left[path] == BROKEN or right[path] == BROKEN:
            totals[gene] = BROKEN
        elif totals[gene] > max_nodes:
            totals[gene] = TOO_LARGE
    return left, right, totals


@kernel
def list_nodes(stored: Stored, left: Ints, offsets: Ints) -> Ints:
    """The nodes of all paths, end to end, given where each path starts."""
    nodes = filled(offsets[len(offsets) - 1], 0)
    for path in range(len(left)):
        middle, node = offsets[path] + left[path], stored.src[path]
        for place in range(middle - 1, offsets[path] - 1, -1):
            nodes[place], node = node, stored.before[node]
        node = stored.dst[path]
        for place in range(middle, offsets[path + 1]):
            nodes[place], node = node, stored.after[node]
    return nodes
