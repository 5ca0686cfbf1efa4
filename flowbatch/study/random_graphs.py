"""Planted random paths, as in Shao and Kingsford, "Theory and a heuristic for the minimum path
flow decomposition problem"."""

import numpy as np
import polars as pl

from flowbatch.tables.columns import list_column


def numbered(prefix: str, count: int) -> pl.Series:
    """Names that sort as they count: `prefix` and 1 to `count`, padded with zeros."""
    numbers = pl.int_range(1, count + 1, eager=True).cast(pl.String)
    return prefix + numbers.str.zfill(len(str(count)))


def random_paths(
    rng: np.random.Generator, genes: int, nodes: int, paths: int, max_length: int, max_weight: int
) -> pl.DataFrame:
    """`gene`, `nodes`, `weight` and `transcript` of every planted path.

    A path has 1 to `max_length` edges and visits a uniform sample of the nodes 1 to `nodes` in
    ascending order. One that is drawn twice for a gene becomes one path with both weights.
    """
    sizes = rng.integers(2, max_length + 2, genes * paths)
    visited = np.concatenate([rng.choice(nodes, size, replace=False) for size in sizes]) + 1
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    drawn = pl.DataFrame(
        {
            "gene": numbered("random", genes).gather(np.repeat(np.arange(genes), paths)),
            "nodes": list_column("nodes", offsets, pl.Series(visited)).list.sort(),
            "weight": rng.integers(1, max_weight + 1, genes * paths),
        }
    )
    distinct = drawn.group_by("gene", "nodes", maintain_order=True).agg(pl.col("weight").sum())
    return with_transcript_names(distinct)


def with_transcript_names(paths: pl.DataFrame) -> pl.DataFrame:
    """Name each path after its gene and its place in it."""
    place = pl.int_range(1, pl.len() + 1).over("gene")
    return paths.with_columns(transcript=pl.format("{}.{}", "gene", place))
