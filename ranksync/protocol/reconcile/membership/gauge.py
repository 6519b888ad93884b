"""The gauge: a rough measure of the whole change, which the transmitter sends with its first message.

The receiver has to send sketches before anyone has said how large the change is. Coarse ones cost a large
change further round trips, and fine ones would double the cost of a small change. The gauge is a very coarse
sketch of the pairs of neighbours, which every kind of edit alters. From it the receiver sizes its own
sketches: many counters for a large change, and narrow ones for a small change, which pays for the gauge.
"""

import numpy as np

from ranksync.arrays import Keys
from ranksync.model.keys import mix
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.sketch import Sketcher
from ranksync.protocol.reconcile.wire_constants import GAUGE_COUNTERS, GAUGE_SCALES
from ranksync.wire.bits import BitReader


def neighbour_keys(keys: Keys) -> Keys:
    """A key for each item and the one after it, which needs no shared index."""
    return mix(keys + mix(np.roll(keys, -1), 1), 2)


def _sketcher(length: int) -> Sketcher:
    """The counters wrap at a change of about `length`. A higher reading would not alter any sketch."""
    return Sketcher(2 * length, length // 2, GAUGE_COUNTERS)


def write(context: Context, keys: Keys) -> None:
    _sketcher(len(keys)).write(context.link.speak(), neighbour_keys(keys))


def read(message: BitReader, keys: Keys, their_length: int) -> int:
    """Returns the bit length of the number of pairs of neighbours that only one end has."""
    reading = _sketcher(their_length).read(message).distance(neighbour_keys(keys)).count
    return min(int(max(reading, abs(len(keys) - their_length))).bit_length(), GAUGE_SCALES - 1)


def announce(context: Context, reading: int) -> None:
    """Tell the end that wrote the gauge what it read. Sets `context.change`."""
    context.link.speak().bounded(reading, GAUGE_SCALES)
    context.change = 1 << reading


def hear(context: Context, message: BitReader) -> None:
    """Read what the other end announced. Sets `context.change`."""
    context.change = 1 << message.bounded(GAUGE_SCALES)
