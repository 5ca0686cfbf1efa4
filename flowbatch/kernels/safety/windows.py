"""From the safe stretches of one solution to the maximal safe paths of the gene.

Whatever is in all solutions is in this one. Its paths lie end to end in `edges`, and `reach[i]` is
the number of edges in the longest safe stretch from place i: 0 if that edge is not safe, or only
ties a node to the added source or sink.
"""

from flowbatch.kernels.arrays import filled, group_by, scramble
from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Ints, hot, inner
from flowbatch.kernels.paths import Paths, add_path


@hot
def _same(edges: Ints, sums: Ints, one: int, other: int, length: int) -> bool:
    if sums[one + length] - sums[one] != sums[other + length] - sums[other]:
        return False
    for step in range(length):
        if edges[one + step] != edges[other + step]:
            return False
    return True


@hot
def _is_outdone(edges: Ints, sums: Ints, reach: Ints, begin: int, rivals: Ints) -> bool:
    """Whether the stretch from `begin` occurs earlier too, or inside a longer one."""
    length = reach[begin]
    for rival in rivals:
        longer = reach[rival] > length or reach[rival - 1] > length
        wins = reach[rival] >= length and (longer or rival < begin)
        if wins and _same(edges, sums, begin, rival, length):
            return True
    return False


@inner
def add_maximal(
    graph: Graph, edges: Ints, reach: Ints, gene: int, paths: Paths, max_nodes: int
) -> tuple[Paths, bool]:
    """The list with the maximal safe paths added, and whether they were within the limit.

    A node that lies on none of them is added alone, as `~node`.
    """
    size = len(reach)
    sums = filled(size + 1, 0)  # Of hashes, by which unequal stretches are told apart at once.
    for place in range(size):
        sums[place + 1] = sums[place] + (scramble(edges[place]) >> 32)
    offsets, places = group_by(edges, size, len(graph.src))
    covered, longer, total = filled(graph.n_nodes, 0), paths, 0
    for begin in range(size):
        edge, length = edges[begin], reach[begin]
        if length == 0:
            continue
        covered[graph.src[edge]] = covered[graph.dst[edge]] = 1
        rivals = places[offsets[edge] : offsets[edge + 1]]
        if reach[begin - 1] <= length and not _is_outdone(edges, sums, reach, begin, rivals):
            total += length + 1
            if total > max_nodes:
                return paths, False
            longer = add_path(longer, gene, 0, edges[begin:], length)
    for node in range(1, graph.n_nodes - 1):
        if not covered[node]:
            longer = add_path(longer, gene, 0, filled(1, ~node), 1)
    return longer, True
