"""The weights of paths that best explain the fragments, by expectation-maximisation.

docs/assembly-method.md states the model. A weight counts the fragments that hold any one base.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.assembly.reads import Reads
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Floats, Ints, hot, inner, kernel
from flowbatch.kernels.paths import Paths

PENALTY_OFFSET = 0.05
DEAD = 1e-3
"""A path that is lighter than this, and falling, is left at 0."""

# The columns of a fit.
WEIGHT, FREE_WEIGHT, COUNT, EXPOSURE, LOSS, PULL = range(6)
N_COLUMNS = 6


class Fit(NamedTuple):
    """What to fit, and for how long."""

    weight: Floats
    """Each path's first weight."""
    penalty: Floats
    """A path costs twice this, times the square root of its weight plus `PENALTY_OFFSET`."""
    noise: Floats
    """For each node, the weight of the stray fragments of any kind that begin in it."""
    free_rounds: Ints
    """Each gene's rounds without a penalty, which come first."""
    rounds: Ints
    is_rough: bool
    """Whether only the weights are wanted. The other columns are then 0."""


class _Design(NamedTuple):
    """A sparse column for each of a gene's paths. Rows are its fragments and then its nodes."""

    start: Ints
    """Path p has fragments from `start[2 * p]`, and nodes from `start[2 * p + 1]`."""
    row: NDArray[np.uint32]
    value: NDArray[np.float32]
    observed: Floats
    prior: Floats
    """For a fragment the noise, and for a node the shape of its bias."""
    n_fragments: int


@hot
def places(remaining: float, span: float) -> float:
    """Where a fragment can start in so many bases, in spans. Lengths are even within 40% of it."""
    room = remaining / span - 0.6
    return 0.02 * remaining / span + (room - 0.4 if room > 0.8 else max(room, 0.0) ** 2 / 1.6)


@hot
def chance(reads: Reads, gene: int, base: int, fragment: int, entry: Ints, end: Ints) -> float:
    """How likely a path is to give a fragment, up to a factor that all paths share.

    For each node of the path, `entry` has the edge into it and `end` the bases up to its end; the
    last place of `end` has the path's length. Other nodes have the entry -1.
    """
    fragments, span, likelihood = reads.fragments, reads.span[gene], 1.0
    first, last = fragments.first[fragment], fragments.first[fragment + 1] - 1
    for step in range(first + 1, last + 1):
        node, edge = fragments.node[step], fragments.edge[step]
        if entry[node] < 0 or (edge >= 0 and entry[node] != edge):
            return 0.0
        if edge < 0 and not reads.is_long[gene]:
            gap = max(end[node] - reads.length[base + node] - end[fragments.node[step - 1]], 0)
            likelihood /= 1 + (2 * gap / span) ** 3
    if not reads.is_long[gene]:
        return likelihood
    head, tail, model = fragments.node[first], fragments.node[last], reads.model
    if end[head] - reads.length[base + head] > model.near:
        likelihood *= min((reads.length[base + head] + model.near) / model.reach, 0.7)
    if end[len(end) - 1] - end[tail] > model.near:
        # Reads that broke would end anywhere in the node, and seldom all at its very end.
        room = 1 + reads.length[base + tail] / model.near
        room **= 1 - min(fragments.at_end[fragment] / fragments.number[fragment], 1.0)
        likelihood *= model.inner_end * min(room * model.near / 1000, 2.0)
        likelihood /= 1 + ((end[len(end) - 1] - end[tail]) / (4 * model.reach)) ** 2
    return likelihood


@hot
def lay_out(graphs: Graphs, reads: Reads, gene: int, route: Ints, entry: Ints, end: Ints) -> None:
    """Write a path as `chance` takes it."""
    for node in range(len(entry)):
        entry[node] = -1
    length, hurdle = 0, reads.model.hurdle * reads.is_long[gene]
    for edge in route:
        node = graphs.dst[graphs.edge_start[gene] + edge]
        length += reads.length[graphs.node_start[gene] + node]
        length += hurdle * reads.is_junction[graphs.edge_start[gene] + edge]
        entry[node], end[node] = edge, length


@inner
def _design(graphs: Graphs, reads: Reads, paths: Paths, low: int, high: int, fit: Fit) -> _Design:
    gene, fragments = paths.gene[low], reads.fragments
    base, n_nodes = graphs.node_start[gene], graphs.node_start[gene + 1] - graphs.node_start[gene]
    first, span, model = fragments.start[base], reads.span[gene], reads.model
    size = fragments.start[base + n_nodes] - first
    count, prior = np.empty(size + n_nodes), np.empty(size + n_nodes)
    for node in range(n_nodes):
        count[size + node] = 0.0
        prior[size + node] = model.evenness + model.evenness_per_base * reads.length[base + node]
        for fragment in range(fragments.start[base + node], fragments.start[base + node + 1]):
            count[fragment - first] = fragments.number[fragment]
            prior[fragment - first] = fit.noise[base + node]
            count[size + node] += fragments.number[fragment]
    prior[size] = 1e15  # Long reads have no bias, and are all put down to the source.
    room = (high - low) * (size + n_nodes)
    row, value = np.empty(room, np.uint32), np.empty(room, np.float32)
    start, entry, end = filled(2 * (high - low) + 1, 0), filled(n_nodes, 0), filled(n_nodes, 0)
    at = 0
    for path in range(high - low):
        route = paths.edges[paths.start[low + path] : paths.start[low + path + 1]]
        lay_out(graphs, reads, gene, route, entry, end)
        for edge in route:
            node = base + graphs.dst[graphs.edge_start[gene] + edge]
            for fragment in range(fragments.start[node], fragments.start[node + 1]):
                row[at] = fragment - first
                value[at] = chance(reads, gene, base, fragment, entry, end)
                at += value[at] > 0
        start[2 * path + 1] = at
        for step in range(0 if reads.is_long[gene] else len(route) - 1):
            node = graphs.dst[graphs.edge_start[gene] + route[step]]
            after = end[n_nodes - 1] - end[node]
            value[at] = places(after + reads.length[base + node], span) - places(after, span)
            row[at], at = size + node, at + 1
        if reads.is_long[gene]:
            row[at], value[at], at = size, 1.0, at + 1
        start[2 * path + 2] = at
    return _Design(start, row, value, count, prior, size)


