"""Transform: flows that are not exact as limits and targets for each edge, in steps of weight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from flowbatch.kernels import contraction
from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.constraints.partial import run_misses
from flowbatch.kernels.constraints.subpaths import Masks, constraint_loads
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.noise.graph import ABSOLUTE, FEWEST, SLACK, SQUARES, NoisyGraphs, Rules
from flowbatch.kernels.units import MAX_FLOW
from flowbatch.route import budgets
from flowbatch.route.contract import contraction_of, masks_of
from flowbatch.route.problem import Contraction, Problem, Refusal, Status
from flowbatch.route.rules import error_rules, rules_on_runs, with_bands
from flowbatch.route.solutions import NONE, Mask, Solutions, offsets_of, owners

OBJECTIVES = {"least-absolute": ABSOLUTE, "least-squares": SQUARES, "path-error": SLACK}
"""What the error models minimise. The other models minimise the paths alone."""

_REFINEMENTS = np.array([1, 60, 5040, 720_720])
"""The steps of a real weight in one unit. The last is a multiple of every number up to 16."""
_MOST_STEPS = 1e13
_FEWEST_STEPS = 60
"""Steps stand for real weights if the flows' common divisor has at least this many."""
_EXACT_FLOATS = 2.0**50


@dataclass(frozen=True)
class Grid:
    """Each gene's weights are multiples of `down / up` of its units. One of the two is 1."""

    up: Ints
    down: Floats
    whole: Mask
    """Whether only such multiples are allowed. Otherwise they stand for real numbers."""

    def steps(self, units: Ints, gene: Ints, *, upwards: bool) -> Ints:
        """Amounts of these genes in whole steps."""
        down = np.minimum(self.down, HUGE).astype(np.int64)[gene]
        scaled = np.minimum(units, HUGE // self.up[gene]) * self.up[gene]
        return -(-scaled // down) if upwards else scaled // down


def with_noise(
    problem: Problem,
    noise: str | None,
    max_error: float,
    weight_set: Sequence[float] = (),
    length_factors: Sequence[tuple[int, float]] = (),
) -> Problem:
    """The problem under a noise model, or else within its intervals."""
    objective, weights = OBJECTIVES.get(noise or "", FEWEST), NONE
    if weight_set:
        problem, grid, weights = _grid_of_set(problem, weight_set)
    else:
        grid = _choose_grid(problem, max_error, objective)
    problem = in_steps(problem, grid, objective, max_error)
    noisy = noisy_of(problem)
    noisy = noisy._replace(rules=with_bands(problem, noisy.rules, length_factors))
    if weight_set:
        rules = noisy.rules._replace(weights=weights.ravel())
        noisy = noisy._replace(rules=rules, heaviest=weights[:, -1].copy())
    return replace(problem, noisy=noisy)


def in_steps(problem: Problem, grid: Grid, objective: int, max_error: float = 0.0) -> Problem:
    """The problem with the grid's steps as its units. An interval's target is its middle."""
    graphs, real, gene = problem.graphs, problem.is_measured, owners(problem.graphs.edge_start)
    low, high = (problem.measured > 0) * int(objective == SLACK), np.full(len(real), HUGE)
    if objective == FEWEST:
        low, high = _limits(problem, grid, max_error)
    is_capped = (problem.measures.is_capped if problem.measures else real) & (high < HUGE)
    low, high = np.where(real, low, 0), np.where(is_capped, high, HUGE)
    target = ((problem.measured + graphs.flow) * grid.up[gene] / (2 * grid.down[gene]))[real]
    demand_gene = owners(problem.constraints.start)
    demand = np.maximum(grid.steps(problem.constraints.demand, demand_gene, upwards=True), 1)
    heaviest = np.ones(len(problem), np.int64)
    enough = np.where(is_capped, high, low)[real]
    enough = enough if objective == FEWEST else np.ceil(target).astype(np.int64)
    np.maximum.at(heaviest, gene[real], enough)
    np.maximum.at(heaviest, demand_gene, demand)
    scale = problem.scale * grid.up / grid.down
    rules, cost_factor = error_rules(problem, objective, scale)
    noisy = NoisyGraphs(
        objective=objective,
        graphs=graphs._replace(flow=high),
        low=low,
        first=offsets_of(real),
        target=target,
        masks=Masks(problem.constraints.start, demand, NONE, NONE),  # Filled in with the runs.
        heaviest=np.minimum(heaviest, MAX_FLOW),
        whole=grid.whole.astype(np.int64),
        grain=_grains(problem, objective, grid, target, rules),
        rules=rules,
    )
    return replace(
        problem,
        scale=scale,
        cost_factor=cost_factor,
        constraints=problem.constraints._replace(demand=demand),
        noisy=noisy,
        is_coarse=None if problem.walks else _coarse(problem, grid, noisy),
    )


def noisy_of(problem: Problem) -> NoisyGraphs:
    """The limits and targets of a problem that is known to have them."""
    assert problem.noisy
    return problem.noisy


def cost_units(problem: Problem) -> Floats:
    """What each gene's cost is divided by to give the user's numbers."""
    with np.errstate(over="ignore"):
        return problem.cost_factor * problem.scale ** (2 if problem.objective == SQUARES else 1)


def merge_runs(problem: Problem, genes: Ints) -> Problem:
    """Each unbranched run as one edge, with the limits and the targets of all its edges."""
    noisy, real = noisy_of(problem), problem.is_measured
    way_back = Contraction(problem, *contraction.merge_runs(problem.graphs))
    runs, run_of = way_back.pieces.graphs, way_back.run_of
    low, high = np.zeros_like(runs.flow), np.full_like(runs.flow, HUGE)
    np.maximum.at(low, run_of, noisy.low)
    np.minimum.at(high, run_of, noisy.graphs.flow)
    order = np.lexsort((noisy.target, run_of[real]))
    rules = rules_on_runs(noisy.rules, run_of, len(low), order)
    masks = masks_of(way_back, np.arange(len(problem.constraints.demand)))
    if partial := problem.partial:
        miss = run_misses(problem.graphs, partial, run_of, runs.edge_start)
        rules = rules._replace(miss=miss, allowance=partial.allowance)
        n_runs = np.repeat(np.diff(runs.edge_start), problem.n_constraints)
        masks.inside[:] = miss <= np.repeat(partial.allowance, n_runs)
    elif len(masks.demand):
        loads = constraint_loads(problem.graphs, problem.constraints, budgets.CHAIN_LOADS)
        np.maximum.at(low, run_of, loads)
    noisy = noisy._replace(
        graphs=runs._replace(flow=high),
        low=low,
        first=offsets_of(np.bincount(run_of[real], minlength=len(low))),
        target=noisy.target[order],
        masks=masks,
        rules=rules,
    )
    is_valid = np.zeros(len(problem), bool)
    is_valid[genes] = True
    return problem.on_graphs(
        noisy.graphs,
        way_back.pieces.gene,
        is_valid=is_valid,
        noisy=noisy,
        contraction=way_back,
        cost_factor=problem.cost_factor,
    )


def onto_runs(runs: Problem, solutions: Solutions) -> Solutions:
    """Paths over the genes' own edges as paths over their runs."""
    (parent, _, run_of), paths = contraction_of(runs), solutions.paths
    gene = paths.gene[owners(paths.start)]
    run = run_of[paths.edges + parent.graphs.edge_start[gene]]
    opens = np.diff(run, prepend=-1) != 0
    opens[paths.start[:-1]] = True
    edges = (run - runs.graphs.edge_start[gene])[opens]
    return solutions._replace(
        paths=paths._replace(start=offsets_of(opens)[paths.start], edges=edges)
    )


def _grid_of_set(problem: Problem, weight_set: Sequence[float]) -> tuple[Problem, Grid, Ints]:
    """Steps in which the flows and all weights of a set are whole, and those weights by gene."""
    scales, which = np.unique(problem.scale, return_inverse=True)
    ups, steps = np.ones(len(scales), np.int64), np.ones((len(scales), len(weight_set)), np.int64)
    fits, largest = np.zeros(len(scales), bool), np.ones(len(problem))
    for index, scale in enumerate(scales):
        units = sorted(_in_units(weight, scale) for weight in weight_set)
        up = math.lcm(*(each.denominator for each in units))
        if max(up, up * sum(units)) <= MAX_FLOW:
            fits[index], ups[index], steps[index] = True, up, [int(up * each) for each in units]
    np.maximum.at(largest, owners(problem.graphs.edge_start), problem.graphs.flow)
    fits = fits[which] & (largest * ups[which] <= MAX_FLOW)
    too_fine = Refusal(
        np.flatnonzero(~fits & problem.is_valid),
        Status.TIMEOUT,
        "its flows and --weight-set together need more than 15 digits. Round either.",
    )
    ones = np.ones(len(problem))
    problem = replace(problem, whole=ones > 0, refusals=[too_fine, *problem.refusals])
    return problem, Grid(np.where(fits, ups[which], 1), ones, ones > 0), steps[which]


def _choose_grid(problem: Problem, max_error: float, objective: int) -> Grid:
    """Whole steps for whole weights, and else as fine as the largest flow leaves room for."""
    largest, whole = np.ones(len(problem)), problem.whole
    flow = problem.graphs.flow
    if problem.measures and objective == SLACK:
        flow = flow * np.maximum(problem.measures.trust, 1)
    np.maximum.at(largest, owners(problem.graphs.edge_start), flow)
    np.maximum.at(largest, owners(problem.constraints.start), problem.constraints.demand)
    room = _MOST_STEPS / largest
    scales, which = np.unique(problem.scale, return_inverse=True)
    needed = np.array([min(_in_units(max_error, scale).denominator, HUGE) for scale in scales])
    up = np.where(needed[which] <= room, needed[which], 1).astype(np.int64)
    up *= _REFINEMENTS[np.maximum(np.searchsorted(_REFINEMENTS, room / up, "right") - 1, 0)]
    is_plain = whole | problem.walks  # A finer weight would only go round its cycles more often.
    return Grid(np.where(is_plain, 1, up), np.where(whole, problem.scale, 1.0), whole)


def _coarse(problem: Problem, grid: Grid, noisy: NoisyGraphs) -> Mask:
    """The genes with real weights whose flows are so large that the steps are not fine."""
    doubtful = ~grid.whole & (problem.tolerance == 0) & (grid.up < _FEWEST_STEPS)
    real, gene = problem.is_measured, owners(problem.graphs.edge_start)[problem.is_measured]
    common, demand = np.zeros(len(problem), np.int64), noisy.masks.demand
    limits = noisy.low[real], noisy.graphs.flow[real] % HUGE
    for amounts in limits if noisy.objective == FEWEST else (noisy.target,):
        np.gcd.at(common, gene[doubtful[gene]], amounts[doubtful[gene]].astype(np.int64))
    np.gcd.at(common, owners(problem.constraints.start), demand * (demand > 1))
    return doubtful & (common > 0) & (common < _FEWEST_STEPS)


def _in_units(amount: float, scale: float) -> Fraction:
    """A number as it was written, times a power of ten."""
    return Fraction(repr(float(amount))) * Fraction(repr(float(scale)))


def _limits(problem: Problem, grid: Grid, max_error: float) -> tuple[Ints, Ints]:
    """Each edge's interval, widened by the allowed error and by the noise in its floats."""
    gene = owners(problem.graphs.edge_start)
    pairs, which = np.unique(problem.scale + 1j * grid.up, return_inverse=True)
    errors = [
        min(math.floor(_in_units(max_error, pair.real) * int(pair.imag)), HUGE // 2)
        for pair in pairs
    ]
    margin = (np.array(errors, np.int64)[which] + problem.tolerance * grid.up)[gene]
    if problem.measures and max_error:
        trust = problem.measures.trust
        wider = np.minimum(max_error * (problem.scale * grid.up)[gene] / trust, HUGE // 4)
        wider = np.floor(wider * (1 + 1e-15)).astype(np.int64) + (problem.tolerance * grid.up)[gene]
        margin = np.where(trust == 1, margin, wider)
    coarse = replace(grid, up=np.ones_like(grid.up))
    low = np.maximum(problem.measured * grid.up[gene] - margin, 0)
    high = problem.graphs.flow * grid.up[gene] + margin
    return coarse.steps(low, gene, upwards=True), coarse.steps(high, gene, upwards=False)


def _grains(problem: Problem, objective: int, grid: Grid, target: Floats, rules: Rules) -> Floats:
    """0 where costs are whole numbers that floats hold exactly; else the cost of one unit."""
    size, power = len(grid.up), 2 if objective == SQUARES else 1
    if objective == FEWEST:
        return np.zeros(size)
    edge_gene, trust = owners(problem.graphs.edge_start), rules.trust if len(rules.trust) else 1.0
    gene, charged = edge_gene[problem.is_measured], edge_gene[: len(rules.penalty)]
    total = np.bincount(gene, trust * np.maximum(target, 1) ** power, size)
    small = total + np.bincount(charged, rules.penalty, size) < _EXACT_FLOATS
    has_whole_trusts = np.bincount(gene[: len(rules.trust)], rules.trust % 1, size) == 0
    integers = ((grid.down == 1) & has_whole_trusts) | (objective == SLACK)
    integers &= np.bincount(charged, rules.penalty % 1, size) == 0
    return np.where(
        grid.whole & integers & small, 0.0, np.maximum(grid.up / grid.down, 1e-9) ** power
    )
