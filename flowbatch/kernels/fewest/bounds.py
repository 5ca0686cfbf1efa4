"""Lower bounds on the number of paths. docs/proofs.md shows why each is valid."""

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.fewest.groups import Groups, fewest_links, new_groups
from flowbatch.kernels.graph import Graph, Graphs, graph_of, make_graph
from flowbatch.kernels.jit import Ints, hot, inner, kernel
from flowbatch.kernels.min_flow import lower_flow

WIDTH, NODE_BOUND, CUT_BOUND = range(3)
_GROUP_STEPS = 200_000


@hot
def _links(graph: Graph, into: int, out_of: int, tolerance: int, groups: Groups) -> int:
    """The fewest paths that link the edges into one node with the edges out of another."""
    size = 0
    for index in range(graph.in_start[into], graph.in_start[into + 1]):
        groups.value[size], size = graph.flow[graph.in_edge[index]], size + 1
    for edge in range(graph.out_start[out_of], graph.out_start[out_of + 1]):
        groups.value[size], size = -graph.flow[edge], size + 1
    return fewest_links(groups, size, tolerance * size, _GROUP_STEPS)


@inner
def _with_node_edges(graph: Graph) -> Graph:
    """Each inner node v as an edge from 2v - 1 to 2v; an old edge e out of v is now e + v."""
    size = len(graph.src) + graph.n_nodes - 2
    src, dst = filled(size, 0), filled(size, 0)
    for node in range(1, graph.n_nodes - 1):
        edge = graph.out_start[node] + node - 1
        src[edge], dst[edge] = 2 * node - 1, 2 * node
    for edge in range(len(graph.src)):
        node = graph.src[edge]
        src[edge + node], dst[edge + node] = 2 * node, 2 * graph.dst[edge] - 1
    return make_graph(2 * graph.n_nodes - 2, src, dst, src)


@kernel
def raise_bounds(
    graphs: Graphs, genes: Ints, tolerance: Ints, upper: Ints, lower: Ints, proof: Ints
) -> None:
    """Set each gene's `lower` and its `proof`, by ever dearer bounds until one meets `upper`."""
    for gene in genes:
        graph = graph_of(graphs, gene)
        split = _with_node_edges(graph)
        demand, flow = filled(len(split.src), 1), filled(len(split.src), 0)
        reached, scratch = filled(split.n_nodes, 0), filled(split.n_nodes, 0)
        lower[gene], proof[gene] = lower_flow(split, demand, flow, reached, scratch), WIDTH
        if lower[gene] >= upper[gene]:
            continue
        groups = new_groups(2 * len(graph.src))
        for node in range(1, graph.n_nodes - 1):
            edge = graph.out_start[node] + node - 1
            demand[edge] = _links(graph, node, node, tolerance[gene], groups)
        bound = lower_flow(split, demand, flow, reached, scratch)
        if bound > lower[gene]:
            lower[gene], proof[gene] = bound, NODE_BOUND
        if lower[gene] < upper[gene]:
            bound = _links(graph, graph.n_nodes - 1, 0, tolerance[gene], groups)
            if bound > lower[gene]:
                lower[gene], proof[gene] = bound, CUT_BOUND
