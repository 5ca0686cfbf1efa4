import random
from itertools import pairwise

import polars as pl
import pytest

import flowbatch as fb
from tests.checks.tampering import edge_table, fault


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([(0, 1, 3), (1, 2, 2)], "node 1 takes in 3 and gives out 2"),
        ([(0, 1, 2**53), (1, 2, 2**53 - 1)], "node 1 takes in"),
        ([(0, 1, 1.25), (1, 2, 1.27)], "node 1 takes in 1.25 and gives out 1.27"),
        ([(None, 1, 3), (0, 1, 1), (1, 2, 3)], "node 1 takes in 4 and gives out 3"),
        ([(0, 1, -1)], "edge 0 -> 1 has the flow -1"),
        ([(0, 1, 1), (1, 2, None)], "edge 1 -> 2 has the flow null"),
        ([(None, 1, float("nan")), (1, 2, 1.0)], "the start at node 1 has the flow NaN"),
        ([(0, 1, float("inf"))], "has the flow inf"),
        ([(0, 1, 2**53 + 1)], "has the flow 9007199254740993"),
        ([(0, node, 2**53) for node in range(1, 300)], "above 2^61"),
        ([(0, 1, 1), (1, 1, 1)], "edge 1 -> 1 is a self-loop"),
        ([(0, 1, 1), (0, 1, 0)], "edge 0 -> 1 is in 2 rows"),
        ([(0, 1, 1), (None, None, 1)], "neither src nor dst"),
        ([(0, 1, 1), (1, 2, 2), (2, 1, 1), (2, 3, 1)], "lies on a cycle"),
        ([("a", "b", 1), ("b", "a", 1)], "lies on a cycle"),
    ],
)
def test_each_kind_of_invalid_gene_is_named(rows, words):
    assert words in fault(edge_table(rows))


@pytest.mark.parametrize(
    "rows",
    [
        [(None, 7, 2), (7, None, 2)],
        [(0, 2, 1), (1, 2, 1), (2, 3, 1), (2, 4, 1)],
        [(0, 1, 1), (1, 0, 0), (1, 1, 0)],
        [(0, 1, 0.67), (1, 2, 0.33), (1, 3, 0.33)],
        [(0, 1, 0.1 + 0.2), (1, 2, 0.1), (1, 3, 0.2)],
        [(0, 1, 1 / 3 + 1 / 7), (1, 2, 1 / 3), (1, 3, 1 / 7)],
        [(0, 1, 0)],
    ],
)
def test_unusual_genes_are_valid(rows):
    assert fb.check(edge_table(rows)).ok


@pytest.mark.parametrize("closed", [False, True])
def test_a_cycle_is_found_in_the_middle_of_a_long_chain(closed):
    nodes = random.Random(0).sample(range(400), 400)
    steps = [*pairwise(nodes), *[(nodes[210], nodes[190])] * closed]
    assert fb.check(edge_table(steps, ("src", "dst"))).ok != closed


def test_intervals_need_not_balance_but_must_run_upwards():
    columns = ("src", "dst", "flow_min", "flow_max")
    assert fb.check(edge_table([(0, 1, 1, 2), (1, 2, 8, 9)], columns)).ok
    assert "flow_min above" in fault(edge_table([(0, 1, 3, 2)], columns))


def test_parallel_edges_need_different_ids():
    columns = ("src", "dst", "flow", "edge")
    assert fb.check(edge_table([(0, 1, 1, "a"), (0, 1, 2, "b")], columns)).ok
    assert "in 2 rows" in fault(edge_table([(0, 1, 1, "a"), (0, 1, 2, "a")], columns))


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((1, [0, 9], 1.0), "names node 9"),
        ((1, [0, 2], 1.0), "names edge 0 -> 2"),
        ((1, [], 1.0), "without nodes"),
        ((None, [0, 1], 1.0), "no constraint id"),
        ((1, [0, 1], -1.0), "the demand -1"),
    ],
)
def test_a_broken_constraint_makes_its_gene_invalid(row, words):
    constraints = edge_table([(0, [0, 1], None), row], ("constraint", "nodes", "demand"))
    assert words in fault({"edges": edge_table([(0, 1, 1), (1, 2, 1)]), "constraints": constraints})


def damaged_genes(seed, decimals):
    """Sums of random paths, rounded, of which many get one wrong row."""
    rng, rows = random.Random(seed), []
    for gene in range(400):
        flows, names = {}, rng.sample(range(9), 6)
        for _ in range(rng.randint(1, 4)):
            path = [names[i] for i in sorted(rng.sample(range(6), rng.randint(1, 5)))]
            weight = rng.randint(1, 9) if decimals == 0 else rng.lognormvariate(0, 3)
            for step in pairwise([None, *path, None]):
                flows[step] = flows.get(step, 0) + weight
        edges = [(*step, round(flow, decimals)) for step, flow in flows.items()]
        src, dst, flow = edges.pop(rng.randrange(len(edges)))
        nudged = flow + rng.choice([1, 2, 3]) * 10**-decimals
        ends = [(dst, src), (src, src), (rng.choice(names), dst)]
        edges += rng.choice(
            [[(src, dst, flow)]] * 4
            + [[], [(src, dst, nudged)], [(src, dst, -flow)], [(src, dst, 0)]]
            + [[(src, dst, flow), (*pair, rng.choice([0, flow]))] for pair in ends]
        )
        rows += [(gene, *edge) for edge in edges]
    return pl.DataFrame(
        rows, ["gene", "src", "dst", "flow"], orient="row", infer_schema_length=None
    )


@pytest.mark.parametrize("decimals", [0, 1, 3, 6, 12, 17])
def test_check_and_decompose_agree_on_damaged_genes(decimals):
    edges = damaged_genes(decimals, decimals)
    result = fb.decompose(edges, time_limit=0, quiet=True)
    invalid = result.genes.filter(status="invalid")["gene"]
    assert 40 < len(invalid) < 360
    assert fb.check(edges).faults["gene"].sort().equals(invalid)
    assert fb.check(edges, result).faults.rows() == []


def test_an_empty_table_is_valid():
    edges = edge_table([(0, 1, 1)]).clear()
    assert fb.check(edges).n_genes == 0
    assert fb.check(edges, fb.decompose(edges)).ok


def test_raw_mouse_coverage_has_12500_unbalanced_genes(data, cli):
    ran = cli("check", data / "mouse_raw.graph.gz")
    assert (ran.status, ran.out) == (1, "")
    assert "12,500 of 15,877 genes invalid" in ran.err
