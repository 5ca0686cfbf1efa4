"""The maximal paths that all minimum decompositions have in common.

Every safe path of the flow is among them, and none is longer than a path of one minimum
decomposition. The exact search lists further decompositions to close that gap, and HiGHS takes the
pieces that have too many to list.
"""

from collections.abc import Callable
from functools import partial
from threading import Event
from time import monotonic

import numpy as np

from flowbatch.kernels.fewest.search import search_genes
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.safety.forests import grow_forests
from flowbatch.kernels.safety.stretches import maximal_stretches
from flowbatch.tables.batch import Work
from flowbatch.tasks.answers import Answers, Status
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.fewest.methods import run_method
from flowbatch.tasks.fewest.stages import halting, plain_rules, scaled
from flowbatch.tasks.fewest.standing import Proof, Standing, label
from flowbatch.tasks.genes import Genes
from flowbatch.tasks.safety import scope
from flowbatch.tasks.safety.flow import rounding_of
from flowbatch.tasks.safety.stretches import Stretches

_QUICK = (64, 1e6)
_THOROUGH = (20_000, 3e8)
"""The most decompositions that the search lists for one piece, and its steps for that."""


def minimum_safe_work(genes: Genes, effort: float, time_limit: float, stop: Event) -> Work:
    """Settle the easy genes, and leave a job for each of the others."""
    judge = _Judge(genes, DecomposeOptions(effort=effort, time_limit=time_limit), stop)
    standing, answers = judge.standing, judge.answers
    jobs = run_method(standing, judge.options, stop)
    unproven = np.unique(standing.gene[standing.still_open()])
    minimisers = dict(zip(unproven.tolist(), jobs, strict=True))
    too_large = np.unique(standing.gene[standing.upper == 0])
    answers.refuse(too_large, Status.TIMEOUT, scope.too_large("the paths of a decomposition"))
    stretches = judge.stretches(np.setdiff1d(genes.valid, too_large))
    judge.search(stretches, *_QUICK)
    hard = judge.enter(stretches)
    return Work(
        lambda: answers.tables(answers.listing(), weighted=False),
        [partial(judge.work_on, gene, minimisers.get(gene)) for gene in hard.tolist()],
    )


class _Judge:
    """A batch's state. Threads may each work on their own gene."""

    def __init__(self, genes: Genes, options: DecomposeOptions, stop: Event) -> None:
        self.options, self.stop, self.answers = options, stop, Answers(genes)
        self.standing = Standing(
            genes.graphs, genes.valid, genes.whole, genes.tolerance, genes.measured
        )
        self._forests, self._rounding = grow_forests(genes.graphs), rounding_of(genes)

    def stretches(self, genes: Ints) -> Stretches:
        """The bounds that these genes start from. A piece without a branch has one solution."""
        stretches = Stretches(self.standing, genes, self._forests, self._rounding)
        stretches.close(np.setdiff1d(np.arange(len(self.standing.gene)), self.standing.branched))
        return stretches

    def work_on(self, gene: int, minimise: Callable[[], None] | None) -> None:
        """All that the budget allows for one gene."""
        began = monotonic()
        if minimise:
            minimise()
        seconds = self.options.time_limit - (monotonic() - began)
        stretches = self.stretches(np.array([gene]))
        self.search(stretches, *_THOROUGH)
        if seconds > 0 and len(pieces := self._workable(stretches)):
            from flowbatch.milp.model import Deadline
            from flowbatch.tasks.safety.avoidance import close_by_solver

            deadline = Deadline(seconds, self.stop)
            for turn, piece in enumerate(pieces.tolist()):
                if close_by_solver(stretches, piece, deadline.share(1 / (len(pieces) - turn))):
                    self.standing.proof[piece] = Proof.SOLVER
        self.enter(stretches)

    def search(self, stretches: Stretches, most: int, steps: float) -> None:
        """List minimum decompositions, and close the pieces whose list is whole."""
        standing, pieces = self.standing, self._workable(stretches)
        if not len(pieces):
            return
        rules = plain_rules(standing.graphs, standing.whole, standing.tolerance)
        lower, steps = standing.upper.copy(), scaled(steps, self.options.effort)
        with halting(self.stop) as halt:
            found = search_genes(
                standing.graphs, pieces, rules, lower, lower + 1, most, steps, halt
            )
        stretches.refute(found.paths, found.solution)
        listed = np.intersect1d(pieces[found.exhausted > 0], found.paths.gene[: found.paths.size])
        stretches.close(listed)

    def enter(self, stretches: Stretches) -> Ints:
        """Write down what is proven of these genes, and give those that are still open."""
        standing, answers, genes = self.standing, self.answers, stretches.genes
        first_pieces = np.append(np.searchsorted(standing.gene, genes), len(standing.gene))
        paths, fits = maximal_stretches(
            standing.source,
            genes,
            stretches.edges,
            stretches.places[first_pieces],
            stretches.proven,
            scope.MAX_NODES,
        )
        answers.keep(paths)
        hard = np.unique(standing.gene[stretches.open_pieces()])
        closed = np.setdiff1d(genes[fits > 0], hard)
        answers.method[genes], answers.status[closed] = "minimum", Status.COMPLETE
        answers.message[closed] = None
        answers.message[hard] = (
            "the budget ended: these paths are safe, but may not be maximal. "
            "Raise --effort or --time-limit."
        )
        by_solver = standing.latest(standing.proof)[closed] == Proof.SOLVER
        answers.proof[closed[by_solver]] = label(Proof.SOLVER)
        answers.refuse(genes[fits == 0], Status.TIMEOUT, scope.too_large("the safe paths"))
        return hard

    def _workable(self, stretches: Stretches) -> Ints:
        """The open pieces whose minimum is proven."""
        pieces = stretches.open_pieces()
        return pieces[self.standing.lower[pieces] >= self.standing.upper[pieces]]
