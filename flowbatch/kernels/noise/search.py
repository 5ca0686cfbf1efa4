"""Branch and bound over k paths at once: each branch decides whether one path has one edge."""

import numpy as np

from flowbatch.kernels.arrays import HUGE, copy_into, filled, resized
from flowbatch.kernels.jit import Floats, Ints, hot, inner
from flowbatch.kernels.noise.branching import choose_row, choose_variable
from flowbatch.kernels.noise.domains import MAX_PATHS, Domains, force, propagate, twins
from flowbatch.kernels.noise.fits import Fit, appraise
from flowbatch.kernels.noise.hinges import (
    Terms,
    certify,
    evaluate,
    fill_terms,
    make_hinges,
    make_terms,
)
from flowbatch.kernels.noise.limits import Guide
from flowbatch.kernels.noise.newton import minimise_curved
from flowbatch.kernels.noise.problem import FEWEST, SLACK, SQUARES, Problem, zeros
from flowbatch.kernels.noise.simplex import minimise_straight
from flowbatch.kernels.paths import add_path, no_paths

TOLERANCE = 1e-6
"""Costs that are not whole numbers count as equal within this share."""

_MAX_STACK = 1 << 24


@hot
def improvement(problem: Problem, cost: float) -> float:
    """The least by which another cost must be lower to count as better."""
    return TOLERANCE * max(cost, problem.grain) if problem.grain else 1.0


@inner
def _first_state(
    problem: Problem, k: int, low: Ints, high: Ints, anchors: Ints, limit: float
) -> tuple[Ints, Domains]:
    """The state in which the first paths have the anchors, as one array and as views of it."""
    n_edges = len(low)
    n_rows, n_variables = n_edges + len(problem.demand) + 1, 2 * k if problem.kind == SLACK else k
    state = filled(n_rows + 2 * n_variables, (1 << k) - 1)
    domains = Domains(
        k,
        state[:n_rows],
        state[n_rows : n_rows + n_variables],
        state[n_rows + n_variables :],
        filled(n_rows, (1 << k) - 1),
        resized(low, n_rows),
        resized(high, n_rows),
        filled(2 * problem.graph.n_nodes + MAX_PATHS, 0),
    )
    for row in range(n_edges, n_rows - 1):
        domains.low[row], domains.high[row] = problem.demand[row - n_edges], HUGE
    for variable in range(n_variables):
        domains.least[variable] = variable < k
        domains.most[variable] = problem.heaviest if variable < k else int(min(limit, HUGE / 64))
    path = 0
    for edge in range(n_edges):
        for _ in range(anchors[edge]):
            force(problem, domains.may, edge, 1 << path)
            path += 1
    return state, domains


@hot
def _bound(
    kind: int, terms: Terms, size: int, domains: Domains, values: Floats, enough: float
) -> float:
    """Move the values towards the least cost and bound it, unless they cost `enough` or less."""
    least, most = domains.least, domains.most
    for variable in range(len(values)):
        values[variable] = min(max(values[variable], least[variable]), most[variable])
    if evaluate(terms, size, values) <= enough:
        return -np.inf
    if kind == SQUARES:
        minimise_curved(terms, size, values, least, most)
    else:
        minimise_straight(terms, size, values, least, most)
    return certify(terms, size, values, least, most)


@inner
def _rounded(problem: Problem, domains: Domains, values: Floats) -> Fit:
    """The answer of a state whose routes are known."""
    k, n_edges = domains.k, len(problem.low)
    paths, route, slack = no_paths(), filled(n_edges, 0), filled(k, 0)
    for path in range(k):
        length = 0
        for edge in range(n_edges):
            if domains.may[edge] >> path & 1:
                route[length], length = edge, length + 1
        weight = min(max(int(np.rint(values[path])), domains.least[path]), domains.most[path])
        paths = add_path(paths, 0, weight, route, length)
        if problem.kind == SLACK:
            slack[path] = int(np.rint(values[k + path]))
    return appraise(problem, paths, slack, problem.kind != SLACK)


@inner
def search(
    problem: Problem,
    guide: Guide,
    k: int,
    loads: tuple[Ints, Ints, Ints],
    costs: tuple[float, float],
    steps: int,
    seed: int,
) -> tuple[Fit, bool, int]:
    """The best k paths that it finds, whether none are better, and the steps that are left.

    `loads` are each edge's least and greatest load and its anchors. `costs` are a cost that cannot
    be beaten, and the most that an answer may cost.
    """
    (floor, limit), n_edges = costs, len(problem.low)
    state, domains = _first_state(problem, k, loads[0], loads[1], loads[2], limit)
    hinges, constant = make_hinges(problem, guide, domains.low, domains.high)
    values, blame = zeros(len(domains.least)), zeros(len(domains.may))
    terms, width = make_terms(hinges, len(values)), len(state)
    for row in range(len(blame)):
        blame[row] = 1.0
    best, complete = Fit(no_paths(), filled(0, 0), np.inf), True
    stack, depth, row = filled(16 * (width + 1), 0), 0, 0
    while steps > 0 and len(stack) < _MAX_STACK:
        steps -= len(blame) * k
        failed, path, takes, variable, split = propagate(problem, domains), 0, False, -1, 0
        alive = failed < 0
        if alive:
            size = fill_terms(terms, hinges, domains, n_edges)
            steps -= size * len(values) * len(values) // 4
            enough = 0.0 if problem.kind == FEWEST else -1.0
            bound = constant + _bound(problem.kind, terms, size, domains, values, enough)
            alive = not bound > limit + 1e-7
        if not alive:
            blame[row] += 1
            blame[max(failed, 0)] += failed >= 0
        else:
            row, path, takes = choose_row(hinges, domains, values, blame, n_edges, seed)
        if alive and row < 0:
            row, fit = len(blame) - 1, _rounded(problem, domains, values)
            if fit.cost <= limit:
                best, limit = fit, fit.cost - improvement(problem, fit.cost)
                if limit < floor:
                    return best, True, steps
            variable, split = choose_variable(domains, values)
            alive = not bound > limit + 1e-7
            complete = complete and (problem.whole == 1 or not alive)
            alive = alive and problem.whole == 1 and variable >= 0
        if alive:
            if (depth + 1) * (width + 1) > len(stack):
                stack = resized(stack, 2 * len(stack))
            other = stack[depth * (width + 1) :]
            copy_into(other, state, width)
            other[width], depth = row, depth + 1
            if variable >= 0:
                other[len(blame) + variable], domains.most[variable] = split + 1, split
            else:
                # Paths that are alike can swap, so if one of them has the row, it may be this one.
                without = domains.may[row] & ~twins(domains, path)
                force(problem, domains.may if takes else other, row, 1 << path)
                (other if takes else domains.may)[row] = without
        elif depth:
            depth -= 1
            copy_into(state, stack[depth * (width + 1) :], width)
            row = stack[depth * (width + 1) + width]
        else:
            return best, complete, steps
    return best, False, 0
