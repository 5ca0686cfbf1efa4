"""Paths that may be transcripts, and the weights that the reads give them."""

from typing import NamedTuple

import numpy as np

from flowbatch.assembly.evidence import FLOW_SCALE, Evidence, totals
from flowbatch.assembly.reading import KINDS
from flowbatch.kernels.assembly import weights
from flowbatch.kernels.assembly.candidates import Room, crossed_paths, extended_paths
from flowbatch.kernels.fewest.greedy import greedy_paths
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.paths import Paths
from flowbatch.route.solutions import NONE, Mask, Solutions, join, owners, solutions_of

_FACTS = ("weight", "free_weight", "count", "exposure", "loss", "pull")
"""The columns of `weights.weigh_paths`."""


class Candidates(NamedTuple):
    """Paths that may be transcripts, gene by gene, and what is known of each."""

    solutions: Solutions
    known: Ints
    """Its place among the guide's paths, or -1."""
    facts: dict[str, np.ndarray]

    def take(self, chosen: Ints) -> "Candidates":
        """Those with these indexes."""
        facts = {name: values[chosen] for name, values in self.facts.items()}
        return Candidates(self.solutions.take(chosen), self.known[chosen], facts)

    def where(self, wanted: Mask) -> "Candidates":
        """Those that are wanted."""
        return self.take(np.flatnonzero(wanted))

    def with_facts(self, **facts: np.ndarray) -> "Candidates":
        """The same, with more or newer facts."""
        return self._replace(facts=self.facts | facts)

    def best_first(self, score: Floats) -> "Candidates":
        """Each gene's in the order of a score. Equal ones keep their order."""
        return self.take(np.lexsort((-score, self.gene)))

    def first(self, n_genes: int) -> Ints:
        """Where each gene's paths begin, and the last one's end."""
        return np.searchsorted(self.gene, np.arange(n_genes + 1))

    @property
    def paths(self) -> Paths:
        """Their edges."""
        return self.solutions.paths

    @property
    def gene(self) -> Ints:
        """The gene of each."""
        return self.solutions.paths.gene

    @property
    def rank(self) -> Ints:
        """The place of each in its gene."""
        return np.arange(len(self.gene)) - np.searchsorted(self.gene, self.gene)


def joined(parts: list[Candidates]) -> Candidates:
    """Several lists as one, with the facts of the last."""
    facts = {name: np.concatenate([part.facts[name] for part in parts]) for name in parts[-1].facts}
    known = np.concatenate([part.known for part in parts])
    return Candidates(join([part.solutions for part in parts]), known, facts)


def propose(evidence: Evidence) -> tuple[Candidates, Mask]:
    """Each valid gene's intron chains that the reads have a use for, the heaviest first.

    Also gives whether each gene had no room for some that many reads speak for.
    """
    (found, is_full), tuned = _first_paths(evidence), evidence.parameters
    for _ in range(2):
        found = _weighed(evidence, found, tuned.rough_rounds, 2 * tuned.rough_rounds, is_rough=True)
        found = _crossed(evidence, found)
    found = _chains(evidence, _weighed(evidence, found, tuned.free_rounds, tuned.penalised_rounds))
    is_over = (found.rank >= tuned.most_chains[found.gene]) & (found.known < 0)
    is_full[found.gene[is_over & is_exempt(evidence, found)]] = True
    has_room = (found.rank < tuned.screened_chains[found.gene]) | is_exempt(evidence, found)
    return found.where(with_junctions(evidence, found, has_room & ~is_over)), is_full


def is_exempt(evidence: Evidence, found: Candidates) -> Mask:
    """Whether each is the guide's or heavy, and so is not dropped to save time."""
    is_heavy = found.facts["weight"] >= evidence.parameters.sure_weight[found.gene]
    return is_heavy | (found.known >= 0)


def with_junctions(evidence: Evidence, found: Candidates, is_kept: Mask) -> Mask:
    """The kept ones, and for each well covered junction that they lack, the first that has it."""
    steps, path = evidence.steps_of(found.paths), owners(found.paths.start)
    is_lost = evidence.is_well_covered.copy()
    is_lost[steps[is_kept[path]]] = False
    lost, is_kept = np.flatnonzero(is_lost[steps]), is_kept.copy()
    is_kept[path[lost[np.unique(steps[lost], return_index=True)[1]]]] = True
    return is_kept


def chain_keys(evidence: Evidence, paths: Paths) -> Ints:
    """A number for each path's introns, which is 0 without any."""
    return path_keys(paths, evidence.reads.is_junction[evidence.steps_of(paths)] > 0)


