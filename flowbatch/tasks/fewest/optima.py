"""Every minimum decomposition of the genes whose minimum is proven."""

from collections.abc import Callable
from functools import partial
from threading import Event

import numpy as np

from flowbatch.kernels.fewest.pieces import Pieces, lift
from flowbatch.kernels.fewest.search import Rules, search_genes
from flowbatch.kernels.jit import Ints
from flowbatch.tasks.answers import Answers, Status
from flowbatch.tasks.decompose_options import MAX_SOLUTIONS, DecomposeOptions
from flowbatch.tasks.fewest.stages import halting, scaled
from flowbatch.tasks.kept import Solutions

_STEPS = (1e6, 1e9)


def list_optima(
    answers: Answers, pieces: Pieces, rules: Rules, options: DecomposeOptions, stop: Event
) -> None:
    """Replace each optimal gene's answer by all that are as good. A gene is one whole piece."""
    status = answers.status[pieces.gene]
    answers.message[pieces.gene[status == Status.FEASIBLE]] = (
        "the minimum is not proven, so only the best answer found is listed. "
        "Raise --effort or --time-limit."
    )
    most = options.max_solutions or MAX_SOLUTIONS
    wanted = np.flatnonzero(status == Status.OPTIMAL)
    with halting(stop) as halt:
        search: Callable[[Ints, int], Ints] = partial(_list, answers, pieces, rules, most, halt)
        for steps in _STEPS:
            wanted = search(wanted, scaled(steps, options.effort))
    answers.status[pieces.gene[wanted]] = Status.TIMEOUT
    answers.message[pieces.gene[wanted]] = (
        "each answer listed is a minimum, but the budget cut the list short. Raise --effort."
    )


def _list(
    answers: Answers, pieces: Pieces, rules: Rules, most: int, halt: Ints, wanted: Ints, steps: int
) -> Ints:
    """List what the steps allow, and give the pieces whose list the budget cut short."""
    if not len(wanted):
        return wanted
    lower = answers.lower_bound[pieces.gene]
    found = search_genes(pieces.graphs, wanted, rules, lower, lower + 1, most + 1, steps, halt)
    longest = int(np.diff(answers.genes.graphs.node_start).max())
    solutions = Solutions(lift(pieces, found.paths, longest), found.solution, found.divisor)
    answers.keep(*solutions.where(found.solution < most))
    piece = found.paths.gene[: found.paths.size]
    capped = np.unique(piece[found.solution == most])
    answers.message[pieces.gene[capped]] = (
        f"--max-solutions cut the list short: there are more than {most:,} minimum decompositions."
    )
    whole = np.intersect1d(wanted[found.exhausted > 0], piece)
    return np.setdiff1d(wanted, np.union1d(whole, capped))
