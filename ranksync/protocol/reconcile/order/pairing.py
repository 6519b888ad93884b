"""Pair the tails of broken links with the nearest free heads that have the tag they want.

How near is near enough depends on the ranking: in one, items move by a few places, in another by thousands.
So pairs are made in bands, nearest first, and each band is compared with what chance alone would give.
That gives each pair a risk of being wrong, with no model of the moves.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ranksync.arrays import Ints, sort_spread

# The outer edge of each band of distance, as the number of heads within it whose tags would fit by chance.
_BANDS = (1 / 256, 1 / 64, 1 / 16, 1 / 4, 1, 4)
_TABLE_FROM = 64  # counting by a table beats bisection from one look-up for every so many nodes


@dataclass(frozen=True)
class Pairs:
    tails: Ints
    heads: Ints
    risks: NDArray[np.float64]
    """The chance that each pair is wrong."""

    @classmethod
    def none(cls) -> "Pairs":
        return cls(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def joined(cls, parts: list["Pairs"]) -> "Pairs":
        return cls(*map(np.concatenate, zip(*((p.tails, p.heads, p.risks) for p in parts), strict=True)))

    def where(self, keep: NDArray[np.bool_]) -> "Pairs":
        return Pairs(self.tails[keep], self.heads[keep], self.risks[keep])


def pair(tails: Ints, wanted: Ints, heads: Ints, offered: Ints, variety: float, riskiest: float) -> Pairs:
    """Both lists of nodes ascend. `variety` is the number of different tags. No head is used twice, and
    no pair is as risky as `riskiest`."""
    span = 2 << int(max(tails.max(initial=0), heads.max(initial=0)) + 2).bit_length()
    kinds = (1 << 62) // span - 1
    sort_spread(wanting := (wanted & kinds) * span + tails)  # all on one line, with unlike tags far apart
    sort_spread(waiting := (offered & kinds) * span + heads)
    made = [Pairs.none()]
    for low, high in zip((0, *_BANDS), _BANDS, strict=False):
        if not len(wanting) or not len(waiting) or low > riskiest:
            break
        choice, distance = _nearest(wanting, waiting, span)
        rivals = _within(heads, wanting & span - 1, distance)
        fitting = np.flatnonzero((distance < span // 2) & (rivals - 1 < high * variety))
        fitting = fitting[np.argsort(distance[fitting], kind="stable")]
        taken, first = np.unique(choice[fitting], return_index=True)
        chance = np.exp(-low) - np.exp(-max(min(high, (len(waiting) - 1) / variety), low))
        risk = min((len(wanting) - len(taken) / 2) * chance * np.exp(low) / max(len(taken), 1), 1)
        made.append(Pairs(wanting[fitting[first]] % span, waiting[taken] % span, np.full(len(taken), risk)))
        heads = np.delete(heads, np.searchsorted(heads, np.sort(made[-1].heads)))
        wanting, waiting = np.delete(wanting, fitting[first]), np.delete(waiting, taken)
    pairs = Pairs.joined(made)
    return pairs.where(pairs.risks < riskiest)


def _nearest(wanting: Ints, waiting: Ints, span: int) -> tuple[Ints, Ints]:
    """For each tail the nearest other head, and its distance from the place right after the tail."""
    left, right = np.searchsorted(waiting, wanting) - 1, np.searchsorted(waiting, wanting, side="right")
    to_left = np.where(left >= 0, wanting - waiting[left] + 1, span)
    to_right = np.where(right < len(waiting), waiting.take(right, mode="clip") - wanting, span)
    return np.where(to_left < to_right, left, right), np.minimum(to_left, to_right)


def _within(nodes: Ints, centres: Ints, distances: Ints) -> Ints:
    """How many of the ascending nodes lie that near each centre."""
    ends = np.stack([centres - distances, centres + distances + 1])
    if _TABLE_FROM * len(centres) < nodes[-1]:
        below = np.searchsorted(nodes, ends)
    else:
        below = np.cumsum(np.bincount(nodes + 1)).take(ends, mode="clip")
    counts: Ints = below[1] - below[0]
    return counts
