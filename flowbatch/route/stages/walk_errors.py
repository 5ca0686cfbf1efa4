"""The stages for the least absolute error and the path error, in graphs with cycles."""

from dataclasses import replace

import numpy as np

from flowbatch.kernels.constraints.subpaths import Masks
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.noise.graph import ABSOLUTE, SLACK
from flowbatch.kernels.noise.nearest import FOUND, Nearest, nearest_flows
from flowbatch.kernels.walks.components import richest_path
from flowbatch.milp.model import Deadline, Outcome, TooLarge
from flowbatch.milp.walks import Aim, ErrorModel, WalkModel, Walks, absolute_model, slack_model
from flowbatch.route import budgets
from flowbatch.route.best import Best
from flowbatch.route.cycles import condensation_of, condensed, stranded_edges, with_flow
from flowbatch.route.messages import count_text
from flowbatch.route.noise import noisy_of
from flowbatch.route.problem import Problem
from flowbatch.route.solutions import NO_SOLUTIONS, NONE, Mask, owners, solution_from
from flowbatch.route.solve import Context, Plan, solve
from flowbatch.route.stages.walk_covers import covering
from flowbatch.route.stages.walk_fitting import Fitting, Rerouting
from flowbatch.route.stages.walks import cyclic_gene, inside_masks, refute_apart

_TOLERANCE = 1e-5
"""What HiGHS's bound may be off by for each edge. See docs/solver.md."""


def aim_of(problem: Problem, gene: int, least_total: int = 0) -> Aim:
    """One gene's targets."""
    heaviest = max(int(noisy_of(problem).heaviest[gene]), least_total)
    return Aim(*_targets(problem, problem.edges_of(gene)), heaviest, least_total)


def _targets(problem: Problem, edges: slice) -> tuple[Floats, Floats]:
    """Each edge's target, and what an error of 1 costs there; both 0 where it has none."""
    noisy = noisy_of(problem)
    first = noisy.first[edges.start : edges.stop + 1]
    is_counted = np.diff(first) > 0
    target, price = np.zeros((2, len(is_counted)))
    target[is_counted], price[is_counted] = noisy.target[first[0] : first[-1]], 1
    return target, price


def nearest_with_cycles(problem: Problem, genes: Ints, context: Context) -> tuple[Nearest, Floats]:
    """The nearest balanced flows, which may have cycles that no walk meets, and their errors."""
    zeros, steps = np.zeros(len(problem) + 1, np.int64), budgets.NEAREST_FLOW
    noisy = noisy_of(problem)
    noisy = noisy._replace(
        objective=ABSOLUTE, low=0 * noisy.low, masks=Masks(zeros, NONE, zeros, NONE)
    )
    nearest = nearest_flows(noisy, genes, context.steps(steps, least_effort=1))
    gene = owners(problem.graphs.edge_start)
    target, price = _targets(problem, slice(0, len(gene)))
    return nearest, np.bincount(gene, np.abs(nearest.flow - target) * price, len(problem)).astype(
        float
    )


