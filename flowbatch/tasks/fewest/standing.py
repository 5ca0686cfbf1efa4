"""The pieces of a batch's genes, each with its best answer and its best bound so far."""

from enum import IntEnum

import numpy as np

from flowbatch.kernels.fewest import bounds
from flowbatch.kernels.fewest.pieces import contract_genes, fold_edges, lift
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.listing import add_up, arrange
from flowbatch.kernels.units import MAX_TOTAL
from flowbatch.tasks.kept import Kept, Solutions

MAX_STEPS = 50_000_000
"""The most nodes that all paths of one gene may have together."""


class Stage(IntEnum):
    """The values of the `method` column. A gene gets the last that any of its pieces needed."""

    CONTRACTION = 0
    GREEDY_LENGTH = 1
    GREEDY_WIDTH = 2
    CATFISH = 3
    RESTARTS = 4
    FPT = 5
    ILP = 6


class Proof(IntEnum):
    """The values of the `proof` column. A gene gets the last that any of its pieces needed."""

    WIDTH = bounds.WIDTH
    NODE_BOUND = bounds.NODE_BOUND
    CUT_BOUND = bounds.CUT_BOUND
    SEARCH = 3
    SOLVER = 4


def label(member: Stage | Proof) -> str:
    """How the `genes` table spells it."""
    return member.name.lower().replace("_", "-")


class Standing:
    """Every array has one place for each piece. Threads may each change their own pieces."""

    def __init__(
        self,
        graphs: Graphs,
        genes: Ints,
        whole: np.ndarray,
        tolerance: Ints,
        measured: Ints | None = None,
    ) -> None:
        """Contract genes with balanced flows. Those with a `tolerance` aim at `measured`."""
        self.source = graphs
        self.pieces = contract_genes(graphs, genes, True)
        self.gene = self.pieces.gene
        self.whole = whole[self.gene].astype(np.int64)
        self.tolerance = tolerance[self.gene]
        self.graphs = self.pieces.graphs
        """The pieces with the flows to aim at; `pieces.graphs` has the balanced ones."""
        if measured is not None and self.tolerance.any():
            self.graphs = contract_genes(graphs._replace(flow=measured), genes, True).graphs
        self.lower, self.upper, self.stage, self.proof = np.zeros((4, len(self.gene)), np.int64)
        self.kept = Kept(len(self.gene))
        self.branched = np.flatnonzero(np.diff(self.graphs.node_start) > 2)
        """The pieces that contraction alone does not solve."""

    def still_open(self, pieces: Ints | None = None) -> Ints:
        """Those of the pieces, by default of all, whose answer does not meet their bound."""
        pieces = self.branched if pieces is None else pieces
        return pieces[self.lower[pieces] < self.upper[pieces]]

    def start(self, solutions: Solutions, stage: Stage) -> None:
        """Take a first answer for every piece, and give up on genes whose answer is too large."""
        paths = solutions.paths
        self.kept.keep(solutions)
        self.upper[:] = np.bincount(paths.gene[: paths.size], minlength=len(self.gene))
        self.lower[:] = self.upper
        self.stage[self.branched] = stage
        too_large = self.upper == 0
        if (self.per_gene(self.upper) * np.diff(self.source.node_start) > MAX_STEPS).any():
            piece = np.repeat(paths.gene[: paths.size], np.diff(paths.start[: paths.size + 1]))
            steps = self.lengths()[self.graphs.edge_start[piece] + paths.edges[: len(piece)]]
            sizes = self.per_gene(np.bincount(piece, steps, len(self.gene)))
            too_large |= sizes[self.gene] > MAX_STEPS
        if too_large.any():
            dropped = np.flatnonzero(np.isin(self.gene, self.gene[too_large]))
            self.kept.drop(dropped)
            self.lower[dropped] = self.upper[dropped] = 0
            self.branched = np.setdiff1d(self.branched, dropped)

    def offer(self, solutions: Solutions, stage: Stage, *, if_equal: bool = False) -> None:
        """Take the answers that have fewer paths than the best so far."""
        paths = solutions.paths
        pieces, index, counts = np.unique(
            paths.gene[: paths.size], return_inverse=True, return_counts=True
        )
        better = counts < self.upper[pieces] + if_equal
        if self.tolerance[pieces].any():
            better &= self._near_enough(solutions, pieces, index)
        self.kept.keep(solutions.where(better[index]))
        self.upper[pieces[better]], self.stage[pieces[better]] = counts[better], stage

    def _near_enough(self, solutions: Solutions, pieces: Ints, index: Ints) -> np.ndarray:
        """Whether each piece's paths use every edge, and miss none by more than rounding may."""
        paths, first = solutions.paths, self.graphs.edge_start
        divisor = np.ones(len(pieces), np.int64)
        divisor[index] = solutions.divisor
        offsets, order = arrange(paths, index, len(pieces))
        _, worst = add_up(self.graphs, paths, offsets, order, divisor, self.graphs.src)
        lengths = np.diff(paths.start[: paths.size + 1])
        used = np.repeat(first[pieces[index]], lengths) + paths.edges[: lengths.sum()]
        n_used = np.diff(
            np.searchsorted(np.unique(used), [first[pieces], first[pieces + 1]]), axis=0
        )
        n_edges = first[pieces + 1] - first[pieces]
        allowed = self.tolerance[pieces] * n_edges * divisor
        return (n_used[0] == n_edges) & (worst >= 0) & (worst <= allowed)

    def lengths(self) -> Ints:
        """How many edges of its gene each edge of the pieces stands for."""
        return fold_edges(self.pieces, self.source, np.ones(len(self.source.src), np.int64), True)

    def per_gene(self, values: np.ndarray) -> Ints:
        """The sums over each gene's pieces."""
        return np.bincount(self.gene, values, len(self.source.edge_start) - 1).astype(np.int64)

    def latest(self, values: Ints) -> Ints:
        """The maxima over each gene's pieces."""
        result = np.zeros(len(self.source.edge_start) - 1, np.int64)
        np.maximum.at(result, self.gene, values)
        return result

    def gene_paths(self) -> Solutions:
        """The best answers as paths of the genes. A gene's pieces get one divisor."""
        paths, solution, divisor = self.kept.all()
        lifted = lift(self.pieces, paths, int(np.diff(self.source.node_start).max(initial=0)))
        if (divisor == 1).all():
            return Solutions(lifted, solution, divisor)
        gene, common = self.gene[paths.gene], np.ones(len(self.source.edge_start) - 1, np.int64)
        np.lcm.at(common, gene, divisor)
        weight = paths.weight * (common[gene] // divisor)
        overflows = paths.weight * (common[gene] / divisor) > MAX_TOTAL
        lifted.weight[: paths.size] = np.where(overflows, 0, weight)  # Fails the final sum.
        return Solutions(lifted, solution, common[gene])
