"""The maximal paths that all node covers of at most so many paths have in common."""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, inner, kernel
from flowbatch.kernels.paths import Paths, add_path, no_paths
from flowbatch.kernels.safety.covers import measure, node_cover_flow, peel
from flowbatch.kernels.safety.shrinking import safe_reach
from flowbatch.kernels.safety.windows import add_maximal

WHOLE, TOO_FEW_PATHS, OUT_OF_STEPS, TOO_LARGE = range(4)


class Allowance(NamedTuple):
    """A cover may have `per_width` times the width, plus `plus`, paths."""

    per_width: int
    plus: int


@hot
def _only_way_in(graph: Graph, node: int) -> int:
    """The node's edge in, if it has just one and that is not a start; else -1."""
    edge = graph.in_edge[graph.in_start[node]]
    return edge if graph.in_start[node + 1] - graph.in_start[node] == 1 and graph.src[edge] else -1


@hot
def _only_way_out(graph: Graph, node: int) -> int:
    """The node's edge out, if it has just one and that is not an end; else -1."""
    edge = graph.out_start[node]
    is_only = graph.out_start[node + 1] == edge + 1 and graph.dst[edge] != graph.n_nodes - 1
    return edge if is_only else -1


@inner
def _cores(graph: Graph) -> Ints:
    """1 for one node of each maximal forced path.

    A node's forced path lies within a neighbour's if every path through that neighbour meets the
    node. Where this holds both ways the two have the same one, and the later node stands for it.
    """
    is_core = filled(graph.n_nodes, 1)
    for node in range(1, graph.n_nodes - 1):
        before, after = _only_way_in(graph, node), _only_way_out(graph, node)
        if after >= 0 and _only_way_in(graph, graph.dst[after]) < 0:
            is_core[graph.dst[after]] = 0
        if before >= 0:
            if _only_way_out(graph, graph.src[before]) >= 0:
                is_core[node] = is_core[graph.src[before]]
            is_core[graph.src[before]] = 0
    return is_core


@inner
def _add_forced(graph: Graph, gene: int, paths: Paths, max_nodes: int) -> tuple[Paths, bool]:
    """The list with the paths of all covers added, and whether they were within the limit.

    A path can be avoided by covering the nodes one at a time, unless some node forces it: so these
    are the nodes, each extended while there is only one way in and only one way out.
    """
    is_core, route, longer, total = _cores(graph), filled(2 * graph.n_nodes, 0), paths, 0
    for node in range(1, graph.n_nodes - 1):
        if not is_core[node]:
            continue
        begin = end = graph.n_nodes
        edge = _only_way_in(graph, node)
        while edge >= 0:
            begin -= 1
            route[begin], edge = edge, _only_way_in(graph, graph.src[edge])
        edge = _only_way_out(graph, node)
        while edge >= 0:
            route[end], end, edge = edge, end + 1, _only_way_out(graph, graph.dst[edge])
        total += end - begin + 1
        if total > max_nodes:
            return paths, False
        if begin == end:
            route[end], end = ~node, end + 1
        longer = add_path(longer, gene, 0, route[begin:], end - begin)
    return longer, True


@kernel
def find_cover_safe_paths(
    graphs: Graphs, genes: Ints, allowance: Allowance, steps: int, max_nodes: int
) -> tuple[Paths, Ints, Ints]:
    """The paths of these genes, how each gene ended, and its width where that was needed.

    From twice the width on, the limit makes no difference, and no cover has to be found.
    """
    paths, outcomes, widths = no_paths(), filled(len(genes), WHOLE), filled(len(genes), 0)
    for index in range(len(genes)):
        gene, graph = genes[index], graph_of(graphs, genes[index])
        if allowance.per_width < 2:
            load, split = node_cover_flow(graph)
            width, size = measure(graph, load)
            widths[index], extra = width, (allowance.per_width - 1) * width + allowance.plus
            if extra < width:
                if extra < 0 or size > max_nodes:
                    outcomes[index] = TOO_FEW_PATHS if extra < 0 else TOO_LARGE
                    continue
                cover = peel(graph, load, gene, no_paths())
                reach, whole = safe_reach(graph, split, cover, extra, steps)
                paths, fits = add_maximal(graph, cover.edges, reach, gene, paths, max_nodes)
                outcomes[index] = TOO_LARGE if not fits else WHOLE if whole else OUT_OF_STEPS
                continue
        paths, fits = _add_forced(graph, gene, paths, max_nodes)
        outcomes[index] = WHOLE if fits else TOO_LARGE
    return paths, outcomes, widths