def from_nearest_flow(best: Best, genes: Ints, context: Context, *, plan: Plan) -> None:
    """Bound the error by the nearest flow, and take that flow's walks where they are few enough."""
    problem, genes = best.problem, best.possible(genes)
    has_slacks, width = problem.objective == SLACK, condensation_of(problem).width
    empty = genes[problem.n_edges[genes] == 0]
    best.take(empty, NO_SOLUTIONS, "search")
    if context.paths:
        best.refute(empty, "it has no flow. Use --max-paths.")
    best.bound(genes, 0, "flow-bound")
    genes = genes[problem.n_edges[genes] > 0]
    best.allow(genes, context.most_paths or width[genes])
    best.bound(genes, width[genes] * has_slacks, "flow-bound")
    for count in np.unique(width[genes]).tolist() if has_slacks else ():
        message = f"it takes at least {count_text(count)} to cover every edge. Allow more."
        best.refute(genes[(width[genes] == count) & (best.most[genes] < count)], message)
    nearest, error = nearest_with_cycles(problem, genes, context)
    genes = best.possible(genes[nearest.outcome[genes] == FOUND])
    whole = problem.whole[genes]
    best.cost_bound[genes] = (error[genes] > 0) & whole if has_slacks else error[genes]

    flows = with_flow(problem.graphs, nearest.flow)
    is_usable = np.bincount(owners(flows.edge_start), stranded_edges(flows), len(problem)) == 0
    is_usable &= np.isin(np.arange(len(problem)), genes) & ((error == 0) | (not has_slacks))
    balanced = condensed(problem.on_graphs(flows, np.arange(len(problem)), is_valid=is_usable))
    found = solve(plan, balanced, balanced.valid, context).solutions()
    paths = found.paths
    edges = np.flatnonzero(nearest.flow > 0)
    gene = paths.gene[owners(paths.start)]
    own = edges[flows.edge_start[gene] + paths.edges] - problem.graphs.edge_start[gene]
    found = found._replace(paths=paths._replace(edges=own))
    count, total = (np.bincount(paths.gene, each, len(problem)) for each in (None, paths.weight))
    genes = genes[(count[genes] > 0) & (count[genes] <= best.most[genes])]
    genes = genes[total[genes] >= (context.paths or 0)]
    genes = genes[problem.add_up(found.listing(len(problem)), genes).is_sound[genes]]
    best.take(genes, found, "search", error[genes])


def local_search(best: Best, genes: Ints, context: Context) -> None:
    """Start from few walks that hold the constraints, and improve them one at a time."""
    problem = best.problem
    for gene in best.open(genes).tolist():
        fitting, inside = _fitting(problem, gene, context), inside_masks(problem, gene)
        if refute_apart(best, gene, inside):
            continue
        walks = _first_walks(problem, gene, fitting, inside)
        if not context.most_paths:
            best.most[gene] = max(best.most[gene], len(walks.weight))
        k, n_edges = int(best.most[gene]), int(problem.n_edges[gene])
        if len(walks.weight) > k or fitting.gene.routes(walks) is None:
            continue
        tries = context.steps(budgets.WALK_TRIES) // (n_edges + budgets.WALK_TRY_EDGES)
        bound = 0.0 if fitting.has_slacks else best.cost_bound[gene]
        walks = Rerouting(fitting, k, tries).improve(walks, bound)
        walks = fitting.with_slacks(walks) if fitting.has_slacks else walks
        _offer(best, gene, fitting, walks, "search")


def highs(best: Best, genes: Ints, context: Context) -> None:
    """The whole model. Smaller ones come first where there is no answer yet, and for slacks."""
    for gene in best.open(genes).tolist() if context.time_limit else ():
        try:
            _solve_gene(best, gene, _fitting(best.problem, gene, context), context.deadline)
        except TooLarge:
            continue


def _solve_gene(best: Best, gene: int, fitting: Fitting, deadline: Deadline) -> None:
    own, aim, k = fitting.gene, fitting.aim, int(best.most[gene])
    if fitting.has_slacks:
        if best.is_answered(gene):
            weighing = slack_model(own, aim, k, best.cost[gene], routes=_answer(best, gene).counts)
            _minimise(best, gene, fitting, weighing, deadline.share(0.2))
        # Without the errors within components, the model is small and still bounds the slacks.
        outside = aim._replace(price=aim.price * ~own.is_inner)
        for each, share in ((outside, 0.3), (aim, 1.0)):
            if not best.is_closed(gene):
                errors = slack_model(own, each, k, best.cost[gene])
                _minimise(best, gene, fitting, errors, deadline.share(share))
        return
    if not best.is_answered(gene):  # One more repeat for each need is enough to hold them all.
        cap = np.full(len(own.tail), len(own.begin) + 1)
        light = replace(own, demand=np.ones_like(own.demand))
        model = WalkModel(light, k, cap, 1, own.cut[:0], all_used=False)
        solution = model.solve(deadline)
        if solution.outcome is Outcome.INFEASIBLE:
            best.cost_bound[gene] = np.inf
        if not solution.found:
            return
        walks = model.walks(solution)
        _offer(best, gene, fitting, walks._replace(weight=walks.weight * aim.heaviest), "ilp")
    if best.is_answered(gene) and not best.is_closed(gene):
        whole = absolute_model(own, aim, k, best.cost[gene])
        whole.model.start_from(_answer(best, gene))
        _minimise(best, gene, fitting, whole, deadline)


