"""The balanced flow that is nearest to the targets, within the edges' limits.

A minimum-cost flow with convex costs, by capacity scaling (Ahuja, Magnanti and Orlin, "Network
Flows"). Source and sink are one node, 0, so the flow's value is free.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import HUGE, filled
from flowbatch.kernels.jit import Floats, Ints, hot, inner, kernel
from flowbatch.kernels.noise.graph import (
    SQUARES,
    NoisyGraph,
    NoisyGraphs,
    edge_trust,
    marginal,
    noisy_graph_of,
    trust_of,
    zeros,
)

FOUND, BLOCKED, SPENT = range(3)
"""There is a flow; the limits allow none; the steps ran out."""

_ROUNDING = 1e-9
_CENTRING_SWEEPS = 3
_LONGEST_MOVE = 8.0


class Nearest(NamedTuple):
    """For each edge its flow and its price, and for each gene how it went.

    An edge's flow minimises its cost less its price for each unit. Prices sum to 0 along any path,
    so what other loads cost beyond this flow is a sum of terms, one an edge, that are all >= 0.
    """

    flow: Ints
    price: Floats
    outcome: Ints
    edge: Ints
    """Where a gene is blocked: one of some edges that need `need` but can get only `room`."""
    need: Ints
    room: Ints


class _State(NamedTuple):
    flow: Ints
    surplus: Ints
    potential: Floats
    distance: Floats
    via: Ints
    """The edge by which the search reached a node; `~edge` if backwards."""
    mark: Ints
    """Twice the number of the search that last reached a node, plus 1 once that settled it."""
    settled: Ints
    heap_key: Floats
    heap_node: Ints


@hot
def _push(keys: Floats, nodes: Ints, size: int, key: float, node: int) -> None:
    while size and keys[(size - 1) // 2] > key:
        keys[size], nodes[size] = keys[(size - 1) // 2], nodes[(size - 1) // 2]
        size = (size - 1) // 2
    keys[size], nodes[size] = key, node


@hot
def _pop(keys: Floats, nodes: Ints, size: int) -> int:
    """Remove the nearest node of a heap that is left with `size` entries."""
    nearest, place, child = nodes[0], 0, 1
    while child < size:
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[size]:
            break
        keys[place], nodes[place] = keys[child], nodes[child]
        place, child = child, 2 * child + 1
    keys[place], nodes[place] = keys[size], nodes[size]
    return nearest


@hot
def _arc_cost(noisy: NoisyGraph, state: _State, arc: int, step: int) -> float:
    """The reduced cost for each unit of a step more flow on an edge, or less on `~edge`."""
    graph, edge = noisy.graph, max(arc, ~arc)
    flow = state.flow[edge]
    if step > (graph.flow[edge] - flow if arc >= 0 else flow - noisy.low[edge]):
        return np.inf
    head = graph.dst[edge] if graph.dst[edge] != graph.n_nodes - 1 else 0
    cost = marginal(noisy.objective, noisy, edge, flow - step * (arc < 0), step)
    cost += state.potential[graph.src[edge]] - state.potential[head]
    return cost if arc >= 0 else -cost


@hot
def _send(noisy: NoisyGraph, state: _State, arc: int, step: int) -> int:
    """Move a step of flow along an arc, and give the node that it leaves."""
    graph, edge = noisy.graph, max(arc, ~arc)
    tail, head = graph.src[edge], graph.dst[edge] % (graph.n_nodes - 1)
    amount = step if arc >= 0 else -step
    state.flow[edge] += amount
    state.surplus[tail] -= amount
    state.surplus[head] += amount
    return tail if arc >= 0 else head


@hot
def _augment(noisy: NoisyGraph, state: _State, root: int, step: int, search: int) -> int:
    """Send a step from the root to the nearest node that lacks one, by Dijkstra's algorithm.

    Gives the number of arcs scanned, negated if there is no such node.
    """
    graph, sink = noisy.graph, noisy.graph.n_nodes - 1
    state.mark[root], state.distance[root] = 2 * search, 0.0
    _push(state.heap_key, state.heap_node, 0, 0.0, root)
    size, n_settled, work = 1, 0, 1
    while size:
        size -= 1
        node = _pop(state.heap_key, state.heap_node, size)
        if state.mark[node] > 2 * search:
            continue
        if state.surplus[node] <= -step:
            for other in state.settled[:n_settled]:
                state.potential[other] += state.distance[other] - state.distance[node]
            while node != root:
                node = _send(noisy, state, state.via[node], step)
            return work
        state.mark[node], state.settled[n_settled], n_settled = 2 * search + 1, node, n_settled + 1
        n_out = graph.out_start[node + 1] - graph.out_start[node]
        first_in, end_in = graph.in_start[node or sink], graph.in_start[(node or sink) + 1]
        work += n_out + end_in - first_in
        for index in range(-n_out, end_in - first_in):
            if index < 0:
                arc = graph.out_start[node + 1] + index
                ahead = graph.dst[arc] if graph.dst[arc] != sink else 0
            else:
                arc = ~graph.in_edge[first_in + index]
                ahead = graph.src[~arc]
            if state.mark[ahead] > 2 * search:
                continue
            distance = state.distance[node] + max(_arc_cost(noisy, state, arc, step), 0.0)
            if distance < (state.distance[ahead] if state.mark[ahead] == 2 * search else np.inf):
                state.mark[ahead], state.distance[ahead] = 2 * search, distance
                state.via[ahead] = arc
                _push(state.heap_key, state.heap_node, size, distance, ahead)
                size += 1
    return -work


@hot
def _start(noisy: NoisyGraph, state: _State) -> int:
    """Give each edge the flow that suits it alone, and find the first step: a power of two."""
    for edge in range(len(state.flow)):
        total, below, best = edge_trust(noisy, edge), 0.0, 0.0
        for index in range(noisy.first[edge], noisy.first[edge + 1]):
            if 2 * below < total:
                below, best = below + trust_of(noisy, index), noisy.target[index]
        if noisy.objective == SQUARES and total:
            best = -marginal(SQUARES, noisy, edge, 0, 0) / (2 * total)
        state.flow[edge] = 0
        amount = max(min(int(np.rint(best)), noisy.graph.flow[edge]), noisy.low[edge])
        _send(noisy, state, edge, amount)
    step = 1
    for surplus in state.surplus:
        while step <= abs(surplus) // 2:
            step *= 2
    return step


@hot
def _balance(noisy: NoisyGraph, state: _State, steps: int) -> int:
    """Balance all nodes. If blocked, `mark` is HUGE + 1 where a surplus can get to, and no more."""
    step, search = _start(noisy, state), 0
    while step:
        for edge in range(len(state.flow)):
            for arc in (edge, ~edge):
                if _arc_cost(noisy, state, arc, step) < -_ROUNDING:
                    _send(noisy, state, arc, step)
        for root in range(len(state.surplus)):
            while state.surplus[root] >= step:
                search += 1
                work = _augment(noisy, state, root, step, search)
                steps -= abs(work)
                if steps < 0:
                    return SPENT
                if work < 0 and step == 1:
                    _augment(noisy, state, root, step, HUGE // 2)
                    return BLOCKED
                if work < 0:
                    break
        step //= 2
    return FOUND


@hot
def _centre(noisy: NoisyGraph, state: _State) -> None:
    """Move the potentials to the middle of their optimal range, where they bound loads best."""
    graph = noisy.graph
    for _ in range(_CENTRING_SWEEPS):
        for node in range(graph.n_nodes - 1):
            up = down = _LONGEST_MOVE
            for edge in range(graph.out_start[node], graph.out_start[node + 1]):
                up = min(up, _arc_cost(noisy, state, ~edge, 1))
                down = min(down, _arc_cost(noisy, state, edge, 1))
            head = node or graph.n_nodes - 1
            for edge in graph.in_edge[graph.in_start[head] : graph.in_start[head + 1]]:
                up = min(up, _arc_cost(noisy, state, edge, 1))
                down = min(down, _arc_cost(noisy, state, ~edge, 1))
            state.potential[node] += (up - down) / 2


@hot
def _bottleneck(noisy: NoisyGraph, mark: Ints) -> tuple[int, int, int]:
    """An edge into the nodes that keep a surplus, what all such edges need, and what can leave."""
    graph, neediest, need, room = noisy.graph, -1, 0, 0
    for edge in range(len(graph.src)):
        leaves = mark[graph.src[edge]] > HUGE
        enters = mark[graph.dst[edge] % (graph.n_nodes - 1)] > HUGE
        if leaves and not enters:
            room += graph.flow[edge]
        elif enters and not leaves:
            need += noisy.low[edge]
            if neediest < 0 or noisy.low[edge] > noisy.low[neediest]:
                neediest = edge
    return neediest, need, room


@inner
def _nearest_flow(noisy: NoisyGraph, flow: Ints, price: Floats, steps: int) -> tuple[int, ...]:
    """Write one gene's flow and prices, and give its values of the other fields of `Nearest`."""
    graph, n_nodes, n_edges = noisy.graph, noisy.graph.n_nodes - 1, len(flow)
    for edge in range(n_edges):
        if noisy.low[edge] > graph.flow[edge]:
            return BLOCKED, edge, noisy.low[edge], graph.flow[edge]
    state = _State(
        flow,
        filled(n_nodes, 0),
        zeros(n_nodes),
        zeros(n_nodes),
        filled(n_nodes, 0),
        filled(n_nodes, 0),
        filled(n_nodes, 0),
        zeros(2 * n_edges + 1),
        filled(2 * n_edges + 1, 0),
    )
    outcome = _balance(noisy, state, steps)
    if outcome == BLOCKED:
        edge, need, room = _bottleneck(noisy, state.mark)
        return outcome, edge, need, room
    _centre(noisy, state)
    for edge in range(n_edges):
        price[edge] = state.potential[graph.dst[edge] % n_nodes] - state.potential[graph.src[edge]]
    return outcome, 0, 0, 0


@kernel
def nearest_flows(batch: NoisyGraphs, genes: Ints, steps: int) -> Nearest:
    """The nearest flows of these genes."""
    size, n_edges = len(batch.whole), len(batch.low)
    flow, price = filled(n_edges, 0), zeros(n_edges)
    outcome, edge, need, room = filled(size, 0), filled(size, 0), filled(size, 0), filled(size, 0)
    for gene in genes:
        first, end = batch.graphs.edge_start[gene], batch.graphs.edge_start[gene + 1]
        outcome[gene], edge[gene], need[gene], room[gene] = _nearest_flow(
            noisy_graph_of(batch, gene), flow[first:end], price[first:end], steps
        )
    return Nearest(flow, price, outcome, edge, need, room)
