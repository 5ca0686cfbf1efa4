"""Which stages each `--method` runs under constraints."""

from functools import partial
from threading import Event

import numpy as np

from flowbatch.kernels.jit import Ints
from flowbatch.milp.model import Deadline
from flowbatch.tables.batch import Batch, Tables, Work
from flowbatch.tasks.answers import Answers
from flowbatch.tasks.constrained.bridging import Bridging
from flowbatch.tasks.constrained.exact import Exact
from flowbatch.tasks.constrained.improving import improve
from flowbatch.tasks.constrained.progress import Progress
from flowbatch.tasks.constraints import read_constraints
from flowbatch.tasks.decompose_options import HEURISTICS, DecomposeOptions
from flowbatch.tasks.fewest.finish import decomposition_tables
from flowbatch.tasks.fewest.methods import QUICK_STEPS, Job
from flowbatch.tasks.fewest.plain import minimise, whole_weights
from flowbatch.tasks.fewest.stages import UNLIMITED, halting, scaled
from flowbatch.tasks.fewest.standing import Stage
from flowbatch.tasks.genes import read_genes

_STEPS = (2e7, 5e8)
"""The search's budget before and after the plain stages have had their full one."""
_PATIENCE = 200


def run(
    options: DecomposeOptions, batch: Batch, stop: Event, whole: np.ndarray | None = None
) -> Work:
    """Decompose a batch under any constraints. `whole` overrides which genes get whole weights."""
    genes = read_genes(batch, "balanced")
    whole = whole_weights(genes, options) if whole is None else whole
    reading = read_constraints(genes, whole)
    answers = Answers(reading.genes)
    progress = Progress(reading, answers, whole)
    for gene, message in reading.impossible.items():
        progress.refute(gene, message)
    valid = progress.possible(reading.genes.valid)
    # Integer weights for fractional flows fail whatever the constraints.
    plain = (reading.counts[valid] == 0) | (whole[valid] & ~genes.whole[valid])
    pending, chosen = minimise(answers, valid[plain], whole, options, stop), valid[~plain]
    exact = Exact(progress, options.paths or options.max_paths)
    jobs = _quick_pass(exact, chosen, options, stop)

    def finish() -> Tables:
        pending.commit()
        progress.enter(chosen)
        if options.all_optima:
            exact.list_optima(chosen, options, stop)
        return decomposition_tables(answers, whole, options)

    return Work(finish, [*pending.jobs, *jobs])


def _plain_options(options: DecomposeOptions) -> DecomposeOptions:
    """The options for the flows without constraints, or with bridges in their place."""
    method = "greedy-width" if options.method in ("fpt", "ilp") else options.method
    return DecomposeOptions(method, time_limit=0, effort=options.effort)


def _quick_pass(exact: Exact, genes: Ints, options: DecomposeOptions, stop: Event) -> list[Job]:
    """Do the method's quick stages, and give a job for each gene that they leave open."""
    progress = exact.progress
    bridging = Bridging(progress, _plain_options(options), stop)
    bridging.without_constraints(genes)
    bridging.with_bridges(genes)
    if options.method in HEURISTICS:
        genes, job = genes[~progress.answered[genes] & (options.time_limit > 0)], _heuristic
    elif options.method == "exact":
        with halting(stop) as halt:
            exact.search(progress.still_open(genes), scaled(QUICK_STEPS, options.effort), halt)
        genes, job = progress.still_open(genes), _exact
    else:
        branched = np.diff(exact.contract(genes).graphs.node_start) > 2
        genes, job = progress.possible(genes[branched]), _ilp
        if options.method == "fpt":
            with halting(stop) as halt:
                exact.search(genes, int(QUICK_STEPS), halt, alone=True)
            genes, job = genes[progress.stage[genes] != Stage.FPT], _fpt
    genes = progress.possible(genes)
    genes = genes[progress.lower[genes] <= (options.paths or options.max_paths or np.inf)]
    if options.paths is not None:
        genes = genes[~progress.answered[genes] | (progress.upper[genes] >= options.paths)]
    return [partial(job, exact, gene, options, stop) for gene in genes.tolist()]


def _heuristic(exact: Exact, gene: int, options: DecomposeOptions, stop: Event) -> None:
    deadline = Deadline(options.time_limit, stop)
    Bridging(exact.progress, _plain_options(options), stop).with_solver(gene, deadline)


def _exact(exact: Exact, gene: int, options: DecomposeOptions, stop: Event) -> None:
    progress = exact.progress
    bridging = Bridging(progress, _plain_options(options), stop, thorough=True)
    left = partial(progress.still_open, np.array([gene]))
    with halting(stop) as halt:
        exact.search(left(), scaled(_STEPS[0], options.effort), halt)
        bridging.without_constraints(left())
        bridging.with_bridges(left())
        if len(left()):
            improve(progress, gene, scaled(_PATIENCE, options.effort), halt)
        exact.search(left(), scaled(_STEPS[1], options.effort), halt)
    if len(left()) and options.time_limit:
        _ilp(exact, gene, options, stop, alone=False)


def _fpt(exact: Exact, gene: int, options: DecomposeOptions, stop: Event) -> None:
    with halting(stop, options.time_limit) as halt:
        exact.search(np.array([gene]), UNLIMITED, halt, alone=True)


def _ilp(
    exact: Exact, gene: int, options: DecomposeOptions, stop: Event, alone: bool = True
) -> None:
    progress, deadline = exact.progress, Deadline(options.time_limit, stop)
    if not progress.answered[gene]:
        Bridging(progress, _plain_options(options), stop).with_solver(gene, deadline.share(0.5))
    if len(progress.possible(np.array([gene]))):
        exact.solve(gene, deadline, alone=alone)