def _minimise(
    best: Best, gene: int, fitting: Fitting, errors: ErrorModel, deadline: Deadline
) -> None:
    """Take the model's answer, and its bound if that holds for all answers."""
    solution = errors.model.solve(deadline)
    if solution.found:
        walks = errors.model.walks(solution, errors.slack)
        _offer(best, gene, fitting, fitting.mended(walks) if fitting.has_slacks else walks, "ilp")
    cost, is_answered = best.cost[gene], best.is_answered(gene)
    if solution.outcome is Outcome.INFEASIBLE:
        if errors.is_trusted and not is_answered:  # Real weights would not help.
            best.cost_bound[gene] = np.inf
        return
    if not errors.is_trusted or not best.problem.whole[gene] or not np.isfinite(solution.bound):
        return
    bound = solution.bound * (1 - 1e-8) - _TOLERANCE * (1 + fitting.aim.price.sum())
    step = 1.0 if fitting.has_slacks else _cost_step(fitting.aim)
    bound = np.ceil(bound / step) * step if step else bound
    if best.cost_bound[gene] < bound <= cost * (1 + 1e-9):
        best.cost_bound[gene] = cost if bound >= cost * (1 - 1e-9) else bound
        best.proof[[gene]] = "solver"


def _cost_step(aim: Aim) -> float:
    """A power of ten of which every error is a multiple; 0 if there is no such."""
    amounts = np.append(aim.target * aim.price, aim.price)
    for step in (1.0, 0.1, 0.01, 0.001):
        if np.allclose(amounts / step, np.rint(amounts / step), rtol=0, atol=1e-7):
            return step
    return 0.0


def _fitting(problem: Problem, gene: int, context: Context) -> Fitting:
    # Walks can be split into as many as they weigh, and real weights into any number.
    least = (context.paths or 0) if problem.whole[gene] else int(bool(context.paths))
    aim = aim_of(problem, gene, least)
    return Fitting(cyclic_gene(problem, gene), aim, problem.objective == SLACK)


def _first_walks(problem: Problem, gene: int, fitting: Fitting, inside: Mask) -> Walks:
    """Walks that hold the constraints, weigh enough, and under slacks cover every edge."""
    own, aim = fitting.gene, fitting.aim
    cover = covering(problem, gene, (aim.target > 0) & fitting.has_slacks, inside, of_nodes=False)
    routes = cover.few()
    if aim.least_total and not routes:
        routes = [richest_path(cover.graph, 0 * cover.bridge)]
    walks = cover.walks(routes)
    weight = np.full(len(walks), max(own.demand.max(initial=1), aim.least_total))
    return Walks(_counts(walks, len(own.tail)), weight, 0 * weight)


def _answer(best: Best, gene: int) -> Walks:
    answer = best.solutions_of_gene(gene)
    counts = _counts(answer.routes(), int(best.problem.n_edges[gene]))
    return Walks(counts, answer.paths.weight, answer.slack)


def _counts(routes: list[Ints], n_edges: int) -> Ints:
    counts = [np.bincount(route, minlength=n_edges) for route in routes]
    return np.array(counts, np.int64).reshape(len(routes), n_edges)


def _offer(best: Best, gene: int, fitting: Fitting, walks: Walks, method: str) -> None:
    """Take the walks if they are an answer, and a better one. Equal ones become one."""
    counts, copy_of = np.unique(walks.counts, axis=0, return_inverse=True)
    weight, slack = np.zeros((2, len(counts)), np.int64)
    np.add.at(weight, copy_of.ravel(), walks.weight)
    np.add.at(slack, copy_of.ravel(), walks.slack)
    walks = Walks(counts, weight, slack)
    cost = fitting.cost(walks)
    if cost == np.inf or (cost, len(weight)) >= (best.cost[gene], best.upper[gene]):
        return
    if (routes := fitting.gene.routes(walks)) is not None:
        found = solution_from(gene, routes, weight)._replace(slack=slack)
        best.take(np.array([gene]), found, method, cost)
        if cost <= best.cost_bound[gene] * (1 + 1e-12):
            best.cost_bound[gene] = cost
