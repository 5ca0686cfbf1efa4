"""What each solution's paths add up to on each edge, beside the input."""

import polars as pl

from flowbatch.checks.evidence import Evidence
from flowbatch.checks.faults import GENE
from flowbatch.checks.units import FLOAT_ERROR, MAX_FLOW
from flowbatch.checks.walks import SOLUTION


def edge_sums(evidence: Evidence) -> pl.DataFrame:
    """Every arc once for every solution of its gene, with these figures in units:

    `carried`, the paths' flow; `miss`, how far that is outside `low` to `high`, 0 for a tie;
    `blur`, the error that float weights can cause, 0 where flows and weights are whole; and
    `rounding`, how far the repair of rounded decimals may have moved the flow.
    """
    units, key = evidence.graphs.units, evidence.step_key
    weight = (pl.col("weight") * pl.col("scale")).clip(0, MAX_FLOW * 16.0).fill_nan(0)
    sums = (
        evidence.steps.join(units.select(GENE, "scale"), GENE)
        .select(*key, "solution", whole=weight.floor().cast(pl.Int128), rest=weight % 1)
        .group_by(*key, "solution")
        .sum()
    )
    whole, rest = pl.col("whole").fill_null(0), pl.col("rest").fill_null(0)
    under = (pl.col("low") - whole).cast(pl.Float64) - rest
    over = (whole - pl.col("high")).cast(pl.Float64) + rest
    carried = whole.cast(pl.Float64) + rest
    exact = (pl.col("scale") == 1) & (rest == 0)
    return (
        evidence.paths.select(SOLUTION)
        .unique()
        .join(evidence.graphs.arcs, GENE)
        .join(sums, [*key, "solution"], "left", nulls_equal=True)
        .join(units, GENE)
        .with_columns(
            carried=carried,
            miss=pl.when("tie").then(0.0).otherwise(pl.max_horizontal(under, over, 0.0)),
            blur=pl.when(exact).then(0.0).otherwise(FLOAT_ERROR * carried),
            rounding=pl.col("tolerance").cast(pl.Float64) * pl.col("n_rows"),
        )
        .drop("whole", "rest")
    )


def excess_flows(evidence: Evidence, sums: pl.DataFrame) -> pl.DataFrame:
    """Each path's `row`, its excess flow as `due`, and how far that may be off as `blur`.

    The excess is the flow on the path's first arc, less all that leaves it by other arcs.
    """
    carried, key = pl.col("carried"), [*evidence.step_key, "solution"]
    size = carried.sum().over(*SOLUTION, "src")
    leaks = pl.when(pl.col("src").is_null()).then(-carried).otherwise(size - carried)
    rounding = pl.col("rounding").sum().over(*SOLUTION, "src")
    inexact = (pl.col("blur").max().over(SOLUTION) > 0) | (size > MAX_FLOW)
    arcs = sums.select(*key, "scale", leak=leaks, blur=FLOAT_ERROR * size * inexact + rounding)
    return (
        evidence.steps.join(arcs, key, nulls_equal=True)
        .group_by("row")
        .agg(
            due=(-pl.sum("leak")).clip(0) / pl.first("scale"),
            blur=pl.sum("blur") / pl.first("scale"),
        )
    )
