"""The heaviest edge into and out of every node, as two forests over a whole batch.

After Khan and Tomescu, "Optimizing Safe Flow Decompositions in DAGs". An edge is *in-heavy* if it
is its head's heaviest incoming edge, else *in-light*; *out-heavy* and *out-light* likewise. No path
of positive excess has an in-light edge before an out-light one. So every safe path is one edge,
extended backwards along in-heavy edges and forwards along out-heavy ones.

Nodes and edges are numbered through the batch. The forests leave out the edges at the added source
and sink, whose flow only counts as leaking away.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import filled, unfilled
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, hot, inner, kernel


class Forest(NamedTuple):
    """Each node's way along heavy edges in one direction."""

    edge: Ints
    """The heavy edge; -1 at a root."""
    parent: Ints
    """That edge's other end; a root is its own parent."""
    depth: Ints
    loss: Ints
    """The excess that a path loses when it is extended from this node to the root."""
    jump: Ints
    """An ancestor at a skew-binary distance, by which a search takes logarithmic time."""


class Forests(NamedTuple):
    """A batch's edges, the flow through its nodes, and both forests."""

    src: Ints
    dst: Ints
    flow: Ints
    through: Ints
    back: Forest
    ahead: Forest


@inner
def _link(heavy: Ints, far_end: Ints, flow: Ints, through: Ints, backwards: bool) -> Forest:
    size = len(heavy)
    block = np.empty((4, size), np.int64)
    parent, depth, loss, jump = block[0], block[1], block[2], block[3]
    for index in range(size):
        node = index if backwards else size - 1 - index
        parent[node], depth[node], loss[node], jump[node] = node, 0, 0, node
        if heavy[node] >= 0:
            above = far_end[heavy[node]]
            parent[node], depth[node] = above, depth[above] + 1
            loss[node] = loss[above] + through[node] - flow[heavy[node]]
            hop = jump[above]
            doubles = depth[above] - depth[hop] == depth[hop] - depth[jump[hop]]
            jump[node] = above + (jump[hop] - above) * doubles
    return Forest(heavy, parent, depth, loss, jump)


@kernel
def grow_forests(graphs: Graphs) -> Forests:
    """Both forests, in linear time. Of equally heavy edges the first counts as the heavy one."""
    n_genes, flow = len(graphs.node_start) - 1, graphs.flow
    n_nodes = graphs.node_start[n_genes]
    src, dst, through = unfilled(len(flow)), unfilled(len(flow)), filled(n_nodes, 0)
    heavy_in, heavy_out = filled(n_nodes, -1), filled(n_nodes, -1)
    most_in, most_out = filled(n_nodes, -1), filled(n_nodes, -1)
    for gene in range(n_genes):
        source, sink = graphs.node_start[gene], graphs.node_start[gene + 1] - 1
        for edge in range(graphs.edge_start[gene], graphs.edge_start[gene + 1]):
            tail, head = source + graphs.src[edge], source + graphs.dst[edge]
            src[edge], dst[edge] = tail, head
            through[tail] += flow[edge]
            if tail == source or head == sink:
                continue
            # Sums in place of branches, which the processor could not predict.
            heavy_in[head] += (edge - heavy_in[head]) * (flow[edge] > most_in[head])
            heavy_out[tail] += (edge - heavy_out[tail]) * (flow[edge] > most_out[tail])
            most_in[head] = max(most_in[head], flow[edge])
            most_out[tail] = max(most_out[tail], flow[edge])
    back = _link(heavy_in, src, flow, through, True)
    return Forests(src, dst, flow, through, back, _link(heavy_out, dst, flow, through, False))


@hot
def climb(forest: Forest, key: Ints, node: int, least: int) -> int:
    """The farthest ancestor with a key of at least `least`. Keys must not rise towards the root.

    It takes no more steps than the distance covered, nor more than O(log n).
    """
    while forest.parent[node] != node and key[forest.parent[node]] >= least:
        node = forest.jump[node] if key[forest.jump[node]] >= least else forest.parent[node]
    return node


@hot
def trace(forests: Forests, edge: int, first: int, last: int, path: Ints, begin: int) -> int:
    """Write the path from `first` over `edge` to `last` into `path[begin:]`, and give its end."""
    back, ahead = forests.back, forests.ahead
    node = forests.src[edge]
    end = begin + back.depth[node] - back.depth[first]
    for place in range(end - 1, begin - 1, -1):
        path[place], node = back.edge[node], back.parent[node]
    path[end], end, node = edge, end + 1, forests.dst[edge]
    while node != last:
        path[end], end, node = ahead.edge[node], end + 1, ahead.parent[node]
    return end
