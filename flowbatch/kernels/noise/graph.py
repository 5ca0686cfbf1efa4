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


class Rules(NamedTuple):
    """What a model may add. Each array is empty where the model has no such rule."""

    trust: Floats
    """Beside `target`: a factor above 0 on each error."""
    penalty: Floats
    """What each edge costs, once, if any path has it."""
    miss: Ints
    """Beside `inside`: how much of each constraint each edge passes by."""
    allowance: Ints
    """The most that a path may miss of each constraint, and still hold it."""
    weights: Ints
    """The set that weights are drawn from, in rising order. It is as large for every gene."""
    length: Ints
    """Each edge's, for `band`."""
    band: Ints
    factor: Floats
    """The slack of a path counts `factor[i]` times from the length `band[i]` on, the first 0."""


_NO_INTS, _NO_FLOATS = np.zeros(0, np.int64), np.zeros(0)
NO_RULES = Rules(
    _NO_FLOATS, _NO_FLOATS, _NO_INTS, _NO_INTS, _NO_INTS, _NO_INTS, _NO_INTS, _NO_FLOATS
)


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
    rules: Rules = NO_RULES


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
    rules: Rules = NO_RULES


@kernel
def noisy_graph_of(batch: NoisyGraphs, gene: int) -> NoisyGraph:
    """One gene of a batch, as views of the batch's arrays."""
    first, end = batch.graphs.edge_start[gene], batch.graphs.edge_start[gene + 1]
    masks, rules = batch.masks, batch.rules
    n_weights = len(rules.weights) // len(batch.whole)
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
        Rules(
            rules.trust,
            rules.penalty[first:end],
            rules.miss[masks.first[gene] : masks.first[gene + 1]],
            rules.allowance[masks.start[gene] : masks.start[gene + 1]],
            rules.weights[gene * n_weights : (gene + 1) * n_weights],
            rules.length[first:end],
            rules.band,
            rules.factor,
        ),
    )


@hot
def trust_of(noisy: NoisyGraph, index: int) -> float:
    """The factor on the error from one target."""
    return noisy.rules.trust[index] if len(noisy.rules.trust) else 1.0


@hot
def edge_trust(noisy: NoisyGraph, edge: int) -> float:
    """The trust in all targets of an edge together."""
    total = 0.0
    for index in range(noisy.first[edge], noisy.first[edge + 1]):
        total += trust_of(noisy, index)
    return total


@hot
def scales_slacks(noisy: NoisyGraph) -> bool:
    """Whether a unit of slack may cover more or less than a unit of error."""
    return len(noisy.rules.trust) + len(noisy.rules.factor) > 0


@hot
def limits_slack(noisy: NoisyGraph, edge: int, index: int) -> tuple[bool, bool]:
    """Whether a load above a target takes slack, and whether one below it does.

    Without trusts, the first target is the upper limit and the last the lower one. They may then
    be in either order, which is how the slacks of other paths are allowed for.
    """
    is_trusting = len(noisy.rules.trust) > 0
    is_first, is_last = index == noisy.first[edge], index == noisy.first[edge + 1] - 1
    return is_trusting or is_first, is_trusting or is_last


@hot
def marginal(objective: int, noisy: NoisyGraph, edge: int, load: int, step: int) -> float:
    """What each unit costs when a load rises by `step`: in squared errors, or absolute ones."""
    total = 0.0
    for index in range(noisy.first[edge], noisy.first[edge + 1]):
        over = load - noisy.target[index]
        if objective == SQUARES:
            total += trust_of(noisy, index) * (2 * over + step)
        else:
            total += trust_of(noisy, index) * max(-1.0, min(1.0, 1 + 2 * over / step))
    return total


@hot
def total_error(noisy: NoisyGraph, load: Ints) -> float:
    """The sum of the squared errors, or else the absolute ones, of all edges."""
    total = 0.0
    for edge in range(len(load)):
        for index in range(noisy.first[edge], noisy.first[edge + 1]):
            over = load[edge] - noisy.target[index]
            error = over * over if noisy.objective == SQUARES else abs(over)
            total += trust_of(noisy, index) * error
    return total


@inner
def zeros(size: int) -> Floats:
    """A new array of floats."""
    array = np.empty(size, np.float64)
    for index in range(size):
        array[index] = 0.0
    return array
