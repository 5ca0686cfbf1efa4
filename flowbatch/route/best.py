"""The one record of each gene's best answer and best bound so far."""

from collections.abc import Sequence
from threading import Lock
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.noise.graph import FEWEST
from flowbatch.kernels.paths import Listing, Paths
from flowbatch.route.problem import Problem, Status
from flowbatch.route.solutions import NO_SOLUTIONS, Mask, Solutions, join, solutions_of
from flowbatch.tables.columns import nulls

if TYPE_CHECKING:
    from flowbatch.kernels.noise.nearest import Nearest

METHODS = (
    "contraction",
    "union",
    "span",
    "greedy-length",
    "greedy-width",
    "catfish",
    "restarts",
    "sweep",
    "fpt",
    "search",
    "ilp",
)
PROOFS = (
    "width",
    "node-bound",
    "cut-bound",
    "flow-bound",
    "subpath-cover",
    "sample",
    "rank",
    "mixture",
    "search",
    "solver",
)
"""The cheapest first, as in `METHODS`. A gene gets the dearest that any of its pieces needed."""

_CONSTRAINTS_AT_ONCE = 24


class Labels:
    """A text column with few distinct values, which any thread may set for its own genes."""

    def __init__(self, size: int, ranked: Sequence[str] = ()) -> None:
        self.codes = np.zeros(size, np.int64)
        """0 for null, and from 1 upwards for the `ranked` texts."""
        self._texts = {text: code for code, text in enumerate([None, *ranked])}
        self._lock = Lock()

    def __getitem__(self, gene: int) -> str | None:
        with self._lock:
            return list(self._texts)[self.codes[gene]]

    def __setitem__(self, genes: ArrayLike, text: str | Ints | None) -> None:
        """Give all these genes one text, or each its own code."""
        self.codes[np.asarray(genes)] = text if isinstance(text, np.ndarray) else self.code(text)

    def code(self, text: str | None) -> int:
        """What stands for a text."""
        with self._lock:
            return self._texts.setdefault(text, len(self._texts))

    def fill(self, genes: Ints, text: str) -> None:
        """Give the text to those of the genes that have none."""
        self[genes[self.codes[genes] == 0]] = text

    def copy_from(self, other: "Labels", places: Ints, genes: Ints) -> None:
        """Give each of `genes` the text of its place in another column."""
        with other._lock:
            texts = list(other._texts)
        self[genes] = np.array([self.code(text) for text in texts])[other.codes[places]]

    def column(self, name: str) -> pl.Series:
        """The column."""
        if not self.codes.any():
            return nulls(name, pl.String(), len(self.codes))
        return pl.Series(name, list(self._texts), pl.String)[self.codes]


