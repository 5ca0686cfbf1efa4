"""Weighted paths: the one list that holds them, their order in a table, and their nodes."""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled, group_by, resized, sort_by, unfilled
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, kernel


class Paths(NamedTuple):
    """Path i, for i below `size`, is `edges[start[i]:start[i + 1]]`, numbered within its gene."""

    size: int
    gene: Ints
    weight: Ints
    start: Ints
    edges: Ints


class Listing(NamedTuple):
    """Paths in a table's order: solution i has `order[offsets[i]:offsets[i + 1]]`."""

    paths: Paths
    offsets: Ints
    order: Ints
    first: Ints
    """Gene g has the solutions `first[g]` up to `first[g + 1]`: one at least, maybe empty."""
    divisor: Ints
    """What each solution's weights are divided by to give units."""

    @property
    def n_paths(self) -> Ints:
        """The number of paths in each gene's first solution."""
        return self.offsets[self.first[:-1] + 1] - self.offsets[self.first[:-1]]


@kernel
def no_paths() -> Paths:
    """An empty list."""
    return Paths(0, filled(8, 0), filled(8, 0), filled(9, 0), filled(64, 0))


@kernel
def add_path(paths: Paths, gene: int, weight: int, path: Ints, length: int) -> Paths:
    """The list with the edges `path[:length]` added. It shares its arrays with the old list."""
    size, genes, weights, start, edges = paths
    if size == len(genes):
        genes, weights = resized(genes, 2 * size + 8), resized(weights, 2 * size + 8)
        start = resized(start, 2 * size + 9)
    first = start[size]
    if first + length > len(edges):
        edges = resized(edges, 2 * (first + length))
    for step in range(length):
        edges[first + step] = path[step]
    genes[size], weights[size], start[size + 1] = gene, weight, first + length
    return Paths(size + 1, genes, weights, start, edges)


@kernel
def arrange(paths: Paths, listing: Ints, n_listings: int) -> tuple[Ints, Ints]:
    """Offsets and path indexes that group the paths by `listing`, heaviest first in each."""
    offsets, order = group_by(listing, paths.size, n_listings)
    keys, spare = unfilled(paths.size), unfilled(paths.size)
    for path in range(paths.size):
        keys[path] = -paths.weight[path]
    for group in range(n_listings):
        size = offsets[group + 1] - offsets[group]
        if size > 1:
            sort_by(keys, order[offsets[group] :], size, spare)
    return offsets, order


@kernel
def spell(
    graphs: Graphs, paths: Paths, order: Ints, label: Ints, of_nodes: bool
) -> tuple[Ints, Ints]:
    """Offsets and labels of the real nodes, or else the real edges, of the paths in `order`.

    A path that is just the node v has `~v` in place of its edges.
    """
    offsets, labels = filled(len(order) + 1, 0), unfilled(paths.start[paths.size] + paths.size)
    end = 0
    for index in range(len(order)):
        path = order[index]
        gene = paths.gene[path]
        base, first_edge = graphs.node_start[gene], graphs.edge_start[gene]
        sink = graphs.node_start[gene + 1] - base - 1
        for step in range(paths.start[path], paths.start[path + 1]):
            if paths.edges[step] < 0:
                labels[end], end = (
                    label[base + ~paths.edges[step]] if of_nodes else 0,
                    end + of_nodes,
                )
                continue
            edge = first_edge + paths.edges[step]
            src, dst = graphs.src[edge], graphs.dst[edge]
            if of_nodes and src != 0 and step == paths.start[path]:
                labels[end], end = label[base + src], end + 1
            if dst != sink and (of_nodes or src != 0):
                labels[end], end = label[base + dst] if of_nodes else label[edge], end + 1
        offsets[index + 1] = end
    return offsets, labels[:end]


@kernel
def excess_flows(graphs: Graphs, paths: Paths, order: Ints) -> Ints:
    """The flow that must follow each whole path: its first edge's, less what can leak after it."""
    outflow = filled(graphs.node_start[len(graphs.node_start) - 1], 0)
    for gene in range(len(graphs.node_start) - 1):
        for edge in range(graphs.edge_start[gene], graphs.edge_start[gene + 1]):
            outflow[graphs.node_start[gene] + graphs.src[edge]] += graphs.flow[edge]
    excess = filled(len(order), 0)
    for index in range(len(order)):
        path = order[index]
        base, first = graphs.node_start[paths.gene[path]], graphs.edge_start[paths.gene[path]]
        left = graphs.flow[first + paths.edges[paths.start[path]]]
        for step in range(paths.start[path] + 1, paths.start[path + 1]):
            edge = first + paths.edges[step]
            left = max(left - outflow[base + graphs.src[edge]] + graphs.flow[edge], 0)
        excess[index] = left
    return excess
