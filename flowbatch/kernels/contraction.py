"""Genes as the contracted graphs that heuristics, bounds and solvers work on, and the way back."""

from typing import Annotated, NamedTuple

import numpy as np

from flowbatch.kernels.arrays import filled, group_into, resized, root_of, unfilled
from flowbatch.kernels.constraints.subpaths import Constraints, Masks, inside_edges
from flowbatch.kernels.fewest.network import (
    DST,
    EDGES,
    FLOW,
    JOINS,
    NODES,
    PATH,
    SRC,
    Network,
    contract,
    contract_forks,
    new_network,
    spell_edges,
)
from flowbatch.kernels.graph import Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, kernel
from flowbatch.kernels.paths import Paths


class Pieces(NamedTuple):
    """Contracted graphs, whose edges stand for paths in their genes."""

    graphs: Graphs
    gene: Ints
    """Each piece's gene; the pieces of a gene are consecutive."""
    path: Ints
    """What each edge stands for."""
    joins: Annotated[Ints, "2d"]


@hot
def _inner_end(net: Network, edge: int) -> int:
    """A node of the edge that is neither source nor sink; the source if there is none."""
    src, dst = net.edge[edge, SRC], net.edge[edge, DST]
    return src + dst * ((src == 0) & (dst != net.state[NODES] - 1))


@hot
def _label_pieces(net: Network, split: bool, parent: Ints, label: Ints) -> int:
    """Label each node with its piece, the source with that of edges to the sink; give the count."""
    edge, sink = net.edge, net.state[NODES] - 1
    for node in range(sink):
        parent[node], label[node] = node if split else 0, -1
    for index in range(net.state[EDGES]):
        if edge[index, SRC] != 0 and edge[index, DST] != sink:
            parent[root_of(parent, edge[index, DST])] = root_of(parent, edge[index, SRC])
    count = 0
    for index in range(net.state[EDGES]):
        root = root_of(parent, _inner_end(net, index))
        if label[root] < 0:
            label[root], count = count, count + 1
    for node in range(sink):
        label[node] = label[root_of(parent, node)]
    return count


@hot
def _load(net: Network, graphs: Graphs, gene: int) -> None:
    first, n_edges = graphs.edge_start[gene], graphs.edge_start[gene + 1] - graphs.edge_start[gene]
    net.state[NODES] = graphs.node_start[gene + 1] - graphs.node_start[gene]
    net.state[EDGES] = n_edges
    for index in range(n_edges):
        net.edge[index, SRC] = graphs.src[first + index]
        net.edge[index, DST] = graphs.dst[first + index]
        net.edge[index, FLOW], net.edge[index, PATH] = graphs.flow[first + index], ~index


@hot
def _load_joins(net: Network, graphs: Graphs, gene: int) -> bool:
    """As `_load`, but without the nodes of one edge in, which are most.

    It takes one pass with no branch to mispredict. That needs edges in topological order, each
    with some flow and a way to it from the source. For any others it gives False.
    """
    first, end = graphs.edge_start[gene], graphs.edge_start[gene + 1]
    sink = graphs.node_start[gene + 1] - graphs.node_start[gene] - 1
    n_in, root, path_to, edge, joins = net.node[0], net.node[1], net.node[2], net.edge, net.joins
    for node in range(sink):
        n_in[node] = 0
    n_in[0], n_in[sink], least, src = 2, 2, 1, 0
    for index in range(first, end):
        src, before = graphs.src[index], src
        n_in[graphs.dst[index]] += 1
        least = min(least, graphs.flow[index], n_in[src], src - before + 1)
    if least < 1:
        return False
    n_nodes, size, row = 0, 0, net.state[JOINS]
    for node in range(sink + 1):
        root[node], path_to[node], n_nodes = n_nodes, 0, n_nodes + (n_in[node] > 1)
    for index in range(first, end):
        src, dst, own = graphs.src[index], graphs.dst[index], ~(index - first)
        extends, is_kept = int(n_in[src] == 1), int(n_in[dst] > 1)
        joins[row, 0], joins[row, 1] = path_to[src], own
        path, row = own + (row - own) * extends, row + extends
        edge[size, SRC], edge[size, DST] = root[src], root[dst]
        edge[size, FLOW], edge[size, PATH], size = graphs.flow[index], path, size + is_kept
        root[dst], path_to[dst] = root[src] + (root[dst] - root[src]) * is_kept, path
    net.state[NODES], net.state[EDGES], net.state[JOINS] = n_nodes, size, row
    return True


