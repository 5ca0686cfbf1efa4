"""The Catfish heuristic (Shao and Kingsford): merge edges along equations, then go greedily.

Equations at one node come first, as they commit to no path between their edges.
"""

import numpy as np

from flowbatch.kernels.arrays import HUGE, filled
from flowbatch.kernels.fewest.equations import Sums, new_sums, next_equation, start_sums
from flowbatch.kernels.fewest.moves import (
    Workshop,
    finish_greedily,
    index_both_ends,
    merge_along_path,
    merge_equal_pairs,
    new_workshop,
    split_node,
)
from flowbatch.kernels.fewest.network import (
    DST,
    EDGES,
    FLOW,
    NODES,
    SRC,
    STEPS,
    Network,
    contract,
    copy_network,
    has_room,
    index_edges,
    load,
)
from flowbatch.kernels.fewest.reversal import MAX_LEVELS, make_adjacent
from flowbatch.kernels.graph import Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, kernel
from flowbatch.kernels.paths import Paths, no_paths

_LARGE = 5000
"""The budget grows with a graph up to this many edges."""


@hot
def _merge_closest(shop: Workshop, members: Ints, size: int, before: Ints, after: Ints) -> bool:
    """Merge the closest two edges on opposite sides of the equation that can be merged."""
    net, edge, passed = shop.net, shop.net.edge, -1
    while has_room(net):
        best = HUGE
        for pair in range(size * size):
            first, second = members[pair // size], members[pair % size]
            rank = (edge[second, SRC] - edge[first, DST]) * size * size + pair
            if shop.side[first] * shop.side[second] < 0 and passed < rank < best:
                best = rank
        if best == HUGE:
            break
        passed, first, second = best, members[best // size % size], members[best % size]
        if edge[first, DST] != edge[second, SRC]:
            make_adjacent(net, first, second, before, after)
            index_edges(net, SRC, shop.out_start, shop.out_edge)
        light = first if edge[first, FLOW] < edge[second, FLOW] else second
        if merge_along_path(shop, first, second):
            shop.side[light] = 0
            shop.side[first + second - light] *= edge[first + second - light, FLOW] > 0
            return True
    return False


@hot
def _use_equation(
    shop: Workshop, sums: Sums, saved: Network, members: Ints, before: Ints, after: Ints
) -> bool:
    """Merge all edges of the first equation that allows it and lowers the bound."""
    net = shop.net
    copy_network(saved, net)
    start_sums(shop, sums)
    while net.state[STEPS] < saved.state[STEPS] and next_equation(shop, sums):
        size = 0
        for edge in range(net.state[EDGES]):
            if shop.side[edge]:
                members[size], size = edge, size + 1
        while _merge_closest(shop, members, size, before, after):
            pass
        left = 0
        for index in range(size):
            left |= shop.side[members[index]]
        if not left:
            contract(net)
            if net.state[EDGES] - net.state[NODES] < saved.state[EDGES] - saved.state[NODES]:
                return True
        copy_network(net, saved)
        net.state[STEPS] += 4 * net.state[EDGES]
    return False


@kernel
def catfish_paths(graphs: Graphs, genes: Ints, tolerance: Ints, steps: int) -> Paths:
    """Decompose these genes. Each may spend `steps` steps for every edge on its equations."""
    paths = no_paths()
    before, after = np.empty((MAX_LEVELS, 3), np.int64), np.empty((MAX_LEVELS, 3), np.int64)
    for gene in genes:
        graph = graph_of(graphs, gene)
        size = len(graph.src)
        shop, sums, members = new_workshop(graph, tolerance[gene]), new_sums(size), filled(size, 0)
        net = shop.net
        saved = Network(filled(5, 0), np.empty((size, 4), np.int64), net.joins, net.node)
        budget = saved.state[STEPS] = steps * min(size, _LARGE)
        load(net, graph, graph.flow)
        while True:
            contract(net)
            if net.state[NODES] == 2 or not has_room(net) or net.state[STEPS] >= budget:
                break
            index_both_ends(shop)
            if merge_equal_pairs(shop) or split_node(shop, size):
                continue
            if not _use_equation(shop, sums, saved, members, before, after):
                break
        paths = finish_greedily(shop, graph.n_nodes, paths, gene)
    return paths