def cost_of_ends(evidence: Evidence, found: Candidates) -> Floats:
    """The factor on each path's penalty, for its ends that neither depth nor the guide shows."""
    tuned, start, gene = evidence.parameters, found.paths.start, found.gene
    outer = evidence.steps_of(found.paths)[np.stack([start[:-1], start[1:] - 1])]
    n_doubtful = (evidence.edges["kind"][outer] >= KINDS.index("excess")).sum(axis=0)
    shortness = np.maximum(tuned.hump_length[gene] / evidence.lengths_of(found.paths).clip(1), 1)
    return 1 + tuned.inner_end_cost[gene] * n_doubtful * shortness


def fitted(
    evidence: Evidence,
    found: Candidates,
    start: Floats,
    penalty: Floats,
    free: Ints,
    rounds: Ints,
    is_rough: bool = False,
) -> dict[str, Floats]:
    """What each gene's rounds without and with the penalty make of the paths' weights."""
    fit = weights.Fit(start, penalty, evidence.stray, free, rounds, is_rough)
    first = found.first(len(evidence.problem))
    table = weights.weigh_paths(evidence.graphs, evidence.reads, found.paths, first, fit)
    return dict(zip(_FACTS, table.T.copy(), strict=True))


def _first_paths(evidence: Evidence) -> tuple[Candidates, Mask]:
    """The guide's transcripts, a greedy decomposition, and edges and fragments made whole paths.

    So every edge is covered, and every safe path is held, unless a gene runs out of room.
    """
    problem, genes, tuned = evidence.problem, evidence.problem.valid, evidence.parameters
    room, most = _room(evidence, tuned.first_paths), _room(evidence, 4 * tuned.most_chains)
    limits = Room(room, most, (tuned.sure_weight * FLOW_SCALE).astype(np.int64))
    greedy = greedy_paths(problem.graphs, genes[room[genes] > 1], NONE, 0 * problem.n_rows)
    widest = _candidates(greedy)
    extended = _candidates(
        extended_paths(problem.graphs, evidence.reads, genes, limits, FLOW_SCALE)
    )
    guide = _candidates(evidence.guide.paths)._replace(known=np.arange(evidence.guide.paths.size))
    guide = guide.where(problem.is_valid[guide.gene])
    is_sure = widest.paths.weight >= limits.sure[widest.gene]
    widest = widest.where(widest.rank < np.where(is_sure, most[widest.gene], room[widest.gene]))
    is_full = np.diff(extended.first(len(problem))) >= most
    return _distinct(evidence, [guide, widest, extended]), is_full


def _weighed(
    evidence: Evidence, found: Candidates, free: Ints, rounds: Ints, is_rough: bool = False
) -> Candidates:
    """Fit all weights, from a start that gives every path a chance."""
    tuned, gene = evidence.parameters, found.gene
    start = found.facts["weight"] + 0.1 * found.facts["least"] + 0.01
    penalty = tuned.penalty[gene] * np.where(
        found.known >= 0, tuned.guide_discount[gene], cost_of_ends(evidence, found)
    )
    facts = fitted(evidence, found, start, penalty, free, rounds, is_rough)
    return found.with_facts(**facts).best_first(facts["weight"])


def _crossed(evidence: Evidence, found: Candidates) -> Candidates:
    """Drop the paths that the reads have no use for, and add others that join two of the rest."""
    tuned = evidence.parameters
    is_alive = found.facts["weight"] >= tuned.least_weight[found.gene]
    parents = found.where(is_alive & (found.rank < tuned.parents[found.gene]))
    room, first = _room(evidence, tuned.crossed_paths), parents.first(len(evidence.problem))
    children = crossed_paths(evidence.graphs, parents.paths, first, room)
    return _distinct(evidence, [_of_use(evidence, found), _candidates(children)])


