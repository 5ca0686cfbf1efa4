"""How messages name numbers, edges and each kind of invalid gene."""

import numpy as np
import polars as pl

from flowbatch.kernels import build
from flowbatch.kernels.build import Origins
from flowbatch.kernels.jit import Floats
from flowbatch.tables.batch import Batch
from flowbatch.tables.columns import nulls

_OR_WALKS = "or give --walks to decompose, cover or correct."


_UNKNOWN = " If it is unknown, use decompose with --trust."


def count_text(count: int) -> str:
    """A number of paths in words."""
    return f"{count:,} path" + "s" * (count != 1)


def number_text(number: pl.Expr) -> pl.Expr:
    """A number as a person writes it: 32, not 32.0."""
    return number.cast(pl.String).str.strip_suffix(".0").fill_null("null")


def edge_text(src: pl.Expr, dst: pl.Expr) -> pl.Expr:
    """How a message names a row of the edge table."""
    return (
        pl.when(src.is_null() & dst.is_null())
        .then(pl.lit("a row without nodes"))
        .when(src.is_null())
        .then(pl.format("the start at node {}", dst))
        .when(dst.is_null())
        .then(pl.format("the end at node {}", src))
        .otherwise(pl.format("edge {} -> {}", src, dst))
    )


def fault_messages(
    batch: Batch, ids: pl.Series, origins: Origins, takes: Floats, gives: Floats
) -> pl.Series:
    """One message for each gene, null where it has no fault."""
    messages = nulls("message", pl.String(), len(batch))
    for fault in np.flatnonzero(np.bincount(origins.fault)[1:]) + 1:
        genes = np.flatnonzero(origins.fault == fault)
        slots = origins.place[genes]
        places = batch.rows[slots % batch.rows.height].with_columns(
            node=ids.gather(slots), takes=takes[genes], gives=gives[genes]
        )
        text = places.with_columns(message=_wording(int(fault), batch.rows.columns))["message"]
        messages = messages.scatter(genes, text)
    return messages


def _wording(fault: int, columns: list[str]) -> pl.Expr:
    edge, node = edge_text(pl.col("src"), pl.col("dst")), pl.col("node")
    if fault == build.BAD_FLOW and "flow" not in columns:
        return pl.format(
            "{} has the interval {} to {}. It must run upwards, between 0 and 2^53.",
            edge,
            number_text(pl.col("flow_min")),
            number_text(pl.col("flow_max")),
        )
    return {
        build.BAD_FLOW: pl.format(
            "{} has the flow {}. A flow must be a number from 0 to 2^53: not negative, null, NaN "
            "or too large.{}",
            edge,
            number_text(pl.col("flow")),
            pl.when(pl.col("flow").is_null()).then(pl.lit(_UNKNOWN)).otherwise(pl.lit("")),
        ),
        build.NO_ENDS: pl.lit("a row has neither src nor dst. Give it a node, or remove it."),
        build.SELF_LOOP: pl.format("{} is a self-loop. Remove it, " + _OR_WALKS, edge),
        build.REPEATED: pl.format(
            "{} is repeated. Add its rows up into one, or tell parallel edges apart by an "
            "`edge` column.",
            edge,
        ),
        build.CYCLE: pl.format(
            "node {} lies on a cycle. Remove an edge of the cycle, " + _OR_WALKS, node
        ),
        build.STRANDED: pl.format(
            "node {} is on no walk from a start to an end. To let walks start or end on a cycle, "
            "add a row with a null src or dst.",
            node,
        ),
        build.OVERFLOW: pl.format(
            "the sum of the flows overflows 2^61 at {}. Divide the flows by a common factor.", edge
        ),
        build.UNBALANCED: pl.format(
            "node {} takes in {} and gives out {}. For measured coverage, use --noise correct.",
            node,
            number_text(pl.col("takes")),
            number_text(pl.col("gives")),
        ),
        build.TOO_LARGE: pl.lit(
            f"the gene has more than {build.MAX_EDGES:,} edges, which is the limit. "
            "Check that the gene column tells the genes apart."
        ),
    }[fault]
