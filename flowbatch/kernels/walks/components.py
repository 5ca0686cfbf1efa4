"""Strongly connected components, and the widest cut of the acyclic graph that they form."""

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, kernel
from flowbatch.kernels.min_flow import max_antichain, min_flow


@hot
def _finishing_order(graph: Graph, cursor: Ints, stack: Ints, order: Ints) -> int:
    """List the nodes that the source reaches as a depth-first search leaves them, and count them.

    The others keep a `cursor` of -1.
    """
    depth, count, stack[0], cursor[0] = 1, 0, 0, 0
    while depth:
        node = stack[depth - 1]
        if cursor[node] == graph.out_start[node + 1]:
            order[count], count, depth = node, count + 1, depth - 1
            continue
        head = graph.dst[cursor[node]]
        cursor[node] += 1
        if cursor[head] < 0:
            cursor[head], stack[depth], depth = graph.out_start[head], head, depth + 1
    return count


@hot
def _label_ancestors(
    graph: Graph, root: int, value: int, label: Ints, allowed: Ints, stack: Ints
) -> None:
    """Label the root, and all that lead to it by nodes with no label and `allowed` from 0 up."""
    size, stack[0], label[root] = 1, root, value
    while size:
        size -= 1
        node = stack[size]
        for index in range(graph.in_start[node], graph.in_start[node + 1]):
            tail = graph.src[graph.in_edge[index]]
            if label[tail] < 0 <= allowed[tail]:
                label[tail], stack[size], size = value, tail, size + 1


@kernel
def strong_components(graphs: Graphs) -> Ints:
    """Each node's component, numbered within its gene in topological order, by Kosaraju's method.

    A node that is on no walk from source to sink gets -1.
    """
    component = filled(graphs.node_start[len(graphs.node_start) - 1], -1)
    for gene in range(len(graphs.node_start) - 1):
        if graphs.edge_start[gene] == graphs.edge_start[gene + 1]:
            continue
        graph, own = graph_of(graphs, gene), component[graphs.node_start[gene] :]
        size = graph.n_nodes
        reached, useful = filled(size, -1), filled(size, -1)
        stack, order = filled(size, 0), filled(size, 0)
        n_reached, count = _finishing_order(graph, reached, stack, order), 0
        if reached[size - 1] >= 0:
            _label_ancestors(graph, size - 1, 0, useful, reached, stack)
        for index in range(n_reached - 1, -1, -1):
            if own[order[index]] < 0 <= useful[order[index]]:
                _label_ancestors(graph, order[index], count, own, useful, stack)
                count += 1
    return component


@kernel
def widest_cuts(graphs: Graphs) -> Ints:
    """For acyclic graphs, 1 on the most edges of which every path has exactly one."""
    is_cut = filled(len(graphs.src), 0)
    for gene in range(len(graphs.node_start) - 1):
        if graphs.edge_start[gene] < graphs.edge_start[gene + 1]:
            graph = graph_of(graphs, gene)
            ones = filled(len(graph.src), 1)
            for edge in max_antichain(graph, ones, min_flow(graph, ones)):
                is_cut[graphs.edge_start[gene] + edge] = 1
    return is_cut


@kernel
def richest_path(graph: Graph, gain: Ints) -> Ints:
    """An acyclic graph's path with the most gain and no edge of negative gain; empty if none is."""
    total, via = filled(graph.n_nodes, -1), filled(graph.n_nodes, 0)
    total[0] = 0
    for edge in range(len(gain)):
        reached, head = total[graph.src[edge]], graph.dst[edge]
        if min(reached, gain[edge]) >= 0 and reached + gain[edge] > total[head]:
            total[head], via[head] = reached + gain[edge], edge
    node = first = graph.n_nodes - 1
    while node and total[graph.n_nodes - 1] >= 0:
        first -= 1
        total[first], node = via[node], graph.src[via[node]]
    return total[first : graph.n_nodes - 1]
