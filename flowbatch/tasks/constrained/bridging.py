"""First answers and bounds: from the flow alone, then from the flow with bridges."""

from contextlib import suppress
from dataclasses import dataclass
from threading import Event

import numpy as np

from flowbatch.kernels.constraints.bridges import add_bridges, remove_bridges
from flowbatch.kernels.constraints.feasibility import FEASIBLE, Findings, find_bridges
from flowbatch.kernels.constraints.stops import Constraints
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.paths import Paths
from flowbatch.kernels.units import MAX_TOTAL
from flowbatch.milp.feasibility import States, fits_in_fractions, fitting_routes
from flowbatch.milp.model import MAX_ENTRIES, Deadline, TooLarge
from flowbatch.milp.weights import Undecided
from flowbatch.tasks.constrained.messages import explain
from flowbatch.tasks.constrained.progress import COVER, Progress, divisors
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.fewest.methods import run_method
from flowbatch.tasks.fewest.stages import scaled
from flowbatch.tasks.fewest.standing import Proof, Stage, Standing
from flowbatch.tasks.kept import Solutions, join_paths, offsets_of, paths_of, solutions_of

_STEPS = 1e9
"""The budget of the feasibility test, for each gene."""


@dataclass(frozen=True)
class Bridging:
    """Stages that hand the work to a method for plain flows."""

    progress: Progress
    options: DecomposeOptions
    """Those of the plain method."""
    stop: Event
    thorough: bool = False
    """Whether the plain method's jobs are run too, and not only its quick pass."""

    def without_constraints(self, genes: Ints) -> None:
        """The plain flow's bound holds, and its answer may meet the constraints, or nearly."""
        progress, read = self.progress, self.progress.genes
        standing = Standing(read.graphs, genes, progress.whole, read.tolerance, read.measured)
        self._decompose(standing)
        lower = standing.per_gene(np.minimum(standing.lower, standing.upper))
        progress.bound(genes, lower[genes], standing.latest(standing.proof)[genes])
        found = standing.gene_paths()
        progress.offer(found, standing.latest(standing.stage))
        self._mend(genes, found)

    def with_bridges(self, genes: Ints) -> None:
        """Test the genes for feasibility, and decompose those that pass with their bridges.

        The rows of a paired constraint are first taken each alone, which often joins them anyway.
        """
        progress, paired = self.progress, self.progress.reading.constraints
        single = _rows_alone(paired)
        self._mend(genes, self._test_and_cross(progress.still_open(genes), single))
        genes = genes[np.diff(single.start)[genes] > np.diff(paired.start)[genes]]
        self._test_and_cross(progress.still_open(genes), paired)

    def with_solver(self, gene: int, deadline: Deadline) -> None:
        """Let HiGHS decide a gene's feasibility, where constraints with gaps have left it open."""
        progress = self.progress
        graph, count = progress.genes.graph(gene), int(progress.reading.counts[gene])
        if count * len(graph.src) > MAX_ENTRIES:
            return
        (inside, demand), whole = progress.reading.of_gene(gene), progress.whole[gene]
        with suppress(TooLarge, Undecided):
            states = States(graph, inside)
            if not fits_in_fractions(states, graph.flow, np.maximum(demand, int(whole)), deadline):
                progress.refute_together(gene, Proof.SOLVER)
                return
            for finer in (1,) if whole else (1, 2, 12 * (count + 1)):
                if finer * int(graph.flow.sum()) > MAX_TOTAL:
                    return
                need = np.maximum(demand * finer, 1)
                if found := fitting_routes(states, graph.flow * finer, need, deadline):
                    divisor = np.ones(len(progress.whole), np.int64)
                    divisor[gene] = finer
                    self._cross(np.array([gene]), paths_of(gene, *found), divisor)
                    return
            if whole:
                progress.refute_together(gene, Proof.SOLVER)

    def _decompose(self, standing: Standing) -> None:
        jobs = run_method(standing, self.options, self.stop)
        for job in jobs if self.thorough else ():
            job()

    def _find(
        self, graphs: Graphs, constraints: Constraints, genes: Ints, whole: np.ndarray
    ) -> tuple[Paths, Findings]:
        steps = scaled(_STEPS, max(self.options.effort, 1))
        return find_bridges(graphs, constraints, genes, whole.astype(np.int64), steps)

    def _test_and_cross(self, genes: Ints, constraints: Constraints) -> Solutions:
        progress = self.progress
        if not len(genes):
            return solutions_of(paths_of(0, [], []))
        bridges, findings = self._find(progress.genes.graphs, constraints, genes, progress.whole)
        for gene in genes[findings.verdict[genes] > FEASIBLE].tolist():
            progress.refute(gene, explain(progress.reading, findings, gene))
        progress.bound(genes, findings.cover[genes], COVER)
        genes = progress.still_open(genes[findings.verdict[genes] == FEASIBLE])
        return self._cross(genes, bridges, findings.divisor)

    def _cross(self, genes: Ints, bridges: Paths, divisor: Ints) -> Solutions:
        """Decompose the bridged flows: within their tolerance, or exactly where that fails."""
        progress, tolerance = self.progress, self.progress.genes.tolerance
        found = self._cross_within(genes, bridges, divisor, tolerance)
        if len(failed := genes[~progress.answered[genes] & (tolerance[genes] > 0)]):
            self._cross_within(failed, bridges, divisor, np.zeros_like(tolerance))
        return found

    def _cross_within(self, genes: Ints, bridges: Paths, divisor: Ints, slack: Ints) -> Solutions:
        bridged = add_bridges(self.progress.genes.graphs, bridges, divisor, slack)
        standing = Standing(bridged.graphs, genes, self.progress.whole, slack * divisor)
        self._decompose(standing)
        crossed = standing.gene_paths()
        paths = remove_bridges(bridged, bridges, crossed.paths)
        both = divisor * divisors(crossed, len(divisor))
        found = solutions_of(paths, 0, both[paths.gene[: paths.size]])
        first = (
            Stage.GREEDY_LENGTH if self.options.method == "greedy-length" else Stage.GREEDY_WIDTH
        )
        self.progress.offer(found, np.maximum(standing.latest(standing.stage), first))
        return found

    def _mend(self, genes: Ints, draft: Solutions) -> None:
        """Mend answers that miss some constraints.

        Their paths become bridges, just heavy enough for what they hold. The constraints that they
        miss get bridges in the rest of the flow.
        """
        progress, reading = self.progress, self.progress.reading
        graphs, size = progress.genes.graphs, len(progress.whole)
        missed = reading.missed_by(draft.paths)
        wanted = np.isin(np.arange(size), progress.still_open(genes)) & (divisors(draft, size) == 1)
        wanted &= np.bincount(reading.owner[missed], minlength=size) > 0
        kept = draft.where(wanted[draft.paths.gene[: draft.paths.size]]).paths
        if not kept.size:
            return
        enough = np.ones(size, np.int64)
        np.maximum.at(enough, reading.owner, reading.constraints.demand)
        kept = kept._replace(weight=np.minimum(kept.weight, enough[kept.gene]))
        lengths, rest = np.diff(kept.start), graphs.flow.copy()
        edges = np.repeat(graphs.edge_start[kept.gene], lengths) + kept.edges
        np.subtract.at(rest, edges, np.repeat(kept.weight, lengths))
        overdrawn = np.searchsorted(graphs.edge_start, np.flatnonzero(rest < 0), side="right") - 1
        genes = np.setdiff1d(kept.gene, overdrawn)
        lacking = _only(reading.constraints, missed)
        new, findings = self._find(graphs._replace(flow=rest), lacking, genes, np.ones(size, bool))
        genes = genes[findings.verdict[genes] == FEASIBLE]
        self._cross(genes, join_paths([kept, new]), findings.divisor)


def _rows_alone(constraints: Constraints) -> Constraints:
    """Each run of tied stops as a constraint of its own."""
    first = np.append(0, np.flatnonzero(constraints.tied == 0) + 1)
    runs = np.searchsorted(first, constraints.first)
    demand = np.repeat(constraints.demand, np.diff(runs))
    return constraints._replace(start=runs[constraints.start], first=first, demand=demand)


def _only(constraints: Constraints, wanted: np.ndarray) -> Constraints:
    start, first, node, tied, demand = constraints
    stops = np.repeat(wanted, np.diff(first))
    first = offsets_of(np.diff(first)[wanted])
    return Constraints(offsets_of(wanted)[start], first, node[stops], tied[stops], demand[wanted])
