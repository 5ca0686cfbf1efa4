"""The k-path model with an objective: absolute errors, squared errors, or the paths' slacks.

Edge e has the measured flows `target[first[e]:first[e + 1]]`, in rising order.
"""

from collections.abc import Iterator

import numpy as np

from flowbatch.milp.model import ABSENT, Deadline, Floats, Ints, Outcome, Solution
from flowbatch.milp.network import conserve
from flowbatch.milp.paths import PathModel

_FIRST_LINES = 9


def _edge_of(first: Ints) -> Ints:
    return np.repeat(np.arange(len(first) - 1), np.diff(first))


def minimise_absolute(model: PathModel, first: Ints, target: Floats, limit: float) -> None:
    """Minimise the sum of the absolute errors, none of which exceeds `limit`."""
    rows = model.rows(target, target)
    model.add(rows, model.carries[:, _edge_of(first)])
    for sign in (-1, 1):
        error = model.variables(np.zeros(len(target)), limit, integer=False)
        model.add(rows, error, sign)
        model.minimise(error)


def minimise_slack(
    model: PathModel, first: Ints, target: Floats, limit: float, *, whole: bool
) -> Ints:
    """Minimise the sum of the slacks, and give their variables.

    After Dias and Tomescu, "Accurate Flow Decomposition via Robust Integer Linear Programming".
    Like its weight, a path's slack is a flow on the path's edges.
    """
    slack = model.variables(np.zeros(len(model.weight)), limit, integer=whole)
    eases = model.variables(0, limit, integer=False, where=model.uses != ABSENT)
    model.at_most(eases, model.uses, limit)
    conserve(model, model.graph, eases)
    starts = model.rows(np.zeros((len(slack), 1)), 0)
    model.add(starts, eases[:, model.graph.src == 0])
    model.add(starts, slack[:, None], -1)
    if whole:
        model.at_most(slack, model.weight, limit)
    real = np.flatnonzero(np.diff(first))
    under, over = (
        model.rows(lower=target[first[real + 1] - 1]),
        model.rows(upper=target[first[real]]),
    )
    for rows, sign in ((under, 1), (over, -1)):
        model.add(rows, model.carries[:, real])
        model.add(rows, eases[:, real], sign)
    model.minimise(slack)
    return slack


def minimise_squares(
    model: PathModel,
    first: Ints,
    target: Floats,
    loads: tuple[Floats, Floats],
    deadline: Deadline,
    *,
    whole: bool,
) -> Iterator[tuple[Solution, float]]:
    """Solutions, each with a bound on the sum of the squared errors, until the bound is tight.

    HiGHS solves no integer quadratic problem, so each square is the maximum of some lines, and more
    are added where a solution lies. A line through two neighbouring integers is exact at both, and
    a tangent at one real number.
    """
    real, edge = np.flatnonzero(np.diff(first)), _edge_of(first)
    count = np.diff(first)[real]
    mean = np.bincount(edge, target, len(first) - 1)[real] / count
    spread = float(((target - np.repeat(mean, count)) ** 2).sum())
    low, high = loads[0][real], loads[1][real]
    square = model.variables(0, np.maximum(mean - low, high - mean) ** 2 + 1, integer=False)
    model.minimise(square, count)

    def add_lines(load: Floats, where: np.ndarray) -> None:
        left = (np.floor(load) if whole else load) - mean
        right = left + whole
        rows = model.rows(lower=-left * right - (left + right) * mean, where=where)
        model.add(rows, square)
        model.add(rows, model.carries[:, real], -(left + right))

    for share in np.linspace(0, 1, _FIRST_LINES):
        add_lines(low + share * (high - low), np.ones(len(real), bool))
    while True:
        solution = model.solve(deadline)
        yield solution, solution.bound + spread
        if solution.outcome is not Outcome.OPTIMAL:
            return
        load = solution[model.carries[:, real]].sum(axis=0)
        load = np.rint(load) if whole else load
        short = (load - mean) ** 2 - solution[square] > 1e-6
        if not short.any():
            return
        add_lines(load, short)
