from itertools import permutations

import numpy as np

from ranksync.protocol.coding import vt


def test_the_syndrome_places_any_symbol():
    for run in map(np.array, permutations(range(5))):
        for slot, symbol in enumerate(run):
            assert vt.slot(np.delete(run, slot), symbol, vt.syndrome(run)) == slot
