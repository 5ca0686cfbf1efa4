"""A seeded dataset with known paths, made one sample at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import polars as pl

from flowbatch.formats.transcripts import edges_of_paths, ranked
from flowbatch.study import measurements
from flowbatch.study.random_graphs import random_paths, with_transcript_names
from flowbatch.study.transcriptome import make_transcriptome
from flowbatch.tables.batch import Tables


class _Stream(IntEnum):
    """Each step draws from its own stream, so that an option changes only what it is about."""

    GENES = 0
    WEIGHTS = 1
    NOISE = 2
    CONSTRAINTS = 3


@dataclass(frozen=True)
class Simulation:
    """See `flowbatch.simulate` for the meaning of the fields."""

    seed: int = 0
    samples: int = 1
    constraints: int = 0
    constraint_length: int = 3
    noise: float = 0.0
    intervals: float | None = None

    def on_made_up_genes(self, genes: int) -> Iterator[Tables]:
        """Each sample's tables, for a transcriptome made up from the seed."""
        return self.on_annotation(*self.made_up_genes(genes))

    def made_up_genes(self, genes: int) -> tuple[pl.DataFrame, pl.DataFrame | None]:
        """The transcripts and nodes that the seed gives."""
        return make_transcriptome(self._rng(_Stream.GENES, 0), genes)

    def on_annotation(
        self, transcripts: pl.DataFrame, nodes: pl.DataFrame | None
    ) -> Iterator[Tables]:
        """Each sample's tables, with new abundances for these rows of `gene` and `nodes`."""
        if "transcript" not in transcripts:
            transcripts = with_transcript_names(transcripts)
        for sample in range(self.samples):
            rng = self._rng(_Stream.WEIGHTS, sample)
            weights = measurements.lognormal_weights(rng, transcripts.height)
            yield self._measure(sample, transcripts.with_columns(weights), nodes)

    def on_random_graphs(
        self, genes: int, nodes: int, paths: int, max_length: int, max_weight: int
    ) -> Iterator[Tables]:
        """Each sample's tables, with graphs of its own."""
        for sample in range(self.samples):
            rng = self._rng(_Stream.GENES, sample)
            planted = random_paths(rng, genes, nodes, paths, max_length, max_weight)
            yield self._measure(sample, planted, None)

    def _measure(self, sample: int, paths: pl.DataFrame, nodes: pl.DataFrame | None) -> Tables:
        edges, rng = edges_of_paths(paths, ["gene"]), self._rng(_Stream.NOISE, sample)
        if self.intervals is not None:
            edges = measurements.to_intervals(rng, edges, self.noise, self.intervals)
        elif self.noise:
            edges = measurements.add_noise(rng, edges, self.noise)
        tables = {"edges": edges, "truth": _truth_table(paths)}
        if nodes is not None:
            tables["nodes"] = nodes
        if self.constraints:
            tables["constraints"] = measurements.subpath_constraints(
                self._rng(_Stream.CONSTRAINTS, sample),
                paths,
                self.constraints,
                self.constraint_length,
            )
        if self.samples == 1:
            return tables
        name = pl.lit(f"sample{sample + 1:0{len(str(self.samples))}}").alias("sample")
        return {table: rows.select(name, pl.all()) for table, rows in tables.items()}

    def _rng(self, stream: _Stream, sample: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, sample])


def _truth_table(paths: pl.DataFrame) -> pl.DataFrame:
    weight = pl.col("weight").cast(pl.Float64)
    return ranked(paths, "gene").select("gene", "solution", "path", weight, "nodes", "transcript")
