"""Candidate transcripts: edges and fragments extended to whole paths, and paths crossed over."""

from typing import NamedTuple

from flowbatch.kernels.arrays import filled, hash_slots, scramble, sorted_order
from flowbatch.kernels.assembly.reads import Reads
from flowbatch.kernels.graph import Graph, Graphs, graph_of
from flowbatch.kernels.jit import Ints, hot, inner, kernel
from flowbatch.kernels.paths import Paths, add_path, no_paths


class Room(NamedTuple):
    """How many paths each gene may get."""

    usual: Ints
    most: Ints
    """With those that grow from sure seeds."""
    sure: Ints
    """The least flow of such a seed: a long read, or an edge that no path has yet."""


class _Ways(NamedTuple):
    """The edge by which a path goes on from each node. Row 1 ends it within the exon, if it can."""

    back: Ints
    ahead: Ints


@hot
def _is_new(seen: Ints, route: Ints, length: int) -> bool:
    """Enter a route into a set of hashes."""
    key = 0
    for step in range(length):
        key = key * 1_000_003 + route[step] + 1 & (1 << 42) - 1
    slot = scramble(key) & len(seen) - 1
    while seen[slot] >= 0 and seen[slot] != key:
        slot = slot + 1 & len(seen) - 1
    is_new, seen[slot] = seen[slot] < 0, key
    return is_new


@inner
def _heaviest_ways(graph: Graph, is_junction: Ints) -> _Ways:
    size = graph.n_nodes
    back, ahead = filled(2 * size, -1), filled(2 * size, -1)
    for edge in range(len(graph.src)):
        src, dst, flow = graph.src[edge], graph.dst[edge], graph.flow[edge]
        if back[dst] < 0 or flow > graph.flow[back[dst]]:
            back[dst] = edge
        if ahead[src] < 0 or flow > graph.flow[ahead[src]]:
            ahead[src] = edge
        if back[size + dst] < 0 and not is_junction[edge] and (src == 0 or back[size + src] >= 0):
            back[size + dst] = edge
    for edge in range(len(graph.src) - 1, -1, -1):
        src, dst = graph.src[edge], graph.dst[edge]
        if dst == size - 1 or (
            ahead[size + src] < 0 and not is_junction[edge] and ahead[size + dst] >= 0
        ):
            ahead[size + src] = edge
    return _Ways(back, ahead)


@hot
def _widest_between(graph: Graph, first: int, last: int, width: Ints, way: Ints) -> bool:
    """Write to `way` the edge that leaves each node for `last`. False if `first` has none."""
    width[last] = 1 << 62
    for node in range(last - 1, first - 1, -1):
        width[node] = 0
        for edge in range(graph.out_start[node], graph.out_start[node + 1]):
            if graph.dst[edge] <= last:
                through = min(graph.flow[edge], width[graph.dst[edge]])
                if through > width[node]:
                    width[node], way[node] = through, edge
    return width[first] > 0


@hot
def _spell_fragment(
    graph: Graph, reads: Reads, fragment: int, core: Ints, width: Ints, way: Ints
) -> int:
    """Write a fragment's edges, with the widest between its runs. Gives their number, or -1."""
    fragments, size = reads.fragments, 0
    for step in range(fragments.first[fragment] + 1, fragments.first[fragment + 1]):
        node, edge, last = fragments.node[step - 1], fragments.edge[step], fragments.node[step]
        if edge >= 0 and graph.src[edge] == node:
            core[size], size = edge, size + 1
        elif not _widest_between(graph, node, last, width, way):
            return -1
        else:
            while node != last:
                core[size], size, node = way[node], size + 1, graph.dst[way[node]]
    return size