@hot
def _expect(design: _Design, weight: Floats, mean: Floats, ratio: Floats) -> None:
    """Each row's mean under these weights, and how far its count exceeds that."""
    for row in range(len(mean)):
        mean[row] = design.prior[row]
    for path in range(len(weight)):
        low, high = design.start[2 * path], design.start[2 * path + 2]
        rows, values, own = design.row[low:high], design.value[low:high], weight[path]
        for at in range(len(rows) if own else 0):
            mean[rows[at]] += own * values[at]
    for row in range(len(mean)):
        shape = design.prior[row] if row >= design.n_fragments else 0.0
        ratio[row] = (design.observed[row] + shape) / mean[row]


@hot
def _product(design: _Design, part: int, ratio: Floats) -> float:
    low, high = design.start[part], design.start[part + 1]
    rows, values, even, odd = design.row[low:high], design.value[low:high], 0.0, 0.0
    for pair in range(len(rows) >> 1):  # Two sums, so that one addition need not wait for the last.
        even += values[2 * pair] * ratio[rows[2 * pair]]
        odd += values[2 * pair + 1] * ratio[rows[2 * pair + 1]]
    return even + odd + (values[-1] * ratio[rows[-1]] if len(rows) & 1 else 0.0)


@hot
def _maximise(
    design: _Design, penalty: Floats, applies: bool, ratio: Floats, weight: Floats, pace: Floats
) -> float:
    """One round with momentum. Gives the largest change, in standard deviations."""
    change = 0.0
    for path in range(len(weight)):
        own = weight[path]
        if own > 0:
            cost = _product(design, 2 * path + 1, ratio)
            cost += penalty[path] / np.sqrt(own + PENALTY_OFFSET) if applies else 0.0
            factor = _product(design, 2 * path, ratio) / cost
            root = np.sqrt(pace[path])
            pace[path] = min(max(factor * root * np.sqrt(root), 0.2), 3.0)
            weight[path] = 0.0 if own < DEAD and factor < 1 else own * pace[path]
            change = max(change, abs(pace[path] - 1) * np.sqrt(own + 1))
    return change


@hot
def _describe(
    design: _Design, weight: Floats, mean: Floats, ratio: Floats, table: Annotated[Floats, "2d"]
) -> None:
    for path in range(len(weight)):
        gain, own, exposure, loss = _product(design, 2 * path, ratio), weight[path], 0.0, 0.0
        for at in range(design.start[2 * path + 1], design.start[2 * path + 2]):
            exposure += design.value[at]
        for at in range(design.start[2 * path], design.start[2 * path + 1] if own else 0):
            row = design.row[at]
            rest = max(mean[row] - own * design.value[at], design.prior[row])
            loss += design.observed[row] * np.log(mean[row] / rest)
        table[path, COUNT], table[path, EXPOSURE] = own * gain, exposure
        table[path, LOSS] = loss - own * gain
        table[path, PULL] = gain - _product(design, 2 * path + 1, ratio)


@kernel
def weigh_paths(
    graphs: Graphs, reads: Reads, paths: Paths, first: Ints, fit: Fit
) -> Annotated[Floats, "2d"]:
    """A row for each path, where gene g has those from `first[g]` up to `first[g + 1]`.

    `FREE_WEIGHT` is its weight before penalties count, `COUNT` its fragments, and `EXPOSURE` those
    that a weight of 1 would give. `LOSS` is about the log-likelihood that goes with the path, and
    `PULL` the slope of the log-likelihood in its weight.
    """
    table = np.zeros((paths.size, N_COLUMNS))
    for gene in range(len(first) - 1):
        low, high = first[gene], first[gene + 1]
        if low == high:
            continue
        design, penalty = _design(graphs, reads, paths, low, high, fit), fit.penalty[low:high]
        mean, ratio = np.empty(len(design.observed)), np.empty(len(design.observed))
        weight, pace = np.empty(high - low), np.empty(high - low)
        for path in range(high - low):
            weight[path] = fit.weight[low + path]
        for phase in range(2):
            for path in range(high - low):
                table[low + path, FREE_WEIGHT] = weight[path]
            for turn in range(fit.rounds[gene] if phase else fit.free_rounds[gene]):
                for path in range(high - low if turn < 3 else 0):
                    pace[path] = 1.0
                _expect(design, weight, mean, ratio)
                if _maximise(design, penalty, phase == 1, ratio, weight, pace) < 1e-3:
                    break
        for path in range(high - low):
            table[low + path, WEIGHT] = weight[path]
        if not fit.is_rough:
            _expect(design, weight, mean, ratio)
            _describe(design, weight, mean, ratio, table[low:high])
    return table
