"""The order in which a sweep takes the edges, and the odds that a path of some weight takes each.

The odds are those of one path that is routed alone, to the end of the graph: in proportion to the
flows, never over an edge lighter than itself, and much rather over one that it fills exactly. So
they draw a path towards the edges ahead that need it. Costs are negative logarithms of such odds.
"""

import math
from typing import NamedTuple

import numpy as np

from flowbatch.kernels.arrays import filled, scramble, sort_by
from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Floats, Ints, Matrix, hot, inner

NAT = 16
"""The cost of odds of 1 to e."""
_NEVER = 12.0
"""In nats, what counts against an edge that is too light, and the most that any odds count."""
_ALONE = 0.3
"""The chance that an edge is the one path of a given weight, if it has that flow."""
_FAR = 3.0
"""Paths seldom share an edge that passes more nodes than so many of their mean steps do."""
_MAX_ODDS = 1 << 22

FLOW, LIKELIHOOD, ROW = range(3)
"""The columns of `Course.flows`."""


class Course(NamedTuple):
    """The edges on one side of a cut, node by node away from it, and the lightest first."""

    edges: Ints
    tail: Ints
    head: Ints
    flow: Ints
    """These go by level, which is the place in `edges`."""
    shared: Floats
    alone: Floats
    """The logarithms of the chance that a path at the tail takes the edge with others, or alone."""
    flows: Matrix
    """A hash table of the graph's flows: how much likelier each is as a weight for occurring so
    often, and its row of `odds` once it has one."""
    odds: Matrix
    """What it costs more that a path takes an edge than that it waits for a later one of the node.
    Row 0 is for the weights that are no flow, and its last column counts the rows in use."""
    ahead: Floats
    """Scratch for each node."""


@inner
def new_course(graph: Graph, before: Ints, forward: bool) -> Course:
    """The course from the cut after the nodes marked `before`, to the sink or to the source."""
    size, slots, value, carried = len(graph.src), 64, 0.0, 0.0
    edges, tail, head, flow = filled(size, 0), filled(size, 0), filled(size, 0), filled(size, 0)
    shared, alone = np.empty(size, np.float64), np.empty(size, np.float64)
    order, spare, level = filled(size, 0), filled(size, 0), 0
    for edge in range(size):
        value += graph.flow[edge] * (graph.src[edge] == 0)
        carried += graph.flow[edge]
    far = _FAR * value * (graph.n_nodes - 1) / carried
    start = graph.out_start if forward else graph.in_start
    for turn in range(graph.n_nodes):
        node = turn if forward else graph.n_nodes - 1 - turn
        degree, total = (start[node + 1] - start[node]) * ((before[node] > 0) != forward), 0
        for index in range(degree):
            order[index] = start[node] + index if forward else graph.in_edge[start[node] + index]
            total += graph.flow[order[index]]
        sort_by(graph.flow, order, degree, spare)
        for edge in order[:degree]:
            edges[level], tail[level], flow[level] = edge, node, graph.flow[edge]
            head[level] = graph.dst[edge] if forward else graph.src[edge]
            shared[level] = math.log(flow[level] / total / (1 + ((head[level] - node) / far) ** 2))
            alone[level] = math.log(_ALONE * value / total)
            level += 1
    while slots < 4 * size:
        slots *= 2
    flows = np.empty((slots, 3), np.int64)
    for slot in range(slots):
        flows[slot, FLOW] = flows[slot, LIKELIHOOD] = flows[slot, ROW] = 0
    for amount in graph.flow:
        slot = slot_of(flows, amount)
        flows[slot, FLOW] = amount
        flows[slot, LIKELIHOOD] += 1
    for slot in range(slots):
        flows[slot, LIKELIHOOD] = int(NAT * math.log(1.0 + 10 * flows[slot, LIKELIHOOD]))
    odds = np.empty((min(size, _MAX_ODDS // size) + 1, level + 1), np.int64)
    ahead = np.empty(graph.n_nodes, np.float64)
    course = Course(edges[:level], tail, head, flow, shared, alone, flows, odds, ahead)
    odds[0, level] = 1
    _fill_odds(course, 0, 0)
    return course


@hot
def slot_of(flows: Matrix, flow: int) -> int:
    """A flow's place in the table, or an empty place."""
    slot = scramble(flow) & len(flows) - 1
    while flows[slot, FLOW] and flows[slot, FLOW] != flow:
        slot = slot + 1 & len(flows) - 1
    return slot


@hot
def is_last(course: Course, level: int) -> bool:
    """Whether an edge is the heaviest of its node, and so takes all paths that are left."""
    return level + 1 == len(course.edges) or course.tail[level + 1] != course.tail[level]


@hot
def odds_of(course: Course, weight: int, level: int) -> int:
    """What it costs more that a path of this weight takes the edge than that it waits."""
    slot, end = slot_of(course.flows, weight), len(course.edges)
    is_new = course.flows[slot, FLOW] and not course.flows[slot, ROW]
    if is_new and course.odds[0, end] < len(course.odds):
        course.flows[slot, ROW] = course.odds[0, end]
        course.odds[0, end] += 1
        _fill_odds(course, course.flows[slot, ROW], weight)
    return course.odds[course.flows[slot, ROW], level]


@hot
def _fill_odds(course: Course, row: int, weight: int) -> None:
    ahead = course.ahead
    ahead[0] = ahead[len(ahead) - 1] = 0.0
    for level in range(len(course.edges) - 1, -1, -1):
        flow, node = course.flow[level], course.tail[level]
        chance = course.alone[level] if flow == weight else course.shared[level]
        chance += ahead[course.head[level]] - _NEVER * (flow < weight)
        course.odds[row, level] = 0
        if not is_last(course, level):
            gap = ahead[node] - chance
            course.odds[row, level] = int(NAT * max(-_NEVER, min(gap, _NEVER)))
            chance = max(chance, ahead[node]) + math.log(1.0 + math.exp(-abs(gap)))
        ahead[node] = chance
