"""Genes whose ids are close and only rise are built by counting, and come out as all others."""

from random import Random

import numpy as np
import polars as pl

from flowbatch.route.read import read_problem
from flowbatch.tables.grouping.in_memory import group_rows


def random_rows(rng, gene):
    """Mostly sound rows, with gaps in the ids, null ends, and sometimes a node of many edges."""
    n_nodes = rng.choice([2, 4, 9, 90])
    ids = sorted(rng.sample(range(-5, n_nodes), n_nodes))
    pairs = {tuple(sorted(rng.sample(ids, 2))) for _ in range(rng.randint(1, 2 * n_nodes))}
    pairs |= {(ids[0], other) for other in ids[1:] if n_nodes == 90 and gene % 2}
    pairs = sorted(pairs) + [(None, node) for node in rng.sample(ids, rng.randint(0, 2))]
    pairs += [(node, None) for node in rng.sample(ids, rng.randint(0, 2))]
    if rng.random() < 0.2:
        pairs.append(rng.choice([pairs[0], pairs[0][::-1], (None, None), (ids[0], ids[0])]))
    rng.shuffle(pairs)
    return [(gene, *pair, rng.randint(-1, 400)) for pair in pairs]


def test_close_ids_give_the_graphs_and_faults_of_distant_ones():
    rng = Random(0)
    rows = [row for gene in range(500) for row in random_rows(rng, gene)]
    edges = pl.DataFrame(rows, ["gene", "src", "dst", "flow"], orient="row")
    close, distant = (
        read_problem(group_rows(each, {}, False), "measured")
        for each in (edges, edges.with_columns(pl.col("src", "dst") * 1000))
    )
    assert 250 < close.is_valid.sum() < 450
    for one, other in zip(close.graphs, distant.graphs, strict=True):
        assert np.array_equal(one, other)
    ours, theirs = close.source.origins, distant.source.origins
    for name in ("row", "n_nodes", "n_edges", "fault"):
        assert np.array_equal(getattr(ours, name), getattr(theirs, name))
    real = ours.slot >= 0
    assert np.array_equal(real, theirs.slot >= 0)
    assert close.source.ids[ours.slot[real]].equals(close.source.ids[theirs.slot[real]])
