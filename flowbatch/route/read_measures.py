"""Read: flows on nodes, flows that are unknown or trusted less, and lengths.

Here every row is part of the graph, whatever its flow. A flow of 0 is a measurement like any other,
and a null one, or one with a trust of 0, is unknown.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from flowbatch.kernels.jit import Ints
from flowbatch.kernels.units import MAX_FLOW, MAX_TOTAL, to_units
from flowbatch.options import MAX_LENGTH, TRUST_RANGE, Covered, FlowOn
from flowbatch.route.messages import edge_text, number_text
from flowbatch.route.problem import Measures, Problem
from flowbatch.route.read import as_floats, read_problem
from flowbatch.route.solutions import offsets_of, owners
from flowbatch.route.split import node_slots, split_nodes
from flowbatch.tables.batch import GENE_INDEX, Batch
from flowbatch.tables.columns import as_ints

_LOW, _HIGH, _TRUST, _PENALTY, _LENGTH = map(pl.col, ("low", "high", "trust", "penalty", "length"))
_NOTHING = pl.lit(None, pl.Float64)


def read_measures(
    batch: Batch, flow_on: FlowOn, *, trust: bool, by_length: bool, walks: bool = False
) -> Problem:
    """The batch's graphs, with what is known of the flow on each edge and each node."""
    if flow_on == "nodes":
        batch = replace(batch, rows=batch.rows.drop("flow_min", "flow_max", strict=False))
    problem = _read_graphs(batch if flow_on == "edges" else _with_lone_nodes(batch), flow_on, walks)
    names = ["flow", "flow_min", "flow_max"]
    values = _values(problem, names + ["trust", "penalty"] * trust + ["length"] * by_length)
    is_read = pl.col("is_node") | (flow_on != "nodes")
    low = high = pl.col("flow")
    if "flow_min" in batch.rows:
        is_row, top = ~pl.col("is_node"), pl.col("flow_max").replace(np.inf, None)
        low, high = (
            pl.when(is_row).then("flow_min").otherwise(low),
            pl.when(is_row).then(top).otherwise(high),
        )
    factor = (_TRUST.fill_null(1) if trust else pl.lit(1.0)) * (
        _LENGTH.fill_null(1) if by_length else 1
    )
    counts = is_read & (factor != 0)
    values = values.with_columns(
        low=pl.when(counts).then(low),
        high=pl.when(counts).then(high),
        trust=factor,
        penalty=_PENALTY.fill_null(0) if trust else pl.lit(0.0),
    )
    problem = _with_value_faults(problem, values, by_length)
    return _in_units(problem, values)


def read_cover(batch: Batch, of: Covered, *, trust: bool, walks: bool = False) -> Problem:
    """The problem of putting a flow of 1 or more on all nodes or rows whose trust is not 0."""
    problem = _read_graphs(batch, of, walks)
    values = _values(problem, ["trust"] * trust)
    is_due = (node_slots(problem) if of == "nodes" else problem.row) >= 0
    if trust:
        is_due &= (values["trust"] != 0).fill_null(True).to_numpy()
    due = is_due.astype(np.int64)
    measures = Measures(is_due, np.zeros(len(due), bool), np.ones(len(due)), np.zeros(len(due)))
    return replace(
        problem, graphs=problem.graphs._replace(flow=due), measured=due, measures=measures
    )


def read_lengths(problem: Problem) -> Problem:
    """The problem with the length of each edge and node that was read, or 0 where it has none."""
    problem = _with_length_faults(problem)
    plain, usable = problem.unsplit or problem, pl.when(_is_length()).then(_LENGTH).otherwise(0)
    gene, slot = owners(plain.graphs.node_start), plain.source.origins.slot
    edges, nodes = _edge_values(plain, ["length"]), _node_values(plain, gene, slot, ["length"])
    lengths = as_ints(edges.select(usable).to_series()), as_ints(nodes.select(usable).to_series())
    return replace(problem, lengths=lengths)


def _read_graphs(batch: Batch, flow_on: str, walks: bool) -> Problem:
    problem = read_problem(batch, "topology", walks)
    return problem if flow_on == "edges" else _with_node_faults(split_nodes(problem))


