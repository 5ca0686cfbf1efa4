"""Subpath constraints: whether they can be read, and whether a solution meets them."""

from collections.abc import Iterator

import polars as pl

from flowbatch.checks.evidence import Evidence
from flowbatch.checks.faults import GENE, dst, faults, src
from flowbatch.checks.inputs import FLOAT_ERROR, MAX_FLOW, as_float

_GROUP = [GENE, "constraint"]


def broken_constraints(edges: pl.DataFrame, constraints: pl.DataFrame) -> Iterator[pl.DataFrame]:
    """The constraints that make their gene invalid. An edge without flow still counts as there."""
    nodes, name = pl.col("nodes"), pl.col("constraint")
    yield faults(constraints, name.is_null(), "a row of the constraints has no constraint id")
    yield faults(constraints, nodes.list.len() == 0, "constraint {} has a row without nodes", name)
    if "demand" in constraints:
        usable = as_float(constraints, "demand").fill_null(0).is_between(0, MAX_FLOW)
        template = "constraint {} has the demand {}, which is no number from 0 to 2^53"
        yield faults(constraints, ~usable, template, name, "demand")
    stops = _stops(constraints)
    ids = pl.concat([edges.select(GENE, src), edges.select(GENE, src=dst)])
    strangers = stops.join(ids, [GENE, "src"], "anti")
    template = "constraint {} names node {}, which the gene does not have"
    yield faults(strangers, pl.lit(True), template, name, src)
    gaps = stops.join(edges, [GENE, "src", "dst"], "anti")
    template = "constraint {} names edge {} -> {}, which the gene does not have"
    yield faults(gaps, dst.is_not_null(), template, name, src, dst)


def unmet_constraints(evidence: Evidence) -> Iterator[pl.DataFrame]:
    """In each solution, some path holds all rows of a constraint. Such paths weigh its demand."""
    constraints = evidence.constraints
    if constraints is None:
        return
    demand = as_float(constraints, "demand").max() if "demand" in constraints else pl.lit(0.0)
    groups = constraints.group_by(_GROUP).agg(demand=demand.fill_null(0))
    needs = _parts(evidence, constraints)
    visits = needs.filter(dst.is_null()).drop("dst").join(evidence.steps.drop("dst"), [GENE, "src"])
    crossings = needs.join(evidence.steps, [GENE, "src", "dst"])
    held = (
        pl.concat([visits, crossings], how="diagonal")
        .unique([*_GROUP, "row", "src", "dst"])  # A walk may pass there again.
        .group_by(*_GROUP, "solution", "row")
        .agg(pl.sum("size"), pl.first("weight", "enough"))
        .filter(pl.col("size") >= pl.col("enough"))
        .group_by(*_GROUP, "solution")
        .agg(held=pl.sum("weight"))
    )
    due = groups.join(evidence.paths.select(GENE, "solution").unique(), GENE)
    due = due.join(held, [*_GROUP, "solution"], "left").join(evidence.graphs.units, GENE)
    yield faults(due, pl.col("held").is_null(), "no path holds constraint {}", "constraint")
    held_weight, demand = pl.col("held"), pl.col("demand")
    rounding = pl.col("tolerance") * pl.col("n_rows") / pl.col("scale")
    whole = (held_weight == held_weight.round()) & (demand == demand.round())
    yield faults(
        due,
        held_weight + rounding < pl.when(whole).then(demand).otherwise(demand * (1 - FLOAT_ERROR)),
        "the paths that hold constraint {} weigh {}, and its demand is {}",
        "constraint",
        held_weight,
        demand,
    )


def _parts(evidence: Evidence, constraints: pl.DataFrame) -> pl.DataFrame:
    """Each constraint's edges, and nodes with a null `dst`; their `size`, and what is `enough`."""
    stops, size = _stops(constraints), pl.col("size")
    share, of = (
        evidence.options.get("constraint_share", 1),
        evidence.options.get("share_of", "edges"),
    )
    if share == 1:
        return stops.unique().with_columns(size=1, enough=pl.len().over(_GROUP))
    parts = pl.concat([stops, stops.with_columns(dst=pl.lit(None, stops.schema["dst"]))]).unique()
    if of == "length" and (measures := evidence.graphs.measures) is not None:
        measures = measures.drop_nulls(["src", "dst"]).with_columns(
            dst=pl.when(is_node=False).then(dst)
        )
        sizes = measures.group_by(GENE, src, dst).agg(size=pl.min("length"))
        parts = parts.join(sizes, [GENE, "src", "dst"], nulls_equal=True)
    else:
        parts = parts.with_columns(size=(dst.is_null() == (of == "nodes")).cast(pl.Float64))
    total = size.sum().over(_GROUP)
    parts = parts.with_columns(size=pl.when(total > 0).then(size).otherwise(dst.is_null() * 1.0))
    return parts.with_columns(enough=total * share * (1 - 1e-15))


def _stops(constraints: pl.DataFrame) -> pl.DataFrame:
    """Each node of each row as `src`, with the next as `dst`, which is null at the row's end."""
    nodes = pl.col("nodes")
    listed = constraints.filter(nodes.list.len() > 0)
    return listed.select(*_GROUP, src=nodes, dst=nodes.list.shift(-1)).explode("src", "dst")
