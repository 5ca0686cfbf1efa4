"""Whether each gene of an edge table is valid, and its graph if so."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import polars as pl

from flowbatch.checks.cycles import cycle_faults
from flowbatch.checks.faults import EDGE_NAME, GENE, dst, faults, first_of_each_gene, src, without
from flowbatch.checks.units import MAX_FLOW, MAX_TOTAL, as_float, gene_scales, in_units

Reading = Literal["balanced", "measured", "intervals", "topology"]
"""What a task takes from the rows: a balanced flow, any flow, `flow_min` to `flow_max`, or none."""

MAX_EDGES = 10_000_000
_SIX_DIGITS = 200_000

low, high = pl.col("low"), pl.col("high")


@dataclass(frozen=True)
class Graphs:
    """The valid genes of a batch, and why the others are not."""

    faults: pl.DataFrame
    """One row for each invalid gene."""
    arcs: pl.DataFrame
    """Every step that a path may take: gene, `src`, `dst`, `edge` if the input has it, and the flow
    from `low` to `high` in units. Rows without flow are left out. A `tie` is no row of the input.
    It has a null end, and lets paths start at a node without edges in, or end at one without edges
    out."""
    units: pl.DataFrame
    """Each gene's `scale` (units for a flow of 1), `n_rows`, and `tolerance`: the units by which
    rounding may have moved each flow."""


def read_graphs(edges: pl.DataFrame, reading: Reading) -> Graphs:
    """Validate the rows of a batch, which carry their gene's index."""
    columns = {"topology": [], "intervals": ["flow_min", "flow_max"]}.get(reading, ["flow"])
    found = first_of_each_gene(_value_faults(edges, columns))
    rows, units = _with_units(without(edges, found), columns)
    found = first_of_each_gene([found, *_row_faults(rows)])
    live = without(rows, found).filter(high > 0)
    found = first_of_each_gene([found, cycle_faults(live.drop_nulls(["src", "dst"]))])
    nodes = _node_sums(live)
    if reading == "balanced":
        unbalanced, units = _balance(nodes, units)
        found = first_of_each_gene([found, unbalanced])
    arcs = pl.concat([live.with_columns(tie=False), *_ties(nodes)], how="diagonal_relaxed")
    return Graphs(found, without(arcs, found), units)


def _value_faults(edges: pl.DataFrame, columns: list[str]) -> Iterator[pl.DataFrame]:
    yield faults(
        edges.group_by(GENE).len(),
        pl.col("len") > MAX_EDGES,
        f"the gene has {{}} rows, and the limit is {MAX_EDGES:,}",
        "len",
    )
    yield faults(edges, src.is_null() & dst.is_null(), "a row has neither src nor dst")
    for name in columns:
        exact = edges.schema[name].is_integer()
        value = pl.col(name).cast(pl.Int128, strict=False) if exact else as_float(edges, name)
        template = f"{{}} has the {name} {{}}, which is no number from 0 to 2^53"
        yield faults(edges, ~value.is_between(0, MAX_FLOW), template, EDGE_NAME, name)


def _with_units(edges: pl.DataFrame, columns: list[str]) -> tuple[pl.DataFrame, pl.DataFrame]:
    units = edges.group_by(GENE).agg(n_rows=pl.len().cast(pl.Int64))
    kept = [pl.col(GENE), src, dst]
    if "edge" in edges:
        kept.append(pl.when(src.is_not_null() & dst.is_not_null()).then("edge"))
    if not columns:
        one = pl.lit(1, pl.Int128)
        return edges.select(*kept, low=one, high=one), units.with_columns(scale=1.0, tolerance=0)
    units = units.join(gene_scales(edges, columns).rename({"noise": "tolerance"}), GENE)
    rows = edges.join(units, GENE).select(
        *kept,
        low=in_units(as_float(edges, columns[0])),
        high=in_units(as_float(edges, columns[-1])),
    )
    return rows, units


def _row_faults(rows: pl.DataFrame) -> Iterator[pl.DataFrame]:
    yield faults(rows, low > high, "{} has a flow_min above its flow_max", EDGE_NAME)
    yield faults(rows, src.eq_missing(dst) & (high > 0), "{} is a self-loop", EDGE_NAME)
    copies = rows.group_by(pl.exclude("low", "high")).len()
    yield faults(copies, pl.col("len") > 1, "{} is in {} rows", EDGE_NAME, "len")
    totals = rows.group_by(GENE).agg(high.sum())
    yield faults(totals, high > MAX_TOTAL, "the sum of the flows is above 2^61")


def _node_sums(live: pl.DataFrame) -> pl.DataFrame:
    """What each node `takes` and `gives`, null where it has no such edge, and its `degree`."""
    takes = live.group_by(GENE, node=dst).agg(takes=high.sum(), n_in=pl.len())
    gives = live.group_by(GENE, node=src).agg(gives=high.sum(), n_out=pl.len())
    nodes = takes.join(gives, [GENE, "node"], "full", coalesce=True).drop_nulls("node")
    return nodes.with_columns(degree=(pl.col("n_in") + pl.col("n_out")).cast(pl.Int64))


def _ties(nodes: pl.DataFrame) -> Iterator[pl.DataFrame]:
    for end, lacks, has in (("dst", "takes", "gives"), ("src", "gives", "takes")):
        loose = nodes.filter(pl.col(lacks).is_null())
        yield loose.select(GENE, pl.col("node").alias(end), low=0, high=has, tie=True)


def _balance(nodes: pl.DataFrame, units: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The unbalanced genes, and `units` with each tolerance raised to cover its gene's rounding.

    Whole flows must balance exactly. Decimals may be off by under half a unit for each edge at the
    node, or by 5 parts in a million.
    """
    takes, gives, gap, degree = map(pl.col, ("takes", "gives", "gap", "degree"))
    scale, tolerance = pl.col("scale"), pl.col("tolerance")
    off = nodes.filter(takes != gives).join(units, GENE).with_columns(gap=(takes - gives).abs())
    rounding = (2 * gap < degree * tolerance.clip(1)) | (gap <= (takes + gives) // _SIX_DIGITS)
    found = faults(
        off,
        ~(((scale != 1) | (tolerance > 0)) & rounding),
        "node {} takes in {} and gives out {}",
        "node",
        takes.cast(pl.Float64) / scale,
        gives.cast(pl.Float64) / scale,
    )
    share = (2 * gap // degree).max()
    digits = pl.when(share > 0).then(share.cast(pl.String).str.len_bytes()).otherwise(0)
    needed = without(off, found).group_by(GENE).agg(needed=pl.lit(10, pl.Int64) ** digits)
    raised = units.join(needed, GENE, "left").with_columns(
        tolerance=pl.max_horizontal(tolerance, "needed")
    )
    return found, raised.drop("needed")
