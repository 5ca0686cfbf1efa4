"""Routes for constraints with gaps, such as paired reads, for which no efficient test is known."""

from flowbatch.kernels.arrays import HUGE, copy_into, filled, resized, scramble, sorted_order
from flowbatch.kernels.constraints.stops import Constraints, holds, inside_edges
from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Ints, hot, inner
from flowbatch.kernels.paths import Paths, add_path, no_paths


@hot
def _widest(graph: Graph, room: Ints, width: Ints, via: Ints) -> int:
    """The room of the widest path, which leaves each node v by the edge `via[v]`."""
    width[graph.n_nodes - 1] = HUGE
    for node in range(graph.n_nodes - 2, -1, -1):
        width[node] = 0
        for edge in range(graph.out_start[node], graph.out_start[node + 1]):
            ahead = min(room[edge], width[graph.dst[edge]])
            if ahead > width[node]:
                width[node], via[node] = ahead, edge
    return width[0]


@inner
def _narrow(graph: Graph, constraints: Constraints, index: int, room: Ints, via: Ints) -> bool:
    """Keep only the room inside a constraint, and set `via` to the widest path, if one is left."""
    inside = inside_edges(graph, constraints, index)
    for edge in range(len(room)):
        inside[edge] *= room[edge]
    way = filled(graph.n_nodes, 0)
    if not _widest(graph, inside, filled(graph.n_nodes, 0), way):
        return False
    copy_into(room, inside, len(room))
    copy_into(via, way, len(via))
    return True


@inner
def first_without_path(graph: Graph, constraints: Constraints, gene: int, steps: Ints) -> int:
    """A constraint that no path of the graph holds, or -1."""
    width, via = filled(graph.n_nodes, 0), filled(graph.n_nodes, 0)
    for index in range(constraints.start[gene], constraints.start[gene + 1]):
        steps[0] -= 4 * len(graph.src)
        if steps[0] < 0:
            break
        if not _widest(graph, inside_edges(graph, constraints, index), width, via):
            return index
    return -1


@inner
def pack_constraints(
    graph: Graph, constraints: Constraints, gene: int, need: Ints, attempt: int, steps: Ints
) -> Paths:
    """Routes within the flow that give the gene's i-th constraint `need[i]`; none on failure.

    Each constraint takes the widest paths that are left. After the first attempt the order is
    random, and each path also takes in every other constraint that it can.
    """
    base, owed = constraints.start[gene], resized(need, len(need))
    keys = filled(len(need), 0)
    for index in range(len(need)):
        n_stops = constraints.first[base + index + 1] - constraints.first[base + index]
        keys[index] = scramble(attempt * len(need) + index) if attempt > 1 else -n_stops
    order = sorted_order(keys, len(keys))
    routes, rest = no_paths(), resized(graph.flow, len(graph.flow))
    via, route = filled(graph.n_nodes, 0), filled(graph.n_nodes, 0)
    for index in order:
        while owed[index] > 0:
            room = resized(rest, len(rest))
            if steps[0] < 0 or not _narrow(graph, constraints, base + index, room, via):
                return no_paths()
            for other in order:
                if attempt and owed[other] > 0 and steps[0] >= 0:
                    _narrow(graph, constraints, base + other, room, via)
                    steps[0] -= 4 * len(rest)
            node, length, amount = 0, 0, owed[index]
            while node != graph.n_nodes - 1:
                route[length], amount = via[node], min(amount, rest[via[node]])
                node, length = graph.dst[via[node]], length + 1
            low, high = graph.n_nodes, 0
            for other in range(base, base + len(need)):
                if owed[other - base] > 0 and holds(constraints, other, graph.dst, route[:length]):
                    owed[other - base] -= amount
                    low = min(low, constraints.node[constraints.first[other]])
                    high = max(high, constraints.node[constraints.first[other + 1] - 1])
            steps[0] -= 4 * len(rest) + length * len(need)
            size = 0
            for edge in route[:length]:
                rest[edge] -= amount
                if low <= graph.src[edge] < max(high, low + 1):
                    route[size], size = edge, size + 1
            routes = add_path(routes, gene, amount, route, size)
    return routes
