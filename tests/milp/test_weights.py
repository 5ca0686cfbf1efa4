from fractions import Fraction
from itertools import product
from threading import Event

import numpy as np
import pytest

from flowbatch.milp.model import Deadline
from flowbatch.milp.weights import System, least_positive, real_weights, whole_weights


@pytest.fixture
def deadline():
    return Deadline(600, Event())


def between(uses, low, high):
    uses = np.array(uses)
    return System(
        np.vstack([uses, -uses]).astype(object), np.array([*high, *(-v for v in low)], object)
    )


def test_weights_equal_a_search_of_the_grid(deadline):
    """No 0-1 matrix of three columns has a determinant above 2, so halves are fine enough."""
    rng = np.random.default_rng(0)
    halves = np.array(list(product(range(2, 15), repeat=3)))
    kinds = set()
    for _ in range(400):
        uses = np.vstack([1 - np.eye(3, dtype=int), rng.integers(0, 2, (1, 3))])
        low = rng.integers(2, 7, 4)
        system = between(uses, low.tolist(), (low + (rng.random(4) < 0.3)).tolist())
        fits = (halves @ system.matrix.T.astype(int) <= 2 * system.limits.astype(int)).all(axis=1)
        real, whole = (
            real_weights(system, Fraction(1), deadline),
            whole_weights(system, 1, deadline),
        )
        assert (real is not None) == fits.any()
        assert (whole is not None) == (halves[fits] % 2 == 0).all(axis=1).any()
        for weights in filter(None, [real, whole]):
            assert min(weights) >= 1
            assert (system.matrix @ np.array(weights) <= system.limits).all()
        kinds.add((real is None, whole is None))
    assert len(kinds) == 3


def test_no_digit_is_lost(deadline):
    flows = [2**60 + 1, 2**60 + 1, 2**60 + 1]
    system = between([[1, 1, 0], [0, 1, 1], [1, 0, 1]], flows, flows)
    assert real_weights(system, least_positive(3), deadline) == [Fraction(2**60 + 1, 2)] * 3
    assert whole_weights(system, 1, deadline) is None


def test_the_least_weight_covers_the_largest_known_determinants():
    for k, determinant in enumerate([1, 1, 2, 3, 5, 9, 32, 56, 144, 320], 1):
        assert least_positive(k) <= Fraction(1, k * determinant)
