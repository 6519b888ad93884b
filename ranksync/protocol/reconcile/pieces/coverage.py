"""What a search by pieces has found so far, and the blocks into which it cuts the rest."""

import numpy as np

from ranksync.arrays import Flags, Ints, Keys, spans
from ranksync.errors import ProtocolError
from ranksync.model.pieces import Pieces
from ranksync.protocol.reconcile.pieces.wire_constants import EDGE_BLOCKS


class Coverage:
    """The blocks that have been found. Their `sources` are where they stand in this end's own pieces."""

    def __init__(self, length: int) -> None:
        self.length = length
        self.starts = self.sizes = self.sources = np.empty(0, np.int64)
        self.is_unweeded: Flags = np.empty(0, np.bool_)

    def add(self, starts: Ints, size: int, sources: Ints) -> None:
        at = np.searchsorted(self.starts, starts)
        self.starts, self.sizes = np.insert(self.starts, at, starts), np.insert(self.sizes, at, size)
        self.sources = np.insert(self.sources, at, sources)
        self.is_unweeded = np.insert(self.is_unweeded, at, True)

    def weed(self, false: Ints) -> None:
        """Drop those of the unweeded blocks. The others are then known to be sound."""
        blocks = np.flatnonzero(self.is_unweeded)[false]
        self.starts, self.sizes, self.sources = (
            np.delete(each, blocks) for each in (self.starts, self.sizes, self.sources)
        )
        self.is_unweeded = np.zeros(len(self.starts), np.bool_)

    @property
    def missing(self) -> int:
        return self.length - int(self.sizes.sum())

    def blocks(self, size: int, is_thorough: bool, most: int | None = None) -> tuple[Ints, Flags]:
        """Where the blocks of that size start, and which lie inside their gap.

        They are laid from both ends of a gap, since that is where a match is likeliest to go on.
        """
        starts, ends = np.append(0, self.starts + self.sizes), np.append(self.starts, self.length)
        counts = (ends - starts) // size
        if not is_thorough:
            counts = np.minimum(counts, 2 * EDGE_BLOCKS)
        if most is not None and counts.sum() > most:
            raise ProtocolError("a message from the peer ends too soon")
        from_left = spans(np.zeros_like(counts), counts)
        from_right = np.repeat(counts, counts) - from_left - 1
        left, right = (
            np.repeat(starts, counts) + size * from_left,
            np.repeat(ends, counts) - size * (from_right + 1),
        )
        return np.where(from_left <= from_right, left, right), np.minimum(
            from_left, from_right
        ) >= EDGE_BLOCKS

    def unweeded_keys(self, pieces: Pieces, salt: int) -> Keys:
        return pieces.run_keys(self.sources[self.is_unweeded], self.sizes[self.is_unweeded], salt)
