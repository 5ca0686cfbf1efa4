"""A growing list of weighted paths."""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled, resized
from flowbatch.kernels.jit import Ints, kernel


class Paths(NamedTuple):
    """Path i, for i below `size`, is `edges[start[i]:start[i + 1]]`, numbered within its gene."""

    size: int
    gene: Ints
    weight: Ints
    start: Ints
    edges: Ints


@kernel
def no_paths() -> Paths:
    """An empty list."""
    return Paths(0, filled(8, 0), filled(8, 0), filled(9, 0), filled(64, 0))


@kernel
def add_path(paths: Paths, gene: int, weight: int, route: Ints, length: int) -> Paths:
    """The list with the edges `route[:length]` added. It shares its arrays with the old list."""
    size, genes, weights, start, edges = paths
    if size == len(genes):
        genes, weights = resized(genes, 2 * size + 8), resized(weights, 2 * size + 8)
        start = resized(start, 2 * size + 9)
    first = start[size]
    if first + length > len(edges):
        edges = resized(edges, 2 * (first + length))
    for step in range(length):
        edges[first + step] = route[step]
    genes[size], weights[size], start[size + 1] = gene, weight, first + length
    return Paths(size + 1, genes, weights, start, edges)
