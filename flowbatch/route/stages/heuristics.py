"""First answers, bounds and better answers for the pieces of balanced flows."""

import numpy as np

from flowbatch.kernels.fewest.bounds import raise_bounds
from flowbatch.kernels.fewest.catfish import catfish_paths
from flowbatch.kernels.fewest.greedy import greedy_paths
from flowbatch.kernels.fewest.restarts import restart_paths
from flowbatch.kernels.jit import Ints
from flowbatch.route import budgets
from flowbatch.route.best import Best
from flowbatch.route.contract import contraction_of, edge_lengths, fold
from flowbatch.route.problem import Problem, Status
from flowbatch.route.solutions import NONE, Solutions, owners, solutions_of
from flowbatch.route.solve import Context

MAX_NODES = 50_000_000
"""The most nodes that all paths of one gene may have together."""
_SWEPT_ERRORS = 4
"""A sum of rounded flows may be off by several tolerances."""
_MAX_SWEPT_STEPS = 5_000_000
"""The most edges on all paths of a piece that is swept, as each takes room until the end."""


def branched(problem: Problem, pieces: Ints) -> Ints:
    """Those of the pieces that contraction alone does not solve."""
    return pieces[np.diff(problem.graphs.node_start)[pieces] > 2]


def greedy_width(best: Best, pieces: Ints, context: Context) -> None:
    """The first answer of every piece: the widest path that is left, again and again."""
    _greedy(best, pieces, NONE, "greedy-width")


def greedy_length(best: Best, pieces: Ints, context: Context) -> None:
    """The first answer of every piece: the shortest path that is left, again and again."""
    _greedy(best, pieces, edge_lengths(best.problem), "greedy-length")


def bounds(best: Best, pieces: Ints, context: Context) -> None:
    """The width, the node bound and the cut bound, until one meets the answer."""
    problem, pieces = best.problem, best.possible(pieces)
    best.lower_bound[pieces], best.proof[pieces] = best.upper[pieces], "width"
    pieces, dearer = branched(problem, pieces), np.zeros(len(problem), np.int64)
    raise_bounds(
        problem.as_measured, pieces, problem.tolerance, best.upper, best.lower_bound, dearer
    )
    best.proof.codes[pieces] += dearer[pieces]


def catfish(best: Best, pieces: Ints, context: Context) -> None:
    """Catfish."""
    if len(pieces := best.open(pieces)):
        problem, steps = best.problem, min(context.steps(budgets.CATFISH), 1 << 40)
        paths = catfish_paths(problem.as_measured, pieces, problem.tolerance, steps)
        best.offer(solutions_of(paths), "catfish")


def restarts(best: Best, pieces: Ints, context: Context, *, budget: float) -> None:
    """The randomised search, from each piece's best answer."""
    graphs = best.problem.as_measured
    for piece in best.open(pieces).tolist():
        known, n_edges = best.solutions_of_gene(piece), float(best.problem.n_edges[piece])
        steps = context.steps(min(budget, budgets.RESTARTS_FOR_A_PAIR * n_edges**2))
        if (known.divisor == 1).all():
            tolerance, lower = int(best.problem.tolerance[piece]), int(best.lower_bound[piece])
            with context.halting() as halt:
                paths = restart_paths(graphs, piece, known.paths, tolerance, lower, steps, halt)
            best.offer(solutions_of(paths), "restarts")


def sweep(
    best: Best, pieces: Ints, context: Context, *, budget: tuple[float, float, float]
) -> None:
    """The beam search, and restarts from its paths even if they are a few more than the best."""
    from flowbatch.kernels.fewest.sweep import sweep_paths

    problem, graphs = best.problem, best.problem.as_measured
    for piece in best.open(pieces).tolist():
        steps = context.steps(min(budget[0] * problem.n_edges[piece], budget[1]))
        if not steps or len(best.solutions_of_gene(piece).paths.edges) > _MAX_SWEPT_STEPS:
            continue
        tolerance, lower = int(problem.tolerance[piece]), int(best.lower_bound[piece])
        upper = int(best.upper[piece]) * 5 // 4 + 2
        with context.halting() as halt:
            paths = sweep_paths(graphs, piece, _SWEPT_ERRORS * tolerance, upper, steps, halt)
            best.offer(solutions_of(paths), "sweep")
            steps = context.steps(budget[2])
            paths = restart_paths(graphs, piece, paths, tolerance, lower, steps, halt)
        best.offer(solutions_of(paths), "restarts")


def _greedy(best: Best, pieces: Ints, lengths: Ints, method: str) -> None:
    problem = best.problem
    found = solutions_of(greedy_paths(problem.graphs, pieces, lengths, 0 * problem.tolerance))
    best.take(pieces, found, "contraction")
    best.method[branched(problem, pieces)] = method
    _refuse_too_large(best, found)
    rounded = branched(problem, best.possible(pieces[problem.tolerance[pieces] > 0]))
    if len(rounded):
        paths = greedy_paths(problem.as_measured, rounded, lengths, problem.tolerance)
        best.offer(solutions_of(paths), method)


def _refuse_too_large(best: Best, found: Solutions) -> None:
    problem, (parent, pieces, _) = best.problem, contraction_of(best.problem)
    too_large = fold(problem, best.upper, np.minimum, 1) == 0
    if (fold(problem, best.upper) * np.diff(parent.graphs.node_start) > MAX_NODES).any():
        loads = found.loads(problem.graphs.edge_start, np.ones(found.paths.size, np.int64))
        nodes = np.bincount(owners(problem.graphs.edge_start), loads * edge_lengths(problem))
        too_large |= fold(problem, nodes) > MAX_NODES
    best.refuse(
        np.flatnonzero(too_large[pieces.gene]),
        Status.TIMEOUT,
        "the gene is past the limit of size: its paths times its branching edges exceed 2 "
        f"billion, or they have over {MAX_NODES:,} nodes in all. Split it, or drop light edges.",
    )
