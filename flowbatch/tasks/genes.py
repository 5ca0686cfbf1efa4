"""A batch as graphs: the one boundary at which tables become the kernels' arrays."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import polars as pl

from flowbatch.kernels import build
from flowbatch.kernels.balance import balance
from flowbatch.kernels.build import Origins, Rows, build_graphs
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Floats, Ints
from flowbatch.kernels.units import MAX_FLOW, to_units
from flowbatch.tables.batch import Batch
from flowbatch.tables.columns import as_ints, id_codes
from flowbatch.tasks.faults import fault_messages

Reading = Literal["balanced", "measured", "intervals", "topology"]
"""What a task takes from the rows: a balanced flow, any flow, `flow_min` to `flow_max`, or none."""


@dataclass(frozen=True)
class Genes:
    """The graphs of a batch, and the way back from them to the user's ids and numbers."""

    batch: Batch
    graphs: Graphs
    """Flows in units: repaired if balanced, the upper ends if intervals, and 1 if topology."""
    origins: Origins
    ids: pl.Series
    """The node id in each slot."""
    measured: Ints
    """Each edge's flow in units before any repair; for intervals, the lower end."""
    scale: Floats
    """Each gene's units for a flow of 1."""
    tolerance: Ints
    """The units by which rounding may have moved each flow of a gene; 0 where flows are exact."""
    messages: pl.Series
    """Why each gene is invalid; null where it is valid."""

    def __len__(self) -> int:
        return len(self.batch)

    @property
    def valid(self) -> Ints:
        """The indexes of the valid genes."""
        return np.flatnonzero(self.origins.fault == build.SOUND)

    @property
    def whole(self) -> np.ndarray:
        """Whether all flows of each gene are whole numbers."""
        return (self.scale == 1.0) & (self.tolerance == 0)

    def graph(self, gene: int) -> Graph:
        """One gene's graph."""
        return graph_of(self.graphs, int(gene))


def read_genes(batch: Batch, reading: Reading) -> Genes:
    """Validate a batch and turn it into graphs."""
    rows, start = batch.rows, as_ints(batch.offsets)
    ids = pl.concat([rows["src"], rows["dst"]], rechunk=True)
    low, high, scale, tolerance = _read_flows(rows, start, reading)
    edge = id_codes(rows["edge"].rank("dense")) if "edge" in rows else np.zeros(0, np.int64)
    codes = Rows(start, id_codes(ids), as_ints(ids.is_null()), edge, high)
    graphs, origins = build_graphs(codes, reading == "topology")
    n_edges = graphs.edge_start[-1]
    graphs = graphs._replace(
        src=graphs.src[:n_edges], dst=graphs.dst[:n_edges], flow=graphs.flow[:n_edges]
    )
    origins = origins._replace(
        row=origins.row[:n_edges], slot=origins.slot[: graphs.node_start[-1]]
    )
    measured = graphs.flow.copy()
    if reading == "intervals":
        measured = np.where(origins.row >= 0, low[origins.row], 0)
    takes = gives = np.zeros(len(batch), np.int64)
    if reading == "balanced":
        node, takes, gives = balance(graphs, scale, tolerance)
        unbalanced = np.flatnonzero(node)
        origins.fault[unbalanced] = build.UNBALANCED
        origins.place[unbalanced] = origins.slot[graphs.node_start[unbalanced] + node[unbalanced]]
    messages = fault_messages(batch, ids, origins, takes / scale, gives / scale)
    return Genes(batch, graphs, origins, ids, measured, scale, tolerance, messages)


def _read_flows(
    rows: pl.DataFrame, start: Ints, reading: Reading
) -> tuple[Ints, Ints, Floats, Ints]:
    """Each row's lower and upper flow in units, and each gene's scale and float noise."""
    if reading == "topology":
        ones = np.ones(rows.height, np.int64)
        return ones, ones, np.ones(len(start) - 1), np.zeros(len(start) - 1, np.int64)
    if reading != "intervals":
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
