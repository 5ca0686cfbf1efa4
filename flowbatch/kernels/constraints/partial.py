"""Constraints that a path need only hold in part.

Such a constraint is a list of parts, each a node or a step between two nodes, with a size. A path
that lacks a part has exactly one edge that passes it by. So what a path misses of a constraint is a
sum over its edges, and stays one when edges are merged into runs.
"""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, kernel
from flowbatch.kernels.paths import Paths


class Partial(NamedTuple):
    """Gene g has the constraints from `start[g]` on, and constraint c the parts from `first[c]`."""

    start: Ints
    first: Ints
    tail: Ints
    head: Ints
    """-1 where the part is the node `tail` alone."""
    size: Ints
    allowance: Ints
    """The most that a path may miss of each constraint, and still hold it."""


@kernel
def run_misses(graphs: Graphs, partial: Partial, run_of: Ints, run_start: Ints) -> Ints:
    """For each constraint and each run of its gene, the size of the parts that the run misses."""
    n_genes, room = len(run_start) - 1, 0
    for gene in range(n_genes):
        n_runs = run_start[gene + 1] - run_start[gene]
        room += n_runs * (partial.start[gene + 1] - partial.start[gene])
    miss, place = filled(room, 0), 0
    for gene in range(n_genes):
        for index in range(partial.start[gene], partial.start[gene + 1]):
            for part in range(partial.first[index], partial.first[index + 1]):
                tail, head = partial.tail[part], partial.head[part]
                for edge in range(graphs.edge_start[gene], graphs.edge_start[gene + 1]):
                    src, dst = graphs.src[edge], graphs.dst[edge]
                    if src > tail:
                        break
                    if dst > tail and (src < tail or 0 <= head != dst):
                        miss[place + run_of[edge] - run_start[gene]] += partial.size[part]
            place += run_start[gene + 1] - run_start[gene]
    return miss


@kernel
def held_in_part(graphs: Graphs, partial: Partial, paths: Paths) -> Ints:
    """The total weight of the paths that have enough of each constraint's parts."""
    held, n_nodes = filled(len(partial.allowance), 0), graphs.node_start[len(partial.start) - 1]
    visitor, onward = filled(n_nodes, -1), filled(n_nodes, -1)
    for path in range(paths.size):
        gene = paths.gene[path]
        base, first = graphs.node_start[gene], graphs.edge_start[gene]
        for edge in paths.edges[paths.start[path] : paths.start[path + 1]]:
            node = base + graphs.src[first + edge]
            visitor[node], onward[node] = path, graphs.dst[first + edge]
        for index in range(partial.start[gene], partial.start[gene + 1]):
            missed = 0
            for part in range(partial.first[index], partial.first[index + 1]):
                node = base + partial.tail[part]
                if visitor[node] != path or 0 <= partial.head[part] != onward[node]:
                    missed += partial.size[part]
            held[index] += paths.weight[path] * (missed <= partial.allowance[index])
    return held
