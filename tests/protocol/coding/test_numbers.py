import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from tests.protocol.coding.support import through


def numbers_bits(values):
    values = np.array(values, np.int64)
    got, bits = through(
        lambda out: write_numbers(out, values), lambda m: read_numbers(m, len(values), 2**63 - 1)
    )
    assert got.tolist() == values.tolist()
    return bits


@given(st.lists(st.integers(0, 9) | st.integers(0, 2**62 + 4), max_size=20), st.integers(1, 9))
def test_any_numbers_come_back(values, repeats):
    numbers_bits(values * repeats)


@pytest.mark.parametrize("chance", [0.9, 0.3, 0.001])
def test_geometric_numbers_cost_their_entropy(chance):
    values = np.random.default_rng(1).geometric(chance, 20_000) - 1
    entropy = -(chance * math.log2(chance) + (1 - chance) * math.log2(1 - chance)) / chance
    assert numbers_bits(values) < 1.02 * entropy * len(values)
