"""Catfish's reversal of closed pairs, which brings two distant edges together at no cost.

Two nodes are a closed pair if the part of the graph between them touches the rest only there.
Running that part backwards leaves the decompositions as they were, up to the order of their edges.
"""

from flowbatch.kernels.fewest.network import DST, EDGES, FLOW, NODES, SRC, STEPS, Network
from flowbatch.kernels.jit import Ints, hot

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
