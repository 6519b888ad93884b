import random

import numpy as np
import pytest

from ranksync.model.strings import Strings
from ranksync.protocol.coding.full_permutation import FullPermutation, read_full_permutation
from tests.protocol.coding.support import through


@pytest.mark.parametrize("key", [bytes, bytes.lower, int])
@pytest.mark.parametrize("descending", [False, True])
def test_ties_in_sorted_order_cost_only_the_choice_of_tie(key, descending):
    rng = random.Random(1)
    items = [b"%d" % n if key is int else rng.choice([b"a", b"B", b"c"]) + b"%d" % n for n in range(4000)]
    ranked = sorted(range(4000), key=lambda number: key(items[number]), reverse=descending)
    order, shared = np.array(sorted(ranked, key=lambda _: rng.randrange(16))), np.arange(4000)
    got, bits = through(
        FullPermutation(order, Strings.of(items), shared).write,
        lambda m: read_full_permutation(m, Strings.of(items), shared),
    )
    assert got.tolist() == order.tolist()
    assert bits < 4.1 * 4000
