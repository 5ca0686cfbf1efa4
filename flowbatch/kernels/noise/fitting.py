"""Weighted paths as an answer for a noisy gene: their cost, better weights, and a first answer."""

import math
from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import filled, sorted_order
from flowbatch.kernels.fewest.greedy import add_greedy_paths
from flowbatch.kernels.graph import make_graph
from flowbatch.kernels.jit import Ints, hot, inner, kernel
from flowbatch.kernels.min_flow import min_flow
from flowbatch.kernels.noise.graph import FEWEST, SLACK, NoisyGraph, marginal, total_error
from flowbatch.kernels.paths import Paths, add_path, no_paths

_REFIT_ROUNDS = 8


class Fit(NamedTuple):
    """Paths, the slack of each, and their cost: infinite if they are no answer."""

    paths: Paths
    slack: Ints
    cost: float


@hot
def _holds(noisy: NoisyGraph, constraint: int, paths: Paths, path: int) -> bool:
    for edge in paths.edges[paths.start[path] : paths.start[path + 1]]:
        if not noisy.inside[constraint * len(noisy.low) + edge]:
            return False
    return True


@hot
def _spread(paths: Paths, path: int, amount: int, load: Ints) -> None:
    for edge in paths.edges[paths.start[path] : paths.start[path + 1]]:
        load[edge] += amount


@inner
def _loads(noisy: NoisyGraph, paths: Paths) -> tuple[Ints, Ints]:
    """The weight on each edge, and the weight that holds each constraint."""
    load, held = filled(len(noisy.low), 0), filled(len(noisy.demand), 0)
    for path in range(paths.size):
        _spread(paths, path, paths.weight[path], load)
        for constraint in range(len(held)):
            held[constraint] += paths.weight[path] * _holds(noisy, constraint, paths, path)
    return load, held


@hot
def _best_weight(noisy: NoisyGraph, route: Ints, load: Ints, least: int, weight: int) -> int:
    """The best weight for a path that `load` leaves out; of equal ones, the nearest to `weight`."""
    most = noisy.heaviest
    for edge in route:
        least = max(least, noisy.low[edge] - load[edge])
        most = min(most, noisy.graph.flow[edge] - load[edge])
    if least > most:
        return weight
    probe = max(min(weight, most - 1), least)
    while least < most:
        slope = 0.0
        for edge in route:
            first, end = noisy.first[edge], noisy.first[edge + 1]
            slope += marginal(noisy.objective, noisy.target, first, end, load[edge] + probe, 1)
        if slope > 0 or (slope == 0 and probe >= weight):
            most = probe
        else:
            least = probe + 1
        probe = weight - 1 if probe == weight == most else least + (most - least) // 2
    return least


@inner
def refit(noisy: NoisyGraph, paths: Paths) -> None:
    """Bring the loads nearer to the targets, one weight at a time, within limits and demands."""
    load, held = _loads(noisy, paths)
    for _ in range(_REFIT_ROUNDS):
        moved = False
        for path in range(paths.size):
            weight, least = paths.weight[path], 1
            for constraint in range(len(held)):
                if _holds(noisy, constraint, paths, path):
                    least = max(least, noisy.demand[constraint] - held[constraint] + weight)
            _spread(paths, path, -weight, load)
            route = paths.edges[paths.start[path] : paths.start[path + 1]]
            paths.weight[path] = _best_weight(noisy, route, load, least, weight)
            _spread(paths, path, paths.weight[path], load)
            if paths.weight[path] != weight:
                moved = True
                for constraint in range(len(held)):
                    if _holds(noisy, constraint, paths, path):
                        held[constraint] += paths.weight[path] - weight
        if not moved or paths.size == 1:
            return


@hot
def _shortfall(noisy: NoisyGraph, edge: int, load: Ints, cover: Ints) -> int:
    """The slack that an edge lacks."""
    first, last = noisy.first[edge], noisy.first[edge + 1] - 1
    if last < first:
        return 0
    error = max(load[edge] - noisy.target[first], noisy.target[last] - load[edge])
    return math.ceil(error) - cover[edge]


@inner
def _total_slack(noisy: NoisyGraph, paths: Paths, slack: Ints, load: Ints) -> float:
    """Make the slacks just large enough to cover each edge's error, and give their sum."""
    cover, total = filled(len(load), 0), 0.0
    for path in range(paths.size):
        _spread(paths, path, slack[path], cover)
    for turn in range(2 * paths.size):
        path = turn % paths.size
        change = -slack[path]
        for edge in paths.edges[paths.start[path] : paths.start[path + 1]]:
            change = max(change, _shortfall(noisy, edge, load, cover))
        slack[path] += change
        _spread(paths, path, change, cover)
    for edge in range(len(load)):
        if _shortfall(noisy, edge, load, cover) > 0:
            return np.inf
    for path in range(paths.size):
        total += slack[path]
    return total


@kernel
def appraise(noisy: NoisyGraph, paths: Paths, slack: Ints, refitted: bool) -> Fit:
    """The paths with their cost. Slacks are adjusted in place, and weights too if `refitted`."""
    if refitted:
        refit(noisy, paths)
    load, held = _loads(noisy, paths)
    for edge in range(len(load)):
        if not noisy.low[edge] <= load[edge] <= noisy.graph.flow[edge]:
            return Fit(paths, slack, np.inf)
    for constraint in range(len(held)):
        if held[constraint] < noisy.demand[constraint]:
            return Fit(paths, slack, np.inf)
    if noisy.objective == FEWEST:
        return Fit(paths, slack, 0.0)
    if noisy.objective == SLACK:
        return Fit(paths, slack, _total_slack(noisy, paths, slack, load))
    return Fit(paths, slack, total_error(noisy.objective, noisy.target, noisy.first, load))


@inner
def first_fit(noisy: NoisyGraph, flow: Ints, most: int) -> Fit:
    """An answer of at most `most` paths from greedy-width on the nearest flow, if that gives one.

    The lightest paths make way. Slacks need a path on every edge, and then start from a cover.
    """
    graph, none = noisy.graph, filled(0, 0)
    paths = no_paths()
    for attempt in range(2):
        if attempt:
            demand = filled(len(flow), 0)
            for edge in range(len(flow)):
                demand[edge] = min(noisy.low[edge], 1)
            flow = min_flow(graph, demand)
        carrier = make_graph(graph.n_nodes, graph.src, graph.dst, flow)
        paths = add_greedy_paths(no_paths(), 0, carrier, none, 0)
        if paths.size <= most or noisy.objective != SLACK:
            break
    cut = paths.size > most
    if cut:
        keys, kept = filled(paths.size, 0), no_paths()
        for path in range(paths.size):
            keys[path] = -paths.weight[path]
        for path in sorted_order(keys, paths.size)[:most]:
            route = paths.edges[paths.start[path] : paths.start[path + 1]]
            kept = add_path(kept, 0, paths.weight[path], route, len(route))
        paths = kept
    return appraise(noisy, paths, filled(paths.size, 0), cut or noisy.objective == SLACK)
