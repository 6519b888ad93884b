"""A document's bytes as the pieces of its text, or as the pieces of its skeleton beside its numbers."""

from functools import cached_property

import numpy as np

from ranksync.arrays import Ints, Keys, spans
from ranksync.model.keys import Index, mix
from ranksync.model.pieces import Pieces
from ranksync.model.skeleton import Skeleton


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

    @cached_property
    def keys(self) -> Keys:
        """A set that stands for the view: a search costs about as much as the two ends' sets differ.

        It has the shingles, with repeats told apart by their order. A number is known by the last shingle
        before it that occurs only once, and by its place from there: a search can align no better than that.
        """
        shingles = self.pieces.shingles
        keys = Index.of_keys(shingles.copy()).keys
        if self.skeleton is None or not len(shingles):
            return keys
        anchors = np.flatnonzero(~np.isin(shingles, shingles[keys != shingles]))
        firsts = np.append(0, self.numbers_before(anchors + 1))
        counts = np.diff(firsts, append=len(self.skeleton.numbers))
        places = np.repeat(np.append(np.uint64(0), shingles[anchors]), counts) + mix(
            spans(0 * counts, counts), 1
        )
        return np.append(keys, mix(places + mix(self.skeleton.numbers, 2), 3))
