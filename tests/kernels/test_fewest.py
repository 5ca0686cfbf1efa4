"""The parts of the decomposition that the tables do not show, each against its definition."""

from functools import cache
from itertools import combinations
from random import Random

import numba
import numpy as np

from flowbatch.kernels.fewest.bounds import fewest_links, new_groups
from flowbatch.kernels.fewest.catfish import MAX_LEVELS, make_adjacent
from flowbatch.kernels.fewest.network import load, new_network
from flowbatch.kernels.graph import make_graph
from flowbatch.kernels.min_flow import max_antichain, min_flow


@numba.njit
def links(values, tolerance, limit):
    groups = new_groups(len(values))
    for index in range(len(values)):
        groups.value[index] = values[index]
    return fewest_links(groups, len(values), tolerance, limit)


@numba.njit
def after_reversals(graph, first, second):
    net = new_network(len(graph.src), 1)
    load(net, graph, graph.flow)
    before, after = np.empty((MAX_LEVELS, 3), np.int64), np.empty((MAX_LEVELS, 3), np.int64)
    return make_adjacent(net, first, second, before, after), net.edge


@cache
def most_groups(values):
    subsets = (
        chosen
        for size in range(1, len(values))
        for chosen in combinations(range(1, len(values)), size)
        if values[0] + sum(values[index] for index in chosen) == 0
    )
    rests = (tuple(v for i, v in enumerate(values) if i and i not in each) for each in subsets)
    return max((1 + most_groups(rest) for rest in rests), default=0)


def random_split(rng, total, parts):
    cuts = [0, *sorted(rng.sample(range(1, total), parts - 1)), total]
    return np.diff(cuts).tolist()


def test_the_links_of_a_node_are_its_flows_less_the_most_groups():
    rng = Random(1)
    for _ in range(1000):
        total = rng.randint(8, 60)
        ins, outs = (random_split(rng, total, rng.randint(1, 6)) for _ in range(2))
        values = (*ins, *(-flow for flow in outs))
        expected = len(values) - most_groups(values)
        assert links(np.array(values), 0, 10**6) == expected
        assert max(len(ins), len(outs)) <= links(np.array(values), 0, 3) <= expected
        rounded = [1000 * value + rng.randint(-1, 1) for value in values]
        assert links(np.array(rounded), len(values), 10**6) <= expected


def graph_from(pairs):
    src, dst = (np.array(column) for column in zip(*sorted(pairs), strict=True))
    return make_graph(int(dst.max()) + 1, src, dst, np.ones(len(src), np.int64))


def routes(src, dst, node=0):
    edges = np.flatnonzero(src == node).tolist()
    return {rest | {edge} for edge in edges for rest in routes(src, dst, dst[edge])} or {
        frozenset()
    }


def random_graph(rng, n_nodes):
    pairs = [(rng.randrange(max(node - 3, 0), node), node) for node in range(1, n_nodes)]
    pairs += [
        (node, rng.randint(node + 1, min(node + 3, n_nodes - 1))) for node in range(n_nodes - 1)
    ]
    return graph_from(pairs)


def test_the_least_flow_is_proven_by_its_antichain():
    rng = Random(2)
    for _ in range(300):
        graph = random_graph(rng, rng.randint(2, 9))
        demand = np.array([rng.choice([0, 1, 1, 3, 90]) for _ in graph.src])
        flow = min_flow(graph, demand)
        balance = np.bincount(graph.dst, flow) - np.bincount(graph.src, flow, graph.n_nodes)
        assert (flow >= demand).all()
        assert not balance[1:-1].any()
        antichain = max_antichain(graph, demand, flow)
        assert demand[antichain].sum() == balance[-1]
        assert all(len(route & set(antichain)) <= 1 for route in routes(graph.src, graph.dst))


def test_reversals_keep_every_path_and_bring_the_edges_together():
    rng, distant = Random(3), 0
    for _ in range(1500):
        graph = random_graph(rng, rng.randint(4, 9))
        first, second = sorted(rng.sample(range(len(graph.src)), 2))
        if graph.dst[first] < graph.src[second]:
            adjacent, edge = after_reversals(graph, first, second)
            src, dst = edge[:, 0], edge[:, 1]
            assert (src < dst).all()
            assert routes(src, dst) == routes(graph.src, graph.dst)
            assert adjacent == (dst[first] == src[second])
            distant += adjacent
    assert distant > 50


def test_reversal_brings_the_ends_of_a_chain_together():
    chain = graph_from([(node, node + 1) for node in range(5) for _ in range(2)])
    assert after_reversals(chain, 0, 9)[0]
