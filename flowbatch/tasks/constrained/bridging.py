"""First answers and bounds: from the flow alone, then from the flow with bridges."""

from contextlib import suppress
from threading import Event

import numpy as np

from flowbatch.kernels.constraints import feasibility
from flowbatch.kernels.constraints.bridges import add_bridges, remove_bridges
from flowbatch.kernels.constraints.feasibility import Findings, find_bridges
from flowbatch.kernels.jit import Ints
from flowbatch.kernels.paths import Paths
from flowbatch.kernels.units import MAX_TOTAL
from flowbatch.milp.feasibility import States, fits_in_fractions, fitting_routes
from flowbatch.milp.model import MAX_ENTRIES, Deadline, TooLarge
from flowbatch.milp.weights import Undecided
from flowbatch.tasks.constrained.progress import COVER, Progress, divisors
from flowbatch.tasks.decompose_options import DecomposeOptions
from flowbatch.tasks.fewest.methods import run_method
from flowbatch.tasks.fewest.stages import scaled
from flowbatch.tasks.fewest.standing import Proof, Standing
from flowbatch.tasks.kept import paths_of, solutions_of

_STEPS = 1e9
"""The budget of the feasibility test, for each gene."""


def _decompose(standing: Standing, options: DecomposeOptions, stop: Event, thorough: bool) -> None:
    jobs = run_method(standing, options, stop)
    for job in jobs if thorough else ():
        job()


def without_constraints(
    progress: Progress, genes: Ints, options: DecomposeOptions, stop: Event, thorough: bool = False
) -> None:
    """The plain flow's bound holds, and its answer may meet the constraints as it is."""
    read = progress.genes
    standing = Standing(read.graphs, genes, progress.whole, read.tolerance, read.measured)
    _decompose(standing, options, stop, thorough)
    lower = standing.per_gene(np.minimum(standing.lower, standing.upper))
    progress.bound(genes, lower[genes], standing.latest(standing.proof)[genes])
    progress.offer(standing.gene_paths(), standing.latest(standing.stage))


def with_bridges(
    progress: Progress, genes: Ints, options: DecomposeOptions, stop: Event, thorough: bool = False
) -> None:
    """Test the genes for feasibility, and decompose those that pass with their bridges."""
    if not len(genes):
        return
    whole, steps = progress.whole.astype(np.int64), scaled(_STEPS, max(options.effort, 1))
    reading = progress.reading
    bridges, findings = find_bridges(reading.genes.graphs, reading.constraints, genes, whole, steps)
    for gene in genes[findings.verdict[genes] > feasibility.FEASIBLE].tolist():
        progress.refute(gene, _explain(progress, findings, gene))
    progress.bound(genes, findings.cover[genes], COVER)
    genes = progress.still_open(genes[findings.verdict[genes] == feasibility.FEASIBLE])
    _cross(progress, genes, (bridges, findings.divisor), options, stop, thorough)


def _cross(
    progress: Progress,
    genes: Ints,
    bridges: tuple[Paths, Ints],
    options: DecomposeOptions,
    stop: Event,
    thorough: bool,
) -> None:
    """Decompose the bridged flows: within their tolerance, or exactly where that fails."""
    (routes, divisor), tolerance = bridges, progress.genes.tolerance
    for slack in (tolerance, np.zeros_like(tolerance)):
        if not len(genes):
            break
        bridged = add_bridges(progress.genes.graphs, routes, divisor, slack)
        standing = Standing(bridged.graphs, genes, progress.whole, slack * divisor)
        _decompose(standing, options, stop, thorough)
        found = standing.gene_paths()
        paths = remove_bridges(bridged, routes, found.paths)
        both = (divisor * divisors(found, len(divisor)))[paths.gene[: paths.size]]
        progress.offer(solutions_of(paths, 0, both), standing.latest(standing.stage))
        genes = genes[~progress.answered[genes] & (slack[genes] > 0)]


def with_solver_bridges(
    progress: Progress, gene: int, options: DecomposeOptions, deadline: Deadline
) -> None:
    """Let HiGHS decide a gene's feasibility, where constraints with gaps have left it open."""
    graph, count = progress.genes.graph(gene), int(progress.reading.counts[gene])
    if count * len(graph.src) > MAX_ENTRIES:
        return
    inside, demand = progress.reading.of_gene(gene)
    whole, divisor = progress.whole[gene], np.ones(len(progress.whole), np.int64)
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
                routes = paths_of(gene, [route for route, _ in found], [w for _, w in found])
                divisor[gene] = finer
                _cross(progress, np.array([gene]), (routes, divisor), options, deadline.stop, False)
                return
        if whole:
            progress.refute_together(gene, Proof.SOLVER)


def _explain(progress: Progress, findings: Findings, gene: int) -> str:
    """Name the place at which a gene's constraints fail, and those that meet there."""
    reading, genes, place = progress.reading, progress.genes, int(findings.place[gene])
    if findings.verdict[gene] == feasibility.NO_PATH:
        return (
            f"no path holds {reading.naming(np.array([place]))}: no edges lead from one of its "
            "rows to the next. Correct or remove it."
        )
    graph, constraints = genes.graph(gene), reading.constraints
    stops = np.arange(*constraints.first[constraints.start[gene : gene + 2]])
    on_edge = findings.verdict[gene] == feasibility.SHORT_EDGE
    ends = [graph.src[place], graph.dst[place]] if on_edge else [place]
    stops, edges = stops[constraints.node[stops] == ends[0]], graph.src == ends[0]
    if on_edge:
        stops = stops[constraints.tied[stops] > 0]
        stops, edges = stops[constraints.node[stops + 1] == ends[1]], edges & (graph.dst == ends[1])
    names = reading.naming(np.searchsorted(constraints.first, stops, side="right") - 1)
    slots = genes.origins.slot[genes.graphs.node_start[gene] + np.array(ends)]
    where = " -> ".join(str(genes.ids[slot]) for slot in slots.tolist())
    load, part = divmod(int(findings.load[gene]), int(findings.divisor[gene]))
    flow, needed = (_number(units, genes.scale[gene]) for units in (graph.flow[edges].sum(), load))
    return (
        f"{'edge' if on_edge else 'node'} {where} has the flow {flow}, but {names} "
        f"need{'s' * (len(stops) == 1)} {'more than ' * (part > 0)}{needed} there. "
        "Remove a constraint, or lower a demand."
    )


def _number(units: int, scale: float) -> str:
    return str(units) if scale == 1 else f"{units / scale:.11g}"
