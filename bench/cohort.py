"""The cohort: `human` as many samples, with every flow of sample i multiplied by i."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from bench.harness import Bench
from bench.runs import Run
from flowbatch.tables.threads import count_workers

SAMPLES = 25


def cohort(bench: Bench, samples: int = SAMPLES) -> Path:
    """The cohort as a dataset, with one part for each sample."""

    def write(folder: Path) -> None:
        human = pl.read_parquet(bench.dataset("human") / "edges/*.parquet")
        (folder / "edges").mkdir(parents=True)
        for factor in range(1, samples + 1):
            sample = human.with_columns(pl.col("flow") * factor)
            sample.select(pl.lit(f"S{factor:03}").alias("sample"), pl.all()).write_parquet(
                folder / f"edges/part-{factor:05}.parquet"
            )

    return bench.prepared(f"cohort-{samples}", write)


def with_floor(bench: Bench, run: Run, dataset: Path, workers: int | None = None) -> Run:
    """A task's run on a dataset, with its floor. By default that uses every core."""
    return bench.with_floor(run, "tables", dataset, run.output, count_workers(workers))


def cohort_text(bench: Bench, factors: Sequence[int] = range(1, SAMPLES + 1)) -> Path:
    """These samples of the cohort in the peers' text format."""

    def write(path: Path) -> None:
        lines = pl.DataFrame({"line": bench.text("human").read_text().splitlines()})
        edge = pl.col("line").str.extract_groups(r"^(\d+ \d+ )([\d.]+)$").struct
        parts = lines.with_columns(ends=edge[0], flow=edge[1].cast(pl.Float64).cast(pl.Int64))
        with path.open("wb") as file:
            for factor in factors:
                scaled = pl.format("{}{}", "ends", pl.col("flow") * factor).fill_null(
                    pl.col("line")
                )
                parts.select(scaled).write_csv(file, include_header=False, quote_style="never")

    return bench.prepared(f"cohort-{'-'.join(map(str, factors))}.graph", write)
