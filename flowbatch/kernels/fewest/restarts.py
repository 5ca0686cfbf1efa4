"""A randomised search for better answers: take some paths out, and decompose their flow again."""

from flowbatch.kernels.arrays import HUGE, filled, scramble
from flowbatch.kernels.fewest.bounds import sort_values
from flowbatch.kernels.fewest.moves import (
    Workshop,
    draw,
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
    TOLERANCE,
    contract,
    has_room,
    load,
    merge,
)
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, inner, kernel
from flowbatch.kernels.paths import Paths, add_path, no_paths


@hot
def _sort_flows(shop: Workshop) -> None:
    size = shop.net.state[EDGES]
    for edge in range(size):
        shop.groups.item[edge], shop.groups.value[edge] = edge, shop.net.edge[edge, FLOW]
    sort_values(shop.groups, size)
    shop.net.state[STEPS] += 16 * size


@hot
def _merge_distant_pair(shop: Workshop) -> bool:
    """Merge two edges with one flow, which are sorted, along a path that has room."""
    value, item, size = shop.groups.value, shop.groups.item, shop.net.state[EDGES]
    edge, tolerance, offset = shop.net.edge, shop.net.state[TOLERANCE], draw(shop, size)
    for turn in range(size):
        one = (turn + offset) % size
        for other in range(one + 1, min(size, one + 8)):
            if value[one] - value[other] > tolerance:
                break
            first, second = item[one], item[other]
            if edge[first, DST] > edge[second, SRC]:
                first, second = second, first
            if merge_along_path(shop, first, second):
                return True
    return False


@hot
def _occurs(value: Ints, size: int, wanted: int, tolerance: int) -> bool:
    low, high = 0, size
    while low < high:
        middle = (low + high) // 2
        if value[middle] > wanted + tolerance:
            low = middle + 1
        else:
            high = middle
    return low < size and value[low] >= wanted - tolerance


@hot
def _merge_neighbours(shop: Workshop) -> None:
    """Merge an edge into a node with one out, best so that the rest is a flow that occurs."""
    net, edge, size = shop.net, shop.net.edge, shop.net.state[EDGES]
    best, first, second = -1, 0, 0
    for node in range(1, net.state[NODES] - 1):
        for inward in shop.in_edge[shop.in_start[node] : shop.in_start[node + 1]]:
            for outward in shop.out_edge[shop.out_start[node] : shop.out_start[node + 1]]:
                rest = abs(edge[inward, FLOW] - edge[outward, FLOW])
                score = draw(shop, 1024)
                if score + 1024 > best:
                    score += 1024 * _occurs(shop.groups.value, size, rest, net.state[TOLERANCE])
                if score > best:
                    best, first, second = score, inward, outward
                net.state[STEPS] += 16
    if best < 0:  # Only the dead ends of dropped rounding are left, and contraction removes them.
        return
    merge(net, first, second, 0, True)


@hot
def _reduce(shop: Workshop, steps: int) -> None:
    """Make random moves, the surer kinds first, until every edge is a path."""
    net = shop.net
    while True:
        contract(net)
        if net.state[NODES] == 2 or not has_room(net) or net.state[STEPS] >= steps:
            return
        index_both_ends(shop)
        if draw(shop, 16) and merge_equal_pairs(shop):
            continue
        if split_node(shop, 3 + draw(shop, 4)):
            continue
        _sort_flows(shop)
        if not _merge_distant_pair(shop):
            _merge_neighbours(shop)


@inner
def _pick(shop: Workshop, graph: Graph, paths: Paths, flow: Ints) -> Ints:
    """Mark some paths, each of which meets one before it, and write their flow."""
    picked, touched = filled(paths.size, 0), filled(graph.n_nodes, 0)
    for edge in range(len(flow)):
        flow[edge] = 0
    wanted = 3 + draw(shop, min(paths.size, 40))
    for _ in range(min(wanted, paths.size)):
        best, chosen = -HUGE, 0
        for path in range(paths.size):
            if not picked[path]:
                meets, alone = 0, 0
                for edge in paths.edges[paths.start[path] : paths.start[path + 1]]:
                    meets |= touched[graph.src[edge]]
                    alone += graph.flow[edge] == paths.weight[path]
                score = draw(shop, 64) + 64 * meets - 16 * min(alone, 3)
                if score > best:
                    best, chosen = score, path
        picked[chosen] = 1
        for edge in paths.edges[paths.start[chosen] : paths.start[chosen + 1]]:
            flow[edge] += paths.weight[chosen]
            touched[graph.dst[edge]] = 1
        shop.net.state[STEPS] += 2 * paths.start[paths.size] + 4 * paths.size
    return picked


@inner
def _copy_path(target: Paths, source: Paths, path: int) -> Paths:
    edges = source.edges[source.start[path] : source.start[path + 1]]
    return add_path(target, source.gene[path], source.weight[path], edges, len(edges))


@kernel
def restart_paths(
    graphs: Graphs, gene: int, paths: Paths, tolerance: int, lower: int, steps: int, stop: Ints
) -> Paths:
    """A decomposition of one gene with no more paths than the given one.

    It ends at `lower` paths, after `steps` steps, or once another thread sets `stop[0]`. The random
    choices are seeded by the graph, so they repeat.
    """
    graph = graph_of(graphs, gene)
    shop, flow = new_workshop(graph, tolerance), filled(len(graph.src), 0)
    for edge in range(len(flow)):
        shop.seed[0] = scramble(shop.seed[0] + graph.flow[edge] + steps) // 2 + 1
    while paths.size > lower and shop.net.state[STEPS] < steps and not stop[0]:
        picked = _pick(shop, graph, paths, flow)
        load(shop.net, graph, flow)
        _reduce(shop, steps)
        trial = finish_greedily(shop, graph.n_nodes, no_paths(), gene)
        n_picked = 0
        for path in range(paths.size):
            n_picked += picked[path]
        if 0 < trial.size <= n_picked:
            for path in range(paths.size):
                if not picked[path]:
                    trial = _copy_path(trial, paths, path)
            paths = trial
    return paths
