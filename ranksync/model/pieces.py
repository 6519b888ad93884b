"""Any bytes as a list of short pieces, cut by content: a view that needs no schema.

A cut lies wherever a hash of the four bytes before it is lower than at every other place within `reach`. An
edit therefore moves only the cuts beside it, and two versions share the pieces of whatever they have in
common. A polynomial hash over the pieces' keys then gives the key of any run of pieces in constant time.
"""

import numpy as np
from numpy.typing import NDArray

from ranksync.arrays import Ints, Keys
from ranksync.model.keys import hash_strings, mix
from ranksync.model.strings import Strings
from ranksync.model.wire_constants import CUT_MULTIPLIER, RUN_BASE

_GRAM = 4
_CHUNK = 1 << 16  # positions whose hashes stay in the processor's cache


class Pieces:
    def __init__(self, text: bytes, reach: int) -> None:
        """`reach` is a power of two. A piece is twice as long on average."""
        self.edges: Ints = np.concatenate([[0], *_cuts(text, reach), [len(text)] * bool(text)]).astype(
            np.int64
        )
        """Where each piece starts, and then where the last one ends."""
        keys = hash_strings(Strings.of_spans(text, self.edges[:-1], self.edges[1:]))
        self._sums = np.append(np.uint64(0), np.cumsum(keys * _powers(RUN_BASE, len(keys))))
        self._inverses = _powers(pow(RUN_BASE, -1, 1 << 64), len(keys))

    def __len__(self) -> int:
        return len(self.edges) - 1

    def run_keys(self, starts: Ints, lengths: Ints | int, salt: int) -> Keys:
        """A key for each run of pieces. It does not depend on where the run stands."""
        return mix((self._sums[starts + lengths] - self._sums[starts]) * self._inverses[starts], salt)

    def shingles(self, length: int) -> Keys:
        """The key of the run of that length that ends with each piece. An edit changes about that many."""
        ends = np.arange(1, len(self) + 1)
        starts = np.maximum(ends - length, 0)
        return self.run_keys(starts, ends - starts, 0)


def _powers(base: int, count: int) -> Keys:
    return np.multiply.accumulate(np.full(count, base, np.uint64))


def _cuts(text: bytes, reach: int) -> list[Ints]:
    """Of equal hashes within reach the first counts, so a run of one byte is not cut at all."""
    grams = np.ndarray(max(len(text) - _GRAM + 1, 0), "<u4", text, strides=(1,))
    found = []
    for start in range(0, len(grams) - 2 * reach, _CHUNK):
        hashes = grams[start : start + _CHUNK + 2 * reach] * np.uint32(CUT_MULTIPLIER)
        lowest, inner = _lowest(hashes, reach), hashes[reach:-reach]
        is_cut = (inner < lowest[: len(inner)]) & (inner <= lowest[reach + 1 :])
        found.append(np.flatnonzero(is_cut) + (start + reach + _GRAM))
    return found


def _lowest(hashes: NDArray[np.uint32], span: int) -> NDArray[np.uint32]:
    """The least of each `span` in a row, by doubling."""
    for bit in range(span.bit_length() - 1):
        hashes = np.minimum(hashes[: -(1 << bit)], hashes[1 << bit :])
    return hashes
