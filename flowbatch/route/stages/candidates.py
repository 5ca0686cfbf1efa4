"""Stages of `assemble`: paths that may be transcripts, and the weights that the reads give them."""

import numpy as np

from flowbatch.kernels.assembly import weights
from flowbatch.kernels.assembly.candidates import crossed_paths, extended_paths
from flowbatch.kernels.fewest.greedy import greedy_paths
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.paths import Paths
from flowbatch.route import budgets
from flowbatch.route.best import Best
from flowbatch.route.evidence import UNITS, Candidates, Evidence
from flowbatch.route.problem import Problem
from flowbatch.route.solutions import NONE, Mask, Solutions, join, owners, solutions_of
from flowbatch.route.solve import Context

PRICE = 0.6
"""See `weights.Fit`."""
GUIDE_DISCOUNT = 0.3
NOISE = 0.003
"""Stray fragments, as a share of the depth of the node that they begin in."""
ALIVE = 0.02
"""The least weight of a path that is crossed with others."""

_FACTS = ("weight", "free_weight", "count", "exposure", "loss", "pull")
"""The columns of `weights.weigh_paths`."""


def evidence_of(problem: Problem) -> Evidence:
    """The reads of a problem that has them."""
    assert problem.evidence
    return problem.evidence


def first_paths(best: Best, genes: Ints, context: Context) -> None:
    """The guide's transcripts, a greedy decomposition, and edges and fragments made whole paths.

    So every edge is covered, and every safe path is held, unless a gene runs out of room.
    """
    problem, evidence = best.problem, evidence_of(best.problem)
    room = _room(problem, np.where(evidence.reads.span > 0, *budgets.FIRST_PATHS))
    greedy = greedy_paths(problem.graphs, genes[room[genes] > 1], NONE, 0 * problem.n_rows)
    extended = extended_paths(problem.graphs, evidence.reads, genes, room, UNITS)
    guide = np.flatnonzero(np.isin(evidence.guide.paths.gene, genes))
    widest = _candidates(solutions_of(greedy))
    parts = [
        _candidates(evidence.guide.take(guide), guide),
        widest.take(np.flatnonzero(widest.rank < room[widest.gene])),
        _candidates(solutions_of(extended)),
    ]
    best.candidates = _distinct(problem, parts)


def weigh(best: Best, genes: Ints, context: Context, rounds: tuple[int, int]) -> None:
    """Fit all weights, from a start that gives every path a chance."""
    found = best.candidates
    start = found.facts["weight"] + 0.1 * found.facts["least"] + 0.01
    price = PRICE * np.where(found.known >= 0, GUIDE_DISCOUNT, 1.0)
    facts = fitted(best.problem, found, start, price, rounds)
    best.candidates = found.with_facts(**facts).best_first(facts["weight"])


def fitted(
    problem: Problem,
    found: Candidates,
    start: Floats,
    price: Floats,
    rounds: tuple[int, int],
    noise: float = NOISE,
) -> dict[str, Floats]:
    """What so many rounds without and with a price make of the paths' weights."""
    evidence = evidence_of(problem)
    fit = weights.Fit(start, price, noise * (evidence.nodes["flow"] + 1), *rounds)
    paths, first = found.solutions.paths, found.first(len(problem))
    table = weights.weigh_paths(problem.graphs, evidence.reads, paths, first, fit)
    return dict(zip(_FACTS, table.T.copy(), strict=True))


def cross_over(best: Best, genes: Ints, context: Context) -> None:
    """Drop the paths that the reads have no use for, and add others that join two of the rest."""
    problem, found = best.problem, best.candidates
    weight = found.facts["weight"]
    parents = found.take(np.flatnonzero((weight >= ALIVE) & (found.rank < budgets.PARENTS)))
    room, first = _room(problem, budgets.CROSSED_PATHS), parents.first(len(problem))
    children = crossed_paths(problem.graphs, parents.solutions.paths, first, room)
    kept = found.take(np.flatnonzero(_is_of_use(found)))
    best.candidates = _distinct(problem, [kept, _candidates(solutions_of(children))])


