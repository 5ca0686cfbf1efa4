"""The cut bound under intervals, against every grouping and against planted paths."""

from collections import Counter
from functools import cache
from itertools import combinations, pairwise
from random import Random

import numpy as np
import polars as pl

import flowbatch as fb
from flowbatch.kernels.graph import make_graph
from flowbatch.kernels.noise.cut_bound import cut_bound


@cache
def fewest_links(items):
    if not items:
        return 0
    groups = (
        (0, *others)
        for size in range(len(items))
        for others in combinations(range(1, len(items)), size)
    )
    return min(
        (
            len(group) - 1 + fewest_links(tuple(v for i, v in enumerate(items) if i not in group))
            for group in groups
            if sum(items[i][0] for i in group) <= 0 <= sum(items[i][1] for i in group)
        ),
        default=99,
    )


def bound_of(edges, steps=10**8):
    """`edges` are rows of src, dst, low and high."""
    src, dst, low, high = (np.array(column) for column in zip(*sorted(edges), strict=True))
    return cut_bound(make_graph(int(dst.max()) + 1, src, dst, high), low, high, steps)


def around(rng, flow):
    return max(flow - rng.choice([0, 1, 2, 2, 50]), 0), flow + rng.randint(0, 2)


def test_at_one_node_it_is_the_fewest_links_of_any_grouping():
    rng, above_width = Random(0), 0
    for _ in range(400):
        cuts = ([0, *sorted(rng.sample(range(1, 90), rng.randint(1, 3))), 90] for _ in range(2))
        ins, outs = ([around(rng, b - a) for a, b in pairwise(each)] for each in cuts)
        edges = [(0, 1, *each) for each in ins] + [(1, 2, *each) for each in outs]
        expected = fewest_links((*ins, *((-high, -low) for low, high in outs)))
        assert bound_of(edges) == expected
        assert bound_of(edges, 100) <= expected
        above_width += expected > max(len(ins), len(outs))
    assert above_width > 50


def test_it_is_never_above_the_planted_paths():
    rng, tight = Random(1), 0
    for _ in range(1000):
        n_paths, flow = rng.randint(1, 7), Counter()
        for _ in range(n_paths):
            nodes = [0, *sorted(rng.sample(range(1, 9), rng.randint(0, 3))), 9]
            flow.update(dict.fromkeys(pairwise(nodes), rng.randint(1, 60)))
        number = {node: i for i, node in enumerate(sorted({n for edge in flow for n in edge}))}
        bound = bound_of([(number[a], number[b], *around(rng, f)) for (a, b), f in flow.items()])
        assert bound <= n_paths
        tight += bound == n_paths
    assert tight > 200


def test_it_proves_a_gene_whose_starts_and_ends_cannot_pair_off():
    weights = [round(1000 * 1.6**power) for power in range(15)]
    sums = [a + b for a, b in pairwise([0, *weights, 0])]
    rows = [("g", 10 + i, 0, flow) for i, flow in enumerate(sums[0::2])]
    rows += [("g", 0, 50 + i, flow) for i, flow in enumerate(sums[1::2])]
    edges = pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")
    edges = edges.with_columns(flow_min=pl.col("flow") - 1, flow_max=pl.col("flow") + 1).drop(
        "flow"
    )
    gene = fb.decompose(edges, time_limit=0, effort=0.1).genes.row(0, named=True)
    items = [(f - 1, f + 1) for f in sums[0::2]] + [(-f - 1, 1 - f) for f in sums[1::2]]
    assert gene["lower_bound"] == gene["n_paths"] == fewest_links(tuple(items)) > 8
    assert gene["proof"] == "cut-bound"
