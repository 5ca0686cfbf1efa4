"""What sequencing would show of known paths: abundances, flows, noise and long reads.

The recipes are those of Dias, Williams, Mumey and Tomescu, "Fast, flexible, and exact minimum flow
decompositions via ILP", and Williams, Tomescu and Mumey, "Flow decomposition with subpath
constraints".
"""

import numpy as np
import polars as pl

_REDRAWS = 50


def lognormal_weights(rng: np.random.Generator, size: int) -> pl.Series:
    """1000 times a lognormal with log-mean -4 and log-variance 4, rounded, and at least 1."""
    return pl.Series("weight", _counts(1000 * rng.lognormal(-4, 2, size)))


def add_noise(rng: np.random.Generator, edges: pl.DataFrame, noise: float) -> pl.DataFrame:
    """Draw each flow f anew from a normal with deviation `noise` * f, rounded, and at least 1."""
    flow = edges["flow"].to_numpy()
    return edges.with_columns(flow=_counts(rng.normal(flow, noise * flow)))


def to_intervals(
    rng: np.random.Generator, edges: pl.DataFrame, noise: float, margin: float
) -> pl.DataFrame:
    """Replace each flow by the interval within the share `margin` of a noisy reading of it.

    A reading whose interval misses the true flow is drawn again, so the true paths always fit.
    """
    flow = edges["flow"].to_numpy()
    reading, missed = flow.astype(np.float64), np.arange(len(flow))
    for _ in range(_REDRAWS):
        true = flow[missed]
        drawn = rng.normal(true, noise * true)
        fits = (np.rint(drawn * (1 - margin)) <= true) & (true <= np.rint(drawn * (1 + margin)))
        reading[missed[fits]], missed = drawn[fits], missed[~fits]
    return edges.drop("flow").with_columns(
        flow_min=np.rint(reading * (1 - margin)).astype(np.int64),
        flow_max=np.rint(reading * (1 + margin)).astype(np.int64),
    )


def subpath_constraints(
    rng: np.random.Generator, paths: pl.DataFrame, count: int, length: int
) -> pl.DataFrame:
    """Prefixes of `count` random paths of each gene, `length` contracted edges long.

    An edge outlasts contraction when it enters a merge and the path has met a fork since the merge
    before. A smaller `count` gives a subset of the same constraints.
    """
    distinct = paths.select("gene", "nodes").unique(maintain_order=True)
    ranked = distinct.with_columns(constraint=rng.permutation(distinct.height)).with_columns(
        pl.col("constraint").rank("ordinal").over("gene").cast(pl.Int64) - 1
    )
    path = ["gene", "constraint"]
    merge, fork = pl.col("merge"), pl.col("fork")
    return (
        _steps(ranked)
        .with_columns(
            fork=pl.col("dst").n_unique().over("gene", "src") > 1,
            merge=pl.col("src").n_unique().over("gene", "dst") > 1,
        )
        .filter(pl.col("constraint") < count)
        .with_columns(stretch=(merge.cum_sum() - merge).over(path))
        .with_columns(lasts=merge & fork.any().over(*path, "stretch"))
        .filter((pl.col("lasts").cum_sum() - pl.col("lasts")).over(path) < length)
        .group_by(path, maintain_order=True)
        .agg(nodes=pl.col("dst").drop_nulls())
    )


def _steps(paths: pl.DataFrame) -> pl.DataFrame:
    """One row for each `src` and `dst` along each path, from a null `src` to a null `dst`."""
    nothing = pl.lit(None, paths.schema["nodes"].inner)  # type: ignore[attr-defined]
    return (
        paths.with_columns(
            src=pl.concat_list(nothing, "nodes"), dst=pl.concat_list("nodes", nothing)
        )
        .drop("nodes")
        .explode("src", "dst")
    )


def _counts(values: np.ndarray) -> np.ndarray:
    return np.maximum(np.rint(values), 1).astype(np.int64)