@hot
def _extend(
    graph: Graph, ways: _Ways, ends: int, first: int, core: Ints, n_core: int, route: Ints
) -> int:
    """Write the whole path around a core, and give its length or 0. The two bits of `ends` ask
    for a start and an end within the core's outer exons."""
    back, ahead = (ends & 1) * graph.n_nodes, (ends >> 1) * graph.n_nodes
    node, size = first, 0
    while node:
        if ways.back[back + node] < 0:
            return 0
        route[size] = ways.back[back + node]
        node, size = graph.src[route[size]], size + 1
    for step in range(size // 2):
        route[step], route[size - 1 - step] = route[size - 1 - step], route[step]
    node = first
    for step in range(n_core):
        route[size], size, node = core[step], size + 1, graph.dst[core[step]]
    while node != graph.n_nodes - 1:
        if ways.ahead[ahead + node] < 0:
            return 0
        route[size] = ways.ahead[ahead + node]
        node, size = graph.dst[route[size]], size + 1
    return size


@kernel
def extended_paths(graphs: Graphs, reads: Reads, genes: Ints, room: Room, unit: int) -> Paths:
    """Each gene's edges and fragments, the heaviest first, extended along the heaviest edges.

    A gene gets paths while it has `room`, each with the weight of what it grew from, where a
    fragment weighs `unit`. A long read also gives the paths that end where it does.
    """
    paths, fragments = no_paths(), reads.fragments
    for gene in genes:
        graph = graph_of(graphs, gene)
        ways = _heaviest_ways(graph, reads.is_junction[graphs.edge_start[gene] :])
        low, n_edges = fragments.start[graphs.node_start[gene]], len(graph.src)
        size = n_edges + fragments.start[graphs.node_start[gene + 1]] - low
        keys, seen = filled(size, 0), hash_slots(min(room.most[gene], 4 * size))
        is_held, usual = filled(n_edges, 0), paths.size + room.usual[gene]
        most = paths.size + room.most[gene]
        for seed in range(size):
            number = fragments.number[low + seed - n_edges] if seed >= n_edges else 0.0
            keys[seed] = -graph.flow[seed] if seed < n_edges else -int(unit * number)
        core, route = filled(graph.n_nodes, 0), filled(graph.n_nodes, 0)
        width, way = filled(graph.n_nodes, 0), filled(graph.n_nodes, 0)
        n_tries = 50 * room.usual[gene]
        for seed in sorted_order(keys, size):
            is_new = not is_held[seed] if seed < n_edges else reads.is_long[gene]
            is_sure = is_new and -keys[seed] >= room.sure[gene]
            end, n_tries = most if is_sure else usual, n_tries - 1
            if paths.size >= end or (n_tries < 0 and not is_sure):
                continue
            if seed < n_edges:
                first, core[0], n_core = graph.src[seed], seed, 1
            else:
                first = fragments.node[fragments.first[low + seed - n_edges]]
                n_core = _spell_fragment(graph, reads, low + seed - n_edges, core, width, way)
            n_kinds = 4 if seed >= n_edges and reads.is_long[gene] else 1
            for ends in range(n_kinds - 1 if n_core >= 0 else -1, -1, -1):
                length = _extend(graph, ways, ends, first, core, n_core, route)
                if length and paths.size < end and _is_new(seen, route, length):
                    paths = add_path(paths, gene, -keys[seed], route, length)
                    for step in range(length):
                        is_held[route[step]] = 1
    return paths


@hot
def _cross(one: Ints, two: Ints, at: int, other_at: int, route: Ints) -> int:
    for step in range(at):
        route[step] = one[step]
    for step in range(other_at, len(two)):
        route[at + step - other_at] = two[step]
    return at + len(two) - other_at


@hot
def _next_cross(
    dst: Ints, parents: Paths, seen: Ints, route: Ints, head: int, tail: int, at: int
) -> tuple[int, int]:
    """The next step after `at` from which `tail` makes `head` a new route, and its length or 0."""
    one = parents.edges[parents.start[head] : parents.start[head + 1]]
    two, other_at = parents.edges[parents.start[tail] : parents.start[tail + 1]], 1
    for step in range(at + 1, len(one)):
        while dst[two[other_at - 1]] < dst[one[step - 1]]:
            other_at += 1
        if dst[two[other_at - 1]] == dst[one[step - 1]] and one[step] != two[other_at]:
            length = _cross(one, two, step, other_at, route)
            if _is_new(seen, route, length):
                return step, length
    return 0, 0


@kernel
def crossed_paths(graphs: Graphs, parents: Paths, first: Ints, room: Ints) -> Paths:
    """New paths that follow one parent and then, from a node where the two part, another.

    Gene g has the parents from `first[g]` up to `first[g + 1]`, the heaviest first, and gets at
    most `room` paths. Each has the weight of its lighter parent.
    """
    paths, start, edges = no_paths(), parents.start, parents.edges
    for gene in range(len(first) - 1):
        low, high = first[gene], first[gene + 1]
        if high - low < 2:
            continue
        dst, end = graphs.dst[graphs.edge_start[gene] :], paths.size + room[gene]
        route = filled(graphs.node_start[gene + 1] - graphs.node_start[gene], 0)
        seen = hash_slots(room[gene] + high - low)
        for path in range(low, high):
            _is_new(seen, edges[start[path] :], start[path + 1] - start[path])
        for light in range(low + 1, high):
            for turn in range(2 * (light - low) if paths.size < end else 0):
                head, tail = (light, low + turn // 2) if turn & 1 else (low + turn // 2, light)
                at = 0
                while paths.size < end:
                    at, length = _next_cross(dst, parents, seen, route, head, tail, at)
                    if not length:
                        break
                    paths = add_path(paths, gene, parents.weight[light], route, length)
    return paths
