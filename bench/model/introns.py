"""The usual splice sites, and the weights by which introns are inferred.

Real reads are thinned out until they miss junctions. An intron is right if the annotation has it,
or any of all the reads.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pysam

import flowbatch as fb
from bench.real import transcripts
from flowbatch.kernels.reads.introns import rivals_total
from flowbatch.reads.axis import BASE_MASK
from flowbatch.reads.graphs import building
from flowbatch.reads.graphs.inferred import Possible, chosen, possible_introns
from flowbatch.reads.library import Library

Cases = list[tuple[Possible, np.ndarray]]
"""Possible introns, and whether each is right."""

_SHALLOWEST = 1500
"""The fewest alignments that a set is thinned to, by thirds."""
_MOST_THINNINGS = 5


def possible_in(bam: Path, genome: Path, work: Path) -> list[tuple[Possible, Library]]:
    """What `import` would choose from."""
    found: list[tuple[Possible, Library]] = []

    def note(*given: Any) -> tuple[Any, ...]:
        found.extend((each, given[3]) for each in possible_introns(*given).values())
        return given[:2]

    with mock.patch.object(building, "with_inferred", note):
        fb.import_files(bam, work / "possible", genome=genome, workers=1, overwrite=True)
    return found


def usual_sites(libraries: Sequence[Library]) -> list[list[int]]:
    """The pairs of letters at each base in a thousand junctions, with all libraries alike."""
    counts = np.reshape([each.site_letters for each in libraries], (len(libraries), -1, 16))
    return (1000 * counts / counts.sum(2, keepdims=True)).mean(0).round().astype(int).tolist()


def cases_of(bam: Path, genome: Path, annotation: Path, work: Path) -> Cases:
    """Those of a set on one chromosome, at all its depths."""
    sites = transcripts(annotation)["introns"].to_list()
    true = {intron for each in sites for intron in zip(each[::2], each[1::2], strict=True)}
    with pysam.AlignmentFile(str(bam)) as reads:
        true |= set(reads.find_introns(reads.fetch(until_eof=True)))
    cases = []
    for thinned in _thinned(bam):
        for found, _ in possible_in(thinned, genome, work):
            spans = np.column_stack([found.start, found.end]) & BASE_MASK
            cases.append((found, np.array([tuple(span) in true for span in spans.tolist()], bool)))
    return cases


def _thinned(bam: Path) -> Iterator[Path]:
    """The file, and ever smaller samples of it. The smaller they are, the more are drawn."""
    yield bam
    size = int(pysam.view("-c", str(bam)))
    for step in range(1, _MOST_THINNINGS + 1):
        for seed in range(
            1, 1 + (size / 3**step >= _SHALLOWEST) * (1 + 2 * (size < 3**step * 5e4))
        ):
            if not (path := bam.with_name(f"{bam.stem}-{step}-{seed}.bam")).exists():
                words = "--subsample", 3.0**-step, "--subsample-seed", seed, "-o", path, bam
                pysam.view("-b", *map(str, words), catch_stdout=False)
            yield path


def are_right(cases: Cases, weights: dict[str, float]) -> np.ndarray:
    """For each intron that these weights infer, whether it is."""
    return np.concatenate([is_right[chosen(found, weights)[0]] for found, is_right in cases])


def fit_introns(cases: Cases) -> dict[str, float]:
    """The weights that make the chances of `inferred.chosen` likeliest, with a slight ridge."""
    names = list(cases[0][0].features)
    cases = [case for case in cases if len(case[1])]
    matrices = [np.column_stack([found.features[name] for name in names]) for found, _ in cases]
    weights = np.where(np.array(names) == "constant", -4.0, 0.0)
    for _ in range(60):
        gradient, curvature = -weights, np.eye(len(names))
        for (found, is_right), matrix in zip(cases, matrices, strict=True):
            odds = np.exp(matrix @ weights)
            totals = [rivals_total(*found[:2], odds * column)[0] for column in (1, *matrix.T)]
            chance = odds / (1 + totals[0])
            slopes = matrix - np.column_stack(totals[1:]) / (1 + totals[0])[:, None]
            gradient += slopes.T @ ((is_right - chance) / (1 - chance))
            curvature += slopes.T * (chance / (1 - chance)) @ slopes
        step = np.linalg.solve(curvature, gradient)
        weights += step / max(np.abs(step).max(), 1)
    return dict(zip(names, weights.round(2).tolist(), strict=True))