@kernel
def contract_genes(graphs: Graphs, genes: Ints, split: bool) -> Pieces:
    """Contract these genes. With `split`, parts that share only source and sink become pieces.

    Every inner node is left with two edges in and two out, or more, which suits only exact flows.
    Every path lies in one piece, so each can be solved alone. The edges that run straight from
    source to sink form one piece of two nodes. A gene without edges has no piece.
    """
    total, largest = 0, 0
    for gene in genes:
        size = graphs.edge_start[gene + 1] - graphs.edge_start[gene]
        n_nodes = graphs.node_start[gene + 1] - graphs.node_start[gene]  # Some may have no edge.
        total, largest = total + size, max(largest, size, n_nodes)
    net = new_network(largest, 2 * total)
    out = Graphs(
        unfilled(total + 1), unfilled(total + 1), unfilled(total), unfilled(total), unfilled(total)
    )
    out.node_start[0] = out.edge_start[0] = 0
    gene_of, path, n_pieces = unfilled(total), unfilled(total), 0
    by_src, members = unfilled(largest), unfilled(largest)
    offsets, sinks = unfilled(largest + 3), unfilled(largest)
    label, number, keys = filled(largest + 1, 0), filled(largest + 1, 0), filled(largest, 0)
    for gene in genes:
        if graphs.edge_start[gene + 1] == graphs.edge_start[gene]:
            continue
        if not _load_joins(net, graphs, gene):
            _load(net, graphs, gene)
            contract(net)
        elif net.state[NODES] > 2:
            contract_forks(net)
        sink, size, base = net.state[NODES] - 1, net.state[EDGES], out.edge_start[n_pieces]
        if sink == 1 and size:
            for index in range(size):
                out.src[base + index], out.dst[base + index] = 0, 1
                out.flow[base + index] = net.edge[index, FLOW]
                path[base + index] = net.edge[index, PATH]
            out.node_start[n_pieces + 1] = out.node_start[n_pieces] + 2
            out.edge_start[n_pieces + 1] = base + size
            gene_of[n_pieces], n_pieces = gene, n_pieces + 1
            continue
        count = _label_pieces(net, split, number, label)
        for piece in range(count):
            sinks[piece] = 1
        number[0] = 0
        for node in range(1, sink):
            number[node] = sinks[label[node]]
            sinks[label[node]] += 1
        for index in range(size):
            keys[index] = net.edge[index, SRC]
        group_into(keys, size, sink, offsets, by_src)
        for index in range(size):
            edge = by_src[index]
            keys[index] = label[_inner_end(net, edge)]
        group_into(keys, size, count, offsets, members)
        for index in range(size):
            edge, end = by_src[members[index]], base + index
            dst = net.edge[edge, DST]
            out.src[end], out.flow[end] = number[net.edge[edge, SRC]], net.edge[edge, FLOW]
            out.dst[end] = sinks[keys[members[index]]] if dst == sink else number[dst]
            path[end] = net.edge[edge, PATH]
        for piece in range(count):
            out.node_start[n_pieces + 1] = out.node_start[n_pieces] + sinks[piece] + 1
            out.edge_start[n_pieces + 1] = base + offsets[piece + 1]
            gene_of[n_pieces], n_pieces = gene, n_pieces + 1
    size = out.edge_start[n_pieces]
    out = Graphs(
        out.node_start[: n_pieces + 1],
        out.edge_start[: n_pieces + 1],
        out.src[:size],
        out.dst[:size],
        out.flow[:size],
    )
    return Pieces(out, gene_of[:n_pieces], path[:size], net.joins[: net.state[JOINS]])


