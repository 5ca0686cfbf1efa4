"""Each constrained gene's best answer and best bound so far."""

import numpy as np

from flowbatch.kernels.jit import Ints
from flowbatch.kernels.listing import add_up, arrange
from flowbatch.tasks.answers import Answers, Status
from flowbatch.tasks.constraints import Constrained
from flowbatch.tasks.fewest.standing import Proof, Stage, label
from flowbatch.tasks.kept import Solutions

COVER = len(Proof)
"""One more proof: it takes that many paths just to cover the edges and the subpaths."""

_MAX_CEILING = 1 << 40


class Progress:
    """Every array has a place for each gene of the batch. Threads may each change their own."""

    def __init__(self, reading: Constrained, answers: Answers, whole: np.ndarray) -> None:
        self.reading, self.answers, self.whole = reading, answers, whole
        self.genes = reading.genes
        self.lower, self.stage, self.proof = np.zeros((3, len(whole)), np.int64)
        self.answered = np.zeros(len(whole), bool)
        self.upper = self._ceiling() + 1
        """The paths of the best answer; without one, more than the best could have."""

    def _ceiling(self) -> Ints:
        """A number of paths that is enough if any is.

        Set aside paths that meet the constraints: one for each unit of demand, or with real weights
        two for each constraint, by Carathéodory's theorem. The rest takes |E| - |V| + 2 at most.
        """
        graphs, reading = self.genes.graphs, self.reading
        need = np.maximum(reading.constraints.demand, 1)
        units = np.minimum(np.bincount(reading.owner, need, len(self.whole)), _MAX_CEILING)
        aside = np.where(self.whole, units.astype(np.int64), 2 * reading.counts)
        return aside + np.diff(graphs.edge_start) - np.diff(graphs.node_start) + 2

    def possible(self, genes: Ints) -> Ints:
        """Those of the genes that are not known to be infeasible."""
        return genes[self.answers.status[genes] != Status.INFEASIBLE]

    def still_open(self, genes: Ints) -> Ints:
        """Those of the genes that may yet get a better answer or bound."""
        return self.possible(genes[self.lower[genes] < self.upper[genes]])

    def bound(self, genes: Ints, lower: Ints, proof: Ints | int) -> None:
        """Take the bounds that are higher than the best so far."""
        higher = lower > self.lower[genes]
        self.lower[genes[higher]] = lower[higher]
        self.proof[genes[higher]] = np.broadcast_to(proof, len(genes))[higher]

    def offer(self, solutions: Solutions, stage: Ints | int, *, if_equal: bool = False) -> None:
        """Take the answers that add up, meet all constraints, and beat the best so far."""
        paths, size = solutions.paths, len(self.whole)
        gene = paths.gene[: paths.size]
        divisor = divisors(solutions, size)
        counts = np.bincount(gene, minlength=size)
        measured = self.genes.graphs._replace(flow=self.genes.measured)
        _, worst = add_up(
            measured, paths, *arrange(paths, gene, size), divisor, self.genes.origins.row
        )
        allowed = self.genes.tolerance * np.diff(self.genes.batch.offsets) * divisor
        better = (worst >= 0) & (worst <= allowed) & self.reading.met_by(paths, divisor)
        better &= (counts < self.upper + if_equal) | ~self.answered
        self.answers.keep(*solutions.where(better[gene]))
        self.upper[better], self.answered[better] = counts[better], True
        self.stage[better] = np.broadcast_to(stage, size)[better]

    def refute(self, gene: int, message: str) -> None:
        """Record that a gene has no answer."""
        self.answers.refuse([gene], Status.INFEASIBLE, message)

    def refute_together(self, gene: int, proof: Proof) -> None:
        """Record that a gene has no answer, for a reason that has no single place."""
        names = self.reading.naming(np.arange(*self.reading.constraints.start[gene : gene + 2]))
        self.refute(
            gene,
            f"the {label(proof)} shows that the flow cannot meet {names}, although each edge has "
            "enough for the subpaths on it. Remove a constraint, or lower a demand.",
        )

    def enter(self, genes: Ints) -> None:
        """Write the outcome into the answers."""
        answers, genes = self.answers, self.possible(genes)
        # Where flows are rounded, it may be the tolerance that no number of paths can keep to.
        hopeless = ~self.answered & (self.lower >= self.upper) & (self.genes.tolerance == 0)
        for gene in genes[hopeless[genes]]:
            self.refute_together(gene, Proof(self.proof[gene]))
        genes = self.possible(genes)
        answers.lower_bound[genes] = np.minimum(self.lower, self.upper)[genes]
        answers.message[genes[~self.answered[genes]]] = (
            "no way to meet the constraints was found, nor shown to be impossible. "
            "Use --method exact, and raise --effort or --time-limit."
        )
        genes = genes[self.answered[genes]]
        closed = genes[self.lower[genes] >= self.upper[genes]]
        answers.status[genes] = Status.FEASIBLE
        answers.status[closed] = Status.OPTIMAL
        for stage in Stage:
            answers.method[genes[self.stage[genes] == stage]] = label(stage)
        for proof, text in enumerate([*map(label, Proof), "subpath-cover"]):
            answers.proof[closed[self.proof[closed] == proof]] = text


def divisors(solutions: Solutions, n_genes: int) -> Ints:
    """Each gene's divisor, where none has two solutions."""
    divisor = np.ones(n_genes, np.int64)
    divisor[solutions.paths.gene[: solutions.paths.size]] = solutions.divisor
    return divisor
