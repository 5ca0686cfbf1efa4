"""`python -m bench.model DATA WORK`: fit the trees, and write them into the package."""

import argparse
from pathlib import Path

import numpy as np

import flowbatch as fb
from bench.model.cases import candidates, true_transcripts, true_weights
from bench.model.experiments import N_EXPERIMENTS, experiment
from bench.model.trees import Size, fit_trees
from flowbatch.route.best import Best
from flowbatch.route.stages import confidence
from flowbatch.route.stages.candidates import evidence_of
from flowbatch.route.stages.features import Features

SIZES = {"screen": Size(60, 6, 0.2), "rate": Size(300, 6, 0.05), "weigh": Size(60, 6, 0.12)}
EASY_SHARE = 0.25
"""Of the false candidates without weight, so many are shown to the screening trees."""
BLUR = {"short": 0.0, "long": 0.5}
"""How roughly the trees are told a library's noise. With long reads, shifted junctions and real
minor isoforms both pass for it, and trees that trust it are too doubtful or too sure."""


def fit(data: Path, work: Path, reads: str) -> dict[str, np.ndarray]:
    """The trees of all stages for one kind of reads."""
    bests, rng = [], np.random.default_rng(0)
    for number in range(N_EXPERIMENTS[reads]):
        made = experiment(data, work, reads, number)
        imported = made.truth.with_name("imported")
        fb.import_files(made.files, imported, overwrite=True, **made.options)
        bests.append(best := candidates(imported, made.has_fragments))
        _blur_noise(best, BLUR[reads])
        truth = true_weights(best, true_transcripts(made.truth))
        best.candidates = best.candidates.with_facts(truth=truth)
    features = [confidence.screening_features(best) for best in bests]
    is_true = np.concatenate([best.candidates.facts["truth"] > 0 for best in bests])
    is_easy = (np.concatenate([each["weight"] for each in features]) < 0.02) & ~is_true
    weights = np.where(is_easy, (rng.random(len(is_easy)) < EASY_SHARE) / EASY_SHARE, 1.0)
    model = _fit_stage(reads, "screen", features, is_true, weights)
    for best, each in zip(bests, features, strict=True):
        confidence.screen_by(
            best, confidence.chance(confidence.sums_by(model, f"{reads}.screen", each))
        )
    features = [confidence.rating_features(best) for best in bests]
    truth = np.concatenate([each.pop("truth") for each in features])
    model |= _fit_stage(reads, "rate", features, truth > 0, np.ones(len(truth)))
    guess = np.concatenate([confidence.rough_weight(each) for each in features])
    return model | _fit_stage(
        reads, "weigh", features, np.log(truth / guess + 0.01), 1.0 * (truth > 0)
    )


def _blur_noise(best: Best, spread: float) -> None:
    library, size = evidence_of(best.problem).library, len(best.problem)
    rng = np.random.default_rng(len(best.candidates.gene))
    library["minor_splicing"] *= rng.lognormal(0, spread, size)
    library["evenness"] += rng.normal(0, spread / 8, size)


def _fit_stage(
    reads: str, stage: str, features: list[Features], labels: np.ndarray, weights: np.ndarray
) -> dict[str, np.ndarray]:
    names, shown = sorted(features[0]), weights > 0
    matrix = np.hstack([confidence.as_matrix(each, names) for each in features])[:, shown]
    print(f"{reads} reads, {stage}: {shown.sum():,} candidates", flush=True)
    trees = fit_trees(matrix, names, labels[shown], weights[shown], SIZES[stage])
    return {f"{reads}.{stage}.{name}": array for name, array in trees.items()}


def main() -> None:
    """Fit, and save."""
    parser = argparse.ArgumentParser(prog="python -m bench.model", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of public data")
    parser.add_argument("work", type=Path, help="a folder that keeps the simulated reads")
    parser.add_argument("--reads", choices=N_EXPERIMENTS, help="fit only the trees for these")
    given = parser.parse_args()
    model = dict(confidence.shipped_model()) if given.reads else {}
    for reads in [given.reads] if given.reads else N_EXPERIMENTS:
        model |= fit(given.data, given.work, reads)
    np.savez_compressed(confidence.MODEL, **model)


if __name__ == "__main__":
    main()
