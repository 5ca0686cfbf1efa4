"""Read: the only place where an edge table becomes arrays."""

from dataclasses import replace
from typing import Literal

import numpy as np
import polars as pl

from flowbatch.kernels import build
from flowbatch.kernels.build import Origins, Rows, build_graphs
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.units import MAX_FLOW, balance, to_units
from flowbatch.kernels.walks.components import strong_components
from flowbatch.route.messages import fault_messages
from flowbatch.route.problem import Problem, Source, no_constraints
from flowbatch.route.solutions import NONE, owners
from flowbatch.tables.batch import Batch
from flowbatch.tables.columns import as_ints, id_codes

Reading = Literal["balanced", "measured", "observed", "intervals", "topology"]
"""What a task takes from the rows: a balanced flow; any flow; that, with the edges that have none;
`flow_min` to `flow_max`; or no flow at all."""


def read_problem(batch: Batch, reading: Reading, walks: bool = False) -> Problem:
    """Validate a batch and turn it into graphs. Weights are whole where a gene's flows are."""
    rows, start = batch.rows, as_ints(batch.offsets)
    ids, code = _read_ids(rows["src"], rows["dst"])
    low, high, scale, tolerance = _read_flows(rows, start, reading)
    edge = id_codes(rows["edge"].rank("dense")) if "edge" in rows else NONE
    missing = as_ints(ids.is_null()) if ids.has_nulls() else np.zeros(len(ids), np.int64)
    codes = Rows(start, code, missing, edge, high)
    problem = build_problem(batch, ids, codes, scale, tolerance, reading, walks)
    if reading == "intervals":
        return replace(problem, measured=np.where(problem.row >= 0, low[problem.row], 0))
    return problem


def _read_ids(src: pl.Series, dst: pl.Series) -> tuple[pl.Series, Ints]:
    """The id and the code in each slot. Plain integers are their own codes, and are copied once."""
    if src.dtype == pl.Int64 and not (src.has_nulls() or dst.has_nulls()):
        code = np.concatenate([src.to_numpy(), dst.to_numpy()])
        return pl.Series(src.name, code), code
    ids = pl.concat([src, dst], rechunk=True)
    return ids, id_codes(ids)


def build_problem(
    batch: Batch,
    ids: pl.Series,
    rows: Rows,
    scale: Floats,
    tolerance: Ints,
    reading: Reading,
    walks: bool = False,
) -> Problem:
    """The graphs of rows that are in units already. `tolerance` rises to cover any rounding."""
    graphs, origins = build_graphs(rows, reading in ("observed", "topology"), walks)
    n_edges = graphs.edge_start[-1]
    graphs = graphs._replace(
        src=graphs.src[:n_edges], dst=graphs.dst[:n_edges], flow=graphs.flow[:n_edges]
    )
    origins = origins._replace(
        row=origins.row[:n_edges], slot=origins.slot[: graphs.node_start[-1]]
    )
    measured = graphs.flow.copy()
    takes = gives = np.zeros(len(batch), np.int64)
    if reading == "balanced":
        # Rounding is repaired in topological order, so flows with cycles must balance exactly.
        as_whole = np.ones_like(scale), 0 * tolerance
        node, takes, gives = balance(graphs, *(as_whole if walks else (scale, tolerance)))
        unbalanced = np.flatnonzero(node)
        origins.fault[unbalanced] = build.UNBALANCED
        origins.place[unbalanced] = origins.slot[graphs.node_start[unbalanced] + node[unbalanced]]
    if walks:
        _mark_stranded(graphs, origins)
    messages = fault_messages(batch, ids, origins, takes / scale, gives / scale)
    return Problem(
        graphs,
        measured,
        origins.row,
        np.diff(rows.start),
        scale,
        tolerance,
        whole=(scale == 1.0) & (tolerance == 0),
        is_valid=origins.fault == build.SOUND,
        constraints=no_constraints(len(batch)),
        source=Source(batch, rows, origins, ids, messages, pl.Series(dtype=pl.String)),
        walks=walks,
    )


def _mark_stranded(graphs: Graphs, origins: Origins) -> None:
    """Make it a fault that a node is on no walk from a start to an end."""
    nodes = np.flatnonzero((strong_components(graphs) < 0) & (origins.slot >= 0))
    genes, first = np.unique(owners(graphs.node_start)[nodes], return_index=True)
    origins.fault[genes], origins.place[genes] = build.STRANDED, origins.slot[nodes[first]]


def events_of(problem: Problem) -> dict[str, int]:
    """What the user should be told of how the rows were read."""
    return {"cutting_edges": _count_cuts(problem)}


def _count_cuts(problem: Problem) -> int:
    """The edges without flow whose absence makes a start of a head, or an end of a tail."""
    rows, graphs, slot = problem.source.rows, problem.graphs, problem.source.origins.slot
    size, empty = len(rows.flow), np.flatnonzero(rows.flow == 0)
    empty = empty[(rows.missing[empty] | rows.missing[size + empty]) == 0]
    if not len(empty):
        return 0
    ties, gene = np.flatnonzero(problem.row < 0), np.searchsorted(rows.start, empty, "right") - 1
    tied_gene, is_start = owners(graphs.edge_start)[ties], graphs.src[ties] == 0
    node = graphs.node_start[tied_gene] + np.where(is_start, graphs.dst[ties], graphs.src[ties])
    loose = pl.DataFrame({"gene": tied_gene, "id": rows.code[slot[node]], "is_start": is_start})
    ends = pl.concat(
        pl.DataFrame(
            {"row": empty, "gene": gene, "id": rows.code[empty + size * is_head]}
        ).with_columns(is_start=is_head)
        for is_head in (False, True)
    )
    cuts = ends.filter(problem.is_valid[np.tile(gene, 2)]).join(loose, loose.columns, "semi")
    return cuts["row"].n_unique()


def _read_flows(
    rows: pl.DataFrame, start: Ints, reading: Reading
) -> tuple[Ints, Ints, Floats, Ints]:
    """Each row's lower and upper flow in units, and each gene's scale and float noise."""
    if reading == "topology":
        ones = np.ones(rows.height, np.int64)
        return ones, ones, np.ones(len(start) - 1), np.zeros(len(start) - 1, np.int64)
    if reading != "intervals":
        if (flow := rows["flow"]).dtype == pl.Int64 and not flow.has_nulls():
            units = as_ints(flow)
            if units.view(np.uint64).max(initial=0) <= MAX_FLOW:
                return units, units, np.ones(len(start) - 1), np.zeros(len(start) - 1, np.int64)
        units, scale, noise = to_units(start, as_floats(rows["flow"]))
        return units, units, scale, noise
    ends = np.column_stack([as_floats(rows["flow_min"]), as_floats(rows["flow_max"])])
    units, scale, noise = to_units(2 * start, ends.ravel())
    low, high = units[0::2], units[1::2]
    return low, np.where((low < 0) | (low > high), -1, high), scale, noise


def as_floats(values: pl.Series) -> Floats:
    """Numbers as float64, with NaN for a null and for an integer that the cast would round."""
    if values.dtype == pl.Float32:
        values = values.cast(pl.String)  # The shortest decimal, as it was before it was stored.
    floats = np.require(values.cast(pl.Float64).to_numpy(), np.float64, ["C", "W", "E"])
    if values.dtype.is_integer() and (floats >= MAX_FLOW).any():
        return np.where((values > MAX_FLOW).fill_null(True).to_numpy(), np.nan, floats)
    return floats