def _chains(evidence: Evidence, found: Candidates) -> Candidates:
    """Keep one path for each intron chain: the heaviest, or the guide's if that loses no reads."""
    facts, key = found.facts, chain_keys(evidence, found.paths)
    key = np.where(key != 0, key, _unspliced_keys(evidence, found, key == 0))
    order = np.lexsort((-facts["weight"], found.known < 0, key, found.gene))
    firsts = np.flatnonzero(np.diff(found.gene[order], prepend=-1) | np.diff(key[order], prepend=0))
    sums = {name: np.add.reduceat(facts[name][order], firsts) for name in _FACTS[:3]}
    most = {name: np.maximum.reduceat(facts[name][order], firsts) for name in _FACTS[4:]}
    first, heaviest = order[firsts], np.lexsort((-facts["weight"], key, found.gene))[firsts]
    (head, tail), known = evidence.ends_of(found.paths), found.known[first]
    is_longer = (head[heaviest] < head[first]) | (tail[heaviest] > tail[first])
    is_longer &= (
        facts["weight"][first] < evidence.parameters.guide_ends[found.gene[first]] * sums["weight"]
    )
    best = np.where(is_longer, heaviest, first)
    own = facts["weight"][best] / np.maximum(sums["weight"], 1e-9)
    found = found.take(best)._replace(known=known).with_facts(**sums, **most, own_ends=own)
    found = _of_use(evidence, found)
    return found.best_first(found.facts["weight"] + 1e-3 * found.facts["free_weight"])


def _of_use(evidence: Evidence, found: Candidates) -> Candidates:
    weight = found.facts["weight"] + found.facts["free_weight"]
    is_heavy = weight >= evidence.parameters.least_weight[found.gene]
    return found.where(with_junctions(evidence, found, is_heavy | (found.known >= 0)))


def _room(evidence: Evidence, most: Ints) -> Ints:
    """How many paths each gene may get."""
    start = evidence.graphs.node_start
    size = np.diff(evidence.reads.fragments.start[start]) + np.diff(start) + 1
    return np.clip(evidence.parameters.cells // size, 1, most)


def _candidates(paths: Paths) -> Candidates:
    facts = dict.fromkeys(_FACTS[:2], np.zeros(paths.size))
    return Candidates(solutions_of(paths), np.full(paths.size, -1), facts)


def _distinct(evidence: Evidence, parts: list[Candidates]) -> Candidates:
    """The first of all equal paths, with the `least` flow on each.

    A path of one exon that would fuse two such transcripts of the guide is left out.
    """
    found = joined(parts)
    is_unspliced = chain_keys(evidence, found.paths) == 0
    n_known = _over_known(evidence, found, is_unspliced, np.ones(len(found.gene)))
    found = found.where(~is_unspliced | (found.known >= 0) | (n_known < 2))
    key = path_keys(found.paths)
    order = np.lexsort((key, found.gene))
    is_first = np.diff(found.gene[order], prepend=-1) | np.diff(key[order], prepend=0) != 0
    found = found.take(order[is_first])
    flows = evidence.graphs.flow[evidence.steps_of(found.paths)]
    return found.with_facts(least=np.minimum.reduceat(flows, found.paths.start[:-1]) / FLOW_SCALE)


def path_keys(paths: Paths, counts: Mask | bool = True) -> Ints:
    """A number for the set of those of each path's edges that count."""
    codes = np.random.PCG64(0).random_raw(paths.edges.max(initial=0) + 1).view(np.int64)
    return np.add.reduceat(codes[paths.edges] * counts, paths.start[:-1])


def _unspliced_keys(evidence: Evidence, found: Candidates, is_unspliced: Mask) -> Ints:
    """A number for each path that tells which transcript of one exon it would be a form of.

    Each of the guide's is its own. Another path is the one of them that it overlaps, and else
    stands for the stretch of adjacent nodes that it lies in.
    """
    graphs, is_junction = evidence.graphs, evidence.reads.is_junction
    dst = graphs.node_start[owners(graphs.edge_start)] + graphs.dst
    is_apart = np.ones(graphs.node_start[-1], np.int64)
    is_apart[dst[(is_junction == 0) & (graphs.src > 0)]] = 0
    stretch, head = np.cumsum(is_apart), evidence.ends_of(found.paths)[0]
    key = stretch[head] - stretch[graphs.node_start[found.gene]] + 1
    own = -1 - (found.known - np.searchsorted(evidence.guide.paths.gene, found.gene))
    over = _over_known(evidence, found, is_unspliced, own).astype(np.int64)
    return np.select([found.known >= 0, over != 0], [own, over], key)


def _over_known(
    evidence: Evidence, found: Candidates, is_unspliced: Mask, values: np.ndarray
) -> Floats:
    """For each path, the sum of the values of the guide's unspliced ones within its reach."""
    known, size = np.flatnonzero(is_unspliced & (found.known >= 0)), len(evidence.reads.length)
    if not len(known):
        return np.zeros(len(values))
    head, tail = evidence.ends_of(found.paths)
    begun, ended = (totals(at[known], values[known], size).cumsum() for at in (head, tail + 1))
    return begun[tail] - ended[head]
