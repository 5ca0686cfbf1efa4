"""From the trees' log odds, which simulations taught, to those of a match on real reads.

A logistic regression with the weights in `reads/fitted.toml` corrects them, for new spliced chains.
"""

import numpy as np

from flowbatch.assembly.candidates import Candidates
from flowbatch.assembly.confidence.model import Features
from flowbatch.assembly.evidence import Evidence
from flowbatch.assembly.frames import Frames
from flowbatch.assembly.reading import KINDS
from flowbatch.kernels.jit import Floats, Mask
from flowbatch.reads.fitted import fitted

GOOD_SITE = 3.0
"""The log odds from which a splice site casts no doubt."""
FULL_GUIDE_SHARE = 0.8
"""The `guide_share` that a whole reference annotation has on real reads."""
LEAST_GAPS = 0.08
"""The share of the real transcripts that even such a guide is taken to lack."""


def is_calibrated(found: Candidates) -> Mask:
    """Whether each chain is new and spliced. No annotation tells which of the others are real."""
    return (found.known < 0) & (found.facts["n_junctions"] > 0)


def calibrated(evidence: Evidence, found: Candidates, log_odds: Floats) -> Floats:
    """The log odds of the chains that `is_calibrated`, and those given of the others."""
    features, weights = real_features(evidence, found, log_odds), fitted("confidence")
    total = np.sum([weights[name] * features[name] for name in features], axis=0)
    return log_odds + total * is_calibrated(found)


def introns_chance(evidence: Evidence, found: Candidates) -> Floats:
    """The chance that all inferred introns of each chain are right. No confidence is higher."""
    chances = np.nan_to_num(evidence.edges["inferred"][evidence.steps_of(found.paths)], nan=1)
    return np.multiply.reduceat(chances.clip(0, 1), found.paths.start[:-1])


def real_features(evidence: Evidence, found: Candidates, log_odds: Floats) -> Features:
    """`features.toml` says what each means. Those of a genome are left out without one."""
    is_short, facts = 1.0 * ~evidence.reads.is_long[found.gene], found.facts
    gaps = 1 - evidence.library["guide_share"][found.gene] / FULL_GUIDE_SHARE
    n_inner = sum(facts[f"{side}_kind"] != KINDS.index("tip") for side in ("start", "end"))
    features = {
        "short_reads": is_short,
        "trees": log_odds * is_short,
        "inner_ends": n_inner * is_short,
        "guided": 1.0 * np.isfinite(gaps),
        "guide_gaps": np.nan_to_num(np.log(np.maximum(gaps, LEAST_GAPS))),
    }
    if not evidence.sequences:
        return features
    steps, first = evidence.steps_of(found.paths), found.paths.start[:-1]
    strength, repeat = (evidence.edges[name][steps] for name in ("site_strength", "direct_repeat"))
    weakest = np.fmin.reduceat(strength, first)
    return features | {
        **Frames(evidence, found.paths).features(),
        "weak_site": np.nan_to_num(np.clip(1 - weakest / GOOD_SITE, 0, 2)),
        "repeat": np.nan_to_num(np.fmax.reduceat(repeat, first)) * is_short,
    }
