"""What is known so far about the safe stretches of some genes' minimum decompositions."""

import numpy as np

from flowbatch.kernels.fewest.pieces import lift
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.paths import Paths
from flowbatch.kernels.safety.forests import Forests
from flowbatch.kernels.safety.stretches import narrow, reach_bounds, sorted_by_gene
from flowbatch.tasks.fewest.standing import Standing
from flowbatch.tasks.kept import paths_of


class Stretches:
    """One decomposition of each gene, and two bounds on the safe stretch from each place in it.

    The pieces of a gene are decomposed independently. So a path is in all minimum decompositions
    of the gene just if it is in all those of one piece, and each piece is judged alone.
    """

    def __init__(self, standing: Standing, genes: Ints, forests: Forests, rounding: Ints) -> None:
        self.standing, self.genes = standing, genes
        self._n_edges = int(np.diff(standing.source.edge_start).max(initial=0))
        best = standing.kept.all()
        best = best.where(np.isin(standing.gene[best.paths.gene], genes))
        paths, first_path = sorted_by_gene(best.paths, len(standing.gene))
        paths = self.lift(paths)
        self.edges = paths.edges[: paths.start[paths.size]]
        self.places = paths.start[first_path]
        """Where each piece's paths begin in `edges`."""
        self.proven, self.possible = reach_bounds(standing.source, forests, paths, rounding)

    def lift(self, paths: Paths) -> Paths:
        """Paths of pieces, in the edges of their genes."""
        return lift(self.standing.pieces, paths, self._n_edges)

    def open_pieces(self) -> Ints:
        """The pieces on which the bounds differ."""
        differing = np.flatnonzero(self.proven < self.possible)
        return np.unique(np.searchsorted(self.places, differing, side="right") - 1)

    def open_stretches(self, piece: int) -> list[Ints]:
        """The edges of each maximal stretch of the piece that is neither proven nor refuted."""
        places = np.arange(self.places[piece] + 1, self.places[piece + 1])
        reach = self.possible[places]
        begins = places[(self.proven[places] < reach) & (self.possible[places - 1] <= reach)]
        stretches = (self.edges[begin : begin + self.possible[begin]] for begin in begins.tolist())
        return list({stretch.tobytes(): stretch for stretch in stretches}.values())

    def refute(self, paths: Paths, solution: Ints) -> None:
        """Give up whatever one of these minimum decompositions of pieces lacks."""
        lifted = self.lift(paths)
        narrow(self.edges, self.places, self.possible, lifted, paths.gene, solution, self._n_edges)

    def refute_by(self, piece: int, routes: list[Ints]) -> None:
        """As `refute`, for one decomposition."""
        zeros = np.zeros(len(routes), np.int64)
        self.refute(paths_of(piece, routes, zeros), zeros)

    def close(self, pieces: Ints) -> None:
        """Take all that is left of these pieces as proven."""
        closed = np.zeros(len(self.places) - 1, bool)
        closed[pieces] = True
        np.copyto(self.proven, self.possible, where=np.repeat(closed, np.diff(self.places)))
