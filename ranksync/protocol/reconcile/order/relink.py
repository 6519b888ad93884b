"""The receiver's guess at every item's successor, improved with each pass of tags. Nothing here is sent.

Node 0 is the start and end of the list, and nodes 1..n are the items in the copy's order. A link leads from
its tail to its head. A pass gives each node a short tag, and tells the tag of each node's true successor.
Where that is not the tag of the guess, the link is cut. Each loose tail must then be spliced to a free head,
and tags alone leave a choice. Real moves are mostly short and mostly of single items, so the choice goes by
nearness, and first to splices that explain a whole move. A wrong choice shows up in the next pass, like any
other broken link.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Flags, Ints, mask_of, spans
from ranksync.model.keys import mix
from ranksync.protocol.reconcile.order.pairing import Pairs, pair
from ranksync.protocol.reconcile.syndromes.buckets import UNKNOWN

# The chance of being wrong from which a splice is doubted. As an erasure it costs the next pass one syndrome
# for certain; if it is trusted and wrong it costs two.
_RISKY = 0.45
_RISKY_SKIP = _RISKY / 4  # for closing a gap, which comes first and would mislead the splices that follow


@dataclass(frozen=True)
class SuccessorTags:
    """What one pass tells the receiver."""

    tags: Ints
    """Each node's own tag, below `prime`."""
    told: Ints
    """The tag of each node's true successor, or `UNKNOWN`."""
    prime: int


class Splicer:
    """Splices loose tails to free heads, where the risk of a mistake is below `riskiest`."""

    def __init__(self, loose: Flags, free: Flags, riskiest: float) -> None:
        self.loose, self.free, self._riskiest = loose, free, riskiest
        self._made = [Pairs.none()]

    def made(self) -> Pairs:
        return Pairs.joined(self._made)

    def splice_moves(self, passes: list[SuccessorTags]) -> None:
        """Put a loose item into a gap where both its tag and its successor's fit.

        Two tags leave far less doubt than one. That saves 6 to 8% on published rankings of single moves.
        """
        tails, nodes = self._informed(passes), len(self.free)
        gaps, movers = tails[self.free[(tails + 1) % nodes]], tails[self.free[tails]]
        wanted = _combine(_told(passes, gaps), _tags(passes, (gaps + 1) % nodes))
        offered = _combine(_tags(passes, movers), _told(passes, movers))
        moves = pair(gaps, wanted, movers, offered, _variety(passes) ** 2, min(self._riskiest, _RISKY))
        both = Pairs.joined([moves, Pairs(moves.heads, (moves.tails + 1) % nodes, moves.risks)])
        # An item that is claimed both as a gap's edge and as a mover is left to the single splices.
        alone = _are_unique(both.tails) & _are_unique(both.heads)
        self._splice(both.where(np.tile(alone.reshape(2, -1).all(axis=0), 2)))

    def splice_singly(self, passes: list[SuccessorTags]) -> None:
        tails, heads = self._informed(passes), np.flatnonzero(self.free)
        wanted, offered = _told(passes, tails), _tags(passes, heads)
        self._splice(pair(tails, wanted, heads, offered, _variety(passes), self._riskiest))

    def splice_skips(self, passes: list[SuccessorTags]) -> None:
        """Close the gaps that single items left, which thins out the candidates for everything else.

        That saves up to 5% on published rankings.
        """
        tails = self._informed(passes)
        heads = (tails + 2) % len(self.free)
        tails, heads = tails[self.free[heads]], heads[self.free[heads]]
        fits = _told(passes, tails) == _tags(passes, heads)
        risk = (len(tails) - fits.sum()) / _variety(passes) / max(fits.sum(), 1)
        if risk < _RISKY_SKIP:
            self._splice(Pairs(tails[fits], heads[fits], np.full(fits.sum(), risk)))

    def _informed(self, passes: list[SuccessorTags]) -> Ints:
        tails = np.flatnonzero(self.loose)
        return tails[np.logical_and.reduce([each.told[tails] != UNKNOWN for each in passes])]

    def _splice(self, pairs: Pairs) -> None:
        self.loose[pairs.tails] = self.free[pairs.heads] = False
        self._made.append(pairs)


class Links:
    def __init__(self, items: int) -> None:
        self._nodes = items + 1
        self.successor = np.roll(np.arange(self._nodes), -1)
        self.doubtful = np.zeros(self._nodes, np.bool_)
        """Tails whose successor is more likely wrong than right."""
        self.slips = 0.0
        """About how many of the others were spliced wrongly in the last pass."""
        self._passes: list[SuccessorTags] = []

    def learn(self, latest: SuccessorTags) -> None:
        """Cut the links that this pass contradicts, and splice them and the doubtful ones anew."""
        self._passes.append(latest)
        known = latest.told != UNKNOWN
        loose = self.doubtful | known & (latest.told != latest.tags[self.successor])
        free = np.ones(self._nodes, np.bool_)
        free[self.successor[~loose]] = False
        splicer = Splicer(loose, free, math.inf)
        # Each tail is spliced by all the passes that told of it, the best informed tails first. A wrong
        # decode leaves a false tag, so what the passes cannot splice is tried again without the oldest.
        tails = np.flatnonzero(loose)
        has = np.sum(
            [(each.told[tails] != UNKNOWN) << number for number, each in enumerate(self._passes)], axis=0
        )
        for oldest in range(len(self._passes)):
            patterns = np.unique(has[loose[tails]] >> oldest << oldest).tolist()
            for pattern in sorted(filter(None, patterns), key=int.bit_count, reverse=True):
                passes = [each for number, each in enumerate(self._passes) if pattern >> number & 1]
                splicer.splice_skips(passes)
                splicer.splice_moves(passes)
                splicer.splice_singly(passes)
        made = splicer.made()
        self.successor[made.tails] = made.heads
        self.doubtful = splicer.loose | mask_of(made.tails[made.risks >= _RISKY], self._nodes)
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


def _tags(passes: list[SuccessorTags], nodes: Ints) -> Ints:
    return _combine(*(each.tags[nodes] for each in passes))


def _told(passes: list[SuccessorTags], nodes: Ints) -> Ints:
    return _combine(*(each.told[nodes] for each in passes))


def _combine(first: Ints, *others: Ints) -> Ints:
    for other in others:
        first = mix(first, 1).view(np.int64) + other
    return first


def _variety(passes: list[SuccessorTags]) -> float:
    return float(np.prod([float(each.prime) for each in passes]))


def _are_unique(nodes: Ints) -> Flags:
    _, which, counts = np.unique(nodes, return_inverse=True, return_counts=True)
    unique: Flags = counts[which] == 1
    return unique
