"""The lower bounds of a state of the exact search, and the node that it should take next."""

from typing import NamedTuple

from flowbatch.kernels.arrays import HUGE, filled, scramble
from flowbatch.kernels.fewest.bounds import Groups, fewest_links, new_groups
from flowbatch.kernels.fewest.states import (
    DST,
    END,
    ERROR,
    FIRST,
    FORKS,
    MASK,
    SINK,
    SRC,
    STEPS,
    UNKNOWNS,
    VALUE,
    Stack,
    is_known,
)
from flowbatch.kernels.graph import Graph
from flowbatch.kernels.jit import Ints, hot, inner
from flowbatch.kernels.min_flow import lower_flow

_GROUP_STEPS = 1000


class Bounder(NamedTuple):
    """The state as a graph in which inner node v is an edge from 2v - 1 to 2v."""

    graph: Graph
    """Its `flow` is the least flow."""
    row: Ints
    """The stack's row for each edge, or -1 for that of a node."""
    demand: Ints
    reached: Ints
    scratch: Ints
    failures: Ints
    """How often each node's choices have failed."""
    groups: Groups


@inner
def new_bounder(n_nodes: int, n_edges: int) -> Bounder:
    """Room for states of up to this size."""
    size, nodes = n_edges + n_nodes, 2 * n_nodes - 2
    graph = Graph(
        nodes,
        filled(size, 0),
        filled(size, 0),
        filled(size, 0),
        filled(nodes + 2, 0),
        filled(nodes + 2, 0),
        filled(size, 0),
    )
    return Bounder(
        graph,
        filled(size, 0),
        filled(size, 0),
        filled(nodes, 0),
        filled(nodes, 0),
        filled(n_nodes, 0),
        new_groups(2 * n_edges),
    )


@hot
def _add_edge(bounder: Bounder, src: int, dst: int, row: int, demand: int) -> None:
    graph = bounder.graph
    edge = graph.out_start[src + 1]
    graph.out_start[src + 1] += 1
    graph.src[edge], graph.dst[edge], graph.flow[edge] = src, dst, 0
    graph.in_edge[graph.in_start[dst + 1]] = edge
    graph.in_start[dst + 1] += 1
    bounder.row[edge], bounder.demand[edge] = row, demand


@hot
def _build(stack: Stack, depth: int, bounder: Bounder) -> tuple[int, int]:
    """Lay out the unfinished edges. Give the number of finished paths, and the constraints met."""
    edge, graph, sink = stack.edge, bounder.graph, stack.tally[SINK]
    first, end = stack.frame[depth, FIRST], stack.frame[depth, END]
    for node in range(graph.n_nodes + 2):
        graph.out_start[node] = graph.in_start[node] = 0
    finished, met = 0, 0
    for row in range(first, end):
        if edge[row, DST] - edge[row, SRC] == sink:
            finished, met = finished + 1, met | edge[row, MASK]
            continue
        graph.out_start[2 * edge[row, SRC] + 2] += 1
        graph.in_start[2 * edge[row, DST] + 1] += 1
        if edge[row, DST] != sink:
            graph.out_start[2 * edge[row, DST] + 1] = graph.in_start[2 * edge[row, DST] + 2] = 1
    for node in range(graph.n_nodes):
        graph.out_start[node + 2] += graph.out_start[node + 1]
        graph.in_start[node + 2] += graph.in_start[node + 1]
    for node in range(1, sink):
        if graph.out_start[2 * node + 1] > graph.out_start[2 * node]:
            _add_edge(bounder, 2 * node - 1, 2 * node, -1, 0)
    for row in range(first, end):
        if edge[row, DST] - edge[row, SRC] != sink:
            _add_edge(
                bounder, 2 * edge[row, SRC], 2 * edge[row, DST] - 1, row, 1 + edge[row, FORKS]
            )
    return finished, met


