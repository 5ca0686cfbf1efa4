"""What a merged edge stands for: a binary tree over the edges that it was made of.

A route is `~edge` for a single edge, or the row of a `joins` table that holds its two halves.
"""

from flowbatch.kernels.jit import Ints, hot


@hot
def spell_route(joins: Ints, route: int, edges: Ints, end: int) -> int:
    """Write a route's edges from `end` on, and give the new end.

    The halves that wait their turn are stacked at the far end of `edges`, which has room for them
    if it has room for the route.
    """
    top = len(edges) - 1
    edges[top] = route
    while top < len(edges):
        route, top = edges[top], top + 1
        while route >= 0:
            top -= 1
            edges[top], route = joins[route, 1], joins[route, 0]
        edges[end], end = ~route, end + 1
    return end


@hot
def sort_route(edges: Ints, length: int) -> None:
    """Put a path's edges in order, which reversals upset. Edge numbers rise along every path."""
    for index in range(1, length):
        edge, place = edges[index], index
        while place and edges[place - 1] > edge:
            edges[place], place = edges[place - 1], place - 1
        edges[place] = edge
