"""What paths must fit in one gene, and what an edge's load costs.

An edge here is a run of the gene's edges that every path takes whole, so it has several measured
flows, its targets. Its load is the total weight of the paths through it. Weights are integers:
real weights count in steps so fine that the search can round to them.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.constraints.subpaths import Masks
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Floats, Ints, hot, inner, kernel

FEWEST, ABSOLUTE, SQUARES, SLACK = range(4)
"""What is minimised: only the number of paths, an error on the edges, or the paths' slacks."""


class NoisyGraph(NamedTuple):
    """Each edge's load must lie between `low` and the graph's flow."""

    objective: int
    graph: Graph
    low: Ints
    first: Ints
    """Edge e has the targets `target[first[e]:first[e + 1]]`, in rising order; maybe none."""
    target: Floats
    inside: Ints
    """For each constraint and edge, 1 if a path that holds the constraint may have the edge."""
    demand: Ints
    heaviest: int
    """No path needs more weight than this."""
    whole: int
    """1 if the weights must be integers, 0 if the integers only stand for real numbers."""
    grain: float
    """0 if costs are whole numbers. Else the cost of an error of 1 in the flows' last decimal."""


class NoisyGraphs(NamedTuple):
    """The fields of `NoisyGraph` for a whole batch."""

    objective: int
    graphs: Graphs
    low: Ints
    first: Ints
    target: Floats
    masks: Masks
    heaviest: Ints
    whole: Ints
    grain: Floats


@kernel
def noisy_graph_of(batch: NoisyGraphs, gene: int) -> NoisyGraph:
    """One gene of a batch, as views of the batch's arrays."""
    first, end = batch.graphs.edge_start[gene], batch.graphs.edge_start[gene + 1]
    masks = batch.masks
    return NoisyGraph(
        batch.objective,
        graph_of(batch.graphs, gene),
        batch.low[first:end],
        batch.first[first : end + 1],
        batch.target,
        masks.inside[masks.first[gene] : masks.first[gene + 1]],
        masks.demand[masks.start[gene] : masks.start[gene + 1]],
        batch.heaviest[gene],
        batch.whole[gene],
        batch.grain[gene],
    )


@hot
def marginal(objective: int, target: Floats, first: int, end: int, load: int, step: int) -> float:
    """What each unit costs when a load rises by `step`: in squared errors, or absolute ones."""
    total = 0.0
    for index in range(first, end):
        over = load - target[index]
        if objective == SQUARES:
            total += 2 * over + step
        else:
            total += max(-1.0, min(1.0, 1 + 2 * over / step))
    return total


@hot
def total_error(objective: int, target: Floats, first: Ints, load: Ints) -> float:
    """The sum of the squared errors, or else the absolute ones, of all edges."""
    total = 0.0
    for edge in range(len(load)):
        for index in range(first[edge], first[edge + 1]):
            over = load[edge] - target[index]
            total += over * over if objective == SQUARES else abs(over)
    return total


@inner
def zeros(size: int) -> Floats:
    """A new array of floats."""
    array = np.empty(size, np.float64)
    for index in range(size):
        array[index] = 0.0
    return array
