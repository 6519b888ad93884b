import itertools
import math
import random

import numpy as np

from ranksync.protocol.coding.subsets import read_subset, write_subset
from tests.protocol.coding.support import through


def subset_bits(positions, n):
    positions = np.array(sorted(positions), np.int64)
    got, bits = through(lambda out: write_subset(out, positions, n), lambda message: read_subset(message, n))
    assert got.tolist() == positions.tolist()
    return bits


def test_every_small_subset_comes_back():
    for n in range(8):
        for size in range(n + 1):
            for positions in itertools.combinations(range(n), size):
                subset_bits(positions, n)


def test_a_subset_costs_its_binomial_and_clumps_cost_less():
    scattered = random.Random(1).sample(range(10**6), 1000)
    assert subset_bits(scattered, 10**6) < 1.02 * math.log2(math.comb(10**6, 1000))
    assert subset_bits([start + step for start in range(0, 10**6, 10**5) for step in range(100)], 10**6) < 350
