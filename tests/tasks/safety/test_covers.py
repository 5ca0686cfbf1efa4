import random
from itertools import pairwise

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from flowbatch.tasks.safety import scope
from tests.tasks.safety.definitions import (
    avoiding_sizes,
    common_to,
    edge_width,
    maximal,
    node_covers,
    node_width,
    st_unitigs,
    whole_paths,
)
from tests.tasks.safety.genes import bare, frame_of, hourglass_genes, random_gene, sparse_genes

GENES = sparse_genes(0, 150)


def test_node_covers_are_minimum():
    result = fb.path_cover(frame_of(GENES).drop("flow"))
    assert result.counts == {"optimal": len(GENES)}
    widths = list(map(node_width, GENES))
    assert result.genes["n_paths"].to_list() == result.genes["lower_bound"].to_list() == widths
    for rows, paths in zip(GENES, bare(result), strict=True):
        assert set(paths) <= whole_paths(rows)
        assert {v for nodes, _ in paths for v in nodes} == {v for r in rows for v in r[:2]} - {None}


def test_edge_covers_are_minimum():
    result = fb.path_cover(frame_of(GENES), of="edges")
    assert result.genes["n_paths"].to_list() == list(map(edge_width, GENES))
    for rows, paths in zip(GENES, bare(result), strict=True):
        assert set(paths) <= whole_paths(rows)
        assert {e for _, edges in paths for e in edges} == {r[2] for r in rows if None not in r}
        taken = {pair for nodes, _ in paths for pair in pairwise([None, *nodes, None])}
        assert taken >= {row[:2] for row in rows}


def test_unitigs_equal_their_definition():
    rng = random.Random(1)
    genes = GENES + [random_gene(rng, 12, rng.randint(1, 2), 1) for _ in range(50)]
    result = fb.unitigs(frame_of(genes).drop("flow"))
    assert result.counts == {"complete": len(genes)}
    assert bare(result) == list(map(st_unitigs, genes))


@pytest.mark.parametrize(
    ("max_paths", "size"),
    [
        ("k", lambda k: k),
        ("k+1", lambda k: k + 1),
        ("k+2", lambda k: k + 2),
        ("2k", lambda k: 2 * k),
        ("inf", lambda k: 99),
        (3, lambda k: 3),
    ],
)
def test_safe_paths_equal_those_of_all_covers(max_paths, size):
    result = fb.safe_paths(frame_of(GENES), model="cover", max_paths=max_paths)
    covers = [node_covers(rows, size(node_width(rows))) for rows in GENES]
    assert bare(result) == [common_to(some) if some else [] for some in covers]
    assert result.genes["status"].to_list() == ["complete" if c else "infeasible" for c in covers]


def test_wide_covers_that_share_edges():
    genes = hourglass_genes(0, 150)
    sizes, found = list(map(avoiding_sizes, genes)), []
    for extra in range(3):
        found.append(bare(fb.safe_paths(frame_of(genes), model="cover", max_paths=f"k+{extra}")))
        assert found[-1] == [
            maximal([path for path, size in needs.items() if size > width + extra])
            for width, needs in sizes
        ]
    assert found[0] != found[1] != found[2]


def crossing(width):
    """`width` starts lead over the edge 100 -> 101 or around it to `width` ends."""
    pairs = [(100, 101)]
    pairs += [pair for way in range(width) for pair in [(way, 100), (101, 200 + way)]]
    pairs += [(100, 300), (300, 301), (301, 101)]
    return [(*pair, edge, 1) for edge, pair in enumerate(pairs)]


def test_a_limit_below_the_width_is_infeasible():
    genes = fb.safe_paths(frame_of([crossing(3)]), model="cover", max_paths=2).genes
    assert genes["status", "n_paths", "lower_bound"].row(0) == ("infeasible", 0, 3)
    assert "the width is 3" in genes["message"][0]


def test_without_steps_only_safe_paths_are_reported():
    whole = fb.safe_paths(frame_of(GENES), model="cover", max_paths="k")
    cut = fb.safe_paths(frame_of(GENES), model="cover", max_paths="k", effort=0)
    assert cut.counts["timeout"] > 0
    for status, short, long in zip(cut.genes["status"], bare(cut), bare(whole), strict=True):
        assert short == long or status == "timeout"
        assert common_to([short, long]) == short


def test_flows_play_no_part():
    edges = frame_of(GENES[:20])
    odd = edges.with_columns(flow=pl.int_range(pl.len()) % 3 - 1)
    for task in (fb.unitigs, fb.path_cover, lambda table: fb.safe_paths(table, model="cover")):
        assert_frame_equal(task(odd).paths, task(edges.drop("flow")).paths)


@pytest.mark.filterwarnings("ignore:.*invalid")
def test_an_invalid_gene_costs_no_other():
    edges = frame_of([[(1, 2, 0, 1), (2, 1, 1, 1)], [(1, 2, 0, 1), (2, 3, 1, 1)]])
    for result in (fb.unitigs(edges), fb.path_cover(edges), fb.safe_paths(edges, model="cover")):
        assert result.genes["status"][0] == "invalid"
        assert "cycle" in result.genes["message"][0]
        assert result.paths["gene", "nodes"].rows() == [("g0001", [1, 2, 3])]


def test_covers_past_the_size_limit_are_refused(monkeypatch):
    monkeypatch.setattr(scope, "MAX_NODES", 20)
    edges = frame_of([crossing(9), crossing(1)])
    results = [fb.safe_paths(edges, model="cover", max_paths=limit) for limit in ("k", "inf")]
    for result in [fb.path_cover(edges), *results]:
        assert result.genes["status"][0] == "timeout"
        assert "more than 20 nodes" in result.genes["message"][0]
        assert set(result.paths["gene"]) == {"g0001"}
