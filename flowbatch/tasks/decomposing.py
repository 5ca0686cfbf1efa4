"""Each batch's way down the route, for the `decompose` task."""

from dataclasses import replace
from functools import partial
from threading import Event

import numpy as np

from flowbatch.kernels.jit import Ints
from flowbatch.options import (
    MAX_SOLUTIONS,
    MAX_SOLUTIONS_FOR_SHARES,
    DecomposeOptions,
)
from flowbatch.route import plans, select
from flowbatch.route.best import Best
from flowbatch.route.cycles import by_cycles, condensed
from flowbatch.route.problem import Problem, Refusal, Status
from flowbatch.route.read import Reading, events_of
from flowbatch.route.read_constraints import read_constraints
from flowbatch.route.read_measures import read_lengths
from flowbatch.route.solve import Context, Plan, Solving
from flowbatch.route.verify import verify
from flowbatch.route.write import decomposition_tables
from flowbatch.tables.batch import Batch, Tables, Work
from flowbatch.tasks.flows import find_cycles, read_flows


def decompose_batch(task: DecomposeOptions, batch: Batch, stop: Event) -> Work:
    """The quick pass, the jobs for the hard genes, and how to finish."""
    if not task.walks:
        return _run(task, stop, batch, False)
    return by_cycles(find_cycles(batch, task), partial(_run, task, stop))


def _run(task: DecomposeOptions, stop: Event, batch: Batch, walks: bool) -> Work:
    is_fitted = task.is_fitted(batch.rows.schema)
    effort = 0.0 if task.method == "ilp" and (is_fitted or walks) else task.effort
    most_paths = task.paths or task.max_paths
    context = Context(stop, effort, task.time_limit, task.method, task.paths, most_paths)
    plans.compile_dearest(
        None if is_fitted else task.method, is_fitted or bool(task.noise), task.pool
    )
    problem = _read(task, batch, walks)
    events, start_pools = events_of(problem), None
    if task.pool:
        from flowbatch.route.pooling import pooled

        problem, start_pools = pooled(problem)
    problem = _transform(task, problem, context)
    best = Best(condensed(problem) if walks else problem)
    solving = [Solving(plan, best, genes, context) for plan, genes in _plans(task, best)]
    pooling = start_pools(best, solving, context) if start_pools else None
    bugs: list[str] = []

    def finish() -> Tables:
        for each in [pooling] if pooling else solving:
            each.finish()
        _select(task, best, context)
        verified = verify(best, context, bugs)
        if pooling:
            with_columns = pooling.judge(*verified)
            return with_columns(decomposition_tables(best, *verified))
        tables = decomposition_tables(best, *verified)
        if task.shares:
            from flowbatch.route.shares import with_shares

            most = MAX_SOLUTIONS if task.all_optima else MAX_SOLUTIONS_FOR_SHARES
            return with_shares(tables, best, verified, task.max_solutions or most, context)
        return tables

    jobs = pooling.jobs if pooling else [job for each in solving for job in each.jobs.values()]
    return Work(finish, jobs, bugs, events)


def _read(task: DecomposeOptions, batch: Batch, walks: bool) -> Problem:
    reading: Reading = "intervals" if "flow_min" in batch.rows else "balanced"
    problem = read_flows(batch, task, "measured" if task.noise else reading, walks)
    if task.needs_lengths:
        problem = read_lengths(problem)
    has_decimals = problem.is_valid & ~problem.whole
    if task.weights:
        problem = replace(problem, whole=np.full(len(problem), task.weights == "integer"))
    problem = read_constraints(problem, task.constraint_share, task.share_of)
    if task.weights != "integer" or task.noise or "flow_min" in problem.source.batch.rows:
        return problem
    decimals = Refusal(
        np.flatnonzero(has_decimals & problem.is_valid),
        Status.INFEASIBLE,
        "some flows are not whole numbers, so integer weights cannot add up to them. "
        "Use --weights real.",
    )
    return replace(problem, refusals=[decimals, *problem.refusals])


def _transform(task: DecomposeOptions, problem: Problem, context: Context) -> Problem:
    # Imported late, so that a plain flow does not load the kernels for noise.
    if task.noise == "correct":
        from flowbatch.route.correct import corrected

        return corrected(problem, context)
    if task.is_fitted(problem.source.batch.rows.schema):
        from flowbatch.route.noise import with_noise

        if not (task.noise or problem.measures or "flow_min" in problem.source.batch.rows):
            # Rounded flows may be missed by as much as where they are decomposed.
            margin = problem.tolerance * problem.n_rows
            problem = replace(problem, graphs=problem.as_measured, tolerance=margin)
        weights, factors = task.weight_set or (), task.length_factors or ()
        return with_noise(problem, task.noise, task.max_error or 0.0, weights, factors)
    return problem


def _plans(task: DecomposeOptions, best: Best) -> list[tuple[Plan, Ints]]:
    problem, genes = best.problem, best.possible(best.problem.valid)
    if problem.walks:
        return [(plans.walks(task.method, bool(problem.noisy)), genes)]
    if problem.noisy:
        return [(plans.noisy(task.least_gain), genes)]
    is_plain = problem.n_constraints[genes] == 0
    chosen = [(plans.BALANCED[task.method], genes[is_plain])]
    if "constraints" in problem.source.batch.side:
        chosen.append((plans.constrained(task.method), genes[~is_plain]))
    return chosen


def _select(task: DecomposeOptions, best: Best, context: Context) -> None:
    if context.most_paths and best.problem.noisy is None:
        select.limit_paths(best, context.most_paths)
    if task.paths:
        select.repeat_paths(best, task.paths)
    if task.all_optima:
        select.list_optima(best, task.max_solutions or MAX_SOLUTIONS, context)
