"""HiGHS's part in the minimum model: is there a minimum decomposition without one of these paths?

After the group test of Dias, Cáceres, Williams, Mumey and Tomescu, which asks about all open paths
in one model. Here the model is of the contracted graph.
"""

import numpy as np

from flowbatch.kernels.graph import graph_of
from flowbatch.kernels.jit import Ints
from flowbatch.milp.decide import path_model, settle
from flowbatch.milp.model import Deadline, Mask, TooLarge
from flowbatch.milp.weights import Undecided
from flowbatch.tasks.kept import paths_of
from flowbatch.tasks.safety.stretches import Stretches
from flowbatch.tasks.solver import MAX_EDGES, problem_of
from flowbatch.tasks.solver_anchors import anchors


def close_by_solver(stretches: Stretches, piece: int, deadline: Deadline) -> bool:
    """Refute a piece's stretches until the rest is proven safe; False if the time ends first."""
    standing = stretches.standing
    graph = graph_of(standing.graphs, piece)
    if len(graph.src) > MAX_EDGES:
        return False
    whole, tolerance = bool(standing.whole[piece]), int(standing.tolerance[piece])
    problem = problem_of(graph, whole=whole, tolerance=tolerance)
    fixed = anchors(graph, problem.low, problem.high)
    while asked := stretches.open_stretches(piece):
        try:
            model = path_model(problem, int(standing.upper[piece]), fixed)
            avoided = model.variables(0, np.ones(len(asked)), integer=True)
            model.add(model.rows(lower=1), avoided)
            for index, astray in enumerate(_edges_astray(stretches, piece, asked)):
                rows = model.rows(np.zeros((len(model.weight), 1)))
                model.add(rows, model.uses[:, astray])
                model.add(rows, avoided[index], -1)
            answer = settle(problem, model, deadline)
        except (TooLarge, Undecided):
            return False
        if answer is None:
            break
        if len(answer.routes) < standing.upper[piece]:
            return False  # The minimum was the solver's mistake.
        stretches.refute_by(piece, list(answer.routes))
    stretches.close(np.array([piece]))
    return True


def _edges_astray(stretches: Stretches, piece: int, asked: list[Ints]) -> list[Mask]:
    """For each stretch, the piece's edges that a path holding it cannot have.

    A path holds a stretch just if it has no other edge that overlaps it in topological order.
    """
    standing = stretches.standing
    gene = graph_of(standing.source, standing.gene[piece])
    every = np.arange(standing.graphs.edge_start[piece + 1] - standing.graphs.edge_start[piece])
    parts = stretches.lift(paths_of(piece, list(every[:, None]), every))
    members = parts.edges[: parts.start[parts.size]]
    masks = []
    for stretch in asked:
        beside = (gene.dst > gene.src[stretch[0]]) & (gene.src < gene.dst[stretch[-1]])
        beside[stretch] = False
        masks.append(np.logical_or.reduceat(beside[members], parts.start[: parts.size]))
    return masks
