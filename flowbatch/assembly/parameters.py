"""Every tuned number of assembly. Those that shape the graphs are in `kernels/reads/parameters`.

A weight is the number of a path's fragments that hold any one of its bases.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from flowbatch.kernels.assembly.reads import ReadModel
from flowbatch.kernels.jit import Mask
from flowbatch.options import MIN_CONFIDENCE


@dataclass(frozen=True)
class Parameters:
    """The values for short reads. After `for_genes`, each field has one for every gene."""

    first_paths: Any = 100
    """Paths grown from a gene's edges and fragments. Crossing finds the rest more cheaply."""
    parents: Any = 24
    """The heaviest paths that are crossed. The pairs to try grow with its square."""
    crossed_paths: Any = 60
    """Paths added by each crossing."""
    cells: Any = 5_000_000
    """Paths times distinct fragments in one gene, which bounds the memory of a fit."""
    least_weight: Any = 0.02
    """A lighter path explains no read, and is neither crossed nor rated."""
    penalty: Any = 0.6
    """Log-likelihood for each 2 sqrt(weight) of a path, so that few heavy paths beat many."""
    inner_end_cost: Any = 2.5
    """The further penalties for each end that only an imbalance shows. In real reads, humps of
    coverage give far more of those than transcripts do."""
    hump_length: Any = 1000.0
    """They grow as a path is shorter than this, and so more like a hump."""
    guide_discount: Any = 0.3
    """The share of the penalty that a guide's transcript pays, as it is known to exist."""
    guide_ends: Any = 0.2
    """The share of its chain's weight below which a guide's transcript takes the reads' ends."""
    stray_share: Any = 0.003
    """Of a node's depth, the fragments that need no path: misalignments and splicing errors."""
    most_stray: Any = 0.05
    """Their limit as a share of the commonest fragment, lest many even isoforms all be stray."""
    rough_rounds: Any = 6
    """Rounds of EM without the penalty, before each crossing. Twice as many follow with it."""
    free_rounds: Any = 12
    """The same for the last fit. They come first so that the penalty starves no path early."""
    penalised_rounds: Any = 25
    """Rounds with the penalty in the last fit, after which the ranks hardly change."""
    screened_chains: Any = 50
    """A gene's heaviest chains that the trees see, as each is compared with all others."""
    rated_chains: Any = 40
    """The likeliest of those that are rated again."""
    sure_weight: Any = 3.0
    """A seed or a chain with this weight is exempt from those three numbers of paths."""
    most_chains: Any = 2000
    """The limit even for those, which is reported when it is reached."""
    least_prior: Any = 0.02
    """The chance below which screening drops a chain, to save rating it."""
    min_confidence: Any = MIN_CONFIDENCE["short"]
    """The default of `--min-confidence`, chosen on real reads for about StringTie's precision."""
    first_confidence: Any = MIN_CONFIDENCE["first"]
    """The same if no better chain shares a node: with short reads, some transcript is there."""
    lone_confidence: Any = 0.0
    """What a chain needs if at most one read has all of it, which is rare only for long reads."""
    unseen_confidence: Any = 0.0
    """The same if no read has all of it, as when it joins two genes whose ends overlap."""
    plain_confidence: Any = 0.25
    """The default for an unspliced transcript or one of the guide, which are not calibrated."""
    first_plain: Any = 0.12
    """The same for the best of a locus."""
    guided_share: Any = 0.55
    """The share of those thresholds that a new spliced chain needs beside a guide. Its chance is
    lower there, as the guide has most of the real ones."""
    priming_odds: Any = 0.25
    """Long reads: the factor on the odds of a new chain that ends before a run of A. It is not
    fitted, and takes an even chance below the threshold but leaves a sure chain above it."""
    switching_odds: Any = 0.25
    """The same for one with a new junction at a direct repeat, and without a splice motif."""
    tailed_share: Any = 0.5
    """An end is not taken for primed if more than this share of its reads have a poly-A tail."""
    guide_confidence: Any = 0.15
    """The most that a guide's transcript needs. On real short reads, it is new ones that err."""
    guide_fragments: Any = 3.0
    """By default, a doubtful chain of the guide is reported if it alone explains so many."""
    guide_share: Any = 0.05
    """They must also be this share of the fragments around, or errors in deep genes would do."""
    needed_fragments: Any = 30.0
    """The same for a new chain. So many reads show a transcript, even if this is not it."""
    needed_share: Any = 0.3
    """Their share for a new chain, which unspliced RNA seldom reaches."""
    needed_reads: Any = 0.1
    """The reads that its junctions then need, as a share of its depth. Three at least."""
    shown_reads: Any = 5.0
    """Long reads: so many that have a whole chain, and that no other explains, are enough too."""
    shown_share: Any = 0.25
    """The share of the locus's heaviest weight that it then needs, which errors do not reach."""
    junction_reads: Any = 10.0
    """By default, a junction with so many reads is in some transcript."""
    junction_share: Any = 0.2
    """The share of the depth at both its sites that it needs for that."""
    large_locus: Any = 40
    """The locus must have so many such junctions. In one so large, no chain can be confident."""
    ends_share: Any = 0.02
    """The share of a chain's weight that earns a guide's transcript with other ends its own row."""
    least_loss: Any = 3.0
    """The log-likelihood that it must add, so that chance does not tell near ends apart."""
    peak_reads: Any = 10.0
    """Long reads without a guide: those that each 3' end of a chain needs for its own row."""
    peak_share: Any = 0.2
    """The share of the chain's weight that each needs too, which broken reads seldom reach."""
    peak_distance: Any = 100
    """The bases between two such ends: twice those within which a read counts as reaching one."""
    stretch_share: Any = 0.25
    """An outer exon goes on through unclaimed depth of this share of its own. Less is run-on."""
    confidence_power: Any = 0.25
    """Counting leans towards each weight times its confidence to this power, to favour the sure."""
    counting_prior: Any = 0.3
    """Those weights count as this share of a gene's fragments, as the trees allow for uneven depth
    and for isoforms that were not found. Not in a pool, where a sample's shares may be its own."""
    piece_length: Any = 600.0
    """The least effective length of a new transcript, in bases: that of a small mRNA."""
    least_count: Any = 0.05
    """The fragments from which a sample of a pool has a row for a transcript."""


SHORT = Parameters()
LONG = replace(
    SHORT,
    first_paths=600,  # Each read spells a path of its own, with four choices of ends.
    inner_end_cost=0.0,
    min_confidence=MIN_CONFIDENCE["long"],
    first_confidence=MIN_CONFIDENCE["long"],
    lone_confidence=MIN_CONFIDENCE["lone"],
    unseen_confidence=0.7,
    plain_confidence=MIN_CONFIDENCE["long"],
    first_plain=MIN_CONFIDENCE["long"],
    guide_confidence=1.0,
)
READ_MODEL = ReadModel(
    evenness=5.0, evenness_per_base=0.005, reach=2500.0, near=50.0, hurdle=35, inner_end=0.15
)


def for_genes(is_long: Mask) -> Parameters:
    """The parameters of each gene's kind of reads."""
    short, long = asdict(SHORT), asdict(LONG)
    return Parameters(**{name: np.where(is_long, long[name], short[name]) for name in short})