class Best:
    """Every array has a place for each gene. Threads may each change their own genes.

    An answer is better for a lower cost, and then for fewer paths. Where only the paths count,
    every answer costs 0.
    """

    def __init__(self, problem: Problem) -> None:
        size = len(problem)
        self.problem = problem
        self.is_pending = problem.is_valid.copy()
        """Whether the status is still to be derived from the answer and the bound."""
        self.status = np.where(problem.is_valid, Status.TIMEOUT, Status.INVALID)
        self.cost = np.full(size, np.inf)
        """Infinite without an answer."""
        self.cost_bound = np.zeros(size)
        """No answer costs less. Infinite once it is proven that there is none."""
        self.least, self.most = np.zeros(size, np.int64), np.full(size, HUGE)
        """The fewest paths that an answer may have, and the most that it may have or can need."""
        self.upper = self.most + 1
        """The paths of the answer; without one, more than it could have."""
        self.lower_bound = np.full(size, -1)
        """No answer that costs `cost_bound` has fewer paths. -1 is written as null."""
        self.method, self.proof = Labels(size, METHODS), Labels(size, PROOFS)
        self.message = Labels(size)
        self.error, self.objective, self.objective_bound = np.full((3, size), np.nan)
        """For the table, in the user's numbers. NaN is written as null."""
        counts = problem.n_constraints
        self.is_active = np.repeat(counts <= _CONSTRAINTS_AT_ONCE, counts)
        """The constraints that the search and HiGHS get. Of many, those that an answer missed."""
        self.nearest: Nearest
        """Under noise, the nearest flows, which bound the cost and guide the search."""
        self._handed_in, self._owner = [NO_SOLUTIONS], np.zeros(size, np.int64)
        self._lock = Lock()
        for refusal in problem.refusals:
            self.refuse(*refusal)

    def possible(self, genes: Ints) -> Ints:
        """Those of the genes that are neither refused nor proven to have no answer."""
        return genes[self.is_pending[genes] & (self.cost_bound[genes] < np.inf)]

    def is_answered(self, genes: Ints | int) -> Mask:
        """Whether each gene has an answer."""
        return self.cost[genes] < np.inf

    def is_closed(self, genes: Ints | int) -> Mask:
        """Whether each gene's answer is proven best, or proven not to exist."""
        if self.problem.objective == FEWEST:
            return (self.lower_bound[genes] >= self.upper[genes]) | np.isinf(self.cost_bound[genes])
        return self.cost_bound[genes] >= self.cost[genes]

    def open(self, genes: Ints) -> Ints:
        """Those of the genes that may yet get a better answer or bound."""
        return self.possible(genes[~self.is_closed(genes)])

    def allow(self, genes: Ints, most: Ints | int) -> None:
        """Limit the paths of genes that have no answer yet."""
        self.most[genes], self.upper[genes] = most, most + 1

    def bound(self, genes: Ints, lower: Ints | int, proof: str | Ints) -> None:
        """Take the bounds on the paths that are higher than the best so far."""
        higher = lower > self.lower_bound[genes]
        self.lower_bound[genes] = np.maximum(self.lower_bound[genes], lower)
        self.proof[genes[higher]] = proof if isinstance(proof, str) else proof[higher]

    def offer(self, solutions: Solutions, method: str | Ints, *, if_equal: bool = False) -> None:
        """Take the decompositions that have fewer paths than the best so far.

        `method` is one text, or a code for every gene of the batch. Under rounding or constraints,
        a stage may well find paths that are no answer, and those are passed over.
        """
        problem = self.problem
        genes, counts = np.unique(solutions.paths.gene, return_counts=True)
        genes = genes[(counts < self.upper[genes] + if_equal) | ~self.is_answered(genes)]
        if len(genes) and (problem.tolerance[genes].any() or len(self.is_active)):
            genes = genes[problem.add_up(solutions.listing(len(problem)), genes).is_sound[genes]]
        if len(genes):
            self.take(genes, solutions, method if isinstance(method, str) else method[genes])

    def take(
        self, genes: Ints, solutions: Solutions, method: str | Ints, cost: ArrayLike = 0.0
    ) -> None:
        """Make their paths these genes' answers, better or not. An infinite cost means none."""
        self._store(genes, solutions)
        self.cost[genes], self.method[genes] = cost, method
        self.upper[genes] = np.bincount(solutions.paths.gene, minlength=len(self.cost))[genes]
        self._drop(genes[~self.is_answered(genes)])

    def keep(
        self, paths: Paths, solution: ArrayLike = 0, divisor: ArrayLike = 1, slack: ArrayLike = 0
    ) -> None:
        """Put these paths in place of the earlier ones of their genes, and change nothing else."""
        solutions = solutions_of(paths, solution, divisor, slack)
        self._store(solutions.paths.gene, solutions)

    def decide(self, genes: ArrayLike, status: Status | Ints, message: str | None = None) -> None:
        """Give genes a status that no bound tells, as for a list that is whole or cut short."""
        genes = np.asarray(genes)
        self.status[genes], self.message[genes], self.is_pending[genes] = status, message, False

    def refuse(self, genes: ArrayLike, status: Status, message: str | None) -> None:
        """Leave genes without paths, for the reason given."""
        self.decide(genes, status, message)
        self._drop(np.asarray(genes))
        self.proof[genes] = None

    def refute(self, genes: ArrayLike, message: str) -> None:
        """Record that genes have no answer, whatever the number of paths."""
        self.refuse(genes, Status.INFEASIBLE, message)
        self.lower_bound[np.asarray(genes)] = -1

    def solutions_of_gene(self, gene: int) -> Solutions:
        """A copy of one gene's paths."""
        latest = self._handed_in[self._owner[gene]]
        return latest.take(np.flatnonzero(latest.paths.gene == gene))

    def solutions(self) -> Solutions:
        """The paths of all genes."""
        parts = []
        for index in np.flatnonzero(np.bincount(self._owner)[1:]) + 1:
            handed_in = self._handed_in[index]
            parts.append(handed_in.where(self._owner[handed_in.paths.gene] == index))
        return join(parts or [NO_SOLUTIONS])

    def listing(self) -> Listing:
        """The paths of all genes, in the order of the `paths` table."""
        return self.solutions().listing(len(self.cost))

    def _store(self, genes: Ints, solutions: Solutions) -> None:
        with self._lock:
            self._handed_in.append(solutions)
            self._owner[genes] = len(self._handed_in) - 1

    def _drop(self, genes: Ints) -> None:
        self._owner[genes], self.cost[genes], self.method[genes] = 0, np.inf, None
        self.upper[genes] = self.most[genes] + 1
