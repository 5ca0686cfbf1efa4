"""The weights that turn the trees' log odds into the chance of a match on real reads."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl

import flowbatch as fb
from bench import real
from bench.model.cases import as_transcripts, candidates
from flowbatch.assembly.confidence import rating
from flowbatch.assembly.confidence.calibration import is_calibrated, real_features

HIDDEN = (0.0, 0.2, 0.5)
"""The shares of the annotation that a guide lacks. The first stands for no guide at all."""
CODING_SHARE = 0.5
"""Annotations lack many real non-coding transcripts, so only this share is believed of the weights
that would count against them."""
_OF_CODING = ("coding", "frame_lost")
_RIDGE, _SEED = 2.0, 1


def cases_of(bam: Path, folder: Path, has_genome: bool, work: Path) -> Iterator[pl.DataFrame]:
    """The new spliced candidates with their features, with and without genome and guide."""
    annotation, guide = folder / "annot.gtf.gz", work / "guide.gtf"
    true, genomes = real.chains_in(annotation), [None, folder / "genome.fa.gz"][: 1 + has_genome]
    for hidden, genome in product(HIDDEN, genomes):
        if hidden:
            real.write_guide(annotation, guide, hidden, _SEED)
        options = {"genome": genome, "guide": guide if hidden else None, "overwrite": True}
        fb.import_files(bam, work / "dataset", **options)
        evidence, found = candidates(work / "dataset")
        found = rating.screen(evidence, found)
        log_odds = rating.sums(evidence, found, rating.rating_features(evidence, found), "rate")
        rows = as_transcripts(evidence, found).sort(pl.col("transcript").cast(pl.Int64))
        chains, known = real.chains_of(rows), real.chains_in(guide) if hidden else set()
        features = pl.DataFrame(real_features(evidence, found, log_odds)).cast(pl.Float64)
        is_new = is_calibrated(found) & [chain not in known for chain in chains]
        label = pl.Series([chain in true for chain in chains])
        yield features.with_columns(label=label, log_odds=log_odds).filter(is_new)


def fit_confidence(sets: Mapping[str, Sequence[pl.DataFrame]]) -> dict[str, float]:
    """A ridge logistic regression, in which a set counts as the root of its size.

    Annotations differ in how complete they are. So each set has a level of its own, which the
    weights do not take up.
    """
    parts = [pl.concat(cases, how="diagonal") for cases in sets.values()]
    weight = np.concatenate([np.full(len(rows), (1000 / len(rows)) ** 0.5) for rows in parts])
    rows = pl.concat(parts, how="diagonal").fill_null(0)
    labels, features = rows["label"].to_numpy(), rows.drop("label", "log_odds")
    levels = np.repeat(np.eye(len(parts)), list(map(len, parts)), axis=0)
    weights: dict[str, float] = {}
    for is_last in (False, True):  # The others are fitted again once those are cut down.
        free = features.drop(weights)
        fixed = (value * features[name] for name, value in weights.items())
        offsets = sum(fixed, rows["log_odds"]).to_numpy()
        slopes = _regression(np.hstack([free.to_numpy(), levels]), labels, weight, offsets)
        found = dict(zip(free.columns, slopes.tolist(), strict=False))
        weights |= found if is_last else {name: CODING_SHARE * found[name] for name in _OF_CODING}
    return {name: round(weights[name], 2) for name in features.columns}


def _regression(
    matrix: np.ndarray, labels: np.ndarray, weight: np.ndarray, offsets: np.ndarray
) -> np.ndarray:
    slopes, ridge = np.zeros(matrix.shape[1]), _RIDGE * np.eye(matrix.shape[1])
    for _ in range(20):
        chance = rating.chance(matrix @ slopes + offsets)
        curvature = matrix.T * (weight * chance * (1 - chance)) @ matrix + ridge
        gradient = matrix.T @ (weight * (labels - chance)) - ridge @ slopes
        slopes += np.linalg.solve(curvature, gradient)
    return slopes
