"""The answer to each task by trying all decompositions or covers.

A gene is a list of rows (src, dst, edge, flow), with None for the open end of a start or an end.
A route is a tuple of row indexes from a start to an end, and a path is a pair of tuples: its nodes
and its edge ids.
"""

from collections import Counter
from functools import cache
from itertools import combinations


def with_ends(rows):
    """The rows, with a start at each node without edges in and an end at each without edges out."""
    takes, gives = Counter(), Counter()
    for src, dst, _, flow in rows:
        gives[src] += flow
        takes[dst] += flow
    starts = [(None, node, None, gives[node]) for node in gives if node not in takes]
    ends = [(node, None, None, takes[node]) for node in takes if node not in gives]
    return rows + [row for row in starts + ends if row[:2] != (None, None)]


def all_routes(rows, node=None):
    return [
        (index, *rest)
        for index, (src, dst, _, _) in enumerate(rows)
        if src == node
        for rest in ([()] if dst is None else all_routes(rows, dst))
    ]


def path_of(rows, route):
    return tuple(rows[row][1] for row in route[:-1]), tuple(rows[row][2] for row in route[1:-1])


@cache
def subpaths(path):
    nodes, edges = path
    return frozenset(
        (nodes[first : last + 1], edges[first:last])
        for first in range(len(nodes))
        for last in range(first, len(nodes))
    )


def maximal(paths):
    inside = {part for path in paths for part in subpaths(path) if part != path}
    return sorted(set(paths) - inside)


def unit_decompositions(rows):
    """Every way to split the flow into paths of weight 1, as a count for each path."""
    rows = with_ends(rows)
    routes = all_routes(rows)

    @cache
    def ways(rest):
        if not any(rest):
            return {()}
        needy = next(row for row, flow in enumerate(rest) if flow)
        return {
            tuple(sorted((route, *others)))
            for route in routes
            if needy in route and all(rest[row] for row in route)
            for others in ways(tuple(flow - (row in route) for row, flow in enumerate(rest)))
        }

    every = ways(tuple(row[3] for row in rows))
    return [Counter(path_of(rows, route) for route in way) for way in every]


def least_weights(rows):
    """For each path in all decompositions, the least weight that any of them gives it."""
    least = None
    for decomposition in unit_decompositions(rows):
        weights = Counter()
        for path, weight in decomposition.items():
            weights.update(dict.fromkeys(subpaths(path), weight))
        least = weights if least is None else least & weights
    return least


def flow_safe(rows, min_weight=1):
    """The maximal safe paths with their weights. A node alone needs a start or end that heavy."""
    weights = least_weights(rows)
    heavy_ends = {row[0] if row[1] is None else row[1] for row in rows
                  if None in row[:2] and row[3] >= min_weight}  # fmt: skip
    return [
        (path, weights[path])
        for path in maximal([path for path, weight in weights.items() if weight >= min_weight])
        if path[1] or path[0][0] in heavy_ends
    ]


def common_to(solutions):
    """The maximal paths that every solution holds."""
    held = [frozenset().union(*map(subpaths, solution)) for solution in solutions]
    return maximal(frozenset.intersection(*held))


def minimum_safe(rows):
    decompositions = unit_decompositions(rows)
    fewest = min(map(len, decompositions))
    return common_to(paths for paths in decompositions if len(paths) == fewest)


def node_covers(rows, size):
    """Every node cover of at most `size` different paths."""
    rows = with_ends(rows)
    paths = [path_of(rows, route) for route in all_routes(rows)]
    nodes = {node for path in paths for node in path[0]}
    return [
        cover
        for count in range(1, min(size, len(nodes)) + 1)
        for cover in combinations(paths, count)
        if {node for path in cover for node in path[0]} == nodes
    ]


def node_width(rows):
    return next(size for size in range(1, 99) if node_covers(rows, size))


def edge_width(rows):
    rows = with_ends(rows)
    routes = all_routes(rows)
    return next(
        size
        for size in range(1, 99)
        if any(len(set().union(*some)) == len(rows) for some in combinations(routes, size))
    )


def whole_paths(rows):
    rows = with_ends(rows)
    return {path_of(rows, route) for route in all_routes(rows)}


def st_unitigs(rows):
    rows = with_ends(rows)

    def is_plain(node):
        ways = [row for row in rows if node in row[:2]]
        return len(ways) == 2 and all(None not in row[:2] for row in ways)

    parts = frozenset().union(*map(subpaths, whole_paths(rows)))
    return maximal([p for p in parts if len(p[0]) > 2 and all(map(is_plain, p[0][1:-1]))])


def avoiding_sizes(rows):
    """The width, and for each path the fewest paths of a node cover without it; inf if none."""
    paths = whole_paths(rows)
    everything = frozenset(node for nodes, _ in paths for node in nodes)

    @cache
    def fewest(allowed):
        frontier, size = {everything}, 0
        while all(frontier):
            frontier = {
                rest.difference(nodes)
                for rest in frontier
                for nodes in allowed
                if min(rest) in nodes
            }
            size += 1
            if not frontier:
                return float("inf")
        return size

    def without(part):
        return fewest(frozenset(path[0] for path in paths if part not in subpaths(path)))

    return without(None), {part: without(part) for path in paths for part in subpaths(path)}
