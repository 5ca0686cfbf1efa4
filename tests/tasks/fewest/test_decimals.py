"""Flows that are not whole numbers."""

from random import Random

import polars as pl
import pytest

import flowbatch as fb
from tests.tasks.fewest.definitions import planted, table

FLOW = pl.col("flow")


def simulated():
    rng = Random(1)
    return table([planted(rng, 7, rng.randint(1, 6), range(1000, 900_000)) for _ in range(400)])


@pytest.mark.parametrize(
    ("stored", "near"),
    [
        (FLOW / 100, 1e-9),
        (FLOW * 0.1, 1e-9),
        (FLOW / 7, 1e-6),
        (FLOW * 1e-17, 1e-20),
        ((FLOW / 7).cast(pl.Float32), 2),
        ((FLOW / 7).round(2), 0.5),
        ((FLOW / 7).round(6), 1e-4),
        ((FLOW / 7e3).round_sig_figs(6), 0.1),
        ((FLOW / 100).cast(pl.Decimal(20, 2)), 1e-9),
    ],
    ids=str,
)
def test_rounding_breeds_no_path_and_voids_no_proof(stored, near):
    edges = simulated()
    exact = fb.decompose(edges, weights="real").genes
    result = fb.decompose(edges.with_columns(stored))
    assert set(result.genes["status"]) == {"optimal"}
    # Rounded flows that happen to balance are taken as they stand.
    as_they_stand = (result.genes["error"] == 0) & (near > 1e-6)
    assert ((result.genes["n_paths"] == exact["n_paths"]) | as_they_stand).all()
    assert not as_they_stand.all()
    assert result.genes["error"].max() <= near
    assert fb.check(edges.with_columns(stored), result).ok


def thirds(whole):
    rows = [("g", 0, 1, whole), ("g", 1, 2, 0.33), ("g", 1, 3, 0.33), ("g", 1, 4, 0.33)]
    return pl.DataFrame(rows, schema=["gene", "src", "dst", "flow"], orient="row")


def test_an_imbalance_that_rounding_explains_is_reported_as_error():
    status, n_paths, error = fb.decompose(thirds(1.0)).genes["status", "n_paths", "error"].row(0)
    assert (status, n_paths, error) == ("optimal", 3, pytest.approx(0.01))


def test_a_larger_imbalance_is_invalid():
    status, message = fb.decompose(thirds(1.02), quiet=True).genes["status", "message"].row(0)
    assert status == "invalid"
    assert "node 1 takes in 1.02 and gives out 0.99" in message


def test_integer_weights_cannot_add_up_to_decimals():
    status, message = (
        fb.decompose(thirds(0.99), weights="integer").genes["status", "message"].row(0)
    )
    assert status == "infeasible"
    assert "--weights real" in message
