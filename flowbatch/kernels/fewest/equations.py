"""Catfish's equations: two sets of edges with the same sum, found by a sparse subset-sum table.

Sets are tried by size, so small equations come first, and the cost does not grow with the flows.
An equation is trivial if every flow on the graph obeys it. One random flow tells which those are.
"""

from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import filled, scramble
from flowbatch.kernels.fewest.moves import Workshop
from flowbatch.kernels.fewest.network import DST, EDGES, FLOW, NODES, STEPS
from flowbatch.kernels.jit import Ints, hot, inner

SUM, PROBE, PARENT, LAST, SLOT = range(5)
"""The columns of a set: its sum in the flow and in the random flow, the set without its last edge,
that edge, and its place in the hash table."""
SIZE, BASE, NEXT, TOTAL = range(4)


class Sums(NamedTuple):
    """One set for each sum reached so far."""

    sets: Ints
    table: Ints
    probe: Ints
    cursor: Ints
    """How many sets there are, which is being extended, by which edge next, and the largest sum."""


@inner
def new_sums(n_edges: int) -> Sums:
    """A table with room for all pairs of edges of a small graph, and many triples."""
    size = min(n_edges**2, 4096) + n_edges + 1
    return Sums(
        np.empty((size, 5), np.int64), filled(4 * size, 0), filled(n_edges, 0), filled(4, 0)
    )


@hot
def start_sums(shop: Workshop, sums: Sums) -> None:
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
def next_equation(shop: Workshop, sums: Sums) -> bool:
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
