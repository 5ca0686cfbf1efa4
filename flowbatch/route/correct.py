"""Transform: the balanced flow with the least absolute change, and of those one with few paths."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowbatch.kernels.jit import Ints
from flowbatch.kernels.noise.graph import ABSOLUTE, FEWEST
from flowbatch.kernels.noise.limits import nearest_limits
from flowbatch.kernels.units import MAX_FLOW
from flowbatch.route import budgets
from flowbatch.route.best import Best
from flowbatch.route.contract import contraction_of
from flowbatch.route.cycles import condensed
from flowbatch.route.noise import Grid, cost_units, in_steps, merge_runs, noisy_of
from flowbatch.route.problem import Correction, Problem, Refusal, Status
from flowbatch.route.read import build_problem
from flowbatch.route.solutions import owners
from flowbatch.route.solve import Context
from flowbatch.route.split import joined
from flowbatch.route.stages import noise, noise_search
from flowbatch.route.stages.walk_correction import correct_with_cycles


class Corrected(NamedTuple):
    """The new flow of a batch, in steps."""

    best: Best
    """Each gene's change as its cost. It has no paths."""
    flow: Ints
    """For each row; 0 in a gene that has no new flow."""
    load: Ints
    """The same for each edge."""

    @property
    def change(self) -> Correction:
        """How far each gene's flow has moved, in the user's numbers."""
        best, unit = self.best, cost_units(self.best.problem)
        error = _change(best.problem, self.load, trusting=False) / best.problem.scale
        error[np.isinf(best.cost)] = np.inf
        return Correction(best.cost / unit, best.cost_bound / unit, error)


def correct_flows(problem: Problem, context: Context) -> Corrected:
    """Correct each gene in steps of its last decimal, or to whole numbers if its weights are."""
    ones = np.ones(len(problem), np.int64)
    grid = Grid(ones, np.where(problem.whole, problem.scale, problem.step), ones > 0)
    stepped = in_steps(problem, grid, ABSOLUTE)
    best = Best(condensed(stepped) if problem.walks else stepped)
    flow = (correct_with_cycles if problem.walks else _correct_acyclic)(best, context)
    load, is_row = flow * np.repeat(best.cost < np.inf, problem.n_edges), problem.row >= 0
    row_flow = np.zeros(problem.n_rows.sum(), np.int64)
    row_flow[problem.row[is_row]] = load[is_row]
    return Corrected(best, row_flow, load)


def _correct_acyclic(best: Best, context: Context) -> Ints:
    """Each edge's new flow. Each gene's change becomes its cost."""
    problem = best.problem
    genes = best.possible(problem.valid)
    runs = Best(merge_runs(best.problem, genes))
    noise.nearest_flow(runs, genes, context)
    choice = _choose_among_nearest(runs, runs.possible(genes), _float_noise(problem), context)
    flow = _with_loads(runs.nearest.flow, choice)
    further = np.flatnonzero(choice.problem.is_valid & np.isinf(choice.cost))
    if len(further):
        _go_further(runs, further, context)
        flow = _with_loads(flow, runs)

    refused = genes[~runs.is_pending[genes]]
    best.decide(refused, runs.status[refused])
    best.message.copy_from(runs.message, refused, refused)
    genes, further = runs.possible(genes), runs.possible(further)
    run_of = contraction_of(runs.problem).run_of
    best.cost[genes] = best.cost_bound[genes] = _change(best.problem, flow[run_of])[genes]
    best.method[genes], best.proof[genes] = "min-cost-flow", "flow-bound"
    best.method[further] = best.proof[further] = "search"
    unproven = runs.open(further)
    best.cost_bound[unproven] = _change(best.problem, runs.nearest.flow[run_of])[unproven]
    return flow[run_of]


def corrected(problem: Problem, context: Context) -> Problem:
    """The problem of decomposing the corrected flow. An edge that it leaves empty is gone."""
    best, flow, _ = outcome = correct_flows(problem, context)
    stepped, source = best.problem, problem.source
    # Real weights go back to the units of the problem, in which its demands are whole.
    finer = np.where(problem.whole, 1, problem.step).astype(np.int64)
    flow = np.where(flow > MAX_FLOW, -1, flow * np.repeat(finer, problem.n_rows))
    rows, tolerance = source.rows._replace(flow=flow), _float_noise(problem)
    new = build_problem(
        source.batch, source.ids, rows, stepped.scale * finer, tolerance, "balanced", problem.walks
    )
    demand = np.where(
        np.repeat(problem.whole, problem.n_constraints),
        stepped.constraints.demand,
        problem.constraints.demand,
    )
    plain = joined(problem)
    constraints = plain.constraints._replace(node=_renumbered(plain, new), demand=demand)
    messages = source.messages.fill_null(new.source.messages)
    return replace(
        new,
        whole=problem.whole,
        is_valid=problem.is_valid & new.is_valid,
        constraints=constraints,
        source=new.source._replace(messages=messages, constraint_ids=source.constraint_ids),
        refusals=[
            Refusal(np.array([gene]), Status(best.status[gene]), best.message[gene])
            for gene in np.flatnonzero(problem.is_valid & ~best.is_pending).tolist()
        ],
        correction=outcome.change,
    )


