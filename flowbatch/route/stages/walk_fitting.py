"""Walks that fit one gene's measured flows, improved one walk at a time.

With its weight and the other walks given, a walk's best counts are a nearest flow of value 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flowbatch.kernels.arrays import HUGE
from flowbatch.kernels.constraints.subpaths import Masks
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.noise.graph import ABSOLUTE, NoisyGraphs
from flowbatch.kernels.noise.nearest import FOUND, nearest_flows
from flowbatch.kernels.walks.tours import MAX_STEPS, euler_walk
from flowbatch.milp.walks import Aim, CyclicGene, Walks
from flowbatch.route import budgets
from flowbatch.route.solutions import NONE, Mask, offsets_of, owners

_OTHER_WEIGHTS = 3


def flow_within(
    gene: CyclicGene, aim: Aim, low: Ints, high: Ints, value: tuple[int, int] = (0, HUGE)
) -> Ints | None:
    """The balanced flow nearest to the aim, within limits on each edge and on its value."""
    graph, counted, zeros = gene.graph, aim.price > 0, np.zeros(2, np.int64)
    graphs = Graphs(  # One more edge in front carries the value.
        np.array([0, graph.n_nodes + 1]),
        np.array([0, len(low) + 1]),
        np.append(0, graph.src + 1),
        np.append(1, graph.dst + 1),
        np.append(value[1], high),
    )
    noisy = NoisyGraphs(
        objective=ABSOLUTE,
        graphs=graphs,
        low=np.append(value[0], low),
        first=offsets_of(np.append(False, counted)),
        target=aim.target[counted],
        masks=Masks(zeros, NONE, zeros, NONE),
        heaviest=zeros[:1] + aim.heaviest,
        whole=zeros[:1] + 1,
        grain=np.zeros(1),
    )
    nearest = nearest_flows(noisy, zeros[:1], int(budgets.NEAREST_FLOW))
    return nearest.flow[1:] if nearest.outcome[0] == FOUND else None


@dataclass(frozen=True)
class Fitting:
    """One gene under an error model."""

    gene: CyclicGene
    aim: Aim
    has_slacks: bool

    def misses(self, walks: Walks) -> Floats:
        """What the error on each edge costs."""
        return np.abs(walks.weight.astype(float) @ walks.counts - self.aim.target) * self.aim.price

    def cost(self, walks: Walks) -> float:
        """The model's objective; infinite where the slacks or the weights fall short."""
        if walks.weight.sum() < self.aim.least_total:
            return np.inf
        if not self.has_slacks:
            return float(self.misses(walks).sum())
        is_short = self.misses(walks) > walks.slack.astype(float) @ walks.counts
        return np.inf if is_short.any() else float(walks.slack.sum())

    def descend(self, walks: Walks, k: int, tries: int) -> Walks:
        """Up to k walks with less absolute error, that hold what these hold and cover."""
        spare = k - len(walks.weight)
        counts, weight = (
            np.pad(walks.counts, ((0, spare), (0, 0))),
            np.pad(walks.weight, (0, spare)),
        )
        walks, walk, n_idle = Walks(counts, weight, 0 * weight), 0, 0
        while n_idle < k and tries > 0:
            before = self.misses(walks).sum()
            for candidate in self._weights_to_try(walks, walk):
                tries -= 1
                other = self._rerouted(walks, walk, candidate)
                if other and self.misses(other).sum() < self.misses(walks).sum() * (1 - 1e-12):
                    walks = other
            n_idle = 0 if self.misses(walks).sum() < before else n_idle + 1
            walk = (walk + 1) % k
        return Walks(*(part[walks.weight > 0] for part in walks))

    def with_slacks(self, walks: Walks) -> Walks:
        """The walks with slacks that cover every miss, each given where it goes farthest."""
        counts, slack, short = walks.counts, 0 * walks.weight, self.misses(walks)
        while short.max(initial=0) > 0 and counts[:, edge := short.argmax()].any():
            walk = ((counts @ (short > 0)) * (counts[:, edge] > 0)).argmax()
            slack[walk] += int(np.ceil(short[edge] / counts[walk, edge]))
            short = self.misses(walks) - slack.astype(float) @ counts
        return walks._replace(slack=slack)

    def mended(self, walks: Walks) -> Walks:
        """Where slacks fall short in a component, a walk with enough of it goes round and round."""
        gene, counts, rounds = self.gene, walks.counts.copy(), self._rounds
        over = walks.weight.astype(float) @ counts - self.aim.target
        short = self.misses(walks) - walks.slack.astype(float) @ counts
        for part in np.unique(gene.tail[(short > 0) & gene.is_inner]) if rounds is not None else ():
            assert rounds is not None
            visitors = np.flatnonzero(counts[:, gene.head == part].any(axis=1))
            if not len(visitors):
                continue
            walk = visitors[(walks.slack - walks.weight)[visitors].argmax()]
            inside = gene.is_inner & (gene.tail == part)
            edges = np.flatnonzero(inside & (short > 0))
            gain = (walks.slack[walk] - np.sign(over[edges]) * walks.weight[walk]) * rounds[edges]
            if gain.min() > 0:
                counts[walk] += (
                    int(min(np.ceil(short[edges] / gain).max(), MAX_STEPS)) * rounds * inside
                )
        return walks._replace(counts=counts)

    @cached_property
    def _rounds(self) -> Ints | None:
        """Short closed walks that together take every edge on a cycle."""
        inner = self.gene.is_inner.astype(np.int64)
        ones = self.aim._replace(target=0.0 * inner, price=np.ones(len(inner)))
        return flow_within(self.gene, ones, inner, HUGE * inner)

    def _rest(self, walks: Walks, walk: int) -> Floats:
        """What the other walks leave of each target."""
        weight = walks.weight * (np.arange(len(walks.weight)) != walk)
        return self.aim.target - weight.astype(float) @ walks.counts

    def _weights_to_try(self, walks: Walks, walk: int) -> list[int]:
        """Its own; the most that is left on some edges; and 1, which can follow any cycles."""
        rest = np.rint(self._rest(walks, walk))[self.aim.price > 0]
        on_bridges = np.unique(rest[~self.gene.is_inner[self.aim.price > 0]])[::-1]
        usual = np.median(rest[rest > 0]) if (rest > 0).any() else 1
        weights = [walks.weight[walk], *on_bridges[:_OTHER_WEIGHTS], usual, 1]
        return list(dict.fromkeys(int(each) for each in weights if each >= 1))

    def _duties(self, walks: Walks, walk: int) -> Mask:
        """The edges that the walk must keep, for the constraints and for a slack on every edge."""
        gene, others = self.gene, np.arange(len(walks.weight)) != walk
        is_owed = walks.weight[others] @ gene.holds(walks.counts[others]) < gene.demand
        needs, taken = is_owed[owners(gene.first)], np.flatnonzero(walks.counts[walk])
        duties = (self.aim.target > 0) & ~walks.counts[others].any(axis=0) & self.has_slacks
        duties[taken[np.searchsorted(taken, gene.begin[needs])]] = True
        return duties

    def _rerouted(self, walks: Walks, walk: int, weight: int) -> Walks | None:
        """The walks with this one on its best route for a weight, and then its best weight."""
        gene, rest, duties = self.gene, self._rest(walks, walk), self._duties(walks, walk)
        aim, most = self.aim._replace(target=rest / weight), np.where(gene.is_inner, HUGE, 1)
        flow = flow_within(gene, aim, duties.astype(np.int64), most, (1, 1))
        if flow is None or flow.sum() + walks.counts.sum() > MAX_STEPS:
            return None
        own = np.bincount(euler_walk(gene.graph, flow), minlength=len(flow))
        if not own[duties].all():
            return None
        counts, weights = walks.counts.copy(), walks.weight.copy()
        counts[walk], weights[walk] = own, 0
        owed = (gene.demand - weights @ gene.holds(counts)).max(initial=1)
        least = max(owed, self.aim.least_total - weights.sum(), 1)
        weights[walk] = _best_weight(rest, own, self.aim.price, least)
        return Walks(counts, weights, walks.slack)


def _best_weight(rest: Floats, counts: Ints, price: Floats, least: int) -> int:
    """The whole number at or beside the weighted median of what is left for each count."""
    edges = np.flatnonzero(counts * price > 0)
    if not len(edges):
        return least
    edges = edges[np.argsort(rest[edges] / counts[edges])]
    pull = np.cumsum((counts * price)[edges])
    middle = edges[np.searchsorted(pull, pull[-1] / 2)]
    below = max(int(rest[middle] // counts[middle]), least)
    return min(below, below + 1, key=lambda weight: np.abs(rest - weight * counts) @ price)
