"""More work on one gene that the quick pass left open: by parts, and then as a whole again."""

from threading import Event

import numpy as np

from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.noise.fits import Fit, appraise
from flowbatch.kernels.noise.limits import Guide, guide_of
from flowbatch.kernels.noise.nearest import FOUND, nearest_flows
from flowbatch.kernels.noise.problem import FEWEST, SLACK, Problem, Problems
from flowbatch.kernels.noise.settle import Progress, settle_genes
from flowbatch.kernels.paths import Paths
from flowbatch.tasks.fewest.stages import scaled
from flowbatch.tasks.kept import join_paths, offsets_of, take_paths
from flowbatch.tasks.noisy.fitting import is_better
from flowbatch.tasks.noisy.problems import owners

Counts = tuple[int, int]
"""The fewest and the most paths that an answer may have."""

_SEARCH_STEPS = (10_000_000, 30_000_000, 100_000_000, 300_000_000)
_PART_STEPS = 500_000
_PART_SIZES = (2, 3, 3, 4, 4, 5)
_TRIES_FOR_A_PATH = 4
_MOST_TRIES = 200
_EDGES_IN_ALL_TRIES = 40_000
"""A try costs more on a larger gene, which therefore gets fewer."""
_FIRST = np.zeros(1, np.int64)


def is_closed(problem: Problem, progress: Progress) -> bool:
    """Whether the answer is proven best, or proven not to exist."""
    if problem.kind == FEWEST and progress.fit.cost == 0:
        return progress.fewest >= progress.fit.paths.size
    return progress.bound >= progress.fit.cost


def work_harder(
    problem: Problem, guide: Guide, progress: Progress, counts: Counts, effort: float, stop: Event
) -> Progress:
    """Improve the answer and search again in turns, each time with more steps and a new order."""
    for seed, steps in enumerate(_SEARCH_STEPS, 1):
        progress = improve_parts(problem, progress, counts, effort, seed, stop)
        if is_closed(problem, progress) or stop.is_set():
            break
        progress = _settle(problem, guide, progress, counts, scaled(steps, effort), seed)
    return progress


def improve_parts(
    problem: Problem, progress: Progress, counts: Counts, effort: float, seed: int, stop: Event
) -> Progress:
    """Free a few paths that run close together, and look for the best ones in their place."""
    random = np.random.default_rng(seed)
    tries = min(_TRIES_FOR_A_PATH * progress.fit.paths.size, _MOST_TRIES)
    tries = min(tries, 1 + _EDGES_IN_ALL_TRIES // max(len(problem.low), 1))
    for _ in range(int(tries * effort) if progress.fit.cost < np.inf else 0):
        if is_closed(problem, progress) or stop.is_set():
            break
        fit = _with_new_part(
            problem, progress.fit, _choose_part(problem, progress.fit, random), counts
        )
        if is_better(fit, progress.fit):
            progress = progress._replace(fit=fit)
    return progress


def _as_batch(problem: Problem) -> Problems:
    graph = problem.graph
    sizes = graph.n_nodes, len(graph.src), len(problem.inside), len(problem.demand)
    node_start, edge_start, inside_start, demand_start = (np.array([0, size]) for size in sizes)
    return Problems(
        problem.kind,
        Graphs(node_start, edge_start, graph.src, graph.dst, graph.flow),
        problem.low,
        problem.first,
        problem.target,
        inside_start,
        problem.inside,
        demand_start,
        problem.demand,
        *(np.array([each]) for each in (problem.heaviest, problem.whole, problem.grain)),
    )


def _settle(
    problem: Problem, guide: Guide, progress: Progress, counts: Counts, steps: int, seed: int
) -> Progress:
    nearest, allowed = (guide.flow, guide.price), (counts[0], np.array([counts[1]]))
    paths, slack, cost, bound, fewest, searched, _ = settle_genes(
        _as_batch(problem), _FIRST, nearest, allowed, progress, steps, seed
    )
    fit = Fit(paths, slack, cost.item())
    return Progress(fit, bound.item(), fewest.item(), bool(searched.item()))


def _on_edges(problem: Problem, paths: Paths, amounts: Ints) -> Ints:
    start, total = paths.start[: paths.size + 1], np.zeros(len(problem.low), np.int64)
    np.add.at(total, paths.edges[: start[-1]], np.repeat(amounts[: paths.size], np.diff(start)))
    return total


def _choose_part(problem: Problem, fit: Fit, random: np.random.Generator) -> Ints:
    """One path, and some that meet it at nodes that few others pass."""
    paths, graph = fit.paths, problem.graph
    path = owners(paths.start[: paths.size + 1])
    node = graph.dst[paths.edges[: len(path)]]
    odds = fit.slack + fit.slack.mean() + 0.1
    first = random.choice(paths.size, p=odds / odds.sum())
    met = np.bincount(node[path == first], minlength=graph.n_nodes)[node]
    odds = np.bincount(path, met / np.bincount(node)[node], paths.size) ** 2
    odds[first] = np.inf
    luck = odds / random.exponential(size=paths.size)
    return np.argsort(-luck, kind="stable")[: random.choice(_PART_SIZES)]


def _with_new_part(problem: Problem, fit: Fit, part: Ints, counts: Counts) -> Fit:
    """The answer with the best paths that a short search finds in the place of these."""
    others = np.delete(np.arange(fit.paths.size), part)
    kept = take_paths(fit.paths, others)
    rest = _left_by(problem, kept, fit.slack[others])
    start = appraise(rest, take_paths(fit.paths, part), fit.slack[part], False)
    flow, price = _on_edges(problem, start.paths, start.paths.weight), np.zeros(len(rest.low))
    if problem.kind not in (FEWEST, SLACK):
        flow, price, outcome, *_ = nearest_flows(_as_batch(rest), _FIRST, 100 * _PART_STEPS)
        if outcome[0] != FOUND:
            return fit
    guide = guide_of(rest, flow, price)
    allowed = max(counts[0] - kept.size, 0), min(counts[1] - kept.size, len(part) + 1)
    new = _settle(rest, guide, Progress(start, guide.cost, 0, False), allowed, _PART_STEPS, 0).fit
    if not is_better(new, start):
        return fit
    slack = np.concatenate([fit.slack[others], new.slack])
    return appraise(problem, join_paths([kept, new.paths]), slack, problem.kind != SLACK)


def _left_by(problem: Problem, paths: Paths, slack: Ints) -> Problem:
    """The problem that these paths leave for the others."""
    load = _on_edges(problem, paths, paths.weight)
    first = problem.first - problem.first[0]
    target = problem.target[problem.first[0] : problem.first[-1]] - load[owners(first)]
    if problem.kind == SLACK:
        real = np.diff(first) > 0
        cover = _on_edges(problem, paths, slack)[real]
        ends = target[first[:-1][real]] + cover, target[first[1:][real] - 1] - cover
        first, target = offsets_of(2 * real), np.column_stack(ends).ravel()
    inside = problem.inside.reshape(len(problem.demand), len(load))
    stays = inside[:, paths.edges[: paths.start[paths.size]]]
    holds = np.minimum.reduceat(stays, paths.start[: paths.size], axis=1) if paths.size else stays
    demand = problem.demand - holds @ paths.weight[: paths.size]
    return problem._replace(
        graph=problem.graph._replace(flow=problem.graph.flow - load),
        low=np.maximum(problem.low - load, 0),
        first=first,
        target=target,
        inside=inside[demand > 0].ravel(),
        demand=demand[demand > 0],
    )
