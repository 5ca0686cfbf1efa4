"""The tuned numbers that shape splice graphs, as one record for each kind of reads."""

from typing import NamedTuple


class GraphParameters(NamedTuple):
    """The defaults are for short reads. Lengths are in bases, and depths in reads."""

    is_long: bool = False
    """Whether transcripts end at peaks of the reads' own ends, and not at steps in the depth."""
    read_length: int = 100
    """The sample's own, which turns depths into numbers of reads."""
    max_gap: int = 300
    """The longest gap in coverage that may lie inside an exon: about one fragment."""
    gap_reads: float = 5.0
    """A gap is chance, and bridged, if fewer reads would begin in it at the depth beside it."""
    min_segment: int = 25
    """No step is looked for nearer to another boundary, as aligners blur both."""
    max_stub: int = 25
    """A dead end into an intron is dropped below this length: its reads lacked an anchor."""
    step_window: int = 150
    """The length over which depth climbs from a transcript's end, and on which it is compared."""
    step_ratio: float = 1.8
    """The least ratio of depths across a step. Bias alone gives smaller ones."""
    step_score: float = 9.0
    """Its least chi-square: three standard deviations."""
    peak_window: int = 30
    """How far long reads' ends scatter about one start or end."""
    peak_share: float = 0.04
    """The least share of the depth that ends in a peak. Broken reads give smaller ones."""
    noise_share: float = 0.01
    """The least depth in an intron as a share of the exon's, below which it is unspliced RNA."""
    tail_share: float = 0.05
    """The same beyond an end, where the polymerase runs on."""
    most_unspliced: float = 0.25
    """An intron with this share of its junctions' reads stays, even if its neighbours do too.

    It is lower for long reads, which show whole whether an intron is retained alone.
    """
    junction_depth: float = 150.0
    """A junction of n reads is an aligner's mistake where the depth is over this times n * n."""
    bridge_share: float = 0.08
    """An edge with a lower share of the weaker gene's depth is read-through, and is cut."""
    antisense_share: float = 0.05
    """An unspliced locus with a lower share of the other strand's depth is that one's shadow."""
    lone_depth: float = 1.5
    """The least mean depth of an unspliced locus, which keeps out single stray fragments."""
    lone_length: int = 100
    """Its least length, which keeps out piles of one read."""
    guide_cover: float = 0.6
    """The share of a guide transcript's bases that needs reads; half that if it is spliced."""
    unseen_depth: float = 4.0
    """Up to this depth at one of its sites, chance may leave a guide's junction without a read."""
    least_cover: float = 0.1
    """The share of its bases that a transcript with such junctions, or thin ones, needs covered."""
    least_reads: float = 10.0
    """The reads that it needs, which stray ones in a silent gene seldom reach."""
    guide_gain: float = 1.2
    """How many times the reads of its gene's fully supported transcripts it must hold."""
    stray_depth: float = 20.0
    """A read with a strand says nothing of over so many times as many without one."""
    background_length: int = 25_000
    """The least stretch of even depth that is taken for genomic DNA. Hardly an exon is so long."""
    background_depth: float = 6.0
    """The most that such a layer may have."""
    background_spread: float = 2.0
    """The most standard deviations from its 10th percentile to its median. Chance gives 1.3."""
    background_score: float = 4.0
    """The standard deviations by which a segment must stand out, as a genome has very many."""
    overhang: int = 6
    """A read's end that reaches no further into a node may as well be spliced; twice if long."""
    excess: tuple[float, float] = (1.5, 0.2)
    """A node's imbalance that shows an end: in standard deviations, and as a share of its flow."""
    hint: tuple[float, float] = (0.5, 0.02)
    """The imbalance that allows one, for the trees to judge."""
    start_share: float = 0.1
    """The share of long reads that must begin in a node. It is high, as many lack their 5' end."""
    end_share: float = 0.02
    """The share that must end there. A hint takes half of either."""


SHORT = GraphParameters()
LONG = GraphParameters(
    is_long=True, gap_reads=0.0, max_stub=35, step_window=25, most_unspliced=0.04
)
