"""Better answers for genes too large for the exact search: run it on a few paths at a time."""

import numpy as np

from flowbatch.kernels.fewest.pieces import contract_genes, fold_edges, lift
from flowbatch.kernels.fewest.search import MAX_CONSTRAINTS, Rules, search_genes
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints
from flowbatch.milp.model import Mask
from flowbatch.tasks.constrained.progress import Progress
from flowbatch.tasks.fewest.standing import Stage
from flowbatch.tasks.kept import paths_of, solutions_of

_MAX_CELLS = 2_000_000
"""The most paths and constraints, times edges."""
_STEPS = 1_000_000
_SIZES = (4, 12)
"""The range of how many paths are taken at a time."""
_FIRST = np.zeros(1, np.int64)


class Draft:
    """One gene's answer as a matrix of paths by edges, with weights in units over `divisor`."""

    def __init__(self, progress: Progress, gene: int) -> None:
        read, (paths, _, divisor) = progress.genes, progress.answers.kept.of_gene(gene)
        self.graph, self.divisor = read.graph(gene), int(divisor[0])
        self.measured = (
            read.measured[slice(*read.graphs.edge_start[gene : gene + 2])] * self.divisor
        )
        self.tolerance = read.tolerance[gene : gene + 1] * self.divisor
        self.whole = (self.tolerance == 0).astype(np.int64)
        self.inside, demand = progress.reading.of_gene(gene)
        self.need = np.maximum(demand * self.divisor, 1)
        self.weight, self.uses = paths.weight, self._matrix(paths.start, paths.edges)
        self.holds = self._holds(self.uses)

    def _matrix(self, start: Ints, edges: Ints) -> Mask:
        uses = np.zeros((len(start) - 1, len(self.graph.src)), bool)
        uses[np.repeat(np.arange(len(uses)), np.diff(start)), edges[: start[-1]]] = True
        return uses

    def _holds(self, uses: Mask) -> Mask:
        return np.array([self.inside[:, edges].all(axis=1) for edges in uses])

    def pick(self, random: np.random.Generator) -> Mask:
        """Some paths that are alike: those nearest to a random one, give or take."""
        distance = (self.uses != self.uses[random.integers(len(self.uses))]).sum(axis=1)
        nearest = np.argsort(distance * random.random(len(distance)), kind="stable")
        return np.isin(np.arange(len(distance)), nearest[: random.integers(*_SIZES)])

    def redo(self, picked: Mask, halt: Ints) -> None:
        """Replace the picked paths by as few as the search finds, and no more than they are."""
        kept, graph = ~picked, self.graph
        owed = self.need - self.weight[kept] @ self.holds[kept]
        used = self.uses[picked].any(axis=0)
        flow = np.maximum(self.measured - self.weight[kept] @ self.uses[kept], 1) * used
        wanted = np.flatnonzero(owed > 0)
        wanted = wanted[np.argsort(-owed[wanted], kind="stable")]
        wanted = wanted[np.unique(self.inside[wanted] & used, axis=0, return_index=True)[1]]
        if len(wanted) > MAX_CONSTRAINTS:
            return
        starts = np.array([0, graph.n_nodes]), np.array([0, len(flow)])
        graphs = Graphs(*starts, graph.src, graph.dst, flow)
        pieces = contract_genes(graphs, _FIRST, False)
        bits = fold_edges(
            pieces, graphs, (1 << np.arange(len(wanted))) @ self.inside[wanted], False
        )
        rules = Rules(bits, np.array([0, len(wanted)]), owed[wanted], self.whole, self.tolerance)
        lower, upper = np.ones(1, np.int64), np.array([picked.sum() + 1])
        found = search_genes(pieces.graphs, _FIRST, rules, lower, upper, 1, _STEPS, halt)
        if found.paths.size and (found.divisor == 1).all():
            paths = lift(pieces, found.paths, graph.n_nodes)
            uses = self._matrix(paths.start[: paths.size + 1], paths.edges)
            self.uses = np.vstack([self.uses[kept], uses])
            self.holds = np.vstack([self.holds[kept], self._holds(uses)])
            self.weight = np.append(self.weight[kept], paths.weight[: paths.size])


def improve(progress: Progress, gene: int, patience: int, halt: Ints) -> None:
    """Go on until `patience` tries in a row have saved no path. The tries are seeded."""
    n_edges = np.diff(progress.genes.graphs.edge_start[gene : gene + 2])[0]
    cells = (progress.upper[gene] + progress.reading.counts[gene]) * n_edges
    if not progress.answered[gene] or cells > _MAX_CELLS:
        return
    draft, random, failures = Draft(progress, gene), np.random.default_rng(0), 0
    while failures < patience and len(draft.weight) > progress.lower[gene] and not halt[0]:
        before = len(draft.weight)
        draft.redo(draft.pick(random), halt)
        failures += 1
        if len(draft.weight) < before:
            paths = paths_of(gene, list(map(np.flatnonzero, draft.uses)), draft.weight)
            progress.offer(solutions_of(paths, 0, draft.divisor), Stage.RESTARTS)
            failures = 0
