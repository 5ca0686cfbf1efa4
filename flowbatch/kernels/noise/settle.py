"""From a first answer to the best one, by searches for ever more paths and ever higher costs."""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import HUGE, filled, resized
from flowbatch.kernels.jit import Floats, Ints, inner, kernel
from flowbatch.kernels.noise.domains import MAX_PATHS
from flowbatch.kernels.noise.fits import Fit, appraise, first_fit
from flowbatch.kernels.noise.limits import (
    Guide,
    anchor_edges,
    capacity,
    guide_of,
    load_limits,
    useful_paths,
)
from flowbatch.kernels.noise.problem import FEWEST, Problem, Problems, problem_of, zeros
from flowbatch.kernels.noise.search import improvement, search
from flowbatch.kernels.paths import Paths, add_path, no_paths

_SEARCHES_GIVEN_UP = 3
_FIRST_GAP = 1 / 32


class Progress(NamedTuple):
    """The best answer so far, and what is proven."""

    fit: Fit
    bound: float
    """No answer costs less. It is the fit's cost once that is proven, or infinite without any."""
    fewest: int
    """No answer that costs `bound` has fewer paths."""
    searched: bool
    """Whether the proof rests on a search, and not on the bounds alone."""


_NONE = np.zeros(0, np.int64)
UNSTARTED = Progress(Fit(Paths(0, _NONE, _NONE, _NONE, _NONE), _NONE, np.inf), 0.0, -1, False)


class Settled(NamedTuple):
    """The fields of `Progress` for each gene of a batch, and whether a search found its paths."""

    paths: Paths
    slack: Ints
    cost: Floats
    bound: Floats
    fewest: Ints
    searched: Ints
    improved: Ints


@inner
def _settle(
    problem: Problem,
    guide: Guide,
    progress: Progress,
    counts: tuple[int, int],
    steps: int,
    seed: int,
) -> Progress:
    """Work on a problem whose number of paths lies within `counts`, for about so many steps.

    A low limit on the cost narrows every load, so the limit starts at the bound and rises from
    there. At each limit the number of paths rises, which puts the fewest first among equal costs.
    """
    fit, bound, fewest, searched = progress
    least, most = counts[0], min(counts[1], max(useful_paths(problem), counts[0]))
    fewest, given_up, allowance = max(fewest, least), 0, steps
    while bound < np.inf:
        span = fit.cost - guide.cost if fit.cost < np.inf else float(problem.heaviest)
        gap = max(bound - guide.cost, _FIRST_GAP * span) if bound > guide.cost else 0.0
        gap = max(gap, improvement(problem, bound)) if problem.grain else np.floor(gap)
        limit = min(bound + gap, fit.cost)
        limit += improvement(problem, limit) / 64
        low, high = load_limits(problem, guide, limit)
        needed, anchors = anchor_edges(problem.graph, low, high, problem.heaviest)
        k, last = (
            max(needed, fewest if gap == 0 else least),
            min(most, capacity(problem.graph, high)),
        )
        fewest = max(fewest, needed) if limit < bound + improvement(problem, bound) else fewest
        while k <= last:
            wanted = limit
            if fit.cost < np.inf:
                margin = improvement(problem, fit.cost)
                wanted = min(limit, fit.cost + (margin / 64 if k < fit.paths.size else -margin))
            if wanted < bound:
                break
            if k > MAX_PATHS or steps <= 0:
                return Progress(fit, min(bound, fit.cost), fewest, searched)
            if k == 0:
                found, complete = appraise(problem, no_paths(), filled(0, 0), False), True
            else:
                loads, costs = (low, high, anchors), (bound, wanted)
                found, complete, steps = search(problem, guide, k, loads, costs, steps, seed)
            if found.cost <= wanted:
                fit = found
            if not complete:
                given_up += 1
                if given_up == _SEARCHES_GIVEN_UP or bound > guide.cost:
                    return Progress(fit, min(bound, fit.cost), fewest, searched)
                steps = allowance
            elif fit.cost > wanted and not given_up:
                searched = searched or k > 0
                fewest = k + 1 if fewest == k and wanted >= bound else fewest
            k += 1
        if given_up:
            break
        if fit.cost <= limit:
            return Progress(fit, fit.cost, fit.paths.size, searched)
        if problem.kind == FEWEST:
            return Progress(fit, np.inf, HUGE, searched)
        bound, fewest = limit if problem.grain else np.floor(limit) + 1, least
        if fit.cost == np.inf and bound > 2 * guide.cost + span:
            break
    return Progress(fit, min(bound, fit.cost), fewest, searched)


@kernel
def settle_genes(
    problems: Problems,
    genes: Ints,
    nearest: tuple[Ints, Floats],
    counts: tuple[int, Ints],
    known: Progress,
    steps: int,
    seed: int,
) -> Settled:
    """Settle these genes, given their nearest flows with prices, and their least and most paths.

    One gene may go on from what is `known`. With `UNSTARTED`, each starts from its nearest flow.
    This is the only way into the search, which therefore compiles once.
    """
    (flow, price), (least, most) = nearest, counts
    size, paths, slack = len(most), no_paths(), filled(8, 0)
    cost, bound = zeros(size), zeros(size)
    fewest, searched, improved = filled(size, 0), filled(size, 0), filled(size, 0)
    for gene in genes:
        problem = problem_of(problems, gene)
        first, end = problems.graphs.edge_start[gene], problems.graphs.edge_start[gene + 1]
        guide = guide_of(problem, flow[first:end], price[first:end])
        progress = known
        if known.fewest < 0:
            progress = Progress(first_fit(problem, guide.flow, most[gene]), guide.cost, 0, False)
        start = progress.fit
        fit, bound[gene], fewest[gene], searched[gene] = _settle(
            problem, guide, progress, (least, most[gene]), steps, seed
        )
        cost[gene] = fit.cost
        improved[gene] = fit.cost != start.cost or fit.paths.size != start.paths.size
        for path in range(fit.paths.size if fit.cost < np.inf else 0):
            if paths.size == len(slack):
                slack = resized(slack, 2 * paths.size)
            slack[paths.size] = fit.slack[path]
            route = fit.paths.edges[fit.paths.start[path] : fit.paths.start[path + 1]]
            paths = add_path(paths, gene, fit.paths.weight[path], route, len(route))
    return Settled(paths, slack[: paths.size], cost, bound, fewest, searched, improved)
