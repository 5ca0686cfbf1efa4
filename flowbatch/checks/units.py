"""Flows as whole numbers of each gene's last decimal, so that sums are exact."""

from collections.abc import Sequence

import polars as pl

from flowbatch.checks.faults import GENE

MAX_FLOW = 2**53
MAX_TOTAL = 2**61
FLOAT_ERROR = 1e-12
"""How far a sum of weights that are not whole may be off, as a share of its size."""

_SHORT_DECIMAL = 1e11
_LONG_DECIMAL = 1e14


def as_float(rows: pl.DataFrame, column: str) -> pl.Expr:
    """A column as float64. A float32 stands for the shortest decimal that gives it."""
    narrow = rows.schema[column] == pl.Float32
    return (pl.col(column).cast(pl.String) if narrow else pl.col(column)).cast(pl.Float64)


def gene_scales(edges: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """Each gene's `scale`, its units for a flow of 1, and its `noise` from float sums in units.

    The scale is the least power of ten that makes every flow whole. Where that takes more than 11
    digits, the flows count as floats: 14 digits are kept and the last two are noise.
    """
    value, scale = pl.col("value"), pl.col("scale")
    values = pl.concat(edges.select(GENE, value=as_float(edges, name)) for name in columns)
    genes = values.group_by(GENE).agg(largest=value.max(), total=value.sum())
    settled = [genes.head(0).select(GENE, scale=pl.lit(1.0), noise=pl.lit(0, pl.Int64))]
    factor = 1.0
    while genes.height:
        scaled = value * factor
        values = values.filter((scaled - scaled.round()).abs() > (factor > 1) * 4e-15 * scaled)
        fitting = genes.join(values, GENE, "anti")
        settled.append(fitting.select(GENE, scale=factor, noise=pl.lit(0, pl.Int64)))
        genes = genes.join(values, GENE, "semi")
        too_long = (pl.col("largest") * factor * 10 > _SHORT_DECIMAL) | (factor > 1e290)
        room = pl.min_horizontal(
            _LONG_DECIMAL / pl.col("largest"), MAX_TOTAL / 4 / pl.col("total"), 1e300
        )
        floats = genes.filter(too_long).with_columns(scale=10.0 ** room.log10().floor().clip(0))
        noise = 1 + (pl.col("largest") * scale * 1e-12).cast(pl.Int64)
        settled.append(floats.select(GENE, scale, noise=noise))
        genes, factor = genes.filter(~too_long), factor * 10
        values = values.join(genes, GENE, "semi")
    return pl.concat(settled)


def in_units(value: pl.Expr) -> pl.Expr:
    """A flow in units, for rows that have their gene's `scale`."""
    return (value * pl.col("scale")).round().cast(pl.Int128)
