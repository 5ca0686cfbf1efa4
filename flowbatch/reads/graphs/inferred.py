"""With a genome: junctions that no read crosses, inferred from mates, depth and sequence.

In a shallow gene, chance leaves some intron without a read, and its transcript in two pieces. Every
pair of splice sites about such a gap gets odds, and the best is taken if its chance is enough.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from flowbatch.kernels.jit import Floats, Ints, Mask
from flowbatch.kernels.reads import introns
from flowbatch.kernels.reads.fragments import N_TALLIES, READS
from flowbatch.kernels.reads.layout import END, MINUS, PLUS, START, UNIT
from flowbatch.reads.axis import index_of_spans
from flowbatch.reads.depth import LEAST_FLOW, Depth, add_depths, with_positions
from flowbatch.reads.fitted import fitted
from flowbatch.reads.genome import Genome
from flowbatch.reads.graphs.junctions import Junctions
from flowbatch.reads.guide import Guide
from flowbatch.reads.library import Library
from flowbatch.reads.splicing import site_weights, strand_weights

MATE_REACH = 50_000
"""The furthest that mates may be apart to point to an intron."""
LEAST_CHANCE = 0.4
USUAL_GAP, USUAL_SHORTEST = (50, 70), 60
"""What a library is taken to have if its first reads do not tell."""
_STRONG = 7.0
"""The log odds of a good splice site. Higher ones are more often a run of T in a repeat."""
_STOP_EVERY = 80
"""The bases from one stop codon to the next, where a frame does not code."""
_WHOLE = 1 << 20
"""Support is added as whole numbers, which give one sum in any order."""


class Possible(NamedTuple):
    """Introns of one strand, in the order of start and end."""

    start: Ints
    end: Ints
    left: Floats
    """What was measured at the two sites."""
    right: Floats
    mates: Floats
    """The pairs that lie across, each by how much better it fits with the intron than without."""
    features: dict[str, Floats]


def with_inferred(
    junctions: Junctions,
    depth: Depth,
    pieces: Callable[[], Iterable[Ints]],
    library: Library,
    genome: Genome,
    guide: Guide | None,
) -> tuple[Junctions, Depth]:
    """The junctions with the inferred ones, and the depth with a trace up to their sites."""
    parts, traces = [], [depth]
    for strand, found in possible_introns(junctions, depth, pieces, library, genome, guide).items():
        rows, chance = chosen(found, fitted("introns"))
        start, end, left, right, mates = (column[rows] for column in found[:5])
        tallies = np.zeros((len(rows), N_TALLIES), np.int64)
        tallies[:, START], tallies[:, END] = start, end
        depths = np.minimum(left[:, introns.EXONIC], right[:, introns.EXONIC])
        tallies[:, READS] = np.minimum(depths, 1 + mates).round().clip(1)
        ones = np.ones(len(rows), np.int64)
        parts.append(Junctions(tallies, strand * ones, ones, ones < 0, chance.round(3)))
        bare = [side[:, introns.BARE].astype(np.int64) for side in (left, right)]
        traces.append(
            _trace(np.append(start - bare[0], end), np.append(start, end + bare[1]), strand)
        )
    return junctions.joined(*parts), add_depths(traces)


def _trace(start: Ints, end: Ints, strand: int) -> Depth:
    position, place = np.unique(np.append(start, end), return_inverse=True)
    changes = np.zeros((3, len(position)), np.int64)
    np.add.at(changes[strand], place, np.repeat([1, -1], len(start)) * int(LEAST_FLOW * UNIT))
    return Depth(position, changes)


def chosen(found: Possible, weights: dict[str, float]) -> tuple[Ints, Floats]:
    """Those that beat all that they overlap, and the chance of each beside those and none."""
    odds = np.exp(np.sum([weights[name] * found.features[name] for name in weights], axis=0))
    total, is_best = introns.rivals_total(found.start, found.end, odds)
    rows = np.flatnonzero(is_best & (odds >= LEAST_CHANCE * (1 + total)))
    return rows, odds[rows] / (1 + total[rows])


def possible_introns(
    junctions: Junctions,
    depth: Depth,
    pieces: Callable[[], Iterable[Ints]],
    library: Library,
    genome: Genome,
    guide: Guide | None,
) -> dict[int, Possible]:
    """Those of each strand, outside the guide's transcripts."""
    position, levels = with_positions(depth, [np.array([-1, 1 << 57])])
    weights, found = site_weights(library.site_letters), {}
    usual, spread = library.mate_gap or USUAL_GAP
    for strand in (PLUS, MINUS):
        own, tallies = levels[strand] + levels[0], junctions.tallies[junctions.strand == strand]
        area = np.append(0, np.cumsum(own[:-1] * np.diff(position)))
        sides = _side(tallies, START, END), _side(tallies, END, START)
        known = introns.Strand(strand, position, own, area, *sides, strand_weights(weights, strand))
        pairs = [introns.mate_gaps(blocks, known, max(usual + spread, 1)) for blocks in pieces()]
        gaps = np.concatenate([*pairs, introns.holes(known)]).reshape(-1, 2)
        is_pair = np.arange(len(gaps)) < sum(map(len, pairs)) // 2
        kept = ~guide.spans(strand, gaps[:, START], gaps[:, END]) if guide else slice(None)
        start, end, mates = _introns_in(gaps[kept], is_pair[kept], known, library, genome)
        left, right = (_measured(genome, known, *each) for each in ((start, 1), (end, -1)))
        features = _features(left, right, end - start, mates, library.read_length)
        row = index_of_spans(junctions.tallies[:, START], junctions.tallies[:, END], start, end)
        rows = np.flatnonzero((row < 0) & ((mates >= 0.1) | (features["coding"] >= 0.5)))
        features = {name: values[rows] for name, values in features.items()}
        found[strand] = Possible(
            start[rows], end[rows], left[rows], right[rows], mates[rows], features
        )
    return found


