"""Anchors: a few items, picked by shared number, that cut a long list into the same blocks at both ends.

They are so few that none is likely to have moved. The transmitter offers several sets, each with a check on
its order, and the receiver takes the first whose order it has too.
"""

from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Flags, Ints, Keys
from ranksync.model.keys import mix
from ranksync.protocol.reconcile.sketch import Sketcher, check
from ranksync.protocol.reconcile.wire_constants import LANDMARK_CHECK_BITS, LANDMARK_SETS
from ranksync.wire.bits import BitReader, BitWriter

_ITEMS_AN_ANCHOR_A_BREAK = 1.5  # so that in one set in five an anchor has moved
_FEWEST = 64


@dataclass(frozen=True)
class Anchors:
    """The shared numbers from `first` on. Block j starts at anchor j; block `count` is before them all."""

    first: int
    count: int

    def include(self, numbers: Ints) -> Flags:
        return (numbers >= self.first) & (numbers < self.first + self.count)

    def blocks(self, order: Ints) -> Ints:
        """For each shared number, the block that holds it."""
        marks, blocks = np.flatnonzero(self.include(order)), np.empty(len(order), np.int64)
        lengths = np.diff(marks, prepend=0, append=len(order))
        blocks[order] = np.repeat(np.append(self.count, order[marks] - self.first), lengths)
        return blocks

    def bounds(self, order: Ints) -> tuple[Ints, Ints]:
        """For each block, the position after its anchor and the position where it ends."""
        marks, (starts, ends) = np.flatnonzero(self.include(order)), np.empty((2, self.count + 1), np.int64)
        blocks = np.append(self.count, order[marks] - self.first)
        starts[blocks], ends[blocks] = np.append(0, marks + 1), np.append(marks, len(order))
        return starts, ends

    def keys(self, order: Ints, salt: int) -> Keys:
        """An item in another block makes two keys that only one end holds."""
        return mix(self.blocks(order) << 32 | np.arange(len(order)), salt)

    def sketcher(self, items: int) -> Sketcher:
        """Sized for far more change than these anchors are meant for."""
        return Sketcher(4 * items // self.count)

    def order_check(self, order: Ints, salt: int) -> int:
        return check(mix(order[self.include(order)] << 32 | np.arange(self.count), salt)) % (
            1 << LANDMARK_CHECK_BITS
        )


def anchor_count(items: int, breaks: float) -> int:
    """0 if the breaks are so many that each block would have several."""
    count = int(items / max(_ITEMS_AN_ANCHOR_A_BREAK * breaks, 2 * LANDMARK_SETS))
    return count if count >= max(_FEWEST, breaks / 4) else 0


def write_offer(out: BitWriter, order: Ints, count: int, salt: int) -> None:
    out.exp_golomb(count)
    for anchors in _sets(count):
        out.uint(anchors.order_check(order, salt), LANDMARK_CHECK_BITS)


def read_offer(message: BitReader, order: Ints, salt: int) -> Anchors | None:
    offered = [
        (anchors, message.uint(LANDMARK_CHECK_BITS))
        for anchors in _sets(message.exp_golomb(len(order) // LANDMARK_SETS))
    ]
    return next((anchors for anchors, told in offered if anchors.order_check(order, salt) == told), None)


def write_choice(out: BitWriter, anchors: Anchors | None) -> None:
    out.bounded(anchors.first // anchors.count if anchors else LANDMARK_SETS, LANDMARK_SETS + 1)


def read_choice(message: BitReader, count: int) -> Anchors | None:
    return [*_sets(count), None][message.bounded(LANDMARK_SETS + 1)]


def _sets(count: int) -> list[Anchors]:
    return [Anchors(number * count, count) for number in range(LANDMARK_SETS if count else 0)]
