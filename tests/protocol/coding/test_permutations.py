import itertools

import numpy as np
import pytest

from ranksync.protocol.coding.permutations import log_factorial, read_permutation, write_permutation
from tests.protocol.coding.support import through


def permutation_bits(order):
    order = np.array(order, np.int64)
    got, bits = through(lambda out: write_permutation(out, order), lambda m: read_permutation(m, len(order)))
    assert got.tolist() == order.tolist()
    return bits


def test_every_small_permutation_comes_back():
    for n in range(6):
        for order in itertools.permutations(range(n)):
            permutation_bits(order)


@pytest.mark.parametrize("n", [63, 64, 65, 129, 1000, 70_001])
def test_a_permutation_costs_log_n_factorial(n):
    assert permutation_bits(np.random.default_rng(n).permutation(n)) < 1.02 * log_factorial(n) + 32