@kernel
def merge_runs(graphs: Graphs) -> tuple[Pieces, Ints]:
    """The one contraction that keeps intervals and errors: each unbranched run becomes an edge.

    It gives one piece without flow for every gene, and each edge's run within the whole batch.
    """
    n_genes, n_edges = len(graphs.node_start) - 1, len(graphs.src)
    node_start, edge_start = filled(n_genes + 1, 0), filled(n_genes + 1, 0)
    src, dst, run_of = unfilled(n_edges), unfilled(n_edges), unfilled(n_edges)
    gene_of, path, joins = unfilled(n_genes), unfilled(n_edges), np.empty((n_edges, 2), np.int64)
    n_runs = n_joins = 0
    for gene in range(n_genes):
        graph, base = graph_of(graphs, gene), graphs.edge_start[gene]
        number, kept = filled(graph.n_nodes, -1), 0
        for node in range(graph.n_nodes):
            n_in = graph.in_start[node + 1] - graph.in_start[node]
            if n_in != 1 or graph.out_start[node + 1] - graph.out_start[node] != 1:
                number[node], kept = kept, kept + 1
        for edge in range(len(graph.src)):
            tail = graph.src[edge]
            if number[tail] >= 0:
                run, n_runs = n_runs, n_runs + 1
                src[run], path[run] = number[tail], ~edge
            else:
                run = run_of[base + graph.in_edge[graph.in_start[tail]]]
                joins[n_joins, 0], joins[n_joins, 1] = path[run], ~edge
                path[run], n_joins = n_joins, n_joins + 1
            run_of[base + edge], dst[run] = run, number[graph.dst[edge]]
        gene_of[gene] = gene
        node_start[gene + 1], edge_start[gene + 1] = node_start[gene] + kept, n_runs
    runs = Graphs(node_start, edge_start, src[:n_runs], dst[:n_runs], filled(n_runs, 0))
    return Pieces(runs, gene_of, path[:n_runs], joins[:n_joins]), run_of


@kernel
def lift(pieces: Pieces, paths: Paths, longest: int) -> Paths:
    """Paths of pieces as paths of their genes, none of which has more than `longest` edges."""
    gene, start = unfilled(paths.size), filled(paths.size + 1, 0)
    edges, end = unfilled(16 * paths.size), 0
    for path in range(paths.size):
        if end + longest >= len(edges):
            edges = resized(edges, 2 * (end + longest + 1))
        piece = paths.gene[path]
        for step in range(paths.start[path], paths.start[path + 1]):
            path_edges = pieces.path[pieces.graphs.edge_start[piece] + paths.edges[step]]
            end = spell_edges(pieces.joins, path_edges, edges, end)
        gene[path], start[path + 1] = pieces.gene[piece], end
    return Paths(paths.size, gene, resized(paths.weight, paths.size), start, edges)


@kernel
def path_lengths(pieces: Pieces, longest: int) -> Ints:
    """How many edges of its gene each edge of the pieces stands for."""
    lengths, edges = unfilled(len(pieces.path)), unfilled(longest + 1)
    for edge in range(len(lengths)):
        lengths[edge] = spell_edges(pieces.joins, pieces.path[edge], edges, 0)
    return lengths


@kernel
def fill_masks(
    masks: Masks, pieces: Pieces, graphs: Graphs, constraints: Constraints, chosen: Ints
) -> None:
    """Fill `masks.inside`, whose constraint i is the constraint `chosen[i]` of the genes."""
    for piece in range(len(pieces.gene)):
        if masks.start[piece] == masks.start[piece + 1]:
            continue
        graph, place = graph_of(graphs, pieces.gene[piece]), masks.first[piece]
        edges = unfilled(graph.n_nodes + 1)
        for index in range(masks.start[piece], masks.start[piece + 1]):
            inside = inside_edges(graph, constraints, chosen[index])
            for edge in range(pieces.graphs.edge_start[piece], pieces.graphs.edge_start[piece + 1]):
                masks.inside[place] = 1
                for step in range(spell_edges(pieces.joins, pieces.path[edge], edges, 0)):
                    masks.inside[place] &= inside[edges[step]]
                place += 1
