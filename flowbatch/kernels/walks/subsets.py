"""Subset constraints: a walk holds one if it has its nodes and edges, in any order."""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, kernel
from flowbatch.kernels.paths import Paths


class Subsets(NamedTuple):
    """Gene g has the constraints `start[g]` up to `start[g + 1]`, as `Constraints` has.

    Constraint c has the needs `first[c]` up to `first[c + 1]`. A walk meets need n by any of the
    edges `begin[n]` up to `end[n]`: those out of a node, or the parallel ones between two.
    """

    start: Ints
    first: Ints
    begin: Ints
    end: Ints
    demand: Ints


class Cycles(NamedTuple):
    """What the kernels know of a batch of graphs with cycles."""

    graphs: Graphs
    component: Ints
    is_cut: Ints
    """1 for the edges of each gene's widest cut."""
    subsets: Subsets


@kernel
def held_amounts(graphs: Graphs, subsets: Subsets, paths: Paths, amount: Ints) -> Ints:
    """For each constraint, the sum of the amounts of the walks that hold it."""
    held, taken_by = filled(len(subsets.demand), 0), filled(len(graphs.src), -1)
    for path in range(paths.size):
        gene = paths.gene[path]
        base, size = graphs.edge_start[gene], graphs.edge_start[gene + 1] - graphs.edge_start[gene]
        for step in range(paths.start[path], paths.start[path + 1]):
            if 0 <= paths.edges[step] < size:
                taken_by[base + paths.edges[step]] = path
        for index in range(subsets.start[gene], subsets.start[gene + 1]):
            n_missed = 0
            for need in range(subsets.first[index], subsets.first[index + 1]):
                is_met = False
                for edge in range(subsets.begin[need], subsets.end[need]):
                    is_met |= taken_by[base + edge] == path
                n_missed += not is_met
            held[index] += amount[path] * (n_missed == 0)
    return held
