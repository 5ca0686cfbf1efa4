"""The Catfish heuristic (Shao and Kingsford): merge edges along equations, then go greedily.

An equation is two sets of edges with the same sum. Those at one node come first, as they commit to
no path between their edges. The others come from a sparse subset-sum table by size of set, whose
cost does not grow with the flows. An equation is trivial if every flow on the graph obeys it, and
one random flow tells which those are.

Two nodes are a closed pair if the part of the graph between them touches the rest only there.
Running that part backwards leaves the decompositions as they were, up to the order of their edges,
and so brings two distant edges together at no cost.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import HUGE, filled, scramble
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
from flowbatch.kernels.graph import Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, inner, kernel
from flowbatch.kernels.paths import Paths, no_paths

SUM, PROBE, PARENT, LAST, SLOT = range(5)
"""The columns of a set: its sum in the flow and in the random flow, the set without its last edge,
that edge, and its place in the hash table."""
SIZE, BASE, NEXT, TOTAL = range(4)


class SubsetSums(NamedTuple):
    """One set for each sum reached so far."""

    sets: Ints
    table: Ints
    probe: Ints
    cursor: Ints
    """How many sets there are, which is being extended, by which edge next, and the largest sum."""


@inner
def new_sums(n_edges: int) -> SubsetSums:
    """A table with room for all pairs of edges of a small graph, and many triples."""
    size = min(n_edges**2, 4096) + n_edges + 1
    return SubsetSums(
        np.empty((size, 5), np.int64), filled(4 * size, 0), filled(n_edges, 0), filled(4, 0)
    )


@hot
def start_sums(shop: Workshop, sums: SubsetSums) -> None:
    """Empty the table, and draw a random flow, in arithmetic that wraps around."""
    net = shop.net
    for index in range(1, sums.cursor[SIZE]):
        sums.table[sums.sets[index, SLOT]] = 0
    sums.sets[0, SUM] = sums.sets[0, PROBE] = 0
    sums.cursor[SIZE], sums.cursor[BASE], sums.cursor[NEXT], sums.cursor[TOTAL] = 1, 0, 0, 0
    for node in range(net.state[NODES]):
        net.node[0, node] = scramble(~node) if node == 0 else 0
    for node in range(net.state[NODES] - 1):
        for index in range(shop.out_start[node], shop.out_start[node + 1]):
            edge = shop.out_edge[index]
            last = index == shop.out_start[node + 1] - 1
            sums.probe[edge] = net.node[0, node] if last else scramble(edge)
            net.node[0, node] -= sums.probe[edge]
            net.node[0, net.edge[edge, DST]] += sums.probe[edge]
            sums.cursor[TOTAL] += net.edge[edge, FLOW] if node == 0 else 0


@hot
def next_equation(shop: Workshop, sums: SubsetSums) -> bool:
    """Write the next equation that is not trivial into `shop.side`, if the table yields one."""
    net, sets, cursor = shop.net, sums.sets, sums.cursor
    while cursor[SIZE] < len(sets):
        if cursor[NEXT] == net.state[EDGES]:
            cursor[BASE] += 1
            if cursor[BASE] == cursor[SIZE]:
                break
            cursor[NEXT] = sets[cursor[BASE], LAST] + 1
            continue
        base, edge = cursor[BASE], cursor[NEXT]
        cursor[NEXT] += 1
        net.state[STEPS] += 8
        total, probe = sets[base, SUM] + net.edge[edge, FLOW], sets[base, PROBE] + sums.probe[edge]
        if total > cursor[TOTAL]:
            continue
        slot = scramble(total) % len(sums.table)
        while sums.table[slot] and sets[sums.table[slot], SUM] != total:
            slot = (slot + 1) % len(sums.table)
        twin, new = sums.table[slot], cursor[SIZE]
        sets[new, SUM], sets[new, PROBE], sets[new, SLOT] = total, probe, slot
        sets[new, PARENT], sets[new, LAST] = base, edge
        if not twin:
            sums.table[slot], cursor[SIZE] = new, new + 1
        elif sets[twin, PROBE] != probe and _write_sides(shop, sets, new, twin):
            return True
    return False


@hot
def _write_sides(shop: Workshop, sets: Ints, left: int, right: int) -> bool:
    """False if the sets share an edge: without it, the equation has come up before."""
    for edge in range(shop.net.state[EDGES]):
        shop.side[edge] = 0
    shop.net.state[STEPS] += shop.net.state[EDGES] // 4
    while left:
        shop.side[sets[left, LAST]], left = 1, sets[left, PARENT]
    while right:
        if shop.side[sets[right, LAST]]:
            return False
        shop.side[sets[right, LAST]], right = -1, sets[right, PARENT]
    return True


MAX_LEVELS = 16
"""How many nested closed pairs are tried around an edge."""

INSIDE, NUMBER = 0, 1  # Rows of `Network.node`.


@hot
def _grow(net: Network, fixed: int, moved: int) -> int:
    """The end of the smallest closed pair that has the end `fixed` and holds `moved`, or -1.

    It marks the nodes inside.
    """
    edge, node, sink = net.edge, net.node, net.state[NODES] - 1
    forward = 1 if moved > fixed else -1
    if moved == 0 or moved == sink:
        return -1
    for index in range(sink + 1):
        node[INSIDE, index] = index == moved
    end, growing = moved, True
    while growing:
        growing = False
        net.state[STEPS] += 2 * net.state[EDGES]
        for index in range(net.state[EDGES]):
            src, dst = edge[index, SRC], edge[index, DST]
            if node[INSIDE, src] == node[INSIDE, dst] or not edge[index, FLOW]:
                continue
            other = dst if node[INSIDE, src] else src
            if other in (fixed, end):
                continue
            if (other - fixed) * forward < 0:
                return -1
            if (other - end) * forward > 0:
                other, end = end, other
            node[INSIDE, other], growing = 1, True
    return end if end != moved else -1


@hot
def _holds(net: Network, edge: int) -> bool:
    return (net.node[INSIDE, net.edge[edge, SRC]] | net.node[INSIDE, net.edge[edge, DST]]) != 0


@hot
def _reverse(net: Network, start: int, end: int) -> None:
    """Reverse the closed pair whose inner nodes are marked."""
    edge, node = net.edge, net.node
    node[NUMBER, start], node[NUMBER, end], mirror = end, start, end
    for index in range(start + 1, end):
        if node[INSIDE, index]:
            mirror -= 1
            while not node[INSIDE, mirror]:
                mirror -= 1
            node[NUMBER, index] = mirror
    for index in range(net.state[EDGES]):
        if edge[index, FLOW] and _holds(net, index):
            src, dst = edge[index, SRC], edge[index, DST]
            edge[index, SRC], edge[index, DST] = node[NUMBER, dst], node[NUMBER, src]


@hot
def _climb(net: Network, edge: int, avoid: int, near: int, levels: Ints) -> int:
    """List ever larger closed pairs to whose ends reversals can bring an edge, and count them.

    Row i holds a pair's start and end, and the end that it keeps of the pair before. None holds
    the edge `avoid`. They grow at the `near` end wherever they can.
    """
    levels[0, SRC], levels[0, DST], count = net.edge[edge, SRC], net.edge[edge, DST], 1
    while count < MAX_LEVELS:
        for turn in range(3):
            if turn == 2:
                return count
            grown = near ^ turn
            end = _grow(net, levels[count - 1, 1 - grown], levels[count - 1, grown])
            if end >= 0 and not _holds(net, avoid):
                levels[count, grown], levels[count, 2] = end, 1 - grown
                levels[count, 1 - grown] = levels[count - 1, 1 - grown]
                count += 1
                break
    return count


@hot
def _carry(net: Network, levels: Ints, top: int, goal: int) -> None:
    """Bring the edge at level 0 to the `goal` end of the pair at level `top`."""
    for level in range(1, top + 1):
        kept, wanted = levels[level, 2], goal if level == top else levels[level + 1, 2]
        if wanted != kept:
            _grow(net, levels[level, kept], levels[level - 1, 1 - kept])
            _reverse(net, levels[level, SRC], levels[level, DST])


@hot
def make_adjacent(net: Network, first: int, second: int, before: Ints, after: Ints) -> bool:
    """Try to make `first` end where `second` starts. `before` and `after` are scratch levels."""
    n_before, n_after = (
        _climb(net, first, second, DST, before),
        _climb(net, second, first, SRC, after),
    )
    for lower in range(n_before):
        for upper in range(n_after):
            if before[lower, DST] == after[upper, SRC]:
                _carry(net, before, lower, DST)
                _carry(net, after, upper, SRC)
                return True
    return False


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
    shop: Workshop, sums: SubsetSums, saved: Network, members: Ints, before: Ints, after: Ints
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
    no_sums = new_sums(0)
    for gene in genes:
        graph = graph_of(graphs, gene)
        size = len(graph.src)
        shop, sums, members = new_workshop(graph, tolerance[gene]), no_sums, filled(size, 0)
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
            if not len(sums.probe):  # The table is large, and most graphs never need it.
                sums = new_sums(size)
            if not _use_equation(shop, sums, saved, members, before, after):
                break
        paths = finish_greedily(shop, graph.n_nodes, paths, gene)
    return paths