def _introns_in(
    gaps: Ints, is_pair: Mask, known: introns.Strand, library: Library, genome: Genome
) -> tuple[Ints, Ints, Floats]:
    """The distinct introns that the gaps may hold, and their `Possible.mates`."""
    usual, spread = library.mate_gap or USUAL_GAP
    shortest = library.shortest_intron or USUAL_SHORTEST
    rows = introns.possible_introns(genome.letters(), known, gaps, shortest).reshape(-1, 3)
    gap, start, end = rows[np.lexsort((rows[:, 2], rows[:, 1]))].T
    apart = (gaps[:, END] - gaps[:, START])[gap]
    fits, unspliced = (_density((at - usual) / spread) for at in (apart - end + start, apart))
    support = is_pair[gap] * fits / (fits + unspliced + 0.1) * _WHOLE
    is_first = np.diff(start, prepend=-1) | np.diff(end, prepend=-1) != 0
    mates = np.bincount(np.cumsum(is_first) - 1, support.round()) / _WHOLE
    return start[is_first], end[is_first], mates


def _side(tallies: Ints, side: int, other: int) -> introns.Side:
    order = np.argsort(tallies[:, side], kind="stable")
    return introns.Side(*(tallies[order, column] for column in (side, other, READS)))


def _density(score: Floats) -> Floats:
    """Like a normal one, with the heavier tails of Student's."""
    return (1 + score * score / 5) ** -3


def _measured(genome: Genome, known: introns.Strand, sites: Ints, step: int) -> Floats:
    distinct, place = np.unique(sites, return_inverse=True)
    return introns.measure_sites(genome.letters(), known, distinct, step)[place]


def _features(
    left: Floats, right: Floats, length: Ints, mates: Floats, read_length: int
) -> dict[str, Floats]:
    """Those that the table `introns` of `fitted.toml` weighs. Most are sums over the two sites."""
    measures = np.stack([left.T, right.T], axis=2)
    strength, exonic, intronic, bare, known, loose = measures[: introns.OPEN]
    before, after = left[:, introns.OPEN :], right[:, introns.OPEN :][:, [0, 2, 1]]
    apart, joined = (
        [np.logaddexp.reduce(bases / _STOP_EVERY, axis=1) for bases in parts]
        for parts in ((before, after), (before + after,))
    )
    depth = np.log(exonic + 0.5)
    return {
        "constant": np.ones(len(length)),
        "strength": (strength.clip(max=_STRONG) * (1 - known)).sum(axis=1),
        "known": known.sum(axis=1),  # Another junction has the site.
        "loose": loose.sum(axis=1),  # It would close an exon that only one junction bounds.
        "mates": np.log(mates + 0.1),
        "intronic": (intronic / (exonic + 0.5)).clip(0, 1).sum(axis=1),
        "bare": np.log1p(bare * exonic / read_length).sum(axis=1),  # Reads that the exons lack.
        "imbalance": np.ptp(depth, axis=1),
        "coding": np.minimum(before, after).max(axis=1) / introns.FRAME,  # Open on both sides.
        "in_frame": joined[0] - sum(apart),  # The likeliest frames of the sides are in phase.
        "length": np.log(length),
    }
