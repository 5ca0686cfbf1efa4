"""The balanced flow with the least absolute change, and of those one with few paths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from threading import Event

import numpy as np
import polars as pl

from flowbatch.errors import UsageError
from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.noise.limits import nearest_limits
from flowbatch.kernels.noise.nearest import FOUND, Nearest
from flowbatch.kernels.noise.problem import ABSOLUTE, FEWEST
from flowbatch.kernels.units import MAX_FLOW
from flowbatch.tables.batch import Batch
from flowbatch.tasks.answers import Answers, Status
from flowbatch.tasks.constraints import read_constraints
from flowbatch.tasks.fewest.stages import scaled
from flowbatch.tasks.genes import as_floats, read_genes
from flowbatch.tasks.noisy.fitting import Fitting, find_nearest, hold_constraints, offer_bridged
from flowbatch.tasks.noisy.hard import improve_parts, work_harder
from flowbatch.tasks.noisy.messages import APART, refuse_without_flow
from flowbatch.tasks.noisy.problems import Grid, Mask, Setting, add_along, make_setting, owners
from flowbatch.tasks.options import require_flow

_CHOICE_STEPS = 200_000
_FITTING_STEPS = 10_000_000


@dataclass(frozen=True)
class Correction:
    """The new flow of a batch."""

    batch: Batch
    """The input with the new flow. A gene without one keeps its rows as they were."""
    genes: pl.DataFrame
    """The `genes` table, with each gene's total change as `error` and `objective`."""
    whole: Mask
    """Whether each gene's flows were whole numbers before. Decimal ones may have become whole."""


def require_measured(schemas: Mapping[str, pl.Schema], asker: str) -> None:
    """Refuse an edge table that has anything but one measured flow for each edge."""
    if "flow_min" in schemas["edges"]:
        raise UsageError(
            f"{asker} takes one measured flow for each edge, and cannot honour flow_min and "
            "flow_max. Drop those columns, or run decompose without --noise."
        )
    require_flow(schemas)


def correct_flows(batch: Batch, effort: float, stop: Event, *, whole: bool = False) -> Correction:
    """Correct each gene in steps of its last decimal, or else to whole numbers."""
    genes = read_genes(batch, "measured")
    constrained = read_constraints(genes, genes.whole | whole)
    ones = np.ones(len(batch), np.int64)
    down = constrained.genes.scale if whole else ones.astype(float)
    setting = make_setting(constrained, Grid(ones, down, ones > 0), ABSOLUTE)
    answers = Answers(setting.genes)
    for gene, message in constrained.impossible.items():
        answers.refuse(gene, Status.INFEASIBLE, message)

    chosen = np.flatnonzero(answers.status == Status.TIMEOUT)
    nearest = find_nearest(setting.problems, chosen, effort)
    refuse_without_flow(answers, setting, chosen, nearest, "")
    chosen = chosen[nearest.outcome[chosen] == FOUND]
    answers.status[chosen], answers.method[chosen] = Status.OPTIMAL, "min-cost-flow"
    answers.proof[chosen] = "flow-bound"
    choice = _choose_among_nearest(setting, chosen, nearest, whole, effort, stop)
    flow = _with_loads(nearest.flow, choice)
    if len(unmet := choice.genes[np.isinf(choice.cost[choice.genes])]):
        flow = _with_loads(flow, _go_further(setting, unmet, nearest, answers, effort, stop))

    done = np.isin(answers.status, (Status.OPTIMAL, Status.FEASIBLE))
    answers.error[done] = answers.objective[done] = _change(setting, flow)[done]
    least = np.where(
        answers.status == Status.OPTIMAL, answers.error, _change(setting, nearest.flow)
    )
    answers.objective_bound[done] = least[done]
    rows = batch.rows.with_columns(flow=_flow_column(setting, flow, done))
    return Correction(replace(batch, rows=rows), answers.gene_table(0 * ones), genes.whole)


