"""A batch of noisy genes as the kernels' problems, and their paths back on the genes' own edges."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.constraints.stops import Constraints
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.noise.problem import FEWEST, SLACK, SQUARES, Problems
from flowbatch.kernels.noise.runs import constraint_loads, inside_runs, merge_runs
from flowbatch.kernels.paths import Paths
from flowbatch.kernels.units import MAX_FLOW
from flowbatch.tasks.constraints import Constrained
from flowbatch.tasks.genes import Genes
from flowbatch.tasks.kept import offsets_of

Mask = NDArray[np.bool_]

_REFINEMENTS = np.array([1, 60, 5040, 720_720])
"""The steps of a real weight in one unit. The last is a multiple of every number up to 16."""
_MOST_STEPS = 1e13
_FEWEST_STEPS = 60
"""Steps stand for real weights if the flows' common divisor has at least this many."""
_EXACT_FLOATS = 2.0**50
_MERGING_STEPS = 100_000_000


@dataclass(frozen=True)
class Grid:
    """Each gene's weights are multiples of `down / up` of its units. One of the two is 1."""

    up: Ints
    down: Floats
    whole: Mask
    """Whether only such multiples are allowed. Otherwise they stand for real numbers."""

    def steps(self, units: Ints, gene: Ints, *, upwards: bool) -> Ints:
        """Amounts of these genes in whole steps."""
        down = np.minimum(self.down, HUGE).astype(np.int64)[gene]
        scaled = np.minimum(units, HUGE // self.up[gene]) * self.up[gene]
        return -(-scaled // down) if upwards else scaled // down


@dataclass(frozen=True)
class Setting:
    """The problems of a batch. Amounts are in steps of weight; arrays go by the genes' edges."""

    genes: Genes
    """As read, but with `scale` in steps."""
    up: Ints
    """The steps in one of each gene's units."""
    constraints: Constraints
    problems: Problems
    low: Ints
    high: Ints
    target: Floats
    run_of: Ints
    """Each edge's run: the edge of `problems` that it is part of."""
    members: tuple[Ints, Ints]
    """Offsets and edges of the runs."""

    def coarse(self) -> Mask:
        """The genes with real weights whose flows are so large that the steps are not fine."""
        problems, gene = self.problems, owners(self.genes.graphs.edge_start)
        doubtful = (problems.whole == 0) & (self.genes.tolerance == 0) & (self.up < _FEWEST_STEPS)
        edges = np.flatnonzero(doubtful[gene] & (self.genes.origins.row >= 0))
        common, demand = np.zeros(len(doubtful), np.int64), self.constraints.demand
        for amounts in (self.low, self.high) if problems.kind == FEWEST else (self.target,):
            np.gcd.at(common, gene[edges], amounts[edges].astype(np.int64))
        np.gcd.at(common, owners(self.constraints.start), demand * (demand > 1))
        return doubtful & (common > 0) & (common < _FEWEST_STEPS)

    def lift(self, paths: Paths) -> Paths:
        """Paths over runs as paths over the genes' edges."""
        offsets, members = self.members
        gene, start = paths.gene[: paths.size], paths.start[: paths.size + 1]
        owner = np.repeat(gene, np.diff(start))
        runs = paths.edges[: start[-1]] + self.problems.graphs.edge_start[owner]
        lengths = np.diff(offsets)[runs]
        ends = offsets_of(lengths)
        edges = members[np.repeat(offsets[runs] - ends[:-1], lengths) + np.arange(ends[-1])]
        edges -= np.repeat(self.genes.graphs.edge_start[owner], lengths)
        return Paths(paths.size, gene, paths.weight[: paths.size], ends[start], edges)

    def lower(self, paths: Paths) -> Paths:
        """Paths over the genes' edges as paths over runs."""
        gene, start = paths.gene[: paths.size], paths.start[: paths.size + 1]
        owner = np.repeat(gene, np.diff(start))
        edges = paths.edges[: start[-1]] + self.genes.graphs.edge_start[owner]
        runs = self.run_of[edges]
        opens = self.members[1][self.members[0][runs]] == edges
        runs = (runs - self.problems.graphs.edge_start[owner])[opens]
        return Paths(
            paths.size, gene, paths.weight, offsets_of(opens.astype(np.int64))[start], runs
        )


def owners(start: Ints) -> Ints:
    """The index of the range that each place is in."""
    return np.repeat(np.arange(len(start) - 1), np.diff(start))


def add_along(paths: Paths, edge_start: Ints, amounts: Ints) -> Ints:
    """For each edge of a batch, the sum of the amounts of the paths through it."""
    path = owners(paths.start[: paths.size + 1])
    total = np.zeros(edge_start[-1], np.int64)
    np.add.at(total, edge_start[paths.gene[path]] + paths.edges[: len(path)], amounts[path])
    return total


def choose_grid(constrained: Constrained, whole: Mask, max_error: float = 0.0) -> Grid:
    """Whole numbers where `whole`, and else steps as fine as the largest flow leaves room for."""
    genes, largest = constrained.genes, np.ones(len(whole))
    np.maximum.at(largest, owners(genes.graphs.edge_start), genes.graphs.flow)
    np.maximum.at(largest, owners(constrained.constraints.start), constrained.constraints.demand)
    room = _MOST_STEPS / largest
    scales, which = np.unique(genes.scale, return_inverse=True)
    needed = np.array([min(_in_units(max_error, scale).denominator, HUGE) for scale in scales])
    up = np.where(needed[which] <= room, needed[which], 1).astype(np.int64)
    up *= _REFINEMENTS[np.maximum(np.searchsorted(_REFINEMENTS, room / up, "right") - 1, 0)]
    return Grid(np.where(whole, 1, up), np.where(whole, genes.scale, 1.0), whole)


def _in_units(amount: float, scale: float) -> Fraction:
    """A number as it was written, times a power of ten."""
    return Fraction(repr(float(amount))) * Fraction(repr(float(scale)))


def _limits(genes: Genes, grid: Grid, max_error: float) -> tuple[Ints, Ints]:
    """Each edge's interval, widened by the allowed error and by the noise in its floats."""
    gene = owners(genes.graphs.edge_start)
    pairs, which = np.unique(np.column_stack([genes.scale, grid.up]), axis=0, return_inverse=True)
    errors = [
        min(math.floor(_in_units(max_error, scale) * int(up)), HUGE // 2) for scale, up in pairs
    ]
    margin = (np.array(errors, np.int64)[which] + genes.tolerance * grid.up)[gene]
    coarse = replace(grid, up=np.ones_like(grid.up))
    low = np.maximum(genes.measured * grid.up[gene] - margin, 0)
    high = genes.graphs.flow * grid.up[gene] + margin
    return coarse.steps(low, gene, upwards=True), coarse.steps(high, gene, upwards=False)


def make_setting(
    constrained: Constrained, grid: Grid, kind: int, max_error: float = 0.0
) -> Setting:
    """The problems of these genes. The targets of intervals are their middles."""
    genes = constrained.genes
    graphs, real = genes.graphs, genes.origins.row >= 0
    gene = owners(graphs.edge_start)
    low, high = np.full(len(real), int(kind == SLACK)), np.full(len(real), HUGE)
    if kind == FEWEST:
        low, high = _limits(genes, grid, max_error)
    low, high = np.where(real, low, 0), np.where(real, high, HUGE)
    target = (genes.measured + graphs.flow) * grid.up[gene] / (2 * grid.down[gene])
    demand_gene = owners(constrained.constraints.start)
    demand = np.maximum(grid.steps(constrained.constraints.demand, demand_gene, upwards=True), 1)
    constraints = constrained.constraints._replace(demand=demand)

    runs, run_of, offsets, members = merge_runs(graphs)
    run_low, run_high = np.zeros_like(runs.flow), np.full_like(runs.flow, HUGE)
    np.maximum.at(run_low, run_of, low)
    np.minimum.at(run_high, run_of, high)
    inside_start = offsets_of(constrained.counts * np.diff(runs.edge_start))
    inside = np.zeros(0, np.int64)
    if len(demand):
        np.maximum.at(run_low, run_of, constraint_loads(graphs, constraints, _MERGING_STEPS))
        inside = inside_runs(graphs, constraints, runs.edge_start, run_of, inside_start)

    heaviest = np.ones(len(genes), np.int64)
    enough = high if kind == FEWEST else np.ceil(target).astype(np.int64)
    np.maximum.at(heaviest, gene[real], enough[real])
    np.maximum.at(heaviest, demand_gene, demand)
    real_members = members[real[members]]
    problems = Problems(
        kind=kind,
        graphs=runs._replace(flow=run_high),
        low=run_low,
        first=offsets_of(np.bincount(run_of[real], minlength=len(run_low))),
        target=target[real_members][np.lexsort((target[real_members], run_of[real_members]))],
        inside_start=inside_start,
        inside=inside,
        demand_start=constraints.start,
        demand=demand,
        heaviest=np.minimum(heaviest, MAX_FLOW),
        whole=grid.whole.astype(np.int64),
        grain=_grains(kind, grid, gene[real], target[real]),
    )
    stepped = replace(genes, scale=genes.scale * grid.up / grid.down)
    runs_of = run_of, (offsets, members)
    return Setting(stepped, grid.up, constraints, problems, low, high, target, *runs_of)


def _grains(kind: int, grid: Grid, gene: Ints, target: Floats) -> Floats:
    """0 where costs are whole numbers that floats hold exactly; else the cost of one unit."""
    size, power = len(grid.up), 2 if kind == SQUARES else 1
    if kind == FEWEST:
        return np.zeros(size)
    small = np.bincount(gene, target**power, size) < _EXACT_FLOATS
    integers = (grid.down == 1) | (kind == SLACK)
    return np.where(
        grid.whole & integers & small, 0.0, np.maximum(grid.up / grid.down, 1e-9) ** power
    )
