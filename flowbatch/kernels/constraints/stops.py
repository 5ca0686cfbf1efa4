"""Constraints as the nodes at which a path must stop, and the paths that hold them."""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, kernel
from flowbatch.kernels.paths import Paths


class Constraints(NamedTuple):
    """Gene g has the constraints `start[g]` up to `start[g + 1]`.

    Constraint c has the stops `first[c]` up to `first[c + 1]`, at least one, by rising node.
    """

    start: Ints
    first: Ints
    node: Ints
    tied: Ints
    """1 where the next stop must follow by a single edge, which may be any of parallel ones."""
    demand: Ints
    """The least total weight of the paths that hold it, in units. Even at 0 one path must."""


@kernel
def inside_edges(graph: Graph, constraints: Constraints, index: int) -> Ints:
    """1 for the edges that pass no stop by. A path holds the constraint if it has only those."""
    inside = filled(len(graph.src), 1)
    stop, end = constraints.first[index], constraints.first[index + 1]
    for edge in range(len(graph.src)):
        while stop < end and constraints.node[stop] <= graph.src[edge]:
            stop += 1
        if stop < end:
            ahead = constraints.node[stop]
            tied = stop > constraints.first[index] and constraints.tied[stop - 1]
            inside[edge] = graph.dst[edge] == ahead if tied else graph.dst[edge] <= ahead
    return inside


@hot
def holds(constraints: Constraints, index: int, dst: Ints, route: Ints) -> bool:
    """Whether a route of edges with these heads holds a constraint."""
    stop, end = constraints.first[index], constraints.first[index + 1]
    tied = 0
    for edge in route:
        if dst[edge] == constraints.node[stop]:
            tied, stop = constraints.tied[stop], stop + 1
            if stop == end:
                return True
        elif tied or dst[edge] > constraints.node[stop]:
            break
    return False


@kernel
def held_weights(graphs: Graphs, constraints: Constraints, paths: Paths) -> Ints:
    """For each constraint the total weight of its gene's paths that hold it."""
    held = filled(len(constraints.demand), 0)
    for path in range(paths.size):
        gene = paths.gene[path]
        dst = graphs.dst[graphs.edge_start[gene] :]
        route = paths.edges[paths.start[path] : paths.start[path + 1]]
        for index in range(constraints.start[gene], constraints.start[gene + 1]):
            if holds(constraints, index, dst, route):
                held[index] += paths.weight[path]
    return held


@kernel
def inside_bits(graphs: Graphs, constraints: Constraints, start: Ints, chosen: Ints) -> Ints:
    """For each edge of gene g, bit i if it is inside the constraint `chosen[start[g] + i]`."""
    bits = filled(len(graphs.src), 0)
    for gene in range(len(start) - 1):
        if start[gene] < start[gene + 1]:
            graph = graph_of(graphs, gene)
            for bit in range(start[gene + 1] - start[gene]):
                inside = inside_edges(graph, constraints, chosen[start[gene] + bit])
                for edge in range(len(inside)):
                    bits[graphs.edge_start[gene] + edge] |= inside[edge] << bit
    return bits