def _choose_among_nearest(
    setting: Setting, genes: Ints, nearest: Nearest, whole: bool, effort: float, stop: Event
) -> Fitting:
    """Few paths for the genes with a choice. The nearest flows are those within some intervals."""
    problems, size = setting.problems, len(setting.genes)
    low, high = nearest_limits(problems, genes, nearest.flow, nearest.price)
    run_gene, heaviest = owners(problems.graphs.edge_start), problems.heaviest.copy()
    # A load that only the noise in the floats calls for would get a path of its own.
    noise = (setting.genes.tolerance * (not whole))[run_gene]
    noise *= (np.bincount(run_gene, (low > 0) & (low <= noise), size) > 0)[run_gene]
    low, high = np.maximum(low - noise, problems.low), high + noise
    np.maximum.at(heaviest, run_gene, np.minimum(nearest.flow, MAX_FLOW))
    intervals = problems._replace(
        kind=FEWEST,
        graphs=problems.graphs._replace(flow=high),
        low=low,
        heaviest=heaviest,
        grain=np.zeros(size),
    )
    free = (np.bincount(run_gene, low < high, size) > 0) | (np.diff(problems.demand_start) > 0)
    steps = scaled(_CHOICE_STEPS, effort)
    choice = Fitting(intervals, genes[free[genes]], nearest, np.full(size, HUGE), steps)
    offer_bridged(choice, setting, effort)
    for gene in choice.open_genes():
        problem, progress = choice.problem(gene)[0], choice.progress(gene)
        choice.update(gene, improve_parts(problem, progress, (0, HUGE), effort, 0, stop), "search")
    return choice


def _go_further(
    setting: Setting, genes: Ints, nearest: Nearest, answers: Answers, effort: float, stop: Event
) -> Fitting:
    """The least error with any number of paths, where no nearest flow meets the constraints.

    The flow knows what subpaths need of each edge, but not that some must lie on one path.
    """
    holding = hold_constraints(setting, genes, effort)
    possible = np.isfinite(holding.bound[genes])
    steps = scaled(_FITTING_STEPS, effort)
    fitting = Fitting(setting.problems, genes[possible], nearest, holding.most, steps)
    fitting.offer(holding.paths()[0], fitting.genes, "search")
    for gene in fitting.open_genes():
        problem, guide = fitting.problem(gene)
        progress = work_harder(problem, guide, fitting.progress(gene), (0, HUGE), effort, stop)
        fitting.update(gene, progress, "search")
    answers.method[genes], answers.proof[genes] = "search", None
    answers.proof[fitting.genes[fitting.closed[fitting.genes]]] = "search"
    unproven = np.array(fitting.open_genes(), np.int64)
    answers.status[unproven] = Status.FEASIBLE
    answers.message[unproven] = "the change to the flow is not proven to be the least."
    late = "no flow that meets the constraints was found in time. Raise --effort."
    answers.refuse(genes[np.isinf(fitting.cost[genes])], Status.TIMEOUT, late)
    answers.refuse(genes[~possible], Status.INFEASIBLE, APART)
    return fitting


def _with_loads(flow: Ints, fitting: Fitting) -> Ints:
    """A flow on the runs, with that of the answers in its place for the genes that have one."""
    paths, edge_start = fitting.paths()[0], fitting.problems.graphs.edge_start
    answered = np.zeros(len(fitting.cost), bool)
    answered[fitting.genes] = np.isfinite(fitting.cost[fitting.genes])
    return np.where(answered[owners(edge_start)], add_along(paths, edge_start, paths.weight), flow)


def _change(setting: Setting, flow: Ints) -> Floats:
    """How far each gene's rows are from a flow on the runs."""
    genes = setting.genes
    changes = np.abs(flow[setting.run_of] - setting.target) * (genes.origins.row >= 0)
    return np.bincount(owners(genes.graphs.edge_start), changes, len(genes)) / genes.scale


def _flow_column(setting: Setting, flow: Ints, done: np.ndarray) -> pl.Series:
    genes = setting.genes
    gene, row = owners(genes.graphs.edge_start), genes.origins.row
    values = np.where(done[owners(genes.batch.offsets)], 0.0, as_floats(genes.batch.rows["flow"]))
    edges = np.flatnonzero(done[gene] & (row >= 0))
    values[row[edges]] = flow[setting.run_of[edges]] / genes.scale[gene[edges]]
    column = pl.Series(values)
    return column.zip_with(column.is_not_nan(), genes.batch.rows["flow"].cast(pl.Float64))
