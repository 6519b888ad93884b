"""Where the client looks for the blocks whose tags it was sent. It is free to tune.

A tag of a few bits fits many places by chance, so a place needs some other evidence too:

- It lies on, or close to, the *diagonal* of a neighbouring block: it has moved by as much as that one.
- The next blocks' tags fit right after it. The longer such a run, the further off a diagonal it may lie.

A block that has moved alone is missed, and is found in the next round as several smaller ones.
"""

from typing import NamedTuple

import numpy as np

from ranksync.arrays import MISSING, Ints
from ranksync.model.keys import scale
from ranksync.model.pieces import Pieces
from ranksync.protocol.reconcile.pieces.coverage import Coverage

# A place is tried only if the tags are so many bits longer than it takes to name it. A false block costs less
# where it is weeded out at once.
_DOUBT_BITS = {False: 9, True: 8}
_PASSES = 4  # each follows the diagonals that the last one found
_LONGEST_RUN = 4  # blocks; their tags then name a place in the longest text


class Tags(NamedTuple):
    starts: Ints
    """Of the blocks, in the server's pieces."""
    size: int
    tags: Ints
    bits: int
    salt: int


def find_blocks(pieces: Pieces, found: Coverage, asked: Tags, is_weeded: bool) -> tuple[Ints, float]:
    """For each block, where it starts in the client's pieces, or `MISSING`. And about how many are false."""
    lookup, doubt = _Lookup(pieces, found, asked), _DOUBT_BITS[is_weeded]
    if len(pieces) >= asked.size:
        lookup.follow_diagonals()
        longest = min(-(-(len(pieces).bit_length() + doubt) // asked.bits), _LONGEST_RUN)
        for length in range(longest, 0, -1):
            if lookup.find_runs(length, doubt):
                lookup.follow_diagonals()
    return lookup.sources, lookup.false


class _Lookup:
    def __init__(self, pieces: Pieces, found: Coverage, asked: Tags) -> None:
        self._pieces, self._found, self._asked = pieces, found, asked
        self.sources = np.full(len(asked.starts), MISSING)
        self.false = 0.0
        """Each try that failed had a chance to succeed, and these add up to what is expected by chance."""
        self._tried = np.full((2, len(asked.starts)), MISSING)

    def follow_diagonals(self) -> None:
        """Try each open block where its neighbours suggest."""
        for _ in range(_PASSES):
            open_ = np.flatnonzero(self.sources == MISSING)
            for guess in (guesses := self._expected(open_)):
                places = np.clip(guess, 0, len(self._pieces) - self._asked.size)
                fits = (self._tags_at(places) == self._asked.tags[open_]) & (self.sources[open_] == MISSING)
                self.sources[open_[fits]] = places[fits]
            failed = self.sources[open_] == MISSING
            tries = (guesses != self._tried[:, open_]) & failed
            tries[1] &= guesses[0] != guesses[1]
            self.false += np.count_nonzero(tries) / 2**self._asked.bits
            self._tried[:, open_] = guesses
            if failed.all():
                break

    def find_runs(self, length: int, doubt: int) -> bool:
        """Search the unused pieces for that many open blocks in a row. Returns whether it found any."""
        starts, size, tags, bits, _ = self._asked
        open_, reach = np.flatnonzero(self.sources == MISSING), 2.0 ** (length * bits - doubt)
        firsts = open_[: max(len(open_) - length + 1, 0)]
        firsts = firsts[starts[open_[length - 1 :]] - starts[firsts] == (length - 1) * size]
        if reach < 4 or not len(firsts) or not len(places := self._unused_places(length * size)):
            return False
        steps = range(length)
        keys, ranks = np.unique(
            sum(self._tags_at(places + n * size) << n * bits for n in steps), return_inverse=True
        )
        wanted = sum(tags[firsts + n] << n * bits for n in steps)
        rank = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        nearest, distances = self._nearest(ranks, places, rank, self._expected(firsts))
        # Each of two diagonals has places on both sides.
        fits = (keys[rank] == wanted) & (np.minimum(4 * distances, len(keys)) <= reach)
        self.false += length * np.count_nonzero(~fits) * min(reach, len(keys)) / 2 ** (length * bits)
        for n in reversed(steps):
            self.sources[firsts[fits] + n] = nearest[fits] + n * size
        return bool(fits.any())

    def _nearest(self, ranks: Ints, places: Ints, rank: Ints, expected: Ints) -> tuple[Ints, Ints]:
        """For each `rank`, the place of that rank which is nearest to one of the expected, and how far."""
        span = len(self._pieces) + 1
        table, goals = np.sort(ranks * span + places), rank * span + np.clip(expected, 0, span - 1)
        at = np.searchsorted(table, goals)
        beside = table.take(np.vstack([at - 1, at]), mode="clip")
        distances = np.where(beside // span == rank, np.abs(beside - np.vstack([goals, goals])), span)
        best = distances.argmin(axis=0), np.arange(len(rank))
        return beside[best] % span, distances[best]

    def _tags_at(self, places: Ints) -> Ints:
        return scale(self._pieces.run_keys(places, self._asked.size, self._asked.salt), 1 << self._asked.bits)

    def _anchors(self) -> tuple[Ints, Ints, Ints]:
        """The starts, sizes and sources of all blocks found, this round's too, and of the text's ends."""
        found, hits = self._found, np.flatnonzero(self.sources != MISSING)
        starts = np.concatenate([[0], found.starts, self._asked.starts[hits], [found.length]])
        sizes = np.concatenate([[0], found.sizes, np.full(len(hits), self._asked.size), [0]])
        sources = np.concatenate([[0], found.sources, self.sources[hits], [len(self._pieces)]])
        order = np.argsort(starts, kind="stable")
        return starts[order], sizes[order], sources[order]

    def _expected(self, blocks: Ints) -> Ints:
        """Two rows: their places on the diagonals of the nearest blocks found before them, and after."""
        starts, _, sources = self._anchors()
        at = self._asked.starts[blocks]
        after = np.searchsorted(starts, at, side="right")
        places: Ints = at + (sources - starts)[np.vstack([after - 1, after])]
        return places

    def _unused_places(self, length: int) -> Ints:
        """Where a run of that length starts whose first or last piece no block has taken."""
        (_, sizes, sources), count = self._anchors(), len(self._pieces)
        steps = np.bincount(sources, minlength=count + 1) - np.bincount(sources + sizes, minlength=count + 1)
        is_free = np.cumsum(steps[:count]) == 0
        return np.flatnonzero(is_free[: max(count - length + 1, 0)] | is_free[length - 1 :])
