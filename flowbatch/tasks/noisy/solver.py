"""HiGHS on one noisy gene that the kernels leave open. Its answers are appraised in integers."""

import math
from collections.abc import Iterator
from contextlib import suppress
from threading import Event

import numpy as np

from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.noise.fits import Fit, appraise
from flowbatch.kernels.noise.limits import Guide, anchor_edges, load_limits, useful_paths
from flowbatch.kernels.noise.problem import ABSOLUTE, FEWEST, SLACK, SQUARES, Problem
from flowbatch.kernels.noise.search import TOLERANCE
from flowbatch.kernels.noise.settle import Progress
from flowbatch.milp.errors import minimise_absolute, minimise_slack, minimise_squares
from flowbatch.milp.feasibility import States, fits_in_fractions
from flowbatch.milp.model import TRUSTED, Deadline, Outcome, TooLarge
from flowbatch.milp.paths import PathModel
from flowbatch.milp.weights import Undecided
from flowbatch.tasks.kept import paths_of
from flowbatch.tasks.noisy.fitting import is_better
from flowbatch.tasks.noisy.hard import Counts
from flowbatch.tasks.solver import fewest_by_solver

_LARGEST_IN_MODEL = 1e4


def by_solver(
    problem: Problem, guide: Guide, progress: Progress, counts: Counts, seconds: float, stop: Event
) -> Progress:
    """What HiGHS adds to a gene's progress within the time."""
    counts = counts[0], min(counts[1], max(useful_paths(problem), counts[0]))
    if problem.kind == FEWEST and counts[0] == 0:
        return _fewest(problem, guide, progress, counts[1], seconds, stop)
    fit, bound = progress.fit, progress.bound
    with suppress(TooLarge):
        for found, proven in _solutions(problem, guide, fit, counts, Deadline(seconds, stop)):
            if found and found.paths.size >= counts[0] and is_better(found, fit):
                fit = found
            bound = max(bound, proven)
    if bound > fit.cost * (1 + 100 * TOLERANCE) + 1:  # An answer at hand shows the verdict false.
        bound = progress.bound
    if problem.grain and bound >= fit.cost - TOLERANCE * max(fit.cost, problem.grain):
        bound = fit.cost
    fewest = progress.fewest if bound == progress.bound else counts[0]
    return Progress(fit, min(bound, fit.cost), fewest, progress.searched)


def _appraised(problem: Problem, routes: list[Ints], weights: Floats, slack: Floats) -> Fit:
    paths = paths_of(0, routes, np.maximum(np.rint(weights), 1))
    return appraise(problem, paths, np.rint(slack).astype(np.int64), problem.kind != SLACK)


def _inside(problem: Problem) -> np.ndarray:
    return problem.inside.reshape(len(problem.demand), len(problem.low)).astype(bool)


def _lacks_room(problem: Problem, high: Ints, demand: Ints, deadline: Deadline) -> bool:
    """Whether no number of paths can meet the demands within the greatest loads."""
    if len(demand) and (high >= 0).all():
        with suppress(TooLarge, Undecided):
            states = States(problem.graph, _inside(problem))
            return not fits_in_fractions(states, high, demand, deadline)
    return False


