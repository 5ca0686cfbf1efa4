"""Flows as exact integers, in units of each gene's last decimal, and whether they balance."""

import math

import numpy as np

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Floats, Ints, hot, kernel

MAX_FLOW = 1 << 53
"""The largest flow: every whole number up to it is exact in the float64 `weight` column."""
MAX_TOTAL = 1 << 61
"""The largest sum of one gene's flows, which leaves int64 room for a sum or difference of sums."""

_SHORT_DECIMAL = 1e11  # Flows with more digits than this are taken as floats with rounding noise.
_LONG_DECIMAL = 1e14
_FLOAT_NOISE = 1e-12


@hot
def _is_usable(value: float) -> bool:
    return 0.0 <= value <= MAX_FLOW


@hot
def _fits(values: Floats, first: int, end: int, scale: float) -> bool:
    """Whether the values are whole once scaled, up to the noise of adding floats."""
    noise = 0.0 if scale == 1.0 else 4e-15
    for index in range(first, end):
        scaled = values[index] * scale
        if _is_usable(values[index]) and abs(scaled - np.rint(scaled)) > noise * scaled:
            return False
    return True


@kernel
def to_units(start: Ints, values: Floats) -> tuple[Ints, Floats, Ints]:
    """Each value in units, each gene's units for a flow of 1, and its float noise in units.

    A value that is negative, too large or not a number becomes -1.
    """
    n_genes = len(start) - 1
    units, noise = filled(len(values), -1), filled(n_genes, 0)
    scales = np.empty(n_genes, np.float64)
    for gene in range(n_genes):
        first, end = start[gene], start[gene + 1]
        largest, total = 0.0, 0.0
        for index in range(first, end):
            if _is_usable(values[index]):
                largest, total = max(largest, values[index]), total + values[index]
        scale = 1.0
        while not _fits(values, first, end, scale):
            if largest * scale * 10 > _SHORT_DECIMAL or scale > 1e290:
                room = min(_LONG_DECIMAL / largest, MAX_TOTAL / 4 / total, 1e300)
                scale = 10.0 ** max(math.floor(math.log10(room)), 0)
                noise[gene] = 1 + int(largest * scale * _FLOAT_NOISE)
                break
            scale *= 10
        scales[gene] = scale
        for index in range(first, end):
            if _is_usable(values[index]):
                units[index] = int(np.rint(values[index] * scale))
    return units, scales, noise


_SIX_DIGITS = 200_000  # A number printed with six significant digits is off by under 1 in this.


@hot
def _through(graph: Graph, node: int) -> tuple[int, int]:
    """The flow into a node and the flow out of it."""
    inflow, outflow = 0, 0
    for index in range(graph.in_start[node], graph.in_start[node + 1]):
        inflow += graph.flow[graph.in_edge[index]]
    for edge in range(graph.out_start[node], graph.out_start[node + 1]):
        outflow += graph.flow[edge]
    return inflow, outflow


@hot
def _repair(graph: Graph) -> None:
    """Balance the flow on each node's heaviest edges, and leave every edge some flow."""
    flow = graph.flow
    for node in range(1, graph.n_nodes - 1):
        inflow, outflow = _through(graph, node)
        heaviest = graph.out_start[node]
        for edge in range(heaviest, graph.out_start[node + 1]):
            if flow[edge] > flow[heaviest]:
                heaviest = edge
        flow[heaviest] = max(flow[heaviest] + inflow - outflow, 1)
    for node in range(graph.n_nodes - 2, 0, -1):
        inflow, outflow = _through(graph, node)
        heaviest = graph.in_edge[graph.in_start[node]]
        for index in range(graph.in_start[node], graph.in_start[node + 1]):
            if flow[graph.in_edge[index]] > flow[heaviest]:
                heaviest = graph.in_edge[index]
        flow[heaviest] += outflow - inflow


@hot
def _is_balanced(graphs: Graphs, gene: int, surplus: Ints) -> bool:
    source = graphs.node_start[gene]
    for edge in range(graphs.edge_start[gene], graphs.edge_start[gene + 1]):
        surplus[source + graphs.src[edge]] -= graphs.flow[edge]
        surplus[source + graphs.dst[edge]] += graphs.flow[edge]
    for node in range(source + 1, graphs.node_start[gene + 1] - 1):
        if surplus[node]:
            return False
    return True


@kernel
def balance(graphs: Graphs, scale: Floats, tolerance: Ints) -> tuple[Ints, Ints, Ints]:
    """Each gene's first unbalanced node, or 0, with the flow into and out of it.

    Whole flows must balance exactly. Decimal flows may be off by what rounding explains: under half
    a unit for each edge at the node, or 5 parts in a million. Such a gene's flow is repaired in
    place, and its `tolerance` for each edge rises to the power of ten that covers the rounding.
    """
    n_genes = len(scale)
    place, takes, gives = filled(n_genes, 0), filled(n_genes, 0), filled(n_genes, 0)
    surplus = filled(graphs.node_start[n_genes], 0)
    for gene in range(n_genes):
        if _is_balanced(graphs, gene, surplus):
            continue
        graph = graph_of(graphs, gene)
        decimal, needed = scale[gene] != 1.0 or tolerance[gene] > 0, 0
        for node in range(1, graph.n_nodes - 1):
            inflow, outflow = _through(graph, node)
            gap = abs(inflow - outflow)
            if gap == 0:
                continue
            degree = graph.in_start[node + 1] - graph.in_start[node]
            degree += graph.out_start[node + 1] - graph.out_start[node]
            rounding = 2 * gap < degree * max(tolerance[gene], 1)
            if not decimal or not (rounding or gap <= (inflow + outflow) // _SIX_DIGITS):
                place[gene], takes[gene], gives[gene] = node, inflow, outflow
                break
            needed = max(needed, 1)
            while 2 * gap >= degree * needed:
                needed *= 10
        if needed and not place[gene]:
            tolerance[gene] = max(tolerance[gene], needed)
            _repair(graph)
    return place, takes, gives
