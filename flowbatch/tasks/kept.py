"""The best paths so far of each gene, as stages and threads hand them in."""

from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowbatch.kernels.jit import Ints
from flowbatch.kernels.paths import Paths


class Solutions(NamedTuple):
    """Paths, each with the solution that it is part of and the divisor that gives units."""

    paths: Paths
    solution: Ints
    divisor: Ints

    def where(self, wanted: np.ndarray) -> "Solutions":
        """Those of the paths that are wanted."""
        paths = self.paths
        gene, weight = paths.gene[: paths.size], paths.weight[: paths.size]
        start = paths.start[: paths.size + 1]
        edges = paths.edges[: start[-1]]
        if not wanted.all():
            lengths = np.diff(start)
            gene, weight, edges = gene[wanted], weight[wanted], edges[np.repeat(wanted, lengths)]
            start = offsets_of(lengths[wanted])
        paths = Paths(len(gene), gene, weight, start, edges)
        return Solutions(paths, self.solution[wanted], self.divisor[wanted])


def solutions_of(paths: Paths, solution: ArrayLike = 0, divisor: ArrayLike = 1) -> Solutions:
    """`solution` and `divisor` are one number, or one for each path."""
    return Solutions(paths, *(np.broadcast_to(each, paths.size) for each in (solution, divisor)))


def paths_of(gene: int, routes: list[Ints], weights: ArrayLike) -> Paths:
    """One gene's paths from a list of their edges."""
    start = offsets_of(np.array([len(route) for route in routes], np.int64))
    edges = np.concatenate([np.zeros(0, np.int64), *routes]).astype(np.int64)
    genes = np.full(len(routes), gene, np.int64)
    return Paths(len(routes), genes, np.array(weights, np.int64), start, edges)


def offsets_of(sizes: Ints) -> Ints:
    """Where each of these runs starts when they are laid end to end, and where the last ends."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(sizes)])


def take_paths(paths: Paths, chosen: Ints) -> Paths:
    """The paths with these indexes."""
    lengths = np.diff(paths.start[: paths.size + 1])[chosen]
    start = offsets_of(lengths)
    edges = paths.edges[np.repeat(paths.start[chosen] - start[:-1], lengths) + np.arange(start[-1])]
    return Paths(len(chosen), paths.gene[chosen], paths.weight[chosen], start, edges)


def join_paths(parts: list[Paths]) -> Paths:
    """The paths of several lists, at least one."""
    gene = np.concatenate([part.gene[: part.size] for part in parts])
    weight = np.concatenate([part.weight[: part.size] for part in parts])
    lengths = np.concatenate([np.diff(part.start[: part.size + 1]) for part in parts])
    edges = np.concatenate([part.edges[: part.start[part.size]] for part in parts])
    return Paths(len(gene), gene, weight, offsets_of(lengths), edges)


class Kept:
    """Each gene's latest paths. Threads may each change their own genes."""

    def __init__(self, n_genes: int) -> None:
        self._handed_in = [solutions_of(paths_of(0, [], []))]
        self._owner = np.zeros(n_genes, np.int64)
        self._lock = Lock()

    def keep(self, solutions: Solutions) -> None:
        """Take these paths in place of all earlier ones of the genes that they belong to."""
        with self._lock:
            self._owner[solutions.paths.gene[: solutions.paths.size]] = len(self._handed_in)
            self._handed_in.append(solutions)

    def drop(self, genes: ArrayLike) -> None:
        """Leave genes without paths."""
        self._owner[np.asarray(genes)] = 0

    def of_gene(self, gene: int) -> Solutions:
        """One gene's paths."""
        latest = self._handed_in[self._owner[gene]]
        return latest.where(latest.paths.gene[: latest.paths.size] == gene)

    def all(self) -> Solutions:
        """The paths of all genes."""
        parts = [
            each.where(self._owner[each.paths.gene[: each.paths.size]] == index)
            for index, each in enumerate(self._handed_in)
        ]
        columns = [
            (paths.gene, paths.weight, np.diff(paths.start), paths.edges, solution, divisor)
            for paths, solution, divisor in parts
        ]
        gene, weight, lengths, edges, solution, divisor = map(
            np.concatenate, zip(*columns, strict=True)
        )
        paths = Paths(len(gene), gene, weight, offsets_of(lengths), edges)
        return Solutions(paths, solution, divisor)
