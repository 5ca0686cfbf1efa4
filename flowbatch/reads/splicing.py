"""What a sample's own junctions say of splice sites, and its pairs of the gap between mates."""

from collections.abc import Sequence

import numpy as np

from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.reads.bases import NUMBERS
from flowbatch.kernels.reads.fragments import MULTIS, READS
from flowbatch.kernels.reads.introns import SEARCH, WINDOW
from flowbatch.kernels.reads.layout import END, HITS, LEFT, MATE, MINUS, RIGHT, START
from flowbatch.reads.fitted import fitted
from flowbatch.reads.genome import Genome

DONOR, ACCEPTOR = np.arange(-3, 7), np.arange(-24, 2)
"""The bases that make a site, from 5' to 3'. Base 0 is the first after the exon or the intron."""
_FLANK = np.arange(30, 70)
"""The bases this far inside an intron stand for those that are no site."""
USUAL_JUNCTIONS = 300
"""The usual sites count as so many junctions beside a sample's own."""
_SMOOTHING = 20
"""The junctions' worth by which a letter leans to its share after any other letter."""


_COMPLEMENT = np.array([3, 2, 1, 0, 4])


def _pairs(genome: Genome, start: Ints, end: Ints, strand: Ints, offsets: Sequence[Ints]) -> Ints:
    """A row for each intron: its pairs of adjacent letters about the donor, then the acceptor.

    A pair is 5 times the number of its first letter, plus that of its second.
    """
    is_minus, pairs = (strand == MINUS)[:, None], []
    for (plus, minus), steps in zip(((start, end), (end, start)), offsets, strict=True):
        at = np.where(is_minus, minus[:, None] - 1 - steps, plus[:, None] + steps)
        letters = NUMBERS[genome.bases(at)]
        letters = np.where(is_minus, _COMPLEMENT[letters], letters)
        pairs.append(5 * letters[:, :-1] + letters[:, 1:])
    return np.hstack(pairs)


def count_letters(tallies: Ints, genome: Genome) -> list[int]:
    """AA, AC to TT at each base of the canonical junctions' sites, and last inside the introns."""
    start, end = tallies[:, START], tallies[:, END]
    strand = genome.motifs(start, end)[0]
    chosen = (strand > 0) & (tallies[:, READS] > tallies[:, MULTIS])
    introns = genome, start[chosen], end[chosen], strand[chosen]
    sites, flanks = _pairs(*introns, (DONOR, ACCEPTOR)), _pairs(*introns, (_FLANK, -_FLANK[::-1]))
    counts = np.array([np.bincount(pairs.ravel(), minlength=25) for pairs in (*sites.T, flanks)])
    counts[-1] //= flanks.shape[1]
    return counts.reshape(-1, 5, 5)[:, :4, :4].ravel().tolist()


def site_weights(counts: Sequence[int]) -> Floats:
    """The log odds of a letter by the one before, at each base of a donor and of an acceptor.

    See Zhang and Marr, "A weight array method for splicing signal analysis".
    """
    total = USUAL_JUNCTIONS / 1000 * np.reshape(fitted("usual")["per_mille"], (-1, 4, 4))
    total += np.reshape(counts, total.shape) if counts else 0
    alone = total.sum(axis=1, keepdims=True) + 0.5
    total += _SMOOTHING * alone / alone.sum(axis=2, keepdims=True)
    shares = total / total.sum(axis=2, keepdims=True)
    return np.pad(np.log(shares[:-1] / shares[-1]), ((0, 0), (0, 1), (0, 1)))


def strand_weights(weights: Floats, strand: int) -> Floats:
    """The same from left to right on one strand, as `introns.Strand` has them."""
    windows = np.zeros((4 * WINDOW, 5, 5))
    windows[np.append(WINDOW + DONOR[1:], 3 * WINDOW + ACCEPTOR[1:])] = weights
    if strand == MINUS:
        windows = np.roll(windows[::-1], 1, axis=0)[:, _COMPLEMENT, _COMPLEMENT[:, None]]
    return windows.reshape(-1, 25).copy()


def site_strengths(genome: Genome, weights: Floats, start: Ints, end: Ints, strand: Ints) -> Floats:
    """The log odds of the weaker of each intron's two sites. NaN if strand or bases are unknown."""
    pairs = _pairs(genome, start, end, strand, (DONOR, ACCEPTOR))
    odds = np.split(weights[np.arange(len(weights)), pairs // 5, pairs % 5], [len(DONOR) - 1], 1)
    weaker = np.minimum(*(each.sum(axis=1) for each in odds))
    return np.where((strand > 0) & (pairs < 24).any(axis=1), weaker.round(2), np.nan)


def mate_gap(rows: Ints, tallies: Ints) -> list[int]:
    """The median of the bases between mates without a junction, and their spread about it."""
    right, mate, starts = rows[:, RIGHT], rows[:, MATE], tallies[:, START]
    gap = mate - right
    is_plain = (rows[:, HITS] <= 1) & (mate > rows[:, LEFT]) & (gap < 2 * SEARCH)
    is_plain &= np.searchsorted(starts, right - 10) == np.searchsorted(starts, right + SEARCH)
    if np.count_nonzero(is_plain) < 20:
        return []
    low, median, high = np.quantile(gap[is_plain], [0.16, 0.5, 0.84]).tolist()
    return [round(median), max(round((high - low) / 2), 20)]


def shortest_intron(tallies: Ints) -> int:
    """A length that 2% of the junctions with several reads are under, or 0 if there are few."""
    lengths = (tallies[:, END] - tallies[:, START])[tallies[:, READS] - tallies[:, MULTIS] > 1]
    return int(np.quantile(lengths, 0.02)) if len(lengths) >= 50 else 0
