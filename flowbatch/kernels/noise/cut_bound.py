"""The cut bound for loads that are only known to lie within limits.

Every path has one edge of a cut near the source and one of a cut near the sink, and so links the
two. Linked edges form groups that take in what they give out, and n edges take n - 1 links.
"""

import numpy as np

from flowbatch.kernels.arrays import filled, root_of, scramble, sorted_order
from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Ints, Matrix, hot, inner, kernel

_MAX_ITEMS = 62
_MAX_LOAD = 1 << 54
_SLOTS = 1 << 16

REST, LOW, HIGH, LINKS, NEXT, STARTS, ENDS = range(7)
"""The columns of a frame: the items without a group, the limits on what the open group takes in
beyond what it gives out, the links left, the next item to try or -1 to try closing the group, and
the starts and ends in `REST` that need a path."""


@hot
def _push(stack: Matrix, depth: int, low: Ints, high: Ints, item: int, joins: bool) -> None:
    """Have an item join the open group, or else begin the next."""
    frame, new = stack[depth], stack[depth + 1]
    new[REST], new[LINKS], new[NEXT] = frame[REST] ^ 1 << item, frame[LINKS] - joins, ~item
    new[LOW], new[HIGH] = joins * frame[LOW] + low[item], joins * frame[HIGH] + high[item]
    new[STARTS], new[ENDS] = frame[STARTS] - (low[item] > 0), frame[ENDS] - (high[item] < 0)


@inner
def _fewest_links(low: Ints, high: Ints, steps: int) -> tuple[int, int]:
    """A bound on the links of these items, which is exact if steps are left; and those steps.

    Ends have negative limits. The items come by falling size.
    """
    size, starts, ends = len(low), 0, 0
    for item in range(size):
        starts, ends = starts + (low[item] > 0), ends + (high[item] < 0)
    links = max(starts, ends)
    if size > _MAX_ITEMS or max(high[0], -low[0]) > _MAX_LOAD:
        return links, steps
    stack, failed = np.empty((size + 2, 7), np.int64), filled(2 * _SLOTS, 0)
    while links < size - 1:
        root, depth = stack[0], 0
        root[REST], root[LOW], root[HIGH], root[NEXT] = (1 << size) - 1, 0, 0, ~size
        root[LINKS], root[STARTS], root[ENDS] = links, starts, ends
        while depth >= 0:
            steps -= 8
            if steps < 0:
                return links, 0
            frame = stack[depth]
            rest, item = frame[REST], frame[NEXT]
            if item < 0:
                if max(frame[STARTS], frame[ENDS]) > frame[LINKS]:
                    depth -= 1
                    continue
                frame[NEXT], slot = -item, 2 * (scramble(rest) % _SLOTS)
                if frame[LOW] <= 0 <= frame[HIGH]:
                    if not rest:
                        return links, steps
                    if failed[slot] != rest or failed[slot + 1] < frame[LINKS]:
                        failed[slot], failed[slot + 1], item = rest, frame[LINKS], 0
                        while not rest >> item & 1:
                            item += 1
                        _push(stack, depth, low, high, item, False)
                        depth += 1
                continue
            while item < size and not rest >> item & 1:
                item += 1
            # An item that joins takes a link, and one that stays half a link.
            room = 2 * frame[LINKS] - frame[STARTS] - frame[ENDS]
            lacking = max(frame[LOW], -frame[HIGH])
            if item >= size or lacking > room * max(high[item], -low[item]):
                depth -= 1
                continue
            frame[NEXT] = item + 1
            _push(stack, depth, low, high, item, True)
            depth += 1
        links += 1
    return links, steps


@kernel
def cut_bound(graph: Graph, low: Ints, high: Ints, steps: int) -> int:
    """No fewer paths put a load within these limits on every edge.

    The cuts lie past the nodes to which there is one way from the source, and before those from
    which there is one to the sink. Each connected part between them is bounded alone.
    """
    size, sink = len(low), graph.n_nodes - 1
    early, late, parent = filled(sink + 1, 0), filled(sink + 1, 0), filled(sink + 1, 0)
    early[0] = late[sink] = 1
    for node in range(1, sink):
        back, parent[node] = sink - node, node
        if graph.in_start[node + 1] - graph.in_start[node] == 1:
            early[node] = early[graph.src[graph.in_edge[graph.in_start[node]]]]
        if graph.out_start[back + 1] - graph.out_start[back] == 1:
            late[back] = late[graph.dst[graph.out_start[back]]]
    for node in range(1, sink):
        late[node] &= 1 - early[node]
    part, keys, bound = filled(size, sink), filled(size, 0), 0
    for edge in range(size):
        src, dst = graph.src[edge], graph.dst[edge]
        if not early[src] and not late[dst]:
            parent[root_of(parent, dst)] = root_of(parent, src)
        keys[edge] = -high[edge]
    for edge in range(size):
        src, dst = graph.src[edge], graph.dst[edge]
        is_start, is_end = early[src] > early[dst], late[dst] > late[src]
        bound += is_start and is_end and low[edge] > 0
        if is_start != is_end:
            part[edge] = root_of(parent, dst if is_start else src)
    order = sorted_order(keys, size)
    for place in range(size):
        keys[place] = part[order[place]]
    least, most, count = filled(size, 0), filled(size, 0), 0
    by_part = sorted_order(keys, size)
    for place in range(size):
        edge = order[by_part[place]]
        if part[edge] == sink:
            break
        is_start = early[graph.src[edge]]
        least[count], most[count] = (
            (low[edge], high[edge]) if is_start else (-high[edge], -low[edge])
        )
        count += 1
        if place + 1 == size or keys[by_part[place + 1]] != part[edge]:
            links, steps = _fewest_links(least[:count], most[:count], steps)
            bound, count = bound + links, 0
    return bound
