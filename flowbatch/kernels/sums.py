"""The re-adding: whether paths are an answer, in exact integers."""

from typing import NamedTuple

from flowbatch.kernels.arrays import HUGE, filled
from flowbatch.kernels.constraints.subpaths import Constraints, holds
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, hot, kernel
from flowbatch.kernels.paths import Listing


class Limits(NamedTuple):
    """The load that an answer must put on each edge whose `row` is not negative."""

    low: Ints
    high: Ints
    row: Ints
    margin: Ints
    """How far past its limits each gene's loads may be."""
    least: int
    """1 if every edge must be on some path, whatever the margin. Else 0."""


@hot
def _spread(graphs: Graphs, gene: int, listing: Listing, solution: int, load: Ints) -> bool:
    """Put a solution's weights on the edges. False unless each path has one, and is a path."""
    paths, first, end = listing.paths, graphs.edge_start[gene], graphs.edge_start[gene + 1]
    for edge in range(first, end):
        load[edge] = 0
    for path in listing.order[listing.offsets[solution] : listing.offsets[solution + 1]]:
        node = 0
        for step in range(paths.start[path], paths.start[path + 1]):
            edge = first + paths.edges[step]
            if not first <= edge < end or graphs.src[edge] != node:
                return False
            load[edge], node = load[edge] + paths.weight[path], graphs.dst[edge]
        sink = graphs.node_start[gene + 1] - graphs.node_start[gene] - 1
        if node != sink or paths.weight[path] <= 0:
            return False
    return True


@hot
def _fits(graphs: Graphs, gene: int, limits: Limits, divisor: int, load: Ints) -> bool:
    for edge in range(graphs.edge_start[gene], graphs.edge_start[gene + 1]):
        low, high = limits.low[edge] - limits.margin[gene], limits.high[edge] + limits.margin[gene]
        too_light = load[edge] < max(low * divisor, limits.least)
        if limits.row[edge] >= 0 and (too_light or (high < HUGE and load[edge] > high * divisor)):
            return False
    return True


@hot
def _held(
    graphs: Graphs, gene: int, constraints: Constraints, listing: Listing, solution: int, index: int
) -> int:
    """The total weight of the solution's paths that hold a constraint."""
    paths, dst, total = listing.paths, graphs.dst[graphs.edge_start[gene] :], 0
    for path in listing.order[listing.offsets[solution] : listing.offsets[solution + 1]]:
        if holds(constraints, index, dst, paths.edges[paths.start[path] : paths.start[path + 1]]):
            total += paths.weight[path]
    return total


@kernel
def add_up(
    graphs: Graphs, limits: Limits, constraints: Constraints, listing: Listing, genes: Ints
) -> tuple[Ints, Ints, Ints]:
    """Add up every solution of these genes.

    It gives 1 for each gene whose solutions are all answers, 1 for each constraint that one of them
    misses, and the load of the first solution on each edge.
    """
    sound, missed = filled(len(limits.margin), 0), filled(len(constraints.demand), 0)
    load = filled(len(graphs.src), 0)
    for gene in genes:
        sound[gene] = 1
        for solution in range(listing.first[gene + 1] - 1, listing.first[gene] - 1, -1):
            if not _spread(graphs, gene, listing, solution, load):
                sound[gene] = 0
                break
            divisor = listing.divisor[solution]
            sound[gene] &= _fits(graphs, gene, limits, divisor, load)
            for index in range(constraints.start[gene], constraints.start[gene + 1]):
                held = _held(graphs, gene, constraints, listing, solution, index)
                if held == 0 or held // divisor < constraints.demand[index]:
                    sound[gene], missed[index] = 0, 1
    return sound, missed, load
