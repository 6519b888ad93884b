"""Where the client looks for the blocks whose tags it was sent. It is free to tune.

A tag of a dozen bits fits many places by chance, so a place needs some other evidence too:

- It lies on, or close to, the *diagonal* of a neighbouring block: it has moved by as much as that one.
- Or the next block's tag fits right after it. Two tags together are long enough to search the whole copy.

A block that has moved alone is missed, and is found in the next round as several smaller ones.
"""

from typing import NamedTuple

import numpy as np

from ranksync.arrays import MISSING, Ints
from ranksync.model.keys import scale
from ranksync.model.pieces import Pieces
from ranksync.protocol.reconcile.pieces.coverage import Coverage

_DOUBT_BITS = 9  # a place is tried only if a tag is that many bits longer than it takes to name the place
_PAIR_DOUBT_BITS = 5  # the same for a pair; the server sizes its tags to leave about 8
_NEAREST = 64  # pieces off a diagonal, at most, which bounds the time
_PASSES = 4  # each follows the diagonals that the last one found


class Tags(NamedTuple):
    starts: Ints
    """Of the blocks, in the server's pieces."""
    size: int
    tags: Ints
    bits: int
    salt: int


def find_blocks(pieces: Pieces, found: Coverage, asked: Tags) -> Ints:
    """For each block, where it starts in the client's pieces, or `MISSING`."""
    lookup = _Lookup(pieces, found, asked)
    if len(pieces) >= asked.size:
        lookup.follow_diagonals(0)
        lookup.find_pairs()
        lookup.follow_diagonals(0)
        lookup.follow_diagonals(min(1 << asked.bits >> _DOUBT_BITS + 1, _NEAREST))
    return lookup.sources


class _Lookup:
    def __init__(self, pieces: Pieces, found: Coverage, asked: Tags) -> None:
        self._pieces, self._found, self._asked = pieces, found, asked
        self.sources = np.full(len(asked.starts), MISSING)

    def follow_diagonals(self, leeway: int) -> None:
        """Try each open block where its neighbours suggest, and up to `leeway` pieces to either side."""
        offsets = sorted(range(-leeway, leeway + 1), key=abs)
        for _ in range(1 if leeway else _PASSES):
            open_ = np.flatnonzero(self.sources == MISSING)
            guesses, before = self._expected(open_), len(open_)
            for offset in offsets:
                for guess in guesses:
                    places = np.clip(guess + offset, 0, len(self._pieces) - self._asked.size)
                    fits = (self._tags_at(places) == self._asked.tags[open_]) & (
                        self.sources[open_] == MISSING
                    )
                    self.sources[open_[fits]] = places[fits]
            if np.count_nonzero(self.sources == MISSING) == before:
                break

    def find_pairs(self) -> None:
        """Search the unused pieces for each two open blocks in a row. Of equal places, take the nearest."""
        starts, size, tags, bits, _ = self._asked
        is_open = self.sources == MISSING
        firsts = np.flatnonzero(is_open[:-1] & is_open[1:] & (np.diff(starts) == size))
        places = self._unused_places(2 * size) if len(firsts) else firsts
        if not len(places):
            return
        keys, ranks = np.unique(
            self._tags_at(places) << bits | self._tags_at(places + size), return_inverse=True
        )
        if 2 * bits - len(keys).bit_length() < _PAIR_DOUBT_BITS:
            return
        wanted = tags[firsts] << bits | tags[firsts + 1]
        rank = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        firsts, rank = firsts[keys[rank] == wanted], rank[keys[rank] == wanted]
        # Sorted by key and then by place, the nearest place with a key is beside where the expected one would
        # go.
        span = len(self._pieces) + 1
        table = np.sort(ranks * span + places)
        goal = rank * span + np.clip(self._expected(firsts)[0], 0, span - 1)
        beside = table.take(np.searchsorted(table, goal) + np.array([[-1], [0]]), mode="clip")
        distances = np.where(beside // span == rank, np.abs(beside - goal), span)
        nearest = np.where(distances[0] <= distances[1], beside[0], beside[1]) % span
        self.sources[firsts + 1] = nearest + size
        self.sources[firsts] = nearest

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

    def _expected(self, blocks: Ints) -> list[Ints]:
        """Their places on the diagonal of the nearest block found before them, and of the nearest after."""
        starts, _, sources = self._anchors()
        at = self._asked.starts[blocks]
        after = np.searchsorted(starts, at, side="right")
        return [at + (sources - starts)[each] for each in (after - 1, after)]

    def _unused_places(self, length: int) -> Ints:
        """Where a run of that length starts whose first or last piece no block has taken."""
        (_, sizes, sources), count = self._anchors(), len(self._pieces)
        steps = np.bincount(sources, minlength=count + 1) - np.bincount(sources + sizes, minlength=count + 1)
        is_free = np.cumsum(steps[:count]) == 0
        return np.flatnonzero(is_free[: max(count - length + 1, 0)] | is_free[length - 1 :])
