"""Which stages each `--method` runs, in which order, and with what budget."""

from collections.abc import Callable
from functools import partial
from threading import Event
from time import monotonic

import numpy as np

from flowbatch.kernels.jit import Ints
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.fewest.stages import (
    UNLIMITED,
    by_catfish,
    by_greedy,
    by_restarts,
    by_search,
    by_solver,
    halting,
    scaled,
    suits_solver,
)
from flowbatch.tasks.fewest.standing import Stage, Standing

Job = Callable[[], None]

QUICK_STEPS = 1e6
"""The search's budget for each open piece while its batch waits."""
_ROUNDS = ((3e6, 1e7), (4e7, 2e8))
"""The steps of the restarts and of the search, in each round of a hard gene's job."""
_BEFORE_SOLVER = (3e8, 1e9)
"""One more round before HiGHS, where that costs less than HiGHS and closes more."""
_NEAR = 2
"""The search works upwards from the bound, so only across a small gap does it get all its steps."""


def run_method(standing: Standing, options: DecomposeOptions, stop: Event) -> list[Job]:
    """Do the method's quick stages, and give a job for each gene that they leave open."""
    by_greedy(standing, shortest=options.method == "greedy-length")
    if options.method in ("catfish", "exact"):
        by_catfish(standing, options.effort)
    if options.method == "exact":
        with halting(stop) as halt:
            by_search(standing, standing.still_open(), scaled(QUICK_STEPS, options.effort), halt)
        pieces, job = standing.still_open(), _exact
    elif options.method == "fpt":
        with halting(stop) as halt:
            by_search(standing, standing.branched, int(QUICK_STEPS), halt, alone=True)
        pieces, job = standing.branched[standing.stage[standing.branched] != Stage.FPT], _fpt
    elif options.method == "ilp":
        pieces, job = standing.branched, _ilp
    else:
        return []
    pieces = pieces[_worth_closing(standing, options)[standing.gene[pieces]]]
    by_gene = np.split(pieces, np.flatnonzero(np.diff(standing.gene[pieces])) + 1)
    return [partial(job, standing, each, options, stop) for each in by_gene if len(each)]


def _worth_closing(standing: Standing, options: DecomposeOptions) -> np.ndarray:
    """The genes for which a limit on the paths has not settled the matter already."""
    lower, upper = standing.per_gene(standing.lower), standing.per_gene(standing.upper)
    if options.paths is not None:
        return (lower <= options.paths) & (options.paths <= upper)
    return lower <= (options.max_paths or np.inf)


def _exact(standing: Standing, pieces: Ints, options: DecomposeOptions, stop: Event) -> None:
    for budgets in _ROUNDS:
        _round(standing, pieces, budgets, options.effort, stop)
    if options.time_limit:
        for piece in standing.still_open(pieces).tolist():
            if not suits_solver(standing, piece):
                _round(standing, np.array([piece]), _BEFORE_SOLVER, options.effort, stop)
        _share_time(standing, standing.still_open(pieces), options.time_limit, stop, alone=False)


def _round(
    standing: Standing, pieces: Ints, budgets: tuple[float, float], effort: float, stop: Event
) -> None:
    restart_steps, search_steps = budgets
    for piece in standing.still_open(pieces).tolist():
        with halting(stop) as halt:
            by_restarts(standing, piece, scaled(restart_steps, effort), halt)
            gap = standing.upper[piece] - standing.lower[piece]
            steps = scaled(search_steps if gap <= _NEAR else search_steps / 10, effort)
            by_search(standing, standing.still_open(np.array([piece])), steps, halt)


def _fpt(standing: Standing, pieces: Ints, options: DecomposeOptions, stop: Event) -> None:
    with halting(stop, options.time_limit) as halt:
        by_search(standing, pieces, UNLIMITED, halt, alone=True)


def _ilp(standing: Standing, pieces: Ints, options: DecomposeOptions, stop: Event) -> None:
    _share_time(standing, pieces, options.time_limit, stop, alone=True)


def _share_time(
    standing: Standing, pieces: Ints, seconds: float, stop: Event, *, alone: bool
) -> None:
    """Give HiGHS a gene's pieces, the smallest first, each with its share of the time left."""
    sizes = standing.graphs.edge_start[pieces + 1] - standing.graphs.edge_start[pieces]
    deadline = monotonic() + seconds
    for turn, piece in enumerate(pieces[np.argsort(sizes, kind="stable")].tolist()):
        share = (deadline - monotonic()) / (len(pieces) - turn)
        by_solver(standing, piece, share, stop, alone=alone)
