"""Read: constraints of which a path need only hold a share, as lists of parts with sizes."""

from fractions import Fraction

import numpy as np
import polars as pl

from flowbatch.kernels.constraints.partial import Partial
from flowbatch.options import MAX_LENGTH, ShareOf
from flowbatch.route.problem import Problem
from flowbatch.route.read_measures import side_nodes
from flowbatch.route.solutions import offsets_of
from flowbatch.tables.batch import GENE_INDEX
from flowbatch.tables.columns import as_ints

_KEY = [GENE_INDEX, "constraint"]
_SIZE, _TAIL, _HEAD = pl.col("size"), pl.col("tail"), pl.col("head")


def parts_of(problem: Problem, stops: pl.DataFrame, share: float, of: ShareOf) -> pl.DataFrame:
    """The parts that paths can have, each with the `allowance` of its constraint.

    A part without flow is missed by every path, and so comes off the allowance, which may turn
    negative. A constraint that has no size, as lone nodes have no edges, goes by its nodes.
    """
    nodes = stops.select(*_KEY, "id", tail="node", head=pl.lit(-1, pl.Int64)).unique()
    steps = stops.drop_nulls("next_id")
    steps = steps.select(*_KEY, "id", "next_id", tail=pl.when("linked").then("node"), head="next")
    if of == "length":
        rows = problem.source.batch.indexed_rows().rename({"src": "id", "dst": "next_id"})
        nodes = _sized(nodes, side_nodes(problem.source.batch).rename({"node": "id"}), ["id"])
        steps = _sized(steps.unique(), rows, ["id", "next_id"])
    else:
        nodes = nodes.with_columns(size=pl.lit(int(of == "nodes"), pl.Int64))
        steps = steps.unique().with_columns(size=pl.lit(int(of == "edges"), pl.Int64))
    parts = pl.concat([nodes, steps], how="diagonal_relaxed")
    total, is_node = _SIZE.sum().over(_KEY), pl.col("next_id").is_null().cast(pl.Int64)
    parts = parts.with_columns(size=pl.when(total == 0).then(is_node).otherwise(_SIZE))
    parts = parts.filter(_SIZE > 0).with_columns(total=total)
    totals, which = np.unique(as_ints(parts["total"]), return_inverse=True)
    spare = 1 - Fraction(repr(float(share)))
    allowance = pl.Series(np.array([int(spare * int(total)) for total in totals], np.int64)[which])
    lost = _SIZE.filter(_TAIL.is_null()).sum().over(_KEY)
    return parts.with_columns(allowance=allowance - lost)


def out_of_reach(parts: pl.DataFrame) -> pl.DataFrame:
    """A message for each constraint of which too little has flow."""
    message = pl.format("too little of constraint {} has flow for a path to hold it.", "constraint")
    return parts.filter(pl.col("allowance") < 0).select(GENE_INDEX, message=message)


def partial_of(problem: Problem, parts: pl.DataFrame, heads: pl.DataFrame) -> Partial:
    """The parts of the constraints in `heads`, in their order."""
    parts = parts.drop_nulls("tail").join(heads.select(_KEY).with_row_index("index"), _KEY)
    parts = parts.sort("index", "tail", "head")
    if problem.unsplit:
        is_node = _HEAD < 0
        parts = parts.with_columns(
            tail=2 * _TAIL - is_node, head=pl.when(is_node).then(-1).otherwise(2 * _HEAD - 1)
        )
    index, allowance = as_ints(parts["index"]), np.zeros(heads.height, np.int64)
    allowance[index] = as_ints(parts["allowance"])
    return Partial(
        problem.constraints.start,
        offsets_of(np.bincount(index, minlength=heads.height)),
        as_ints(parts["tail"]),
        as_ints(parts["head"]),
        as_ints(parts["size"]),
        allowance,
    )


def _sized(parts: pl.DataFrame, table: pl.DataFrame, ids: list[str]) -> pl.DataFrame:
    """The parts with their lengths as `size`. Of parallel edges, the shortest counts."""
    length = pl.col("length") if "length" in table else pl.lit(0)
    size = length.cast(pl.Int64, strict=False).fill_null(0).clip(0, MAX_LENGTH).min()
    sizes = table.group_by(pl.col(GENE_INDEX).cast(pl.Int64), *ids).agg(size=size)
    return parts.join(sizes, [GENE_INDEX, *ids], "left").with_columns(_SIZE.fill_null(0))
