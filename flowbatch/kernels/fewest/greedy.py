"""Greedy-width and greedy-length (Vatinlen, Chauvet, Chrétienne and Mahey)."""

from typing import NamedTuple

from flowbatch.kernels.arrays import HUGE, filled, resized, unfilled
from flowbatch.kernels.graph import Graphs
from flowbatch.kernels.jit import Ints, hot, inner, kernel
from flowbatch.kernels.paths import Paths

_MAX_WORK = 2_000_000_000  # Paths times edges.
_MAX_LENGTH = 50_000_000  # Of all paths together.

_DONE, _SIZE, _GIVEN = range(3)
"""The places of `_Greedy.state`."""


class _Greedy(NamedTuple):
    """The work on a batch, which stops when the list of paths is full and goes on in a longer."""

    graphs: Graphs
    length: Ints
    state: Ints
    """The genes that are done, the paths so far, and those before this gene; -1 between genes."""
    rest: Ints
    """The gene's flow that no path has taken yet."""
    score: Ints
    best_edge: Ints


@hot
def _choose_edges(work: _Greedy, first: int, n_edges: int, sink: int) -> bool:
    """Find each node's edge on its widest path, or given lengths its shortest; False if none."""
    graphs, length, _, rest, score, best_edge = work
    for node in range(sink):
        score[node] = 0
    score[sink] = HUGE
    for edge in range(n_edges - 1, -1, -1):
        node, ahead = graphs.src[first + edge], score[graphs.dst[first + edge]]
        value = min(ahead, rest[edge])
        if len(length) and value:
            value = ahead - length[first + edge]
        if value >= score[node]:
            score[node], best_edge[node] = value, edge
    return bool(score[0])


@hot
def _take_paths(work: _Greedy, gene: int, tolerance: int, paths: Paths) -> bool:
    """Add a gene's paths, first those of one edge. False if the list is full before the last."""
    graphs, _, state, rest, _, best_edge = work
    first, size, start, edges = graphs.edge_start[gene], state[_SIZE], paths.start, paths.edges
    n_edges = graphs.edge_start[gene + 1] - first
    sink = graphs.node_start[gene + 1] - graphs.node_start[gene] - 1
    if state[_GIVEN] < 0:
        if start[size] + n_edges > len(edges):
            return False
        for edge in range(n_edges):
            rest[edge] = graphs.flow[first + edge]
            if graphs.src[first + edge] == 0 and graphs.dst[first + edge] == sink and rest[edge]:
                paths.gene[size], paths.weight[size], rest[edge] = gene, rest[edge], 0
                edges[start[size]], start[size + 1], size = edge, start[size] + 1, size + 1
        state[_GIVEN] = state[_SIZE]
    given = state[_GIVEN]
    while sink > 1 and _choose_edges(work, first, n_edges, sink):
        if (size - given) * n_edges > _MAX_WORK or start[size] - start[given] > _MAX_LENGTH:
            size = given
            break
        if start[size] + sink > len(edges):
            state[_SIZE] = size
            return False
        node, end, weight = 0, start[size], HUGE
        while node != sink:
            edge = best_edge[node]
            edges[end], end, weight = edge, end + 1, min(weight, rest[edge])
            node = graphs.dst[first + edge]
        for step in range(start[size], end):
            left = rest[edges[step]] - weight
            rest[edges[step]] = left if left > tolerance else 0
        paths.gene[size], paths.weight[size], start[size + 1], size = gene, weight, end, size + 1
    state[_SIZE], state[_GIVEN] = size, -1
    return True


@hot
def _fill(work: _Greedy, genes: Ints, tolerance: Ints, paths: Paths) -> bool:
    """Add the paths of the genes that are left. False if the list is full before the last."""
    while work.state[_DONE] < len(genes):
        gene = genes[work.state[_DONE]]
        if not _take_paths(work, gene, tolerance[gene], paths):
            return False
        work.state[_DONE] += 1
    return True


@kernel
def greedy_paths(graphs: Graphs, genes: Ints, length: Ints, tolerance: Ints) -> Paths:
    """Decompose these genes by greedy-width, or by greedy-length if every edge has a `length`.

    An edge is spent once no more than `tolerance` is left of it. A gene that is past the limits of
    size gets no path at all.
    """
    most_edges, most_nodes, room = 0, 0, 8
    for gene in genes:
        n_edges = graphs.edge_start[gene + 1] - graphs.edge_start[gene]
        most_edges, room = max(most_edges, n_edges), room + n_edges
        most_nodes = max(most_nodes, graphs.node_start[gene + 1] - graphs.node_start[gene])
    state = filled(3, 0)
    state[_GIVEN] = -1
    work = _Greedy(
        graphs, length, state, unfilled(most_edges), unfilled(most_nodes), unfilled(most_nodes)
    )
    # Every path spends an edge, so only the room for the paths' edges can run out.
    paths = Paths(0, unfilled(room), unfilled(room), unfilled(room + 1), unfilled(2 * room))
    paths.start[0] = 0
    while not _fill(work, genes, tolerance, paths):
        edges = resized(paths.edges, 2 * len(paths.edges))
        paths = Paths(0, paths.gene, paths.weight, paths.start, edges)
    return Paths(state[_SIZE], paths.gene, paths.weight, paths.start, paths.edges)


@inner
def greedy_width(n_nodes: int, src: Ints, dst: Ints, flow: Ints, tolerance: int) -> Paths:
    """The greedy-width paths of one graph, whose edges are sorted by `src`."""
    node_start, edge_start = filled(2, 0), filled(2, 0)
    node_start[1], edge_start[1] = n_nodes, len(src)
    alone = Graphs(node_start, edge_start, src, dst, flow)
    return greedy_paths(alone, filled(1, 0), flow[:0], filled(1, tolerance))
