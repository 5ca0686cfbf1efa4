import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import flowbatch as fb
from flowbatch.tasks.safety import flow, scope
from tests.tasks.safety.definitions import (
    flow_safe,
    least_weights,
    maximal,
    subpaths,
    whole_paths,
    with_ends,
)
from tests.tasks.safety.genes import frame_of, paths_by_gene, skewed_genes, small_genes

FORMS = ["concise", "optimal"]


def by_excess(rows, least, rounding=0):
    """Maximal paths with an edge, by the paper's formula."""
    rows = with_ends(rows)
    gives = {src: sum(row[3] for row in rows if row[0] == src) for src, *_ in rows}
    steps = [row for row in rows if None not in row[:2]]
    safe, growing = {}, {(row[:2], (row[2],)): row[3] for row in steps if row[3] >= least}
    while growing:
        safe |= growing
        growing = {
            ((*nodes, dst), (*edges, edge)): excess - gives[src] + flow
            for (nodes, edges), excess in growing.items()
            for src, dst, edge, flow in steps
            if src == nodes[-1] and excess - gives[src] + flow >= least
        }
    flows = {row[2]: row[3] for row in steps}
    sure = [path for path in safe if safe[path] >= min(rounding + 1, *map(flows.get, path[1]))]
    return [(path, safe[path]) for path in maximal(sure)]


def chain(flows):
    return pl.DataFrame(flows, ["src", "dst", "flow"], orient="row").with_columns(gene=pl.lit("g"))