def _float_noise(problem: Problem) -> Ints:
    """The steps by which floats may be off. Whole numbers are exact."""
    return problem.tolerance * ~problem.whole


def _choose_among_nearest(runs: Best, genes: Ints, float_noise: Ints, context: Context) -> Best:
    """Few paths for the genes with a choice. The nearest flows are those within some intervals."""
    noisy, nearest, size = noisy_of(runs.problem), runs.nearest, len(runs.problem)
    low, high = nearest_limits(noisy, genes, nearest.flow, nearest.price)
    gene, heaviest = owners(noisy.graphs.edge_start), noisy.heaviest.copy()
    # A load that only the noise in the floats calls for would get a path of its own.
    margin = float_noise[gene]
    margin *= (np.bincount(gene, (low > 0) & (low <= margin), size) > 0)[gene]
    low, high = np.maximum(low - margin, noisy.low), high + margin
    np.maximum.at(heaviest, gene, np.minimum(nearest.flow, MAX_FLOW))
    intervals = noisy._replace(
        objective=FEWEST,
        graphs=noisy.graphs._replace(flow=high),
        low=low,
        heaviest=heaviest,
        grain=np.zeros(size),
    )
    is_free = (np.bincount(gene, low < high, size) > 0) | (np.diff(noisy.masks.start) > 0)
    is_free &= np.isin(np.arange(size), genes)
    choice = Best(replace(runs.problem, noisy=intervals, is_valid=is_free))
    choice.nearest, genes = nearest, choice.problem.valid
    noise.quick_search(choice, genes, context.steps(budgets.CHOICE_OF_FLOW))
    noise.bridges(choice, genes, context)
    noise_search.local_search(choice, genes, context)
    return choice


def _go_further(runs: Best, genes: Ints, context: Context) -> None:
    """The least error with any number of paths, where no nearest flow meets the constraints.

    The flow knows what subpaths need of each edge, but not that some must lie on one path.
    """
    holding = noise.hold_constraints(runs, genes, context)
    runs.refute(genes[np.isinf(holding.cost_bound[genes])], noise.APART)
    genes = runs.possible(genes)
    noise.quick_search(runs, genes, context.steps(budgets.FARTHER_FLOW))
    noise.offer_refitted(runs, genes, holding.solutions(), "search")
    noise_search.search_rounds(runs, genes, context)
    late = "no flow that meets the constraints was found in time. Raise --effort."
    runs.refuse(genes[~runs.is_answered(genes)], Status.TIMEOUT, late)


def _with_loads(flow: Ints, best: Best) -> Ints:
    """A flow on the runs, with that of the answers in its place for the genes that have one."""
    solutions, edge_start = best.solutions(), best.problem.graphs.edge_start
    is_answered = np.repeat(best.cost < np.inf, np.diff(edge_start))
    return np.where(is_answered, solutions.loads(edge_start, solutions.paths.weight), flow)


def _change(problem: Problem, flow: Ints, *, trusting: bool = True) -> np.ndarray:
    """How far each gene's measures are from a flow."""
    real, noisy = problem.is_measured, noisy_of(problem)
    trust = noisy.rules.trust if trusting and len(noisy.rules.trust) else 1.0
    gene = owners(problem.graphs.edge_start)[real]
    return np.bincount(gene, trust * np.abs(flow[real] - noisy.target), len(problem)).astype(float)


def _renumbered(old: Problem, new: Problem) -> Ints:
    """The stops of the constraints, as nodes of graphs that have some of the same rows."""
    constraints = old.constraints
    if not len(constraints.node):
        return constraints.node
    edge_of_row = np.zeros(old.n_rows.sum(), np.int64)
    edge_of_row[old.row[old.row >= 0]] = np.flatnonzero(old.row >= 0)
    edges, number = np.flatnonzero(new.row >= 0), np.zeros(old.graphs.node_start[-1], np.int64)
    before = edge_of_row[new.row[edges]]
    base = old.graphs.node_start[owners(new.graphs.edge_start)[edges]]
    number[base + old.graphs.src[before]] = new.graphs.src[edges]
    number[base + old.graphs.dst[before]] = new.graphs.dst[edges]
    gene = owners(constraints.start)[owners(constraints.first)]
    return number[old.graphs.node_start[gene] + constraints.node]
