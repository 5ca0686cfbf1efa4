"""Stages of `assemble`: boosted trees give each candidate the chance that it is real.

`python -m bench.model` fits them, and writes `trees.npz`.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from flowbatch.kernels.assembly.trees import Trees, tree_sums
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.route import budgets
from flowbatch.route.best import Best
from flowbatch.route.evidence import Candidates
from flowbatch.route.problem import Problem
from flowbatch.route.solve import Context
from flowbatch.route.stages.candidates import PRICE, evidence_of, fitted
from flowbatch.route.stages.features import Chains, Features, Graph

MODEL = Path(__file__).with_name("trees.npz")
MISSING = -1e9
"""What the trees see in place of NaN."""
LEAST_TRUST = 0.02
"""A candidate with less after the screening is dropped."""

Model = Mapping[str, np.ndarray]
"""For each kind of reads and each stage, the `names` of its features and the arrays of `Trees`."""


@cache
def shipped_model() -> Model:
    """The trees that come with flowbatch."""
    with np.load(MODEL) as file:
        return dict(file)


def screen(best: Best, genes: Ints, context: Context) -> None:
    """Rate all candidates with a few trees, and keep those that have a chance."""
    features = screening_features(best)
    screen_by(best, chance(_sums(best, features, "screen")))


def rate(best: Best, genes: Ints, context: Context) -> None:
    """Rate them again, now that their rivals' chances are known, and weigh each as if real."""
    features = rating_features(best)
    confidence = chance(_sums(best, features, "rate"))
    expected = rough_weight(features) * np.exp(_sums(best, features, "weigh"))
    facts = {"confidence": confidence, "expected": expected, "whole": features["whole"]}
    best.candidates = best.candidates._replace(facts=facts).best_first(confidence)


def rough_weight(features: Features) -> Floats:
    """What the trees correct, to give the weight of a real transcript."""
    return (features["weight"] + features["free_weight"]) / 2 + 0.1 * features["least"] + 0.2


def chance(log_odds: Floats) -> Floats:
    """The logistic function."""
    return 1 / (1 + np.exp(-log_odds))


@np.errstate(all="ignore")
def screening_features(best: Best) -> Features:
    """The features for `screen`. A candidate keeps its own among its facts."""
    chains, weight = Chains(Graph(best.problem), best.candidates), best.candidates.facts["weight"]
    own = chains.own_features()
    best.candidates = best.candidates.with_facts(**own)
    return own | chains.rival_features(weight / (weight + 1))


def screen_by(best: Best, trust: Floats) -> None:
    """Keep the candidates with enough trust, and weigh them at prices that follow it."""
    found = best.candidates
    order = np.lexsort((-trust, found.gene))
    has_room = (found.rank < budgets.RATED_CHAINS) | (found.known[order] >= 0)
    is_kept = (trust[order] >= LEAST_TRUST) & has_room
    found = found.with_facts(trust=trust).take(order[is_kept])
    best.candidates = found.with_facts(**_weighed_by_trust(best.problem, found))


def _weighed_by_trust(problem: Problem, found: Candidates) -> dict[str, Floats]:
    trust, facts = found.facts["trust"], found.facts
    start = trust * (facts["weight"] + facts["free_weight"] + 0.1 * facts["least"]) + 0.01
    again = fitted(problem, found, start, -PRICE * np.log(trust), (0, budgets.ROUNDS[1]))
    earlier = {"first_weight": facts["weight"], "first_loss": facts["loss"]}
    return again | earlier | {"free_weight": facts["free_weight"]}


@np.errstate(all="ignore")
def rating_features(best: Best) -> Features:
    """The features for `rate`."""
    facts = best.candidates.facts
    return facts | Chains(Graph(best.problem), best.candidates).rival_features(facts["trust"])


def as_matrix(features: Features, names: list[str]) -> np.ndarray:
    """A row for each of these features."""
    matrix = np.empty((len(names), len(features[names[0]])), np.float32)
    for row, name in enumerate(names):
        matrix[row] = features[name]
    return np.fmin(np.fmax(matrix, MISSING, out=matrix), -MISSING, out=matrix)


def sums_by(model: Model, part: str, features: Features) -> Floats:
    """What the trees of one kind of reads and one stage give."""
    trees = Trees(*(model[f"{part}.{array}"] for array in Trees._fields))
    return tree_sums(trees, as_matrix(features, model[f"{part}.names"].tolist()))


def _sums(best: Best, features: Features, stage: str) -> Floats:
    is_long = evidence_of(best.problem).reads.span[best.candidates.gene] == 0
    sums = np.zeros(len(is_long))
    for kind, chosen in (("short", ~is_long), ("long", is_long)):
        if chosen.any():
            own = (
                features
                if chosen.all()
                else {name: each[chosen] for name, each in features.items()}
            )
            sums[chosen] = sums_by(shipped_model(), f"{kind}.{stage}", own)
    return sums
