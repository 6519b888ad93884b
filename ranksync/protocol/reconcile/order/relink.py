"""The receiver's guess at every item's successor, improved with each pass of clues. Nothing here is sent.

Node 0 is the start and end of the list, and nodes 1..n are the items in the copy's order. A pass gives
each node a short tag, and tells the tag of each node's true successor. Where that is not the tag of the
guess, the link is cut. The loose tails must then be tied to the loose heads, and tags alone leave a choice.
Real moves are mostly short and mostly of single items, so the choice goes by nearness, and first to ties
that explain a whole move. A wrong choice shows up in the next pass, like any other broken link.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Flags, Ints, mask_of, spans
from ranksync.model.keys import mix
from ranksync.protocol.reconcile.order.pairing import Pairs, pair
from ranksync.protocol.reconcile.syndromes.buckets import UNKNOWN

_RISKY = 0.45  # a doubtful link costs the next pass one syndrome, and a wrong one that is trusted two


@dataclass(frozen=True)
class SuccessorTags:
    tags: Ints
    told: Ints
    """The tag of each node's true successor, or `UNKNOWN`."""
    prime: int


class Ties:
    """Ties loose tails to free heads, where the risk of a mistake is below `riskiest`."""

    def __init__(self, loose: Flags, free: Flags, riskiest: float) -> None:
        self.loose, self.free, self._riskiest = loose, free, riskiest
        self._made = [Pairs.none()]

    def made(self) -> Pairs:
        return Pairs.joined(self._made)

    def tie_moves(self, clues: list[SuccessorTags]) -> None:
        """Put a loose item into a gap where both its tag and its successor's fit."""
        tails, nodes = self._informed(clues), len(self.free)
        gaps, movers = tails[self.free[(tails + 1) % nodes]], tails[self.free[tails]]
        wanted = _combine(_told(clues, gaps), _tags(clues, (gaps + 1) % nodes))
        offered = _combine(_tags(clues, movers), _told(clues, movers))
        moves = pair(gaps, wanted, movers, offered, _variety(clues) ** 2, min(self._riskiest, _RISKY))
        both = Pairs.joined([moves, Pairs(moves.heads, (moves.tails + 1) % nodes, moves.risks)])
        # An item that is claimed both as a gap's edge and as a mover is left to the single ties.
        alone = _are_unique(both.tails) & _are_unique(both.heads)
        self._tie(both.where(np.tile(alone.reshape(2, -1).all(axis=0), 2)))

    def tie_singly(self, clues: list[SuccessorTags]) -> None:
        tails, heads = self._informed(clues), np.flatnonzero(self.free)
        self._tie(
            pair(tails, _told(clues, tails), heads, _tags(clues, heads), _variety(clues), self._riskiest)
        )

    def tie_skips(self, clues: list[SuccessorTags]) -> None:
        """Close the gaps that single items left. That thins out the candidates for everything else."""
        tails = self._informed(clues)
        heads = (tails + 2) % len(self.free)
        tails, heads = tails[self.free[heads]], heads[self.free[heads]]
        fits = _told(clues, tails) == _tags(clues, heads)
        risk = (len(tails) - fits.sum()) / _variety(clues) / max(fits.sum(), 1)
        if risk < _RISKY / 4:
            self._tie(Pairs(tails[fits], heads[fits], np.full(fits.sum(), risk)))

    def _informed(self, clues: list[SuccessorTags]) -> Ints:
        tails = np.flatnonzero(self.loose)
        return tails[np.logical_and.reduce([clue.told[tails] != UNKNOWN for clue in clues])]

    def _tie(self, pairs: Pairs) -> None:
        self.loose[pairs.tails] = self.free[pairs.heads] = False
        self._made.append(pairs)


class Links:
    def __init__(self, items: int) -> None:
        self._nodes = items + 1
        self.successor = np.roll(np.arange(self._nodes), -1)
        self.doubtful = np.zeros(self._nodes, np.bool_)
        """Tails whose successor is more likely wrong than right."""
        self.slips = 0.0
        """About how many of the others were tied wrongly in the last pass."""
        self._clues: list[SuccessorTags] = []

    def learn(self, clue: SuccessorTags) -> None:
        self._clues.append(clue)
        known = clue.told != UNKNOWN
        loose = self.doubtful | known & (clue.told != clue.tags[self.successor])
        free = np.ones(self._nodes, np.bool_)
        free[self.successor[~loose]] = False
        ties = Ties(loose, free, math.inf)
        # Each tail is tied by all the clues that it has, the best informed first. A wrong decode leaves a
        # false clue, so what they cannot tie is tried again without the oldest.
        tails = np.flatnonzero(loose)
        has = np.sum(
            [(each.told[tails] != UNKNOWN) << number for number, each in enumerate(self._clues)], axis=0
        )
        for oldest in range(len(self._clues)):
            patterns = np.unique(has[loose[tails]] >> oldest << oldest).tolist()
            for pattern in sorted(filter(None, patterns), key=int.bit_count, reverse=True):
                clues = [each for number, each in enumerate(self._clues) if pattern >> number & 1]
                ties.tie_skips(clues)
                ties.tie_moves(clues)
                ties.tie_singly(clues)
        made = ties.made()
        self.successor[made.tails] = made.heads
        self.doubtful = ties.loose | mask_of(made.tails[made.risks >= _RISKY], self._nodes)
        self.slips = float(made.risks[made.risks < _RISKY].sum())

    def order(self) -> Ints | None:
        """The items' old positions along the links, or None if the links do not form one list."""
        if np.bincount(self.successor, minlength=self._nodes).max() > 1:
            return None
        ends = np.flatnonzero(self.successor != np.arange(1, self._nodes + 1))
        starts = np.append(0, ends[:-1] + 1)
        # Rank the unbroken runs by pointer doubling: each counts the runs between it and the last.
        jump = np.searchsorted(starts, self.successor[ends])
        behind = (jump != 0).astype(np.int64)
        jump = np.where(jump == 0, np.arange(len(jump)), jump)
        for _ in range(len(jump).bit_length()):
            behind, jump = behind + behind[jump], jump[jump]
        if behind[0] != len(jump) - 1:
            return None
        runs = np.argsort(-behind)
        return spans(starts[runs], (ends + 1 - starts)[runs])[1:] - 1


def _tags(clues: list[SuccessorTags], nodes: Ints) -> Ints:
    return _combine(*(clue.tags[nodes] for clue in clues))


def _told(clues: list[SuccessorTags], nodes: Ints) -> Ints:
    return _combine(*(clue.told[nodes] for clue in clues))


def _combine(first: Ints, *others: Ints) -> Ints:
    for other in others:
        first = mix(first, 1).view(np.int64) + other
    return first


def _variety(clues: list[SuccessorTags]) -> float:
    return float(np.prod([float(clue.prime) for clue in clues]))


def _are_unique(nodes: Ints) -> Flags:
    _, which, counts = np.unique(nodes, return_inverse=True, return_counts=True)
    unique: Flags = counts[which] == 1
    return unique
