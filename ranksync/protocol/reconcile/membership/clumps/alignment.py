"""The decoder's alignment of the encoder's list with its own, from tags of some of the encoder's items.

An alignment is a chain of matches, ascending in both lists. Between two matches lies a gap, and a gap that
is longer in one list than in the other holds items that the other lacks there. New tags are matched within
the gap that they fall into. Tags are short, so several items may fit; but a true match usually has the same
offset between the lists as its neighbour. The best chain is found by dynamic programming, which weighs the
bits of evidence in each match against the bits that it takes to state each change of offset.

Nothing here is sent. Position 0 of each list is a sentinel, and so is the position after its end.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import MISSING, Ints

_NEAREST = 2  # items with the right tag that are tried on either side of each position that is expected
_LOOK_BACK = 64  # candidates that may precede another in a chain; it bounds the time
_SKIP_BITS = 5  # the penalty for a run of unmatched tags, whatever its length: new items come together
_JUMP_BITS = 3  # the penalty for a change of offset, on top of the logarithm of its size


@dataclass(frozen=True)
class Alignment:
    theirs: Ints
    mine: Ints
    """The positions of the matches in the encoder's list and the decoder's. Gap i follows match i."""

    @classmethod
    def of_ends(cls, their_end: int, my_end: int) -> "Alignment":
        return cls(np.array([0, their_end]), np.array([0, my_end]))

    @property
    def surpluses(self) -> Ints:
        """For each gap, how many more items it has in the decoder's list."""
        return np.diff(self.mine) - np.diff(self.theirs)

    def gaps_of(self, positions: Ints) -> Ints:
        """The gap that each of these positions in the encoder's list starts or lies in."""
        return np.searchsorted(self.theirs, positions, side="right") - 1

    def refined(self, positions: Ints, told: Ints, my_tags: Ints, bits: int, stride: int) -> "Alignment":
        """With matches for the ascending `positions` of the encoder's list, whose tags it has `told`.

        The tags have that many `bits`, and are `stride` apart where none is left out.
        """
        gaps = self.gaps_of(positions)
        candidates = self._candidates(positions, gaps, told, my_tags)
        matches = list(zip(self.theirs.tolist(), self.mine.tolist(), strict=True))
        in_gap: dict[int, list[tuple[int, int]]] = {}
        for gap, position, row in zip(gaps.tolist(), positions.tolist(), candidates.tolist(), strict=True):
            in_gap.setdefault(gap, []).extend((position, mine) for mine in sorted(set(row) - {MISSING}))
        for gap, pairs in in_gap.items():
            matches += _best_chain([matches[gap], *pairs, matches[gap + 1]], bits, stride)
        theirs, mine = np.array(sorted(matches)).T
        return Alignment(theirs, mine)

    def _candidates(self, positions: Ints, gaps: Ints, told: Ints, my_tags: Ints) -> Ints:
        """A row for each position: the decoder's items in its gap that have its tag, or `MISSING`.

        Only those are tried that are nearest to where the offset before the gap, or after it, would put it.
        """
        span, offsets = len(my_tags) + 1, self.mine - self.theirs
        by_tag, base = np.sort(my_tags * span + np.arange(len(my_tags))), told[:, None] * span
        expected = positions[:, None] + offsets[gaps[:, None] + np.arange(2)]
        at = np.searchsorted(by_tag, base + np.clip(expected, 0, span))[:, :, None]
        found = by_tag.take(at + np.arange(-_NEAREST, _NEAREST), mode="clip").reshape(-1, 4 * _NEAREST) - base
        return np.where((self.mine[gaps, None] < found) & (found < self.mine[gaps + 1, None]), found, MISSING)


def _best_chain(pairs: list[tuple[int, int]], evidence: int, stride: int) -> list[tuple[int, int]]:
    """The likeliest matches among the pairs, between the first and the last, which are certain."""
    scores, links = [0.0], [0]
    for number, (theirs, mine) in enumerate(pairs[1:], 1):
        first = 1 if number == len(pairs) - 1 else max(number - _LOOK_BACK, 1)
        score, link = max(
            (scores[before] - _step_bits(theirs - pairs[before][0], mine - pairs[before][1], stride), before)
            for before in (0, *range(first, number))
            if pairs[before][0] < theirs and pairs[before][1] < mine
        )
        scores.append(score + evidence)
        links.append(link)
    chain, number = [], links[-1]
    while number:
        chain.append(pairs[number])
        number = links[number]
    return chain


def _step_bits(theirs: int, mine: int, stride: int) -> float:
    """The evidence against one match following another at those distances in the two lists."""
    jump = _JUMP_BITS + math.log2(1 + abs(mine - theirs)) if mine != theirs else 0
    return jump + _SKIP_BITS * (theirs > stride)
