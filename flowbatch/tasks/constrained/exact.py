"""The search and the solver under constraints.

Both work on contracted graphs, where a constraint is a bit on each edge. Of a gene's many
constraints they get only those that an earlier answer missed. A bound for some holds for all.
"""

from threading import Event

import numpy as np

from flowbatch.kernels.constraints.stops import inside_bits
from flowbatch.kernels.fewest.pieces import Pieces, contract_genes, fold_edges, lift
from flowbatch.kernels.fewest.search import MAX_CONSTRAINTS, Rules, search_genes
from flowbatch.kernels.graph import graph_of
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.paths import Paths
from flowbatch.milp.model import Deadline
from flowbatch.tasks.answers import Status
from flowbatch.tasks.constrained.progress import Progress, divisors
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.fewest.optima import list_optima
from flowbatch.tasks.fewest.standing import Proof, Stage
from flowbatch.tasks.kept import Solutions, offsets_of, paths_of, solutions_of
from flowbatch.tasks.solver import fewest_by_solver

_AT_ONCE = 24
"""A gene with no more constraints than this starts with all of them."""
_ADDED = 4
"""How many missed constraints are added in each round, the longest first."""


class Exact:
    """Threads may each work on their own genes."""

    def __init__(self, progress: Progress, most_paths: int | None) -> None:
        self.progress, self.reading = progress, progress.reading
        self._active = (self.reading.counts <= _AT_ONCE)[self.reading.owner]
        self._beyond = np.inf if most_paths is None else most_paths + 1

    def contract(self, genes: Ints) -> Pieces:
        """One piece for each gene, with the flows as measured."""
        read = self.progress.genes
        return contract_genes(read.graphs._replace(flow=read.measured), genes, False)

    def _chosen(self, genes: Ints) -> Ints:
        """The active constraints of these genes."""
        wanted = np.zeros(len(self.progress.whole), bool)
        wanted[genes] = True
        return np.flatnonzero(self._active & wanted[self.reading.owner])

    def _searchable(self, genes: Ints) -> Ints:
        counts = np.bincount(self.reading.owner[self._active], minlength=len(self.progress.whole))
        return genes[counts[genes] <= MAX_CONSTRAINTS]

    def _bits(self, pieces: Pieces, chosen: Ints) -> Ints:
        graphs, constraints = self.progress.genes.graphs, self.reading.constraints
        bits = inside_bits(graphs, constraints, np.searchsorted(chosen, constraints.start), chosen)
        return fold_edges(pieces, graphs, bits, False)

    def _rules(self, pieces: Pieces) -> Rules:
        chosen, constraints = self._chosen(pieces.gene), self.reading.constraints
        counts = np.diff(np.searchsorted(chosen, constraints.start))[pieces.gene]
        return Rules(
            self._bits(pieces, chosen),
            offsets_of(counts),
            constraints.demand[chosen],
            self.progress.whole[pieces.gene].astype(np.int64),
            self.progress.genes.tolerance[pieces.gene],
        )

    def _lift(self, pieces: Pieces, paths: Paths) -> Paths:
        return lift(pieces, paths, int(np.diff(self.progress.genes.graphs.node_start).max()))

    def _upper(self, genes: Ints, alone: bool) -> Ints:
        """The first number of paths that is of no interest."""
        upper = self.progress.upper[genes] + (alone & self.progress.answered[genes])
        return np.minimum(upper, self._beyond).astype(np.int64)

    def _activate(self, found: Solutions) -> Ints:
        """Add constraints that the answers miss, and give the genes that got any."""
        owner, size = self.reading.owner, len(self.progress.whole)
        has_paths = np.bincount(found.paths.gene[: found.paths.size], minlength=size) > 0
        missed = self.reading.missed_by(found.paths, divisors(found, size))
        new = np.flatnonzero(missed & has_paths[owner] & ~self._active)
        new = new[np.lexsort((-np.diff(self.reading.constraints.first)[new], owner[new]))]
        new = new[np.arange(len(new)) - np.searchsorted(owner[new], owner[new]) < _ADDED]
        self._active[new] = True
        return np.unique(owner[new])

    def search(self, genes: Ints, steps: int, halt: Ints, *, alone: bool = False) -> None:
        """The exact search. `alone`, it must find an answer of its own even where one is known."""
        progress = self.progress
        while len(genes := self._searchable(genes)):
            pieces, lower = self.contract(genes), progress.lower[genes]
            every, upper = np.arange(len(genes)), self._upper(genes, alone)
            found = search_genes(
                pieces.graphs, every, self._rules(pieces), lower, upper, 1, steps, halt
            )
            progress.bound(genes, lower, Proof.SEARCH)
            lifted = solutions_of(self._lift(pieces, found.paths), 0, found.divisor)
            progress.offer(lifted, Stage.FPT, if_equal=alone)
            genes = self._activate(lifted)

    def solve(self, gene: int, deadline: Deadline, *, alone: bool = False) -> None:
        """HiGHS. `alone`, it must find an answer of its own even where one is known."""
        progress, genes = self.progress, np.array([gene])
        pieces = self.contract(genes)
        while len(genes) and deadline.left:
            chosen = self._chosen(genes)
            inside = np.ones((len(chosen), len(pieces.route)), bool)
            for first in range(0, len(chosen), MAX_CONSTRAINTS):
                some = chosen[first : first + MAX_CONSTRAINTS]
                shifts = np.arange(len(some))
                inside[first + shifts] = self._bits(pieces, some) >> shifts[:, None] & 1
            verdict = fewest_by_solver(
                graph_of(pieces.graphs, 0),
                lower=int(progress.lower[gene]),
                upper=int(self._upper(genes, alone)[0]),
                whole=bool(progress.whole[gene]),
                tolerance=int(progress.genes.tolerance[gene]),
                seconds=deadline.left,
                stop=deadline.stop,
                inside=inside,
                demand=self.reading.constraints.demand[chosen],
            )
            if verdict.lower_bound <= progress.upper[gene]:  # Above an answer, it is a mistake.
                progress.bound(genes, np.array([verdict.lower_bound]), Proof.SOLVER)
            if not verdict.answer:
                break
            paths = self._lift(pieces, paths_of(0, verdict.answer.routes, verdict.answer.weights))
            found = solutions_of(paths, 0, verdict.answer.divisor)
            progress.offer(found, Stage.ILP, if_equal=alone)
            genes = self._activate(found)

    def list_optima(self, genes: Ints, options: DecomposeOptions, stop: Event) -> None:
        """Replace each optimal gene's answer by all that are as good."""
        answers, counts = self.progress.answers, self.reading.counts
        self._active |= (counts <= MAX_CONSTRAINTS)[self.reading.owner]
        crowded = (counts[genes] > MAX_CONSTRAINTS) & (answers.status[genes] == Status.OPTIMAL)
        self._list(genes[~crowded], options, stop)
        for gene in genes[crowded].tolist():
            self._list_crowded(gene, options, stop)

    def _list(self, genes: Ints, options: DecomposeOptions, stop: Event) -> None:
        pieces = self.contract(genes)
        list_optima(self.progress.answers, pieces, self._rules(pieces), options, stop)

    def _list_crowded(self, gene: int, options: DecomposeOptions, stop: Event) -> None:
        """List again with more constraints for as long as a listed answer misses one."""
        answers, genes = self.progress.answers, np.array([gene])
        best = answers.kept.of_gene(gene)
        while len(self._searchable(genes)):
            self._list(genes, options, stop)
            listed = answers.kept.of_gene(gene)
            each = (listed.where(listed.solution == index) for index in np.unique(listed.solution))
            if not any(len(self._activate(solution)) for solution in each):
                return
            answers.keep(*best)
            answers.status[gene], answers.message[genes] = Status.OPTIMAL, None
        answers.status[gene] = Status.TIMEOUT
        answers.message[genes] = (
            f"only one minimum is listed: more than {MAX_CONSTRAINTS} of the constraints matter, "
            "which is the limit for --all-optima."
        )