@hot
def _links(stack: Stack, depth: int, bounder: Bounder, into: int, out_of: int) -> int:
    """The fewest paths that link the edges into one node with the edges out of another."""
    edge, graph, groups = stack.edge, bounder.graph, bounder.groups
    n_in = graph.in_start[into + 1] - graph.in_start[into]
    size = n_in + graph.out_start[out_of + 1] - graph.out_start[out_of]
    paths_in, paths_out, error, slot, key, known = 0, 0, 0, 0, 0, True
    for index in range(size):
        if index < n_in:
            row = bounder.row[graph.in_edge[graph.in_start[into] + index]]
            value, paths_in = edge[row, VALUE], paths_in + 1 + edge[row, FORKS]
        else:
            row = bounder.row[graph.out_start[out_of] + index - n_in]
            value, paths_out = -edge[row, VALUE], paths_out + 1 + edge[row, FORKS]
        known &= edge[row, VALUE] > 0 and (not stack.frame[depth, UNKNOWNS] or is_known(edge, row))
        groups.value[index], error, bits = value, error + edge[row, ERROR], scramble(value)
        slot, key = slot + bits, key + scramble(bits)
    if not known:
        return max(paths_in, paths_out)
    slot, key = slot & len(stack.memo) - 1, (key + scramble(error)) & ~1  # A state's key is odd.
    if stack.memo[slot, 0] != key:
        groups.steps[0] = 0
        stack.memo[slot, 0] = key
        stack.memo[slot, 1] = fewest_links(groups, size, error, _GROUP_STEPS)
        stack.tally[STEPS] += groups.steps[0]
    return max(paths_in, paths_out, stack.memo[slot, 1])


@hot
def _open_constraints(stack: Stack, bounder: Bounder) -> int:
    """The constraints that some unfinished path can still meet."""
    graph, alive = bounder.graph, bounder.scratch
    for node in range(graph.n_nodes):
        alive[node] = -(node == 0)
    for edge in range(graph.out_start[graph.n_nodes]):
        mask = stack.edge[bounder.row[edge], MASK] if bounder.row[edge] >= 0 else -1
        alive[graph.dst[edge]] |= alive[graph.src[edge]] & mask
    return alive[graph.n_nodes - 1]


@hot
def fewest_left(stack: Stack, depth: int, bounder: Bounder, limit: int) -> int:
    """A lower bound on the paths of a state; it may stop short once it is above `limit`."""
    graph = bounder.graph
    finished, met = _build(stack, depth, bounder)
    stack.tally[STEPS] += 30 * graph.out_start[graph.n_nodes] + 4 * graph.n_nodes
    wanted = (1 << len(stack.demand)) - 1
    if wanted and (met | _open_constraints(stack, bounder)) & wanted != wanted:
        return HUGE
    for node in range(1, graph.n_nodes - 1, 2):
        edge = graph.out_start[node]
        if edge < graph.out_start[node + 1]:
            bounder.demand[edge] = _links(stack, depth, bounder, node, node + 1)
            if finished + bounder.demand[edge] > limit:
                return limit + 1
    bound = finished + lower_flow(
        graph, bounder.demand, graph.flow, bounder.reached, bounder.scratch
    )
    if bound > limit:
        return bound
    return max(bound, finished + _links(stack, depth, bounder, graph.n_nodes - 1, 0))


@hot
def tightest_node(bounder: Bounder) -> int:
    """After `fewest_left`, a node that has few paths to spare, or 0 if no node is left.

    Such a node lies on the antichain, or has it just before or just behind. Among them, the one
    that has failed most often for its size is likeliest to end a dead branch early.
    """
    graph, reached = bounder.graph, bounder.reached
    best, chosen = -1.0, 0
    for node in range(1, graph.n_nodes - 1, 2):
        n_in = graph.in_start[node + 1] - graph.in_start[node]
        n_out = graph.out_start[node + 2] - graph.out_start[node + 1]
        tight = n_in > 0
        if reached[node] <= 0:
            for index in range(graph.in_start[node], graph.in_start[node + 1]):
                tight &= reached[graph.src[graph.in_edge[index]]] > 0
        elif reached[node + 1] > 0:
            for edge in range(graph.out_start[node + 1], graph.out_start[node + 2]):
                tight &= reached[graph.dst[edge]] <= 0
        if tight:
            score = (1 + bounder.failures[(node + 1) // 2]) / (n_in * n_out)
            if score > best:
                best, chosen = score, (node + 1) // 2
    return chosen