def merge_chains(best: Best, genes: Ints, context: Context) -> None:
    """Keep one path for each intron chain: the guide's, or else the heaviest."""
    problem, found = best.problem, best.candidates
    paths, facts = found.solutions.paths, found.facts
    steps, is_junction = steps_of(problem, paths), evidence_of(problem).reads.is_junction
    key = _hashes(paths, is_junction[steps] > 0)
    key = np.where(key != 0, key, _first_exons(problem, paths, steps))
    order = np.lexsort((-facts["weight"], found.known < 0, key, found.gene))
    firsts = np.flatnonzero(np.diff(found.gene[order], prepend=-1) | np.diff(key[order], prepend=0))
    sums = {name: np.add.reduceat(facts[name][order], firsts) for name in _FACTS[:3]}
    most = {name: np.maximum.reduceat(facts[name][order], firsts) for name in _FACTS[4:]}
    own = facts["weight"][order[firsts]] / np.maximum(sums["weight"], 1e-9)
    found = found.take(order[firsts]).with_facts(**sums, **most, own_ends=own)
    found = found.take(np.flatnonzero(_is_of_use(found)))
    found = found.best_first(found.facts["weight"] + 1e-3 * found.facts["free_weight"])
    best.candidates = found.take(
        np.flatnonzero((found.rank < budgets.SCREENED_CHAINS) | (found.known >= 0))
    )


def steps_of(problem: Problem, paths: Paths) -> Ints:
    """The paths' edges, numbered within the batch."""
    return np.repeat(problem.graphs.edge_start[paths.gene], np.diff(paths.start)) + paths.edges


def _is_of_use(found: Candidates) -> Mask:
    return (found.facts["weight"] + found.facts["free_weight"] >= ALIVE) | (found.known >= 0)


def _room(problem: Problem, most: Ints | int) -> Ints:
    """How many paths each gene may get."""
    start = problem.graphs.node_start
    size = np.diff(evidence_of(problem).reads.fragments.start[start]) + np.diff(start) + 1
    return np.clip(budgets.PATHS_TIMES_FRAGMENTS // 4 // size, 1, most)


def _candidates(solutions: Solutions, known: Ints | int = -1) -> Candidates:
    zeros = np.zeros(solutions.paths.size)
    return Candidates(solutions, np.full(len(zeros), known), dict.fromkeys(_FACTS[:2], zeros))


def _distinct(problem: Problem, parts: list[Candidates]) -> Candidates:
    """The first of all equal paths, with the `least` flow on each."""
    facts = {name: np.concatenate([part.facts[name] for part in parts]) for name in _FACTS[:2]}
    known = np.concatenate([part.known for part in parts])
    found = Candidates(join([part.solutions for part in parts]), known, facts)
    key = _hashes(found.solutions.paths, True)
    order = np.lexsort((key, found.gene))
    is_first = np.diff(found.gene[order], prepend=-1) | np.diff(key[order], prepend=0) != 0
    found = found.take(order[is_first])
    paths = found.solutions.paths
    flows = problem.graphs.flow[steps_of(problem, paths)]
    return found.with_facts(least=np.minimum.reduceat(flows, paths.start[:-1]) / UNITS)


def _hashes(paths: Paths, counts: Mask | bool) -> Ints:
    """A number for the set of those of each path's edges that count."""
    codes = np.random.PCG64(0).random_raw(paths.edges.max(initial=0) + 1).view(np.int64)
    return np.add.reduceat(codes[paths.edges] * counts, paths.start[:-1])


def _first_exons(problem: Problem, paths: Paths, steps: Ints) -> Ints:
    """For each path, a number from 1 for the stretch of adjacent nodes that it begins in."""
    graphs, is_junction = problem.graphs, evidence_of(problem).reads.is_junction
    dst = graphs.node_start[owners(graphs.edge_start)] + graphs.dst
    is_apart = np.ones(graphs.node_start[-1], np.int64)
    is_apart[dst[(is_junction == 0) & (graphs.src > 0)]] = 0
    stretch = np.cumsum(is_apart)
    return stretch[dst[steps[paths.start[:-1]]]] - stretch[graphs.node_start[paths.gene]] + 1
