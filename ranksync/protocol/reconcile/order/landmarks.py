"""Landmarks: a few items, picked by shared number, that cut a long list into the same blocks at both ends.

They are so few that none is likely to have moved. The transmitter offers several sets, each with a check on
its order, and the receiver takes the first whose order it has too.
"""

from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Flags, Ints, Keys
from ranksync.model.keys import mix
from ranksync.protocol.reconcile.sketch import Sketcher, check
from ranksync.protocol.reconcile.wire_constants import (
    LANDMARK_CHECK_BITS,
    LANDMARK_SETS,
    LANDMARK_SKETCH_RANGE,
)
from ranksync.wire.bits import BitReader, BitWriter

_BLOCK_A_BREAK = 1.5  # a block's length over the number of breaks; one set in five has a moved landmark
_FEWEST = 64  # landmarks; with fewer, too many moves stay inside a block
_MOST_BREAKS_A_BLOCK = 4  # with more, most movers share their new block, and a VT syndrome places only one


@dataclass(frozen=True)
class Landmarks:
    """`count` shared numbers from `first` on. Block j starts at landmark j; block `count` precedes them."""

    first: int
    count: int

    def include(self, numbers: Ints) -> Flags:
        return (numbers >= self.first) & (numbers < self.first + self.count)

    def blocks(self, order: Ints) -> Ints:
        """For each shared number, the block that holds it."""
        places, blocks = np.flatnonzero(self.include(order)), np.empty(len(order), np.int64)
        lengths = np.diff(places, prepend=0, append=len(order))
        blocks[order] = np.repeat(np.append(self.count, order[places] - self.first), lengths)
        return blocks

    def bounds(self, order: Ints) -> tuple[Ints, Ints]:
        """For each block, the position after its landmark and the position where it ends."""
        places, (starts, ends) = np.flatnonzero(self.include(order)), np.empty((2, self.count + 1), np.int64)
        blocks = np.append(self.count, order[places] - self.first)
        starts[blocks], ends[blocks] = np.append(0, places + 1), np.append(places, len(order))
        return starts, ends

    def keys(self, order: Ints, salt: int) -> Keys:
        """A key for each item and its block. An item that changed block makes two that only one end holds."""
        return mix(self.blocks(order) << 32 | np.arange(len(order)), salt)

    def sketcher(self, items: int) -> Sketcher:
        """A sketcher for a few differences: far fewer bits than one for the whole list would take."""
        return Sketcher(LANDMARK_SKETCH_RANGE * items // self.count)

    def order_check(self, order: Ints, salt: int) -> int:
        keys = mix(order[self.include(order)] << 32 | np.arange(self.count), salt)
        return check(keys) % (1 << LANDMARK_CHECK_BITS)


def landmark_count(items: int, breaks: float) -> int:
    """How many landmarks to offer; 0 if the breaks are so many that each block would have several."""
    count = int(items / max(_BLOCK_A_BREAK * breaks, 2 * LANDMARK_SETS))
    return count if count >= max(_FEWEST, breaks / _MOST_BREAKS_A_BLOCK) else 0


def write_offer(out: BitWriter, order: Ints, count: int, salt: int) -> None:
    out.exp_golomb(count)
    for landmarks in _sets(count):
        out.uint(landmarks.order_check(order, salt), LANDMARK_CHECK_BITS)


def read_offer(message: BitReader, order: Ints, salt: int) -> Landmarks | None:
    """The first of the offered sets that stands in the same order here."""
    sets = _sets(message.exp_golomb(len(order) // LANDMARK_SETS))
    checks = zip(sets, message.uints(len(sets), LANDMARK_CHECK_BITS), strict=True)
    return next((landmarks for landmarks, told in checks if landmarks.order_check(order, salt) == told), None)


def write_choice(out: BitWriter, landmarks: Landmarks | None) -> None:
    out.bounded(landmarks.first // landmarks.count if landmarks else LANDMARK_SETS, LANDMARK_SETS + 1)


def read_choice(message: BitReader, count: int) -> Landmarks | None:
    return [*_sets(count), None][message.bounded(LANDMARK_SETS + 1)]


def _sets(count: int) -> list[Landmarks]:
    return [Landmarks(number * count, count) for number in range(LANDMARK_SETS if count else 0)]
