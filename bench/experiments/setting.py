"""What the experiments share: their data, their size, and the form of their tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import polars as pl

import flowbatch as fb
from bench.harness import data_file

Tables = dict[str, pl.DataFrame]


@dataclass
class Setting:
    """The folder of public data sets, and how much to simulate."""

    data: Path | None
    graphs: int
    samples: int

    def file(self, name: str) -> Path:
        """A file of the public data sets."""
        return data_file(self.data, name)

    @cached_property
    def fly(self) -> Tables:
        """The fruit fly's genes with 3 nodes and 2 transcripts or more."""
        with TemporaryDirectory() as folder:
            fb.import_files(self.file("fly_exons.bed.gz"), folder, min_nodes=3, min_transcripts=2)
            return {
                name: pl.read_parquet(f"{folder}/{name}") for name in ("edges", "nodes", "truth")
            }

    def fly_samples(self, fewest: int, most: int, **options: Any) -> Tables:
        """Simulated abundances on the fly's genes that have this many distinct transcripts."""
        truth = self.fly["truth"].filter(
            pl.col("nodes").n_unique().over("gene").is_between(fewest, most)
        )
        dataset = fb.simulate({"truth": truth}, **options)
        return {name: dataset.scan(name).collect() for name in dataset.names}


def markdown(
    header: Sequence[object], rows: Iterable[Sequence[object]], labels: int = 1
) -> list[str]:
    """A table whose first `labels` columns are text, and the others figures."""
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    return ["| " + " | ".join(map(str, cells)) + " |" for cells in (header, rule, *rows)]
