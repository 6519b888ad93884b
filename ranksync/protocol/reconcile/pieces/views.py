"""A document's bytes as the pieces of its text, or as the pieces of its skeleton beside its numbers."""

import numpy as np

from ranksync.arrays import Ints, Keys, spans
from ranksync.model.keys import Index, mix
from ranksync.model.pieces import Pieces
from ranksync.model.skeleton import Skeleton
from ranksync.protocol.reconcile.pieces.wire_constants import ANCHOR_PIECES, KEYS_AN_EDIT


class ByteView:
    def __init__(self, data: bytes, reach: int, *, has_numbers: bool) -> None:
        self.data, self.skeleton = data, Skeleton(data) if has_numbers else None
        self.pieces = Pieces(data if self.skeleton is None else self.skeleton.text, reach)

    def offsets(self, pieces: Ints) -> Ints:
        """Where those pieces start in the data."""
        edges = self.pieces.edges[pieces]
        return edges if self.skeleton is None else self.skeleton.in_data(edges)

    def numbers_before(self, pieces: Ints) -> Ints:
        assert self.skeleton is not None
        return np.searchsorted(self.skeleton.places, self.pieces.edges[pieces])

    def keys(self, length: int) -> Keys:
        """A set that stands for the view: a search costs about as much as the two ends' sets differ.

        It has a sample of the shingles of that length, with repeats told apart by their order. A number is
        known by the last shingle before it that occurs only once, and by its place from there, since a
        search can align no better than that.
        """
        shingles = self.pieces.shingles(length)
        keys = Index.of_keys(shingles.copy()).keys
        sample: Keys = keys[keys % np.uint64(thinning(length)) == 0]
        if self.skeleton is None or not len(shingles):
            return sample
        if length > ANCHOR_PIECES:
            keys = Index.of_keys((shingles := self.pieces.shingles(ANCHOR_PIECES)).copy()).keys
        anchors = np.flatnonzero(~np.isin(shingles, shingles[keys != shingles]))
        firsts = np.append(0, self.numbers_before(anchors + 1))
        counts = np.diff(firsts, append=len(self.skeleton.numbers))
        places = np.repeat(np.append(np.uint64(0), shingles[anchors]), counts) + mix(
            spans(0 * counts, counts), 1
        )
        return np.append(sample, mix(places + mix(self.skeleton.numbers, 2), 3))


def thinning(length: int) -> int:
    """One in so many shingles of that length is in a view's set."""
    return max(length // KEYS_AN_EDIT, 1)
