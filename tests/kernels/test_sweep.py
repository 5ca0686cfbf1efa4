"""The sweep's paths add up, and are about as few as were planted."""

from collections import Counter
from random import Random

import numpy as np
import polars as pl
import pytest

import flowbatch as fb
from flowbatch.kernels.fewest.sweep import sweep_paths
from flowbatch.kernels.graph import Graphs


def planted(rng, n_nodes, n_paths, heaviest, leaps=0.05):
    """The flow of paths that mostly take short steps."""
    flow = Counter()
    for _ in range(n_paths):
        node, weight = 0, rng.randint(1, heaviest)
        while node < n_nodes:
            step = rng.randint(1, n_nodes // 4 + 1 if rng.random() < leaps else 3)
            flow[node, min(node + step, n_nodes)] += weight
            node += step
    number = {node: i for i, node in enumerate(sorted({end for edge in flow for end in edge}))}
    return {(number[src], number[dst]): flow[src, dst] for src, dst in sorted(flow)}


def swept(flow, upper, steps, stop=0):
    """The number of paths, which must run from source to sink and add up to the flow."""
    edges = list(flow)
    src, dst = (np.array(ends) for ends in zip(*edges, strict=True))
    sizes = np.array([0, dst.max() + 1]), np.array([0, len(edges)])
    graphs = Graphs(*sizes, src, dst, np.array([*flow.values()]))
    paths, load = sweep_paths(graphs, 0, 0, upper, steps, np.array([stop])), Counter()
    for path in range(paths.size):
        route = paths.edges[paths.start[path] : paths.start[path + 1]]
        assert [0, *dst[route]] == [*src[route], dst.max()]
        assert paths.weight[path] > 0
        load.update({edges[edge]: paths.weight[path] for edge in route})
    assert not paths.size or load == flow
    return paths.size


@pytest.mark.parametrize("steps", [0, 10**6])
def test_any_flow_is_decomposed_with_any_budget(steps):
    rng = Random(steps)
    for _ in range(150):
        n_paths = rng.choice([1, 2, 5, 12, 90])  # 90 are more at one node than a mask holds.
        flow = planted(rng, rng.randint(1, 25), n_paths, rng.choice([1, 5, 1000, 2**45]))
        assert swept(flow, 1000, steps) > 0


def test_no_paths_come_back_at_the_upper_limit_or_once_stopped():
    flow = {(0, 1): 3, (0, 2): 4, (1, 2): 3, (2, 3): 5, (2, 4): 2, (3, 4): 5}
    assert [swept(flow, upper, 10**6) for upper in (1, 2, 3, 4)] == [0, 0, 0, 3]
    assert swept(flow, 4, 10**6, stop=1) == 0


def test_planted_paths_are_found_over_many_windows():
    rng = Random(0)
    counts = [swept(planted(rng, 400, 30, 1000), 400, 10**8) for _ in range(4)]
    assert 0 < min(counts) <= max(counts) <= 34


@pytest.mark.parametrize("divisor", [1, 7])
def test_a_large_gene_is_not_left_to_greedy_even_with_rounded_flows(divisor):
    flow = planted(Random(1), 400, 30, 100 * divisor**4)
    rows = [("g", *edge, round(amount / divisor, 2)) for edge, amount in flow.items()]
    edges = pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")
    result = fb.decompose(edges, time_limit=0, effort=0.2)
    assert result.paths.height <= 36 < fb.decompose(edges, method="greedy-width").paths.height / 1.5
    assert fb.check(edges, result).ok
