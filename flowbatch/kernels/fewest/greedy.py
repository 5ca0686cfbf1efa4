"""Greedy-width and greedy-length (Vatinlen, Chauvet, Chrétienne and Mahey)."""

from flowbatch.kernels.arrays import HUGE, filled, resized
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, kernel
from flowbatch.kernels.paths import Paths, add_path, no_paths

_MAX_WORK = 2_000_000_000  # Paths times edges.
_MAX_LENGTH = 50_000_000  # Of all paths together.


@hot
def _best_path(graph: Graph, rest: Ints, length: Ints, score: Ints, route: Ints) -> int:
    """Write the widest path, or given lengths the shortest, and give its number of edges or 0."""
    sink = graph.n_nodes - 1
    score[sink] = HUGE
    for node in range(sink - 1, -1, -1):
        score[node] = 0
        for edge in range(graph.out_start[node], graph.out_start[node + 1]):
            ahead = score[graph.dst[edge]]
            if rest[edge] and ahead:
                value = ahead - length[edge] if len(length) else min(ahead, rest[edge])
                if value > score[node]:
                    score[node], route[node] = value, edge
    node, size = 0, 0
    while score[0] and node != sink:
        route[size] = route[node]
        node, size = graph.dst[route[size]], size + 1
    return size


@kernel
def add_greedy_paths(paths: Paths, gene: int, graph: Graph, length: Ints, tolerance: int) -> Paths:
    """Add a decomposition by greedy-width, or by greedy-length if `length` is not empty.

    An edge is spent once no more than `tolerance` is left of it. Past the limits of size, it adds
    no path at all.
    """
    given = paths
    rest = resized(graph.flow, len(graph.flow))
    score, route = filled(graph.n_nodes, 0), filled(graph.n_nodes, 0)
    for edge in range(graph.out_start[1]):
        if graph.dst[edge] == graph.n_nodes - 1 and rest[edge]:
            route[0] = edge
            paths, rest[edge] = add_path(paths, gene, rest[edge], route, 1), 0
    work = 0
    while True:
        size = _best_path(graph, rest, length, score, route)
        if size == 0:
            return paths
        work += len(rest)
        if work > _MAX_WORK or paths.start[paths.size] - given.start[given.size] > _MAX_LENGTH:
            return given
        weight = HUGE
        for step in range(size):
            weight = min(weight, rest[route[step]])
        for step in range(size):
            left = rest[route[step]] - weight
            rest[route[step]] = left if left > tolerance else 0
        paths = add_path(paths, gene, weight, route, size)


@kernel
def greedy_paths(graphs: Graphs, genes: Ints, length: Ints, tolerance: Ints) -> Paths:
    """Greedy decompositions of these genes; `length` is empty, or has a place for every edge."""
    paths, route = no_paths(), filled(1, 0)
    for gene in genes:
        first, end = graphs.edge_start[gene], graphs.edge_start[gene + 1]
        if graphs.node_start[gene + 1] - graphs.node_start[gene] > 2:
            graph = graph_of(graphs, gene)
            paths = add_greedy_paths(paths, gene, graph, length[first:end], tolerance[gene])
            continue
        for edge in range(first, end):  # Most pieces are of this kind, and need no index.
            route[0] = edge - first
            if graphs.flow[edge]:
                paths = add_path(paths, gene, graphs.flow[edge], route, 1)
    return paths