def _with_lone_nodes(batch: Batch) -> Batch:
    """A node with flow that no row names is a path of its own, so it gets a start."""
    rows, flow = batch.indexed_rows(), pl.col("flow")
    named = pl.concat(rows.select(GENE_INDEX, node=end) for end in ("src", "dst"))
    nodes = (
        side_nodes(batch)
        .filter(flow.is_not_null(), flow != 0)
        .select(GENE_INDEX, "node")
        .drop_nulls()
        .unique()
    )
    lone = nodes.join(named, named.columns, "anti")
    if lone.is_empty():
        return batch
    rows = pl.concat([rows, lone.rename({"node": "dst"})], how="diagonal").sort(GENE_INDEX)
    offsets = offsets_of(np.bincount(rows[GENE_INDEX], minlength=len(batch)))
    return replace(batch, offsets=offsets, rows=rows.drop(GENE_INDEX))


def side_nodes(batch: Batch) -> pl.DataFrame:
    """The nodes table, with a length from the coordinates where it has none of its own."""
    types = {GENE_INDEX: pl.Int64(), "node": batch.rows.schema["src"]}
    nodes = batch.side.get("nodes", pl.DataFrame(schema=types)).cast(types, strict=False)  # type: ignore[arg-type]
    if "length" not in nodes and {"start", "end"} <= {*nodes.columns}:
        return nodes.with_columns(length=pl.col("end") - pl.col("start"))
    return nodes


def _numbers(table: pl.DataFrame, names: list[str]) -> list[pl.Expr]:
    """These columns as floats, with NaN for what is unusable, and null for what is not given."""
    return [
        (
            pl.when(pl.col(name).is_not_null()).then(pl.Series(as_floats(table[name])))
            if name in table
            else _NOTHING
        ).alias(name)
        for name in names
    ]


def _edge_values(problem: Problem, names: list[str]) -> pl.DataFrame:
    """For each edge, its gene, and the ends and these numbers of its row, if it has one."""
    rows, row = problem.source.batch.rows, pl.Series(problem.row)
    values = rows.with_columns(_numbers(rows, names)).select("src", "dst", *names)
    return values.select(pl.all().gather(row.set(row < 0, None))).with_columns(
        pl.Series(GENE_INDEX, owners(problem.graphs.edge_start)), is_node=False
    )


def _node_values(problem: Problem, gene: Ints, slot: Ints, names: list[str]) -> pl.DataFrame:
    """The same for the nodes in these slots, whose id stands as `src` and `dst`."""
    nodes, key, slots = side_nodes(problem.source.batch), [GENE_INDEX, "node"], pl.Series(slot)
    nodes = nodes.with_columns(_numbers(nodes, names)).select(*key, *names).unique(key)
    ids = problem.source.ids.gather(slots.set(slots < 0, None))
    found = pl.DataFrame({GENE_INDEX: gene, "node": ids})
    found = found.join(nodes, key, "left", maintain_order="left")
    return found.select(
        pl.col("node").alias("src"), pl.col("node").alias("dst"), *names, GENE_INDEX, is_node=True
    )


def _values(problem: Problem, names: list[str]) -> pl.DataFrame:
    """For each edge, the numbers of the row or the node that it stands for."""
    values = _edge_values(problem, names)
    if problem.unsplit is None:
        return values
    slot = node_slots(problem)
    edges, place = np.flatnonzero(slot >= 0), np.arange(len(slot))
    nodes = _node_values(problem, as_ints(values[GENE_INDEX])[edges], slot[edges], names)
    place[edges] = len(slot) + np.arange(len(edges))
    return pl.concat([values, nodes])[place]


def _place() -> pl.Expr:
    src, dst = pl.col("src"), pl.col("dst")
    return pl.when("is_node").then(pl.format("node {}", src)).otherwise(edge_text(src, dst))


def _is_length() -> pl.Expr:
    return _LENGTH.is_between(0, MAX_LENGTH) & (_LENGTH.floor() == _LENGTH)


