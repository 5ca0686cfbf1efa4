"""All maximal safe paths of a flow, each as one edge and two end nodes, in O(m + out log n).

A path's *representative* is its first in-light edge, or its last edge if all are in-heavy. Its
*birth* is the edge at which it parts from the paths before it: up to there, it runs along a safe
path that starts earlier, or that goes on by a heavier edge. Each path has one birth and only a
birth costs a search, which is why the time follows the size of the output.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, hot, inner, kernel
from flowbatch.kernels.paths import Paths
from flowbatch.kernels.safety.forests import Forests, climb, trace


class SafePaths(NamedTuple):
    """Safe paths by gene and representative. One node alone has its start or end as its edge."""

    gene: Ints
    weight: Ints
    edge: Ints
    first: Ints
    last: Ints
    birth: Ints
    n_nodes: Ints


class Reported(NamedTuple):
    """Which paths to report, and how much of them one gene may have."""

    least: Ints
    """Each gene's least excess; 0 to skip the gene."""
    rounding: Ints
    """Each gene's largest excess that rounding can explain. A path with no more is safe only if the
    graph forces it: if no fork follows a join on it."""
    row: Ints
    """For each edge, -1 unless it is a row of the input."""
    max_paths: int
    max_nodes: int


@inner
def _reserve(size: int) -> SafePaths:
    block = np.empty((7, size), np.int64)
    return SafePaths(block[0], block[1], block[2], block[3], block[4], block[5], block[6])


@hot
def _record(
    forests: Forests, found: SafePaths, size: int, edge: int, first: int, last: int, birth: int
) -> int:
    """Add a path where there is room, and give its number of nodes."""
    back, ahead = forests.back, forests.ahead
    tail, head = forests.src[edge], forests.dst[edge]
    weight, n_nodes = forests.through[first], 1
    if first != last:
        loss = back.loss[tail] - back.loss[first] + ahead.loss[head] - ahead.loss[last]
        weight = forests.flow[edge] - loss
        n_nodes = back.depth[tail] - back.depth[first] + ahead.depth[head] - ahead.depth[last] + 2
    if size < len(found.edge):
        found.weight[size], found.n_nodes[size], found.birth[size] = weight, n_nodes, birth
        found.edge[size], found.first[size], found.last[size] = edge, first, last
    return n_nodes


@hot
def _stands_alone(forests: Forests, node: int, least: int) -> bool:
    """Whether no edge at the node has this much flow."""
    before, after = forests.back.edge[node], forests.ahead.edge[node]
    flow = forests.flow
    return (before < 0 or flow[before] < least) and (after < 0 or flow[after] < least)


@hot
def _goes_on(forests: Forests, first: int, node: int, least: int, sure: int) -> bool:
    """Whether the in-heavy safe path from `first` to `node` stays safe along the out-heavy edge."""
    back, edge = forests.back, forests.ahead.edge[node]
    if edge < 0 or forests.flow[edge] < least:
        return False
    room = max(forests.flow[edge] - sure, 0)
    return forests.flow[edge] == forests.through[node] or back.loss[node] - back.loss[first] <= room


@hot
def _slide(
    forests: Forests, found: SafePaths, size: int, edge: int, first: int, birth: int, room: int
) -> tuple[int, int]:
    """Record the paths of an in-light edge by two fingers; give the new size and their nodes."""
    back, ahead = forests.back, forests.ahead
    tail, head, total = forests.src[edge], forests.dst[edge], 0
    while True:
        left = max(room - back.loss[tail] + back.loss[first], 0)
        last = climb(ahead, ahead.loss, head, ahead.loss[head] - left)
        total += _record(forests, found, size, edge, first, last, birth)
        size, birth = size + 1, ahead.edge[last]
        left = room - ahead.loss[head] + ahead.loss[ahead.parent[last]]
        if birth < 0 or left < 0:
            return size, total
        first = climb(back, back.loss, tail, back.loss[tail] - left)


@hot
def _scan_gene(
    graphs: Graphs,
    forests: Forests,
    wanted: Reported,
    gene: int,
    going: Ints,
    found: SafePaths,
    size: int,
) -> int:
    """Record a gene's paths from `size` on, and give the new size; -1 if they pass a limit.

    Row v of `going` holds the first node and the birth of the in-heavy path that goes on from v.
    """
    back, flow = forests.back, forests.flow
    source, sink = graphs.node_start[gene], graphs.node_start[gene + 1] - 1
    least, most, total = wanted.least[gene], size + wanted.max_paths, 0
    sure = max(least, wanted.rounding[gene] + 1)
    for node in range(source, sink):
        going[node, 0] = -1
    for edge in range(graphs.edge_start[gene], graphs.edge_start[gene + 1]):
        tail, head, n_nodes = forests.src[edge], forests.dst[edge], 0
        if flow[edge] < least:
            continue
        if tail == source or head == sink:
            node = head if tail == source else tail
            if wanted.row[edge] >= 0 and going[node, 0] < 0 and _stands_alone(forests, node, least):
                going[node, 0] = node  # So that its end does not report it again.
                size, n_nodes = size + 1, _record(forests, found, size, edge, node, node, edge)
        else:
            first, birth, room = going[tail, 0], going[tail, 1], max(flow[edge] - sure, 0)
            if first < 0 or forests.ahead.edge[tail] != edge:
                first, birth = climb(back, back.loss, tail, back.loss[tail] - room), edge
            if back.edge[head] != edge:
                size, n_nodes = _slide(forests, found, size, edge, first, birth, room)
            elif _goes_on(forests, first, head, least, sure):
                going[head, 0], going[head, 1] = first, birth
            else:
                size, n_nodes = size + 1, _record(forests, found, size, edge, first, head, birth)
        total += n_nodes
        if size > most or total > wanted.max_nodes:
            return -1
    return size


@kernel
def find_safe_paths(graphs: Graphs, forests: Forests, wanted: Reported) -> tuple[SafePaths, Ints]:
    """The paths, in arrays that may be too long, and each gene's count; -1 past a limit.

    A batch with more paths than edges is counted first and scanned again.
    """
    n_genes = len(wanted.least)
    counts, going = filled(n_genes, 0), np.empty((len(forests.through), 2), np.int64)
    capacity = len(forests.flow)
    while True:
        found, size = _reserve(capacity), 0
        for gene in range(n_genes):
            if wanted.least[gene] > 0 and counts[gene] >= 0:
                end = _scan_gene(graphs, forests, wanted, gene, going, found, size)
                counts[gene] = end - size if end >= 0 else -1
                for path in range(size, min(end, capacity)):
                    found.gene[path] = gene
                size = max(size, end)
        if size <= capacity:
            return found, counts
        capacity = size


@kernel
def spell_out(graphs: Graphs, forests: Forests, found: SafePaths) -> Paths:
    """The raw form: every path edge by edge."""
    size = len(found.edge)
    start = filled(size + 1, 0)
    for path in range(size):
        start[path + 1] = start[path] + max(found.n_nodes[path] - 1, 1)
    edges = np.empty(start[size], np.int64)
    for path in range(size):
        edges[start[path]] = found.edge[path]
        if found.n_nodes[path] > 1:
            trace(
                forests, found.edge[path], found.first[path], found.last[path], edges, start[path]
            )
        first = graphs.edge_start[found.gene[path]]
        for step in range(start[path], start[path + 1]):
            edges[step] -= first
    return Paths(size, found.gene, found.weight, start, edges)
