"""A flow graph that is changed in place, by merging edges and splitting nodes.

A merged edge stands for a path: `~edge` for a single edge, or the row of a `joins` table that
holds its two halves.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Ints, hot, inner

SRC, DST, FLOW, PATH = range(4)
"""The columns of `Network.edge`."""
NODES, EDGES, JOINS, TOLERANCE, STEPS = range(5)
"""The places of `Network.state`."""


class Network(NamedTuple):
    """Nodes are in topological order; edges are in none. An edge without flow is deleted."""

    state: Ints
    """The sizes, the difference up to which two flows count as equal, and the steps spent."""
    edge: Ints
    joins: Ints
    node: Ints
    """Three rows of scratch, with a place for each node."""


@inner
def new_network(n_edges: int, n_joins: int) -> Network:
    """Room for a graph. Merging never adds to the edges, and nodes never outnumber them by two."""
    return Network(
        filled(5, 0),
        np.empty((n_edges, 4), np.int64),
        np.empty((n_joins, 2), np.int64),
        np.empty((3, n_edges + 3), np.int64),
    )


@hot
def load(net: Network, graph: Graph, flow: Ints) -> None:
    """Start again from a graph with this flow."""
    net.state[NODES], net.state[EDGES], net.state[JOINS] = graph.n_nodes, len(flow), 0
    for edge in range(len(flow)):
        net.edge[edge, SRC], net.edge[edge, DST] = graph.src[edge], graph.dst[edge]
        net.edge[edge, FLOW], net.edge[edge, PATH] = flow[edge], ~edge


@hot
def copy_network(target: Network, source: Network) -> None:
    """Copy a network to one that shares its `joins`."""
    for place in range(STEPS):
        target.state[place] = source.state[place]
    for edge in range(source.state[EDGES]):
        for column in range(4):
            target.edge[edge, column] = source.edge[edge, column]


@hot
def has_room(net: Network) -> bool:
    """Whether `joins` can take one more round of merges and the contraction after it."""
    return net.state[JOINS] + 4 * net.state[EDGES] + net.state[NODES] < len(net.joins)


@hot
def join(net: Network, first: int, second: int) -> int:
    """One path after another, as one."""
    row = net.state[JOINS]
    net.joins[row, 0], net.joins[row, 1], net.state[JOINS] = first, second, row + 1
    return row


@hot
def take(net: Network, edge: int, amount: int) -> None:
    """Lower an edge's flow. What rounding alone can explain is not kept."""
    rest = net.edge[edge, FLOW] - amount
    net.edge[edge, FLOW] = rest if rest > net.state[TOLERANCE] else 0


@hot
def merge(net: Network, first: int, second: int, between: int, direct: bool) -> None:
    """Send the lighter of two edges wholly along the other, by way of `between` if not direct."""
    edge = net.edge
    path = edge[first, PATH] if direct else join(net, edge[first, PATH], between)
    path = join(net, path, edge[second, PATH])
    light, heavy = (first, second) if edge[first, FLOW] < edge[second, FLOW] else (second, first)
    take(net, heavy, edge[light, FLOW])
    edge[light, SRC], edge[light, DST] = edge[first, SRC], edge[second, DST]
    edge[light, PATH] = path


@hot
def _bypass(net: Network, near: int) -> None:
    """Remove the nodes at which just one edge has its `near` end, or none has."""
    edge, node, far = net.edge, net.node, 1 - near
    n_nodes, n_edges = net.state[NODES], net.state[EDGES]
    none, several = -1, -2
    for index in range(n_nodes):
        node[0, index] = none
    for index in range(n_edges):
        if edge[index, FLOW]:
            at = edge[index, near]
            node[0, at] = index if node[0, at] == none else several
    node[0, 0] = node[0, n_nodes - 1] = several
    # First the lone edges, each after the one that it extends, then all others.
    for turn in range(n_nodes + n_edges):
        if turn < n_nodes:
            index = node[0, turn if near == DST else n_nodes - 1 - turn]
        else:
            index = turn - n_nodes
        if index < 0 or not edge[index, FLOW]:
            continue
        lone = node[0, edge[index, far]]
        if lone == none or (lone >= 0 and not edge[lone, FLOW]):
            edge[index, FLOW] = 0  # A dead end, which only dropped rounding can leave.
        elif lone >= 0:
            first, second = (lone, index) if near == DST else (index, lone)
            edge[index, PATH] = join(net, edge[first, PATH], edge[second, PATH])
            edge[index, far] = edge[lone, far]
    for index in range(n_nodes):
        if node[0, index] >= 0:
            edge[node[0, index], FLOW] = 0


@hot
def contract(net: Network) -> None:
    """Bypass every node with one edge in or one edge out, and close the gaps in the numbering.

    The decompositions before and after correspond one to one.
    """
    _bypass(net, DST)
    contract_forks(net)


@hot
def contract_forks(net: Network) -> None:
    """As `contract`, for a network in which no node has just one edge in."""
    _bypass(net, SRC)
    edge, node = net.edge, net.node
    n_nodes, size = net.state[NODES], 0
    net.state[STEPS] += 4 * net.state[EDGES] + 20
    for index in range(n_nodes):
        node[0, index] = index == 0 or index == n_nodes - 1
    for index in range(net.state[EDGES]):
        if edge[index, FLOW]:
            node[0, edge[index, SRC]] = node[0, edge[index, DST]] = 1
            for column in range(4):
                edge[size, column] = edge[index, column]
            size += 1
    count = 0
    for index in range(n_nodes):
        node[0, index], count = count, count + node[0, index]
    for index in range(size):
        edge[index, SRC], edge[index, DST] = node[0, edge[index, SRC]], node[0, edge[index, DST]]
    net.state[NODES], net.state[EDGES] = count, size


@hot
def index_edges(net: Network, end: int, start: Ints, members: Ints) -> None:
    """Group the edges by the node at one end: `members[start[v]:start[v + 1]]`."""
    for node in range(net.state[NODES] + 2):
        start[node] = 0
    for edge in range(net.state[EDGES]):
        start[net.edge[edge, end] + 2] += 1
    for node in range(net.state[NODES]):
        start[node + 2] += start[node + 1]
    for edge in range(net.state[EDGES]):
        node = net.edge[edge, end] + 1
        members[start[node]] = edge
        start[node] += 1


@hot
def spell_edges(joins: Ints, path: int, edges: Ints, end: int) -> int:
    """Write a path's edges from `end` on, and give the new end.

    The halves that wait their turn are stacked at the far end of `edges`, which has room for them
    if it has room for the path.
    """
    top = len(edges) - 1
    edges[top] = path
    while top < len(edges):
        path, top = edges[top], top + 1
        while path >= 0:
            top -= 1
            edges[top], path = joins[path, 1], joins[path, 0]
        edges[end], end = ~path, end + 1
    return end


@hot
def sort_edges(edges: Ints, length: int) -> None:
    """Put a path's edges in order, which reversals upset. Edge numbers rise along every path."""
    for index in range(1, length):
        edge, place = edges[index], index
        while place and edges[place - 1] > edge:
            edges[place], place = edges[place - 1], place - 1
        edges[place] = edge