def _with_length_faults(problem: Problem) -> Problem:
    batch, rule = problem.source.batch, f"It must be a whole number from 0 to {MAX_LENGTH:,}."
    message = pl.format("{} has the length {}. " + rule, _place(), number_text(_LENGTH))
    nodes = side_nodes(batch).with_columns(src="node", dst="node", is_node=True)
    for table in (batch.indexed_rows().with_columns(is_node=False), nodes.drop_nulls("node")):
        wrong = table.with_columns(_numbers(table, ["length"])).filter(~_is_length())
        problem = problem.with_faults(wrong.select(GENE_INDEX, message=message))
    return _with_node_faults(problem)


def _with_node_faults(problem: Problem) -> Problem:
    nodes = side_nodes(problem.source.batch).select(GENE_INDEX, "node").drop_nulls()
    message = pl.format("node {} has several rows in the nodes table. Keep one.", "node")
    return problem.with_faults(
        nodes.filter(nodes.is_duplicated()).select(GENE_INDEX, message=message)
    )


def _with_value_faults(problem: Problem, values: pl.DataFrame, by_length: bool) -> Problem:
    least, most = TRUST_RANGE
    is_flow = _LOW.fill_null(0).is_between(0, MAX_FLOW) & _HIGH.fill_null(0).is_between(0, MAX_FLOW)
    rules = {
        "has the flow {}. A flow must be a number from 0 to 2^53, or null if it is unknown.": (
            ~is_flow & _LOW.eq_missing(_HIGH),
            [_LOW],
        ),
        "has the interval {} to {}. It must run upwards, between 0 and 2^53.": (
            ~is_flow | (_LOW > _HIGH),
            [_LOW, _HIGH],
        ),
        f"has the trust {{}}{', with its length' * by_length}. A trust must be 0, or from "
        f"{least:g} to {most:,.0f}.": ((_TRUST != 0) & ~_TRUST.is_between(least, most), [_TRUST]),
        "has the penalty {}. A penalty must be a number from 0 to 2^53.": (
            ~_PENALTY.is_between(0, MAX_FLOW),
            [_PENALTY],
        ),
        "has the flow {} and the trust {}, whose product is above 2^53. Divide either.": (
            _LOW * _TRUST > MAX_FLOW,
            [_LOW, _TRUST],
        ),
    }
    if by_length:
        problem = _with_length_faults(problem)
    for text, (is_wrong, shown) in rules.items():
        if (wrong := values.filter(is_wrong)).height:
            message = pl.format("{} " + text, _place(), *map(number_text, shown))
            problem = problem.with_faults(wrong.select(GENE_INDEX, message=message))
    return problem


def _in_units(problem: Problem, values: pl.DataFrame) -> Problem:
    """The problem with these values. A gene that is invalid has none."""
    gene = owners(problem.graphs.edge_start)
    is_valid = problem.is_valid[gene]
    is_capped = values["high"].is_not_null().to_numpy() & is_valid
    is_known = is_capped | (values["low"].is_not_null().to_numpy() & is_valid)
    ends = values.select(_LOW.fill_null(0), _HIGH.fill_null(_LOW).fill_null(0)).to_numpy()
    ends = np.where(is_known[:, None], ends, 0.0)
    units, scale, tolerance = to_units(2 * problem.graphs.edge_start, np.array(ends).flatten())
    low, high = units[0::2].copy(), units[1::2].copy()
    too_large = np.flatnonzero(np.bincount(gene, high, len(problem)) > MAX_TOTAL)
    overflow = "the sum of the flows overflows 2^61. Divide the flows by a common factor."
    faults = pl.DataFrame({GENE_INDEX: too_large}).with_columns(message=pl.lit(overflow))
    trust = np.where(is_known, values["trust"].to_numpy(), 1.0)
    penalty = np.where(is_valid, values["penalty"].to_numpy(), 0.0)
    return replace(
        problem.with_faults(faults),
        graphs=problem.graphs._replace(flow=high),
        measured=low,
        scale=scale,
        tolerance=tolerance,
        whole=(scale == 1.0) & (tolerance == 0),
        measures=Measures(is_known, is_capped, trust, penalty),
    )