def comb(size):
    """A trunk that gains and loses 1 at every node, so that safe paths span half of it."""
    rows = [(None, 0, size // 2), (size, None, size // 2)]
    rows += [(node, node + 1, size // 2) for node in range(size)]
    rows += [row for node in range(1, size) for row in [(None, node, 1), (node, None, 1)]]
    return chain(rows)


@pytest.mark.parametrize("min_weight", [1, 2, 3])
def test_paths_and_weights_equal_those_of_all_decompositions(min_weight):
    genes = small_genes(min_weight)
    result = fb.safe_paths(frame_of(genes), min_weight=min_weight)
    assert result.counts == {"complete": len(genes)}
    assert paths_by_gene(result) == [flow_safe(rows, min_weight) for rows in genes]


@pytest.mark.parametrize("min_weight", [1, 4])
def test_long_paths_equal_the_excess_formula(min_weight):
    genes = skewed_genes(min_weight)
    found = paths_by_gene(fb.safe_paths(frame_of(genes), min_weight=min_weight))
    assert [[pair for pair in pairs if pair[0][1]] for pairs in found] == [
        by_excess(rows, min_weight) for rows in genes
    ]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("min_weight", [0, 3])
@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.filterwarnings("ignore:.*invalid")
def test_compact_forms_expand_to_the_raw_one(form, min_weight, plain):
    cycle = [(1, 2, 0, 1), (2, 1, 1, 1)]
    edges = frame_of([*skewed_genes(5), cycle, [(1, 2, 0, 0)], *([] if plain else small_genes(5))])
    if plain:
        edges = edges.drop("edge").with_columns(pl.col("src", "dst").cast(pl.String))
    raw = fb.safe_paths(edges, min_weight=min_weight)
    compact = fb.safe_paths(edges, min_weight=min_weight, form=form)
    expanded = fb.expand(compact)
    assert_frame_equal(compact.genes, raw.genes)
    assert_frame_equal(expanded.genes, raw.genes)
    assert_frame_equal(expanded.paths, raw.paths)
    assert (expanded.task, expanded.options) == (raw.task, raw.options)


def test_overlapping_paths_share_one_carrier():
    result = fb.safe_paths(comb(400), form="concise")
    assert result.paths["nodes"].to_list() == [list(range(401))]
    assert result.read("intervals")["start"].sort().to_list() == list(range(201))


def test_carriers_are_as_short_as_any_chaining_at_births():
    """A path is born at the last node up to which it runs inside another that starts earlier.

    It can follow any path that ends there and has those nodes. The best matching saves the most.
    """

    def most_saved(links):
        if not links:
            return 0
        (before, after, shared), *rest = links
        free = [link for link in rest if link[0] != before and link[1] != after]
        return max(most_saved(rest), shared + most_saved(free))

    edges = frame_of(skewed_genes(6, 60))
    raw, carriers = (fb.safe_paths(edges, form=form).paths for form in ("raw", "concise"))
    for (gene,), rows in raw.group_by("gene"):
        paths, links = rows["nodes"].to_list(), {}
        for after, path in enumerate(paths):
            size = max(
                (size for size in range(1, len(path)) for other in paths
                 for start in range(1, len(other)) if other[start : start + size] == path[:size]),
                default=0,
            )  # fmt: skip
            for before, other in enumerate(paths):
                if size and other[-size:] == path[:size]:
                    links.setdefault(other[-1], []).append((before, after, size))
        due = sum(map(len, paths)) - sum(map(most_saved, links.values()))
        assert carriers.filter(gene=gene)["nodes"].list.len().sum() == due


def test_a_gene_past_the_raw_limit_points_to_the_compact_forms(monkeypatch):
    monkeypatch.setattr(scope, "MAX_NODES", 1000)
    edges = pl.concat([comb(100), comb(10).with_columns(gene=pl.lit("small"))])
    raw = fb.safe_paths(edges)
    assert raw.genes["status", "n_paths"].rows() == [("timeout", 0), ("complete", 6)]
    assert "--form concise" in raw.genes["message"][0]
    for form in FORMS:
        compact = fb.safe_paths(edges, form=form)
        assert compact.genes["n_paths"].to_list() == [51, 6]
        assert_frame_equal(fb.expand(compact).genes, raw.genes)
        assert_frame_equal(fb.expand(compact).paths, raw.paths)


@pytest.mark.parametrize(
    ("limit", "form", "advice"),
    [("MAX_NODES", "concise", "--form optimal"), ("MAX_PATHS", "optimal", "--min-weight")],
)
def test_compact_forms_have_limits_too(monkeypatch, limit, form, advice):
    monkeypatch.setattr(scope, limit, 40)
    edges = pl.concat([comb(100), comb(10).with_columns(gene=pl.lit("small"))])
    result = fb.safe_paths(edges, form=form)
    assert result.genes["status", "n_paths"].rows() == [("timeout", 0), ("complete", 6)]
    assert advice in result.genes["message"][0]
    assert fb.expand(result).paths["gene"].to_list() == ["small"] * 6


def test_more_paths_than_edges():
    """Each of 30 ways in leads to 30 safe paths along a leaking trunk."""
    rows = [(node, node + 1, 2000) for node in range(60)]
    rows += [row for node in range(1, 60) for row in [(None, node, 1), (node, None, 1)]]
    rows += [(1000 + node, 1001 + node, 5000) for node in range(60)]
    rows += [row for node in range(1001, 1060) for row in [(None, node, 1), (node, None, 1)]]
    rows += [row for way in range(30) for row in [(60, 500 + way, 50), (500 + way, 1000, 50)]]
    rows += [(60, None, 500), (None, 1000, 3500)]
    gene = [(src, dst, edge, flow) for edge, (src, dst, flow) in enumerate(rows)]
    result = fb.safe_paths(frame_of([gene]), min_weight=10)
    assert result.paths.height > len(rows)
    assert result.paths["nodes"].n_unique() == result.paths.height == 30 * 41 + 2


@pytest.mark.parametrize("divisor", [10, 3, 7e-3])
def test_decimal_flows_give_the_paths_of_whole_ones(divisor):
    edges = frame_of(skewed_genes(7))
    whole = fb.safe_paths(edges).paths.sort("gene", "nodes")
    scaled = fb.safe_paths(edges.with_columns(pl.col("flow") / divisor)).paths.sort("gene", "nodes")
    assert scaled["nodes"].equals(whole["nodes"])
    assert scaled["weight"].to_list() == pytest.approx((whole["weight"] / divisor).to_list())


def test_an_excess_that_rounding_explains_is_none():
    """Both ways in and both ways out carry a third, which was rounded up once and down thrice."""
    edges = chain([(1, 3, 0.334), (2, 3, 0.333), (3, 4, 0.333), (3, 5, 0.333)])
    edges = pl.concat([edges, chain([(7, 8, 0.001), (8, 9, 0.001)])])
    assert fb.safe_paths(edges).paths["nodes"].list.len().to_list() == [2, 2, 2, 2, 3]
    asked = pl.DataFrame({"gene": "g", "nodes": [[1, 3, 4], [1, 3, 5], [7, 8, 9]]})
    assert fb.excess_flow(edges, asked)["excess"].to_list() == [0, 0, 0.001]


@pytest.mark.parametrize(("min_weight", "rounding"), [(1, 2), (1, 9), (3, 25)])
def test_within_the_rounding_only_forced_paths_are_safe(monkeypatch, min_weight, rounding):
    monkeypatch.setattr(flow, "rounding_of", lambda genes: np.full(len(genes), rounding))
    genes = skewed_genes(8, 40) + small_genes(8)
    raw = fb.safe_paths(frame_of(genes), min_weight=min_weight)
    assert [[pair for pair in pairs if pair[0][1]] for pairs in paths_by_gene(raw)] == [
        by_excess(rows, min_weight, rounding) for rows in genes
    ]
    concise = fb.safe_paths(frame_of(genes), min_weight=min_weight, form="concise")
    assert_frame_equal(fb.expand(concise).paths, raw.paths)


def test_min_weight_is_met_by_an_equal_decimal():
    edges = chain([(1, 2, 1.1), (3, 4, 1.09)])
    assert fb.safe_paths(edges, min_weight=1.1).paths["nodes"].to_list() == [[1, 2]]
    assert fb.safe_paths(edges, min_weight=1e300).genes["n_paths"].to_list() == [0]


def test_excess_flow_is_the_least_weight_in_any_decomposition():
    genes = small_genes(9, 60)
    rows = [
        (f"g{index:04}", *map(list, path), weights[path])
        for index, (gene, weights) in enumerate(zip(genes, map(least_weights, genes), strict=True))
        for path in sorted(frozenset().union(*map(subpaths, whole_paths(gene))))
    ]
    paths = pl.DataFrame(rows[::-1], ["gene", "nodes", "edges", "expected"], orient="row")
    found = fb.excess_flow(frame_of(genes), paths)
    assert_frame_equal(found.select(paths.columns), paths)
    assert found["excess"].to_list() == found["expected"].to_list()


def test_excess_flow_of_paths_that_the_input_lacks():
    edges = frame_of([[(1, 2, 0, 3), (1, 2, 1, 4), (2, 3, 2, 7)], [(1, 2, 0, 3), (2, 3, 1, 2)]])
    asked = [("g0000", [1, 2, 3]), ("g0000", [1, 3]), ("g0000", [9]), ("g0000", [])]
    asked += [("g0001", [1, 2]), ("other", [1, 2])]
    found = fb.excess_flow(edges, pl.DataFrame(asked, ["gene", "nodes"], orient="row"))
    assert found["excess"].to_list() == [7, 0, 0, 0, None, None]
    assert "takes in 3 and gives out 2" in found["message"][4]
    assert "no such gene" in found["message"][5]
