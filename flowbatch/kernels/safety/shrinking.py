"""Whether a path is in every node cover of at most so many paths, by shrinking a flow.

After Cáceres et al., "Safety in multi-assembly via paths appearing in all path covers of a DAG".
Let all of a path but its last edge be safe. Remove that edge, and lead every edge that joins the
path from the side to the path's last node too: the path is safe if and only if this graph needs too
many paths. Each path of a minimum cover that took the removed edge either finds another way round,
in the residual graph of the cover's flow, or breaks in two.
"""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled, resized
from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Ints, hot, inner
from flowbatch.kernels.paths import Paths

_STEPS, _SEARCH, _TEST, _N_CHANGED = range(4)


class Residual(NamedTuple):
    """A cover's split graph. An edge can be taken forwards, or backwards if it has spare flow."""

    graph: Graph
    spare: Ints
    lowest: Ints
    """The earliest node that each node can reach."""
    entry: Ints
    """The edge by which the tested path enters each node; -1 off the path."""
    seen: Ints
    via: Ints
    queue: Ints
    changed: Ints
    """The edges whose spare flow the current test has changed."""
    changed_in: Ints
    counters: Ints


@inner
def _lowest_reachable(graph: Graph) -> Ints:
    lowest, stack = filled(graph.n_nodes, -1), filled(graph.n_nodes, 0)
    for root in range(graph.n_nodes):
        depth = 0
        if lowest[root] < 0:
            lowest[root], stack[0], depth = root, root, 1
        while depth:
            depth -= 1
            node = stack[depth]
            for index in range(graph.in_start[node], graph.in_start[node + 1]):
                other = graph.src[graph.in_edge[index]]
                if lowest[other] < 0:
                    lowest[other], stack[depth], depth = root, other, depth + 1
            for edge in range(graph.out_start[node], graph.out_start[node + 1]):
                other = graph.dst[edge]
                if graph.flow[edge] > 0 and lowest[other] < 0:
                    lowest[other], stack[depth], depth = root, other, depth + 1
    return lowest


@hot
def _search(residual: Residual, removed: int) -> int:
    """Find a way round the removed edge, breadth first, and give the node it leaves from, or -1.

    A node that cannot get back as far as the edge is skipped, which keeps the search between the
    nearest maximum antichains.
    """
    graph, seen, via, queue = residual.graph, residual.seen, residual.via, residual.queue
    residual.counters[_SEARCH] += 1
    mark, goal = residual.counters[_SEARCH], graph.dst[removed]
    queue[0], seen[graph.src[removed]], done, size = graph.src[removed], mark, 0, 1
    while done < size:
        node, done = queue[done], done + 1
        if node == goal:
            return node
        residual.counters[_STEPS] -= graph.out_start[node + 1] - graph.out_start[node]
        residual.counters[_STEPS] -= graph.in_start[node + 1] - graph.in_start[node]
        for edge in range(graph.out_start[node], graph.out_start[node + 1]):
            other = graph.dst[edge]
            if residual.entry[other] >= 0 and residual.entry[other] != edge:
                return node
            if edge != removed and seen[other] != mark and residual.lowest[other] <= goal:
                seen[other], via[other], queue[size], size = mark, edge, other, size + 1
        for index in range(graph.in_start[node], graph.in_start[node + 1]):
            edge = graph.in_edge[index]
            other = graph.src[edge]
            if residual.spare[edge] > 0 and seen[other] != mark:
                seen[other], via[other], queue[size], size = mark, ~edge, other, size + 1
    return -1


@hot
def _can_reroute(residual: Residual, removed: int, n_paths: int) -> bool:
    """Whether this many paths find a way round the removed edge. The flow is left as it was."""
    graph, counters = residual.graph, residual.counters
    counters[_TEST], counters[_N_CHANGED] = counters[_TEST] + 1, 0
    while n_paths > 0:
        node = _search(residual, removed)
        if node < 0:
            break
        n_paths -= 1
        while node != graph.src[removed]:
            forwards = residual.via[node] >= 0
            edge = residual.via[node] if forwards else ~residual.via[node]
            residual.spare[edge] += 1 if forwards else -1
            node = graph.src[edge] if forwards else graph.dst[edge]
            if residual.changed_in[edge] != counters[_TEST]:
                residual.changed_in[edge] = counters[_TEST]
                residual.changed[counters[_N_CHANGED]] = edge
                counters[_N_CHANGED] += 1
    for edge in residual.changed[: counters[_N_CHANGED]]:
        residual.spare[edge] = graph.flow[edge]
    return n_paths <= 0


@hot
def _slide(graph: Graph, residual: Residual, route: Ints, reach: Ints, extra: int) -> bool:
    """Move two fingers along one path of the cover; False if the steps ran out."""
    whole, end, n_joins = True, 1, 0  # Joins are the nodes after the first with a second way in.
    for begin in range(1, len(route) - 1):
        end = max(end, begin)
        while end < len(route) - 1:
            tail, head = graph.src[route[end]], graph.dst[route[end]]
            edge, joins = route[end] + tail, graph.in_start[head + 1] - graph.in_start[head] > 1
            residual.entry[2 * head - 1] = edge
            if n_joins + joins > 0 and graph.out_start[tail + 1] - graph.out_start[tail] > 1:
                must_reroute = residual.graph.flow[edge] - extra
                gives_up = must_reroute > 0 and residual.counters[_STEPS] <= 0
                whole = whole and not gives_up
                if gives_up or _can_reroute(residual, edge, must_reroute):
                    residual.entry[2 * head - 1] = -1
                    break
            end, n_joins = end + 1, n_joins + joins
        reach[begin] = end - begin
        if end > begin:
            head = graph.dst[route[begin]]
            residual.entry[2 * head - 1] = -1
            n_joins -= graph.in_start[head + 1] - graph.in_start[head] > 1
    return whole


@inner
def safe_reach(
    graph: Graph, split: Graph, cover: Paths, extra: int, steps: int
) -> tuple[Ints, bool]:
    """The safe stretches of a minimum cover, among covers with up to `extra` more paths.

    The second value is False if the steps ran out; the stretches are then safe but may be short.
    """
    n_nodes, n_edges = split.n_nodes, len(split.src)
    residual = Residual(
        split,
        resized(split.flow, n_edges),
        _lowest_reachable(split),
        filled(n_nodes, -1),
        filled(n_nodes, 0),
        filled(n_nodes, 0),
        filled(n_nodes, 0),
        filled(n_edges, 0),
        filled(n_edges, 0),
        filled(4, 0),
    )
    residual.counters[_STEPS] = steps
    reach, whole = filled(cover.start[cover.size], 0), True
    for path in range(cover.size):
        first, end = cover.start[path], cover.start[path + 1]
        whole &= _slide(graph, residual, cover.edges[first:end], reach[first:end], extra)
    return reach, whole
