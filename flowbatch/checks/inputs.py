"""Whether each gene of an edge table is valid, and its graph if so.

Flows count in whole numbers of each gene's last decimal, so that sums are exact.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Literal

import polars as pl

from flowbatch.checks.faults import (
    EDGE_NAME,
    GENE,
    NO_FAULTS,
    dst,
    faults,
    first_of_each_gene,
    src,
    without,
)

Reading = Literal["balanced", "measured", "observed", "intervals", "topology"]
"""What a task takes from the rows: a balanced flow, any flow, `flow_min` to `flow_max`, or none.

`observed` is any flow, where an edge with a flow of 0 is still there."""

MAX_EDGES = 10_000_000
_SIX_DIGITS = 200_000

low, high = pl.col("low"), pl.col("high")

_PEELINGS = 24
_WALKS = ", which needs --walks"

MAX_FLOW = 2**53
MAX_TOTAL = 2**61
FLOAT_ERROR = 1e-12
"""How far a sum of weights that are not whole may be off, as a share of its size."""

_SHORT_DECIMAL = 1e11
_LONG_DECIMAL = 1e14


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
    cyclic: pl.DataFrame
    """The genes that have a cycle."""
    measures: pl.DataFrame | None = None
    """For the wider models, every row and every node: `is_node`, its flow from `low` to `high`,
    null where unknown, and its `trust`, `penalty` and `length`. A node is `src` and `dst`."""


def read_graphs(edges: pl.DataFrame, reading: Reading, walks: bool = False) -> Graphs:
    """Validate the rows of a batch, which carry their gene's index."""
    columns = {"topology": [], "intervals": ["flow_min", "flow_max"]}.get(reading, ["flow"])
    found = first_of_each_gene(_value_faults(edges, columns))
    rows, units = _with_units(without(edges, found), columns)
    found = first_of_each_gene([found, *_row_faults(rows, walks)])
    live = without(rows, found).filter((high > 0) | (reading == "observed"))
    cycles, nodes = cycle_faults(live.drop_nulls(["src", "dst"])), _node_sums(live)
    arcs = pl.concat([live.with_columns(tie=False), *_ties(nodes)], how="diagonal_relaxed")
    cyclic = cycles.select(GENE)
    if walks:
        cyclic = pl.concat(
            [cyclic, live.filter(src == dst).select(GENE)], how="vertical_relaxed"
        ).unique()
        cycles = stranded_faults(arcs.join(cyclic, GENE, "semi"))
    found = first_of_each_gene([found, cycles])
    if reading == "balanced":
        unbalanced, units = _balance(nodes, units, cyclic)
        found = first_of_each_gene([found, unbalanced])
    return Graphs(found, without(arcs, found), units, cyclic)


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


def _row_faults(rows: pl.DataFrame, walks: bool) -> Iterator[pl.DataFrame]:
    yield faults(rows, low > high, "{} has a flow_min above its flow_max", EDGE_NAME)
    if not walks:
        yield faults(
            rows, src.eq_missing(dst) & (high > 0), "{} is a self-loop" + _WALKS, EDGE_NAME
        )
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


def _balance(
    nodes: pl.DataFrame, units: pl.DataFrame, cyclic: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The unbalanced genes, and `units` with each tolerance raised to cover its gene's rounding.

    Whole flows must balance exactly, as must those with cycles. Other decimals may be off by under
    half a unit for each edge at the node, or by 5 parts in a million.
    """
    takes, gives, gap, degree = map(pl.col, ("takes", "gives", "gap", "degree"))
    scale, tolerance = pl.col("scale"), pl.col("tolerance")
    off = nodes.filter(takes != gives).join(units, GENE).with_columns(gap=(takes - gives).abs())
    rounding = (2 * gap < degree * tolerance.clip(1)) | (gap <= (takes + gives) // _SIX_DIGITS)
    found = faults(
        off,
        ~(((scale != 1) | (tolerance > 0)) & rounding) | pl.col(GENE).is_in(cyclic[GENE].implode()),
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


def cycle_faults(edges: pl.DataFrame) -> pl.DataFrame:
    """One fault for each gene with a cycle. `edges` has no null end.

    A gene whose ids only rise, or only fall, has none. Of the others, edges out of a source or into
    a sink are peeled off, for all genes at once. Only what is left is searched gene by gene.
    """
    rises = src < dst
    rest = edges.select(GENE, src, dst).filter((rises.any() & ~rises.all()).over(GENE))
    for _ in range(_PEELINGS):
        size = rest.height
        rest = rest.join(rest.select(GENE, src=dst), [GENE, "src"], "semi")
        rest = rest.join(rest.select(GENE, dst=src), [GENE, "dst"], "semi")
        if rest.height in (0, size):
            break
    found = []
    for gene, tails, heads in rest.sort(src, dst).group_by(GENE).agg(src, dst).iter_rows():
        sorter: TopologicalSorter[object] = TopologicalSorter()
        for tail, head in zip(tails, heads, strict=True):
            sorter.add(head, tail)
        try:
            sorter.prepare()
        except CycleError as error:
            found.append((gene, f"node {error.args[1][0]} lies on a cycle{_WALKS}"))
    return pl.DataFrame(found, NO_FAULTS.schema, orient="row")


def stranded_faults(arcs: pl.DataFrame) -> pl.DataFrame:
    """One fault for each gene with a node that no start leads to, or that leads to no end."""
    found = []
    for gene, tails, heads in arcs.group_by(GENE).agg(src, dst).iter_rows():
        useful = _reached(tails, heads) & _reached(heads, tails)
        if stranded := {*tails, *heads} - useful:
            found.append((gene, f"node {min(stranded)} is on no walk from a start to an end"))
    return pl.DataFrame(found, NO_FAULTS.schema, orient="row")


def _reached(tails: list[object], heads: list[object]) -> set[object]:
    """The nodes that these arcs lead to from null."""
    after: dict[object, list[object]] = {}
    for tail, head in zip(tails, heads, strict=True):
        after.setdefault(tail, []).append(head)
    reached: set[object] = {None}
    waiting = after.pop(None, [])
    while waiting:
        reached.add(node := waiting.pop())
        waiting += after.pop(node, [])
    return reached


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
