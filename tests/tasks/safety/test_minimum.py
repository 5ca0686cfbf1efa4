import random

import polars as pl
import pytest

import flowbatch as fb
from flowbatch.tasks.safety import minimum
from tests.tasks.safety.definitions import (
    common_to,
    flow_safe,
    minimum_safe,
)
from tests.tasks.safety.genes import bare, frame_of, random_gene

RNG = random.Random(2)
GENES = [random_gene(RNG, RNG.randint(3, 6), RNG.randint(2, 3), 3, True) for _ in range(150)]


@pytest.fixture(scope="module")
def expected():
    return list(map(minimum_safe, GENES))


def test_paths_equal_those_of_all_minimum_decompositions(expected):
    result = fb.safe_paths(frame_of(GENES), model="minimum", time_limit=0)
    assert result.counts == {"complete": len(GENES)}
    assert bare(result) == expected
    assert expected != [[path for path, _ in flow_safe(rows)] for rows in GENES]


def test_the_solver_alone_gives_the_same_paths(expected, monkeypatch):
    monkeypatch.setattr(minimum.MinimumSafety, "search", lambda *_: None)
    result = fb.safe_paths(frame_of(GENES[:60]), model="minimum", time_limit=600)
    assert result.counts == {"complete": 60}
    assert (result.genes["proof"] == "solver").sum() > 10
    assert bare(result) == expected[:60]


def test_without_a_budget_only_safe_paths_are_reported(expected):
    result = fb.safe_paths(frame_of(GENES), model="minimum", effort=0, time_limit=0)
    assert result.counts["timeout"] > 10
    for rows, status, found, due in zip(
        GENES, result.genes["status"], bare(result), expected, strict=True
    ):
        assert found == due or status == "timeout"
        assert common_to([found, due]) == found
        always = [path for path, _ in flow_safe(rows)]
        assert common_to([found, always]) == always


def test_equal_weights_pair_up_the_edges_at_a_node():
    """1 --3--> 3 --3--> 4     Any other pairing takes three paths.
    2 --5--> 3 --5--> 5
    """
    rows = [(1, 3, 0, 3), (2, 3, 1, 5), (3, 4, 2, 3), (3, 5, 3, 5)]
    for divisor in (1, 10, 7):
        edges = frame_of([rows]).with_columns(pl.col("flow") / divisor)
        paths = fb.safe_paths(edges, model="minimum").paths["nodes"]
        assert sorted(paths.to_list()) == [[1, 3, 4], [2, 3, 5]]


def test_genes_without_flow_or_with_a_fault():
    genes = [[(1, 2, 0, 0)], [(1, 2, 0, 1), (2, 3, 1, 2)], [(None, 7, 0, 4), (7, None, 1, 4)]]
    result = fb.safe_paths(frame_of(genes), model="minimum", quiet=True)
    assert result.genes["status"].to_list() == ["complete", "invalid", "complete"]
    assert result.paths["gene", "nodes"].rows() == [("g0002", [7])]
