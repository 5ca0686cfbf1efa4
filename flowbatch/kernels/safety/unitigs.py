"""ST-unitigs: maximal paths whose inner nodes have one edge in and one out, and no start or end."""

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, kernel
from flowbatch.kernels.paths import Paths, add_path, no_paths


@hot
def _is_inner(graph: Graph, node: int) -> bool:
    """Whether the node has one edge in and one out, and both lead to real nodes."""
    entry, exit = graph.in_start[node], graph.out_start[node]
    if graph.in_start[node + 1] != entry + 1 or graph.out_start[node + 1] != exit + 1:
        return False
    return graph.src[graph.in_edge[entry]] != 0 and graph.dst[exit] != graph.n_nodes - 1


@kernel
def find_unitigs(graphs: Graphs, genes: Ints) -> Paths:
    """The unitigs of these genes. Each has at least one inner node."""
    paths, route = no_paths(), filled(len(graphs.src), 0)
    for gene in genes:
        graph = graph_of(graphs, gene)
        for edge in range(len(graph.src)):
            if _is_inner(graph, graph.dst[edge]) and not _is_inner(graph, graph.src[edge]):
                route[0], length, node = edge, 1, graph.dst[edge]
                while _is_inner(graph, node):
                    route[length], length = graph.out_start[node], length + 1
                    node = graph.dst[graph.out_start[node]]
                paths = add_path(paths, gene, 0, route, length)
    return paths
