"""The kernels' quick pass over the problems of a batch, and what is known of each gene after it."""

import numpy as np

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.constraints.bridges import add_bridges, remove_bridges
from flowbatch.kernels.constraints.feasibility import FEASIBLE, find_bridges
from flowbatch.kernels.fewest.greedy import greedy_paths
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.noise.fits import Fit, appraise
from flowbatch.kernels.noise.limits import Guide, guide_of
from flowbatch.kernels.noise.nearest import FOUND, Nearest, nearest_flows
from flowbatch.kernels.noise.problem import FEWEST, Problem, Problems, problem_of
from flowbatch.kernels.noise.settle import UNSTARTED, Progress, settle_genes
from flowbatch.kernels.paths import Paths
from flowbatch.tasks.answers import Labels
from flowbatch.tasks.fewest.stages import scaled
from flowbatch.tasks.kept import join_paths, offsets_of, take_paths
from flowbatch.tasks.noisy.problems import Mask, Setting

QUICK_STEPS = 3_000_000
_FLOW_STEPS = 1_000_000_000


def find_nearest(problems: Problems, genes: Ints, effort: float) -> Nearest:
    """The nearest flows. Every answer starts from one, so a low effort does not cut them short."""
    return nearest_flows(problems, genes, scaled(_FLOW_STEPS, max(effort, 1)))


def is_better(fit: Fit, other: Fit) -> bool:
    """Whether an answer costs less than another, or as much with fewer paths."""
    return fit.cost < np.inf and (fit.cost, fit.paths.size) < (other.cost, other.paths.size)


class Fitting:
    """Each gene's best answer with at most `most` paths. Threads may each update their own."""

    def __init__(
        self, problems: Problems, genes: Ints, nearest: Nearest, most: Ints, steps: int
    ) -> None:
        self.problems, self.nearest, self.most = problems, nearest, most
        self.genes = genes[nearest.outcome[genes] == FOUND]
        guides = nearest.flow, nearest.price
        settled = settle_genes(problems, self.genes, guides, (0, most), UNSTARTED, steps, 0)
        self.cost, self.bound, self.fewest = settled.cost, settled.bound, settled.fewest
        self.searched = settled.searched.astype(bool)
        self.solved = np.zeros(len(most), bool)
        """Whether HiGHS raised a bound."""
        self.method = Labels(len(most))
        self.method[self.genes] = "greedy-width"
        self.method[np.flatnonzero(settled.improved)] = "search"
        self._paths, self._slack = settled.paths, settled.slack
        self.n_paths = np.bincount(settled.paths.gene[: settled.paths.size], minlength=len(most))
        self._first = offsets_of(self.n_paths)
        self._later: dict[int, Fit] = {}

    @property
    def closed(self) -> Mask:
        """Whether each gene's answer is proven best, or proven not to exist."""
        if self.problems.kind == FEWEST:
            return np.isinf(self.bound) | ((self.cost == 0) & (self.fewest >= self.n_paths))
        return self.bound >= self.cost

    def open_genes(self) -> list[int]:
        """The genes that more work could help."""
        return self.genes[~self.closed[self.genes]].tolist()

    def problem(self, gene: int) -> tuple[Problem, Guide]:
        """One gene's problem."""
        edges = slice(*self.problems.graphs.edge_start[gene : gene + 2])
        problem = problem_of(self.problems, gene)
        return problem, guide_of(problem, self.nearest.flow[edges], self.nearest.price[edges])

    def progress(self, gene: int) -> Progress:
        """What is known of one gene."""
        own = np.arange(*self._first[gene : gene + 2])
        first = Fit(take_paths(self._paths, own), self._slack[own], float(self.cost[gene]))
        fit = self._later.get(gene, first)
        return Progress(fit, float(self.bound[gene]), int(self.fewest[gene]), False)

    def update(self, gene: int, progress: Progress, method: str) -> None:
        """Record a gene's progress, and the stage that found its answer if that is new."""
        fit = progress.fit
        if (fit.cost, fit.paths.size) != (self.cost[gene], self.n_paths[gene]):
            self.method[gene] = method
        self._later[gene] = fit
        self.cost[gene], self.n_paths[gene] = fit.cost, fit.paths.size
        self.bound[gene], self.fewest[gene] = min(progress.bound, fit.cost), progress.fewest
        self.searched[gene] |= progress.searched

    def offer(self, paths: Paths, genes: Ints, method: str) -> None:
        """Take these genes' paths, with new weights, where they are better than the known ones."""
        order = np.argsort(paths.gene[: paths.size], kind="stable")
        first = np.searchsorted(paths.gene[order], np.arange(len(self.most) + 1))
        for gene in genes.tolist():
            own = take_paths(paths, order[first[gene] : first[gene + 1]])
            fit = appraise(problem_of(self.problems, gene), own, np.zeros(own.size, np.int64), True)
            progress = self.progress(gene)
            if own.size <= self.most[gene] and is_better(fit, progress.fit):
                self.update(gene, progress._replace(fit=fit), method)

    def paths(self) -> tuple[Paths, Ints]:
        """The paths and slacks of all genes with an answer. A gene's paths are together."""
        gene = self._paths.gene[: self._paths.size]
        stands = np.flatnonzero(~np.isin(gene, list(self._later)))
        parts, slacks = [take_paths(self._paths, stands)], [self._slack[stands]]
        for own, fit in self._later.items():
            if fit.cost < np.inf:
                parts.append(fit.paths._replace(gene=np.full(fit.paths.size, own)))
                slacks.append(fit.slack)
        return join_paths(parts), np.concatenate(slacks)


def offer_bridged(fitting: Fitting, setting: Setting, effort: float) -> None:
    """Give the genes whose constraints are not yet met the bridge-edge heuristic's answer."""
    genes = fitting.genes
    held = np.diff(setting.constraints.start)[genes] > 0
    genes = genes[held & np.isinf(fitting.cost[genes]) & ~fitting.closed[genes]]
    if not len(genes):
        return
    graphs = setting.genes.graphs._replace(flow=fitting.nearest.flow[setting.run_of])
    ones, zeros = np.ones_like(fitting.most), np.zeros_like(fitting.most)
    steps = scaled(QUICK_STEPS, max(effort, 1))
    bridges, findings = find_bridges(graphs, setting.constraints, genes, ones, steps)
    genes = genes[findings.verdict[genes] == FEASIBLE]
    bridged = add_bridges(graphs, bridges, ones, zeros)
    paths = greedy_paths(bridged.graphs, genes, zeros[:0], zeros)
    fitting.offer(setting.lower(remove_bridges(bridged, bridges, paths)), genes, "greedy-width")


def hold_constraints(setting: Setting, genes: Ints, effort: float) -> Fitting:
    """Few paths that meet these genes' constraints and least loads, whatever their error."""
    size = len(setting.genes)
    problems = setting.problems._replace(kind=FEWEST, grain=np.zeros(size))
    nearest, steps = find_nearest(problems, genes, effort), scaled(QUICK_STEPS, max(effort, 1))
    holding = Fitting(problems, genes, nearest, np.full(size, HUGE), steps)
    offer_bridged(holding, setting, effort)
    return holding
