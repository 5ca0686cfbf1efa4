"""The excess flow of paths that the user brings."""

import numpy as np
import polars as pl

from flowbatch.kernels.safety.forests import grow_forests
from flowbatch.route.problem import Problem
from flowbatch.tables.batch import GENE_INDEX, Batch
from flowbatch.tasks.safety.flow import read_flows, rounding_of

flow, through = pl.col("flow"), pl.col("through")


def excess_of_paths(batch: Batch) -> pl.DataFrame:
    """`row`, `excess` and `message` for each row of the side table `paths`."""
    problem, paths = read_flows(batch), batch.side["paths"]
    arcs, nodes = _flows(problem)
    starts = paths.select(GENE_INDEX, "row", node=pl.col("nodes").list.first())
    units = (
        starts.join(nodes, [GENE_INDEX, "node"], "left")
        .join(_leaks(paths, arcs), "row", "left")
        .select(GENE_INDEX, "row", "narrowest", left=through - pl.col("leak").fill_null(0))
    )
    gene, left = units[GENE_INDEX].to_numpy(), pl.col("left")
    # A path that keeps all of its narrowest edge's flow is forced, however that was rounded.
    rounding = pl.Series(rounding_of(problem)[gene])
    doubt = pl.when(left < pl.col("narrowest")).then(rounding).otherwise(0)
    excess = pl.when(left > doubt).then(left).otherwise(0).cast(pl.Float64)
    message = problem.source.messages.gather(gene)
    return units.select(
        "row",
        excess=pl.when(message.is_null()).then(excess / pl.Series(problem.scale[gene])),
        message=message,
    )


def _flows(problem: Problem) -> tuple[pl.DataFrame, pl.DataFrame]:
    """In units: each row's `flow` and the flow `through` its tail, and that through each node."""
    forests, origins = grow_forests(problem.graphs), problem.source.origins
    every = np.arange(len(problem))
    edges, nodes = np.flatnonzero(origins.row >= 0), np.flatnonzero(origins.slot >= 0)
    arcs = problem.source.batch.rows[origins.row[edges]].with_columns(
        pl.Series(GENE_INDEX, np.repeat(every, np.diff(problem.graphs.edge_start))[edges]),
        flow=forests.flow[edges],
        through=forests.through[forests.src[edges]],
    )
    columns = {
        GENE_INDEX: np.repeat(every, np.diff(problem.graphs.node_start))[nodes],
        "node": problem.source.ids.gather(origins.slot[nodes]),
        "through": forests.through[nodes],
    }
    return arcs, pl.DataFrame(columns)


def _leaks(paths: pl.DataFrame, arcs: pl.DataFrame) -> pl.DataFrame:
    """For each path with a step, the flow that can leave it; all there is, if a step is no edge."""
    nodes = pl.col("nodes")
    columns = {"src": nodes.list.head(nodes.list.len() - 1), "dst": nodes.list.slice(1)}
    if "edges" in paths:
        columns["edge"] = pl.col("edges")
    key = [GENE_INDEX, *columns]
    steps = paths.filter(nodes.list.len() > 1).select(GENE_INDEX, "row", **columns)
    # Without edge ids, parallel edges count as one: a path may take any of them.
    merged = arcs.group_by(key).agg(flow.sum(), through.first())
    leak = (through - flow).cast(pl.Int128).fill_null(np.iinfo(np.int64).max)
    steps = steps.explode(*columns).join(merged, key, "left")
    return steps.group_by("row").agg(leak=leak.sum(), narrowest=flow.min())
