"""A task without kernels, and inputs for it."""

import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from polars.testing import assert_frame_equal

from flowbatch.tables.batch import GENE_INDEX, Task, Work


@dataclass(frozen=True)
class Toy(Task):
    """Gives each gene one path: its sorted sources, weighted by its total flow.

    `n_paths` counts its constraints, and a gene with a negative flow is invalid.
    """

    name = "toy"
    side_tables = ("constraints",)

    factor: int = 1
    pause: float = 0.0
    gate: str | None = None
    """Batches with a gene from g00100 on wait until this file exists."""
    broken: str | None = None
    """This gene's job raises, and its batch reports a second internal error at its finish."""

    def accept(self, schemas):
        pass

    def run(self, batch, stop):
        jobs = [partial(self.wait, batch, stop)] if self.pause or self.gate else []
        if self.broken not in batch.keys["gene"].to_list():
            return Work(partial(self.tables, batch), jobs)
        bugs = []

        def finish():
            bugs.append("an answer was withheld\nit was \x1b[2J[red]3 short")
            return self.tables(batch)

        return Work(finish, [*jobs, divide_by_zero], bugs)

    def wait(self, batch, stop):
        time.sleep(self.pause)
        while self.gate and batch.keys["gene"].max() >= "g00100" and not stop.wait(0.01):
            if Path(self.gate).exists():
                return

    def tables(self, batch):
        key = batch.keys.columns
        paths = (
            batch.keyed_rows()
            .group_by(key, maintain_order=True)
            .agg(
                solution=pl.lit(0, pl.Int64),
                path=pl.lit(0, pl.Int64),
                weight=pl.col("flow").sum().cast(pl.Float64) * self.factor,
                nodes=pl.col("src").sort(),
                excess=pl.col("flow").min().cast(pl.Float64),
            )
        )
        owners = batch.side["constraints"][GENE_INDEX] if batch.side else np.zeros(0, int)
        invalid = paths["excess"] < 0
        genes = batch.keys.with_columns(
            status=pl.when(invalid).then(pl.lit("invalid")).otherwise(pl.lit("optimal")),
            n_nodes=pl.Series(np.diff(batch.offsets)),
            n_edges=pl.Series(np.diff(batch.offsets)),
            n_paths=pl.Series(np.bincount(owners, minlength=len(batch))),
            lower_bound=pl.lit(None, pl.Int64),
            method=pl.lit("toy"),
            proof=pl.lit(None, pl.String),
            error=pl.lit(0.0),
            message=pl.when(invalid).then(pl.lit("a [bold]negative[/bold] flow")),
        )
        return {"genes": genes, "paths": paths}


@dataclass(frozen=True)
class PooledToy(Toy):
    """`lower_bound` counts the samples of the gene that lie side by side in the batch."""

    pools_samples = True

    def tables(self, batch):
        tables, sizes = super().tables(batch), np.diff(batch.pool_offsets)
        return tables | {"genes": tables["genes"].with_columns(lower_bound=np.repeat(sizes, sizes))}


def divide_by_zero():
    return 1 / 0


def assert_both_errors_once(text):
    assert text.count("in divide_by_zero") == text.count("[red]3 short") == 1


def chains(n_genes, seed=0):
    """Genes that are chains of 1 to 9 edges."""
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 10, n_genes)
    gene = np.repeat(np.arange(n_genes), sizes)
    src = np.arange(len(gene)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    flow = rng.integers(1, 99, n_genes)[gene]
    names = pl.Series([f"g{index:05}" for index in range(n_genes)], dtype=pl.String)
    return pl.DataFrame({"gene": names.gather(gene), "src": src, "dst": src + 1, "flow": flow})


def samples_of(n_genes):
    """Three samples of such genes, not in sorted order. The last lacks half of the genes."""
    sizes = {"B": n_genes, "C": n_genes, "A": n_genes // 2}
    return pl.concat(
        chains(size, ord(name)).select(pl.lit(name).alias("sample"), pl.all())
        for name, size in sizes.items()
    )


def constraints_of(edges):
    """One constraint for each edge whose source is a multiple of three."""
    return edges.filter(pl.col("src") % 3 == 0).select(
        pl.exclude("src", "dst", "flow"), constraint="src", nodes=pl.concat_list("src", "dst")
    )


def shuffled(rows, seed=0):
    return rows.sample(fraction=1, shuffle=True, seed=seed)


def listing(folder):
    """Each file below a folder, with what changes when it is written again."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {str(f.relative_to(folder)): (f.stat().st_ino, f.stat().st_mtime_ns) for f in files}


def assert_same_tables(result, expected):
    assert_frame_equal(result.genes, expected.genes)
    assert_frame_equal(result.paths, expected.paths)
    assert result.counts == expected.counts
    assert result.run["notes"] == expected.run["notes"]
