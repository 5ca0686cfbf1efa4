"""Candidates are screened by a few trees, weighed again, and rated beside their rivals."""

import numpy as np

from flowbatch.assembly.artefacts import artefact_log_odds
from flowbatch.assembly.candidates import (
    Candidates,
    cost_of_ends,
    fitted,
    is_exempt,
    with_junctions,
)
from flowbatch.assembly.confidence.calibration import calibrated, introns_chance, is_calibrated
from flowbatch.assembly.confidence.features import Chains
from flowbatch.assembly.confidence.model import Features, load_model, sums_by
from flowbatch.assembly.evidence import Evidence
from flowbatch.kernels.jit import Floats


def screen(evidence: Evidence, found: Candidates) -> Candidates:
    """Rate all candidates roughly, and keep those that have a chance."""
    found, features = screening_features(evidence, found)
    return screen_by(evidence, found, chance(sums(evidence, found, features, "screen")))


def rate(evidence: Evidence, found: Candidates) -> Candidates:
    """Rate them again, now that their rivals' chances are known, and weigh each as if real."""
    features = rating_features(evidence, found)
    log_odds = calibrated(evidence, found, sums(evidence, found, features, "rate"))
    confidence = chance(log_odds + artefact_log_odds(evidence, found.paths) * (found.known < 0))
    confidence = np.minimum(confidence, introns_chance(evidence, found))
    expected = rough_weight(features) * np.exp(sums(evidence, found, features, "weigh"))
    facts = {name: features[name] for name in ("whole", "of_best", "least_reads", "mean_depth")}
    facts |= {"confidence": confidence, "expected": expected, "is_calibrated": is_calibrated(found)}
    return found._replace(facts=facts).best_first(confidence)


def rough_weight(features: Features) -> Floats:
    """What the trees correct, to give the weight of a real transcript."""
    return (features["weight"] + features["free_weight"]) / 2 + 0.1 * features["least"] + 0.2


def chance(log_odds: Floats) -> Floats:
    """The logistic function."""
    return 1 / (1 + np.exp(-log_odds))


@np.errstate(all="ignore")
def screening_features(evidence: Evidence, found: Candidates) -> tuple[Candidates, Features]:
    """The candidates with their own features among their facts, and all features for `screen`."""
    chains, weight = Chains(evidence, found), found.facts["weight"]
    own = chains.own_features()
    return found.with_facts(**own), own | chains.rival_features(weight / (weight + 1))


def screen_by(evidence: Evidence, found: Candidates, prior: Floats) -> Candidates:
    """Keep those with a chance or many reads, and weigh them under penalties that follow it."""
    tuned, found = evidence.parameters, found.with_facts(prior=prior).best_first(prior)
    is_likely = found.facts["prior"] >= tuned.least_prior[found.gene]
    is_likely &= found.rank < tuned.rated_chains[found.gene]
    found = found.where(with_junctions(evidence, found, is_likely | is_exempt(evidence, found)))
    prior, facts, rounds = found.facts["prior"], found.facts, tuned.penalised_rounds
    start = prior * (facts["weight"] + facts["free_weight"] + 0.1 * facts["least"]) + 0.01
    penalty = -tuned.penalty[found.gene] * np.log(prior) * cost_of_ends(evidence, found)
    again = fitted(evidence, found, start, penalty, 0 * rounds, rounds)
    again["free_weight"] = facts["free_weight"]
    return found.with_facts(**again, first_weight=facts["weight"], first_loss=facts["loss"])


@np.errstate(all="ignore")
def rating_features(evidence: Evidence, found: Candidates) -> Features:
    """The features for `rate`."""
    return found.facts | Chains(evidence, found).rival_features(found.facts["prior"])


def sums(evidence: Evidence, found: Candidates, features: Features, stage: str) -> Floats:
    """What the trees of one stage give, for each gene's kind of reads."""
    is_long, total = evidence.reads.is_long[found.gene], np.zeros(len(found.gene))
    for kind, chosen in (("short", ~is_long), ("long", is_long)):
        if chosen.any():
            own = features if chosen.all() else {name: features[name][chosen] for name in features}
            total[chosen] = sums_by(load_model(), f"{kind}.{stage}", own)
    return total
