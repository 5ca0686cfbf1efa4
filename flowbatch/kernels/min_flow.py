"""The least flow that meets a demand on every edge, and the antichain that proves it least."""

from flowbatch.kernels.arrays import HUGE, filled
from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Ints, hot, kernel

_GREEDY_ROUNDS = 64


@hot
def _add_greediest_path(graph: Graph, demand: Ints, flow: Ints, gain: Ints, via: Ints) -> bool:
    """Add the path with the most edges that still lack flow, if any edge does."""
    gain[0] = 0
    for node in range(1, graph.n_nodes):
        gain[node] = -1
        for index in range(graph.in_start[node], graph.in_start[node + 1]):
            edge = graph.in_edge[index]
            total = gain[graph.src[edge]] + (flow[edge] < demand[edge])
            if total > gain[node]:
                gain[node], via[node] = total, edge
    node = graph.n_nodes - 1
    if gain[node] <= 0:
        return False
    while node:
        flow[via[node]] += 1
        node = graph.src[via[node]]
    return True


@hot
def _meet_demands(graph: Graph, demand: Ints, flow: Ints, surplus: Ints) -> None:
    """Raise every edge to its demand, and balance the nodes along any edges."""
    for node in range(graph.n_nodes):
        surplus[node] = 0
    for node in range(graph.n_nodes - 1):
        for edge in range(graph.out_start[node], graph.out_start[node + 1]):
            flow[edge] = max(flow[edge], demand[edge])
            surplus[node] -= flow[edge]
            surplus[graph.dst[edge]] += flow[edge]
        if surplus[node] > 0:
            edge = graph.out_start[node]
            flow[edge] += surplus[node]
            surplus[graph.dst[edge]] += surplus[node]
            surplus[node] = 0
    for node in range(graph.n_nodes - 2, 0, -1):
        if surplus[node] < 0:
            edge = graph.in_edge[graph.in_start[node + 1] - 1]
            flow[edge] -= surplus[node]
            surplus[graph.src[edge]] += surplus[node]


@hot
def _shrink(graph: Graph, demand: Ints, flow: Ints, cursor: Ints, trail: Ints) -> bool:
    """Take flow off source-to-sink walks: forward where there is more than the demand, or backward.

    If there is no such walk, `cursor` is positive for just the nodes that the source reaches.
    """
    sink = graph.n_nodes - 1
    for node in range(graph.n_nodes):
        cursor[node] = 0
    shrunk, node, depth, cursor[0] = False, 0, 0, 1
    while True:
        if node == sink:
            amount = HUGE
            for step in range(depth):
                if trail[step] >= 0:
                    amount = min(amount, flow[trail[step]] - demand[trail[step]])
            for step in range(depth):
                edge = trail[step]
                if edge >= 0:
                    flow[edge] -= amount
                    cursor[graph.dst[edge]] = -cursor[graph.dst[edge]]  # Open to the next walk.
                else:
                    flow[~edge] += amount
                    cursor[graph.src[~edge]] = -cursor[graph.src[~edge]]
            shrunk, node, depth = True, 0, 0
        index, n_out = cursor[node] - 1, graph.out_start[node + 1] - graph.out_start[node]
        if index < n_out:
            edge = graph.out_start[node] + index
            step, ahead = edge, graph.dst[edge] if flow[edge] > demand[edge] else node
        elif index - n_out < graph.in_start[node + 1] - graph.in_start[node]:
            edge = graph.in_edge[graph.in_start[node] + index - n_out]
            step, ahead = ~edge, graph.src[edge]
        elif depth:
            depth -= 1
            node = graph.src[trail[depth]] if trail[depth] >= 0 else graph.dst[~trail[depth]]
            continue
        else:
            return shrunk
        if cursor[ahead] > 0:
            cursor[node] += 1
        else:
            trail[depth], depth, node = step, depth + 1, ahead
            cursor[node] = max(-cursor[node], 1)


@hot
def lower_flow(graph: Graph, demand: Ints, flow: Ints, reached: Ints, scratch: Ints) -> int:
    """Complete `flow` to meet the demands, lower it to the least that does, and give its value.

    The edges from nodes with `reached > 0` to the others are then an antichain of most demand.
    """
    _meet_demands(graph, demand, flow, scratch)
    while _shrink(graph, demand, flow, reached, scratch):
        pass
    value = 0
    for edge in range(graph.out_start[1]):
        value += flow[edge]
    return value


@kernel
def min_flow(graph: Graph, demand: Ints) -> Ints:
    """Each edge's part in the least source-to-sink flow that has at least `demand` on each."""
    flow, marks, via = filled(len(demand), 0), filled(graph.n_nodes, 0), filled(graph.n_nodes, 0)
    # A start of few paths spares a long, narrow graph one walk for each of its branches.
    for _ in range(_GREEDY_ROUNDS):
        if not _add_greediest_path(graph, demand, flow, marks, via):
            break
    lower_flow(graph, demand, flow, marks, via)
    return flow


@kernel
def max_antichain(graph: Graph, demand: Ints, flow: Ints) -> Ints:
    """Edges with demands that no path joins, as many in all as the least flow `flow` is large."""
    reached, edges, size = filled(graph.n_nodes, 0), filled(len(demand), 0), 0
    _shrink(graph, demand, flow, reached, filled(graph.n_nodes, 0))
    for edge in range(len(demand)):
        if demand[edge] > 0 and reached[graph.src[edge]] > 0 and reached[graph.dst[edge]] <= 0:
            edges[size], size = edge, size + 1
    return edges[:size]