def _fewest(
    problem: Problem, guide: Guide, progress: Progress, most: int, seconds: float, stop: Event
) -> Progress:
    """The fewest paths within the limits, in the coarsest unit that real weights allow."""
    fit, unit = progress.fit, 1
    upper = fit.paths.size if fit.cost == 0 else most + 1
    low, high = load_limits(problem, guide, 0.0)
    high, demand = np.minimum(high, min(problem.heaviest * upper, 1 << 60)), problem.demand
    if not problem.whole:
        # A step or a few stand for any weight at all, which the constraints ask for anyway.
        few = len(demand)
        limits = np.concatenate([problem.low, problem.graph.flow[problem.graph.flow < 1 << 60]])
        unit = max(int(np.gcd.reduce(np.append(limits[limits > few], demand[demand > 1]))), 1)
        low, high, demand = low // unit, -(-high // unit), demand // unit
    deadline = Deadline(seconds, stop)
    if fit.cost and _lacks_room(problem, high, demand, deadline.share(0.5)):
        return progress._replace(bound=math.inf, fewest=most + 1)
    verdict = fewest_by_solver(
        problem.graph._replace(flow=high),
        lower=progress.fewest,
        upper=upper,
        whole=bool(problem.whole),
        tolerance=0,
        seconds=deadline.left,
        stop=stop,
        low=low,
        inside=_inside(problem),
        demand=demand,
    )
    if answer := verdict.answer:
        weights = answer.weights.astype(np.float64) * (unit / answer.divisor)
        found = _appraised(problem, answer.routes, weights, np.zeros(len(weights)))
        fit = found if is_better(found, fit) else fit
    bound = math.inf if verdict.lower_bound > most else progress.bound
    return Progress(fit, bound, max(verdict.lower_bound, progress.fewest), progress.searched)


def _solutions(
    problem: Problem, guide: Guide, known: Fit, counts: Counts, deadline: Deadline
) -> Iterator[tuple[Fit | None, float]]:
    """Answers and bounds from the model of the most paths, some of which may have no weight."""
    k, whole, graph = counts[1], bool(problem.whole), problem.graph
    low, high = load_limits(problem, guide, known.cost)
    needed, anchors = anchor_edges(graph, low, high, problem.heaviest)
    if needed > k or k > TRUSTED:
        return
    unit = 1.0 if whole else max(problem.heaviest / _LARGEST_IN_MODEL, 1.0)
    cost_unit = unit**2 if problem.kind == SQUARES else unit
    loads = low / unit, np.minimum(high, float(k * problem.heaviest)) / unit
    model = PathModel(
        graph,
        k,
        *loads,
        whole=whole,
        fixed=list(np.repeat(np.arange(len(low)), anchors)[:, None]),
        least=float(whole and k in (counts[0], needed)),
        most=problem.heaviest / unit,
    )
    for inside, demand in zip(_inside(problem), problem.demand, strict=True):
        model.require(inside, demand / unit)
    if known.cost < math.inf and known.paths.size == k:
        edges = known.paths.edges[: known.paths.start[k]]
        model.start_from(np.split(edges, known.paths.start[1:k]), known.paths.weight[:k] / unit)
    first = problem.first - problem.first[0]
    target = problem.target[problem.first[0] : problem.first[-1]] / unit
    limit, slack = min(known.cost, 2.0 * k * problem.heaviest) / unit, np.full(k, -1)
    if problem.kind == SQUARES:
        solutions = minimise_squares(model, first, target, loads, deadline, whole=whole)
    else:
        if problem.kind == ABSOLUTE:
            minimise_absolute(model, first, target, limit)
        elif problem.kind == SLACK:
            slack = minimise_slack(model, first, target, limit, whole=whole)
        solutions = iter([(only := model.solve(deadline), only.bound)])
    trusted = max(model.room.max(), limit * (problem.kind == SLACK)) <= TRUSTED
    for solution, bound in solutions:
        fit = None
        if solution.found:
            weights, slacks = solution[model.weight] * unit, solution[slack] * unit
            used = np.flatnonzero((weights >= 0.5) | (slacks >= 0.5) | (k == counts[0]))
            routes = model.routes(solution)
            fit = _appraised(problem, [routes[path] for path in used], weights[used], slacks[used])
        if not trusted or (problem.kind == FEWEST and solution.outcome is not Outcome.INFEASIBLE):
            bound = 0.0
        bound *= cost_unit
        if not problem.grain and math.isfinite(bound):
            bound = float(math.ceil(bound - 1e-3 - 1e-9 * bound))
        yield fit, bound
