"""Varshamov-Tenengolts syndromes: the sum of the indices at which a run descends, modulo its length.

A new symbol can go into a run of m - 1 others in m ways, and these have m different syndromes. So the
syndrome says where a known symbol belongs, and it changes whenever one symbol of a run is moved.
"""

import numpy as np

from ranksync.arrays import Ints
from ranksync.errors import Mismatch
from ranksync.wire.bits import BitReader, BitWriter


def syndrome(run: Ints) -> int:
    descents = np.flatnonzero(run[:-1] > run[1:]) + 1
    return int(descents.sum()) % max(len(run), 1)


def write(message: BitWriter, run: Ints) -> None:
    message.bounded(syndrome(run), len(run))


def read(message: BitReader, length: int) -> int:
    return message.bounded(max(length, 1))


def slot(run: Ints, symbol: int, target: int) -> int:
    """The index at which to insert `symbol` so that the syndrome becomes `target`."""
    length = len(run) + 1
    slots = np.arange(length)
    descends = np.zeros(length, np.int64)
    descends[1:-1] = run[:-1] > run[1:]

    # An insertion shifts the descents after it by one, removes the one it parts, and may add one each side.
    sums = (descends @ slots) + (descends.sum() - descends.cumsum()) - descends * slots
    sums[1:] += (run > symbol) * slots[1:]
    sums[:-1] += (symbol > run) * slots[1:]

    matches = np.flatnonzero(sums % length == target)
    if not len(matches):
        raise Mismatch("an item that the copy seemed to have lost is still in it")
    return int(matches[0])
