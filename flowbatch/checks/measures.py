"""What the wider models read of an input: flows on nodes, trusts, penalties and lengths."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from flowbatch.checks.faults import EDGE_NAME, GENE, dst, faults, first_of_each_gene, src, without
from flowbatch.checks.inputs import MAX_FLOW, MAX_TOTAL, Graphs, as_float, gene_scales, in_units
from flowbatch.options import MAX_LENGTH, TRUST_RANGE

PLACE = pl.when("is_node").then(pl.format("node {}", src)).otherwise(EDGE_NAME)

low, high, trust, penalty, length = map(pl.col, ("low", "high", "trust", "penalty", "length"))
_NUMBERS = ("flow", "flow_min", "flow_max", "trust", "penalty", "length")


@dataclass(frozen=True)
class Reader:
    """What one run asked of its input beyond the flows of the edges."""

    flow_on: str = "edges"
    trust: bool = False
    by_length: bool = False
    lengths: bool = False
    covers: str | None = None
    """For a cover, which has no flows: `nodes` or `edges`."""

    @classmethod
    def of(cls, task: str, options: Mapping[str, Any]) -> "Reader":
        """The reader of a run with these options."""
        by_length = options.get("by_length", False)
        lengths = (
            by_length or options.get("share_of") == "length" or bool(options.get("length_factors"))
        )
        covers = options["of"] if task == "cover" else None
        flow_on, is_trusting = options.get("flow_on", "edges"), options.get("trust", False)
        return cls(flow_on, is_trusting, by_length, lengths, covers)

    @property
    def is_open(self) -> bool:
        """Whether every row is part of the graph, and a null flow unknown."""
        return self.flow_on != "edges" or self.trust or self.by_length

    @property
    def reads_nodes(self) -> bool:
        """Whether the nodes table counts."""
        return self.flow_on != "edges" or self.lengths or (self.trust and self.covers == "nodes")

    @property
    def columns(self) -> list[str]:
        """Those that are read on request."""
        asked = ["flow"] * (self.flow_on != "edges") + ["length"] * self.lengths
        return asked + ["trust"] * self.trust + ["penalty"] * (self.trust and not self.covers)

    def with_lone_nodes(self, edges: pl.DataFrame, nodes: pl.DataFrame | None) -> pl.DataFrame:
        """The rows, and a start for each node with flow that none of them names."""
        if self.flow_on == "edges" or nodes is None:
            return edges
        named = pl.concat([edges.select(GENE, node=src), edges.select(GENE, node=dst)])
        lone = nodes.filter(pl.col("flow") != 0).select(GENE, "node").drop_nulls().unique()
        lone = lone.join(named, GENE, "semi").join(named, [GENE, "node"], "anti")
        return pl.concat([edges, lone.rename({"node": "dst"})], how="diagonal_relaxed")

    def measured(self, graphs: Graphs, edges: pl.DataFrame, nodes: pl.DataFrame | None) -> Graphs:
        """The graphs with their `measures`, and with the faults that those show."""
        named = pl.concat([edges.select(GENE, src), edges.select(GENE, src=dst)]).drop_nulls()
        listed = named.clear() if nodes is None else nodes.rename({"node": "src"}).drop_nulls("src")
        listed = listed.join(named, GENE, "semi")
        if "length" not in listed and {"start", "end"} <= {*listed.columns}:
            listed = listed.with_columns(length=pl.col("end") - pl.col("start"))
        found = [graphs.faults, *self._table_faults(edges, listed)]
        on_nodes = named.unique().join(listed.unique([GENE, "src"]), [GENE, "src"], "left")
        if "edge" in edges:
            edges = edges.with_columns(pl.when(src.is_not_null() & dst.is_not_null()).then("edge"))
        measures = pl.concat(
            [self._values(edges, False), self._values(on_nodes.with_columns(dst=src), True)],
            how="diagonal_relaxed",
        )
        invalid = first_of_each_gene([*found, *(self._value_faults(measures))])
        measures, units = without(measures, invalid), graphs.units
        if self.is_open and not self.covers:
            ends = measures.with_columns(low.fill_null(0), high.fill_null(low).fill_null(0))
            units = gene_scales(ends, ["low", "high"]).rename({"noise": "tolerance"})
            totals = ends.join(units, GENE).group_by(GENE).agg(in_units(high).sum())
            too_large = faults(totals, high > MAX_TOTAL, "the sum of the flows is above 2^61")
            invalid = first_of_each_gene([invalid, too_large])
            units = units.with_columns(n_rows=1)
        return replace(graphs, faults=invalid, units=units, measures=measures)

    def _values(self, rows: pl.DataFrame, is_node: bool) -> pl.DataFrame:
        rows = _with_floats(rows)
        factor = trust.fill_null(1) if self.trust else pl.lit(1.0)
        factor = factor * length.fill_null(1) if self.by_length else factor
        is_read = not self.covers and self.flow_on != ("edges" if is_node else "nodes")
        has_interval, counts = pl.col("has_interval"), (factor != 0) & is_read
        top = pl.when(has_interval).then(pl.col("flow_max").replace(float("inf"), None))
        is_charged = self.trust and not self.covers and (is_read or not is_node)
        return rows.select(
            GENE,
            src,
            dst,
            *(["edge"] if "edge" in rows and not is_node else []),
            is_node=is_node,
            low=pl.when(counts).then(pl.when(has_interval).then("flow_min").otherwise("flow")),
            high=pl.when(counts).then(top.otherwise("flow")),
            trust=factor if self.covers or is_read else pl.lit(1.0),
            penalty=penalty.fill_null(0) if is_charged else pl.lit(0.0),
            length=length.fill_null(0) if self.lengths else pl.lit(0.0),
        )

    def _table_faults(self, edges: pl.DataFrame, nodes: pl.DataFrame) -> Iterator[pl.DataFrame]:
        copies = nodes.group_by(GENE, src).len()
        yield faults(copies, pl.col("len") > 1, "node {} is in {} rows", src, "len")
        for rows in (edges, nodes) if self.lengths else ():
            is_length = length.is_between(0, MAX_LENGTH) & (length % 1 == 0)
            template = f"{{}} is no length, which is a whole number from 0 to {MAX_LENGTH:,}"
            yield faults(_with_floats(rows).drop_nulls("length"), ~is_length, template, length)

    def _value_faults(self, measures: pl.DataFrame) -> Iterator[pl.DataFrame]:
        if self.covers or not self.is_open:
            return
        for name, value in (("flow", low), ("flow", high), ("penalty", penalty)):
            template = f"{{}} has the {name} {{}}, which is no number from 0 to 2^53"
            yield faults(
                measures, ~value.fill_null(0).is_between(0, MAX_FLOW), template, PLACE, value
            )
        template = "{} has a flow_min above its flow_max"
        yield faults(measures, (low > high).fill_null(False), template, PLACE)
        is_usable = trust.is_between(*TRUST_RANGE) & (low.fill_null(0) * trust <= MAX_FLOW)
        template = "{} has the trust {}, which is out of range"
        yield faults(measures, (trust != 0) & ~is_usable, template, PLACE, trust)


def _with_floats(rows: pl.DataFrame) -> pl.DataFrame:
    """Every number as a float: null where it is not given, and infinite where it is too large."""

    def floats(name: str) -> pl.Expr:
        if name not in rows:
            return pl.lit(None, pl.Float64).alias(name)
        is_rounded = (pl.col(name) > MAX_FLOW) & rows.schema[name].is_integer()
        return pl.when(is_rounded).then(2.0 * MAX_FLOW).otherwise(as_float(rows, name)).alias(name)

    return rows.with_columns(*map(floats, _NUMBERS), has_interval="flow_min" in rows)
