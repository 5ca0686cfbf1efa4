import numpy as np
import polars as pl
import pytest

from flowbatch.tables.columns import id_codes, list_column


@pytest.mark.parametrize("values", [[9, 1, 2, 3], ["x", "a", "a name that is not inline", "c"]])
def test_lists_follow_their_offsets_in_a_sliced_column(values):
    lists = list_column("nodes", np.array([0, 2, 2, 3]), pl.Series(values)[1:])
    assert lists.name == "nodes"
    assert lists.to_list() == [values[1:3], [], values[3:]]


def test_codes_keep_the_order_of_ids_beyond_int64():
    codes = id_codes(pl.Series([2**64 - 1, 3, 2**63, 3], dtype=pl.UInt64))
    assert codes[1] == codes[3] < codes[2] < codes[0]
