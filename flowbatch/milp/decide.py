"""Whether a problem has an answer with exactly k paths, by the k-path model.

An answer counts once its weights have been found again in exact arithmetic. A refutation counts
because the model never holds numbers above `TRUSTED`: larger flows are scaled down and blurred,
which can only add solutions. Those that turn out false are excluded one by one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flowbatch.milp.model import TRUSTED, Deadline, Ints, Outcome
from flowbatch.milp.paths import PathModel
from flowbatch.milp.problem import Answer, Problem
from flowbatch.milp.weights import Undecided, least_positive

_BLURRED_TOP = 10_000
_BLUR = 0.01
"""The least amount that a model with real weights tells from 0."""
_MAX_FALSE_ANSWERS = 12
_BRANCH_ONLY = {
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
}
"""Most of these models have no solution, and then all but branching is wasted."""


class Scale(NamedTuple):
    """How a problem's numbers enter a model."""

    unit: float
    """The problem's units for a 1 in the model."""
    blur: float
    """By how much the model's bounds are widened."""
    whole: bool


def scale_of(problem: Problem) -> Scale:
    """The most exact scale whose verdict can be trusted."""
    top = int(problem.high.max())
    if problem.whole and top <= TRUSTED:
        return Scale(1, 0, True)
    common = int(np.gcd.reduce(np.concatenate([problem.low, problem.high, problem.demand])))
    if top <= TRUSTED * common:
        return Scale(max(common, 1), 0, False)
    return Scale(top / _BLURRED_TOP, _BLUR, False)


def path_model(
    problem: Problem, k: int, fixed: Sequence[Ints], least: float | None = None
) -> PathModel:
    """A model that has a solution on the routes of every answer with k paths.

    It may have others. A `least` weight, in the model's scale, gives up that promise.
    """
    unit, blur, whole = scale_of(problem)
    if least is None:
        least = 1 / unit if problem.whole else 0
        if len(problem.demand) and not whole and not blur:
            least = max(least, float(least_positive(k)))
        least = least if least >= _BLUR else 0
    low, high = np.maximum(problem.low / unit - blur, 0), problem.high / unit + blur
    high[problem.high == 0] = 0
    model = PathModel(problem.graph, k, low, high, whole=False, fixed=fixed, least=least)
    model.add(model.rows(lower=1, where=(problem.low > 0) & (low == 0)), model.uses)
    for inside, demand in zip(problem.inside, problem.demand, strict=True):
        model.require(inside, demand / unit - blur)
    return model


def settle(problem: Problem, model: PathModel, deadline: Deadline) -> Answer | None:
    """An answer among the model's solutions; None if it is proven to have none.

    Raises `Undecided` where neither can be told.
    """
    unit, _, whole = scale_of(problem)
    for attempt in range(_MAX_FALSE_ANSWERS):
        if whole and attempt == 1:  # Real weights are faster, and nearly always enough.
            model.make_whole()
        solution = model.solve(deadline, **_BRANCH_ONLY)
        if solution.outcome is Outcome.INFEASIBLE:
            return None
        if not solution.found:
            break
        routes = model.routes(solution)
        if answer := problem.weigh(routes, solution[model.weight] * unit, deadline):
            return answer
        model.exclude(routes)
    raise Undecided


def with_k_paths(
    problem: Problem, k: int, fixed: Sequence[Ints], deadline: Deadline
) -> Answer | None:
    """An answer with at most k paths; None if none has exactly k, repeats allowed.

    Raises `Undecided` or `TooLarge` where neither can be told.
    """
    model = path_model(problem, k, fixed)
    try:
        return settle(problem, model, deadline)
    except Undecided:
        # Paths without weight make for endless false answers. Banning them may still find one.
        if model.least < 1 and deadline.left > 0:
            answer = settle(problem, path_model(problem, k, fixed, least=1), deadline)
            if answer:
                return answer
        raise
