"""The pieces into which anchors cut a ranking, and the 3-bit codes that say how a piece divides.

An anchor is the symbol at the centre of a piece; where the copy has it shows how the errors fall on either
side.

Dropping the centre of a list leaves the next centre beside the gap. So a piece is always two ranges of
positions with its centre at the inner end of one, and no step takes time in proportion to its length.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Ints
from ranksync.errors import ProtocolError

ONE, MANY = 1, 2
"""All that the transmitter learns of a piece's errors: there is one, or there are two or more."""

SPLITS = ((0, MANY), (MANY, 0), (ONE, ONE), (ONE, MANY), (MANY, ONE), (MANY, MANY))
"""Codes 0 to 5: the anchor was found, with these errors to its left and right."""


class OpenPiece(NamedTuple):
    """Positions of the true ranking that are still to be synced."""

    head: range
    tail: range
    errors: int
    """The symbols lost or gained: their number at the receiver, ONE or MANY at the transmitter."""
    copy_start: int = 0
    """At the receiver, where the matching run of the copy starts."""

    @classmethod
    def of(cls, positions: range, errors: int, copy_start: int = 0) -> OpenPiece:
        middle = len(positions) // 2
        return cls(positions[:middle], positions[middle:], errors, copy_start)

    @property
    def length(self) -> int:
        return len(self.head) + len(self.tail)

    def position(self, index: int) -> int:
        return self.head[index] if index < len(self.head) else self.tail[index - len(self.head)]

    def cut(self) -> tuple[range, int, range]:
        """The left half, the position of the anchor, and the right half."""
        if len(self.head) >= len(self.tail):
            return self.head[:-1], self.head[-1], self.tail
        return self.head, self.tail[0], self.tail[1:]

    def symbols(self, x: Ints) -> Ints:
        return np.concatenate([x[self.head.start : self.head.stop], x[self.tail.start : self.tail.stop]])


def split_code(left_errors: int, right_errors: int) -> int:
    return SPLITS.index((min(left_errors, MANY), min(right_errors, MANY)))


def check_claims(pieces: Iterable[OpenPiece], errors_left: int) -> None:
    """Keep a peer from opening more pieces, or spending more rounds, than the lengths allow."""
    if sum(piece.errors for piece in pieces) > errors_left:
        raise ProtocolError("the peer reports more damage than the length of its copy allows")
