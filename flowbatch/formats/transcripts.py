"""Transcripts, as paths with weights, to the edges that they make."""

from collections.abc import Sequence

import polars as pl

from flowbatch.formats.values import narrowed

_DIGITS = 14  # Enough for any abundance, and few enough to take the noise out of a float sum.


def edges_of_paths(paths: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """The edge table of paths that have the key columns, `nodes` and `weight`.

    An edge's flow is the summed weight of its paths, as integers if all weights are whole. Where
    paths start and end are null-ended rows. Genes keep their order, each with its rows together.
    """
    weight = narrowed(paths["weight"].cast(pl.Float64))
    if weight.cast(pl.Float64).sum() >= 2.0**62:
        weight = weight.cast(pl.Float64)
    nothing = pl.lit(None, paths.schema["nodes"].inner)  # type: ignore[attr-defined]
    owners = paths.with_row_index("_owner").select(pl.col("_owner").first().over(key))
    edges = (
        paths.select(
            owners["_owner"],
            src=pl.concat_list(nothing, "nodes"),
            dst=pl.concat_list("nodes", nothing),
            flow=weight,
        )
        .explode("src", "dst")
        .group_by("_owner", "src", "dst")
        .agg(flow_sum("flow", weight.dtype))
        .sort("_owner", "src", "dst")
    )
    return paths.select(key)[edges["_owner"]].hstack(edges.drop("_owner"))


def flow_sum(column: str, dtype: pl.DataType) -> pl.Expr:
    """The sum of a column, in which 0.1 and 0.2 make 0.3."""
    total = pl.col(column).sum()
    if dtype.is_integer():
        return total
    return pl.when(total == total.floor()).then(total).otherwise(total.round_sig_figs(_DIGITS))


def ranked(paths: pl.DataFrame, gene: str) -> pl.DataFrame:
    """Paths in the order of `gene`, heaviest first, numbered in `solution` and `path`."""
    paths = paths.sort(gene, "weight", descending=[False, True], maintain_order=True)
    return paths.with_columns(solution=pl.lit(0, pl.Int64), path=pl.int_range(pl.len()).over(gene))
