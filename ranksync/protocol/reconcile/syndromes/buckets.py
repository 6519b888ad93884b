"""A vector cut into buckets: the syndromes that either end computes, and the decoder's work on them.

Entry i lies in bucket i % buckets, and each bucket is a Reed-Solomon word of its own. The buckets are the
rows of one grid, so that they are encoded and decoded side by side.

A bucket that is solved may say something of the entries in others. The caller can turn that into side
information: guessed values, which remove an error if right, and erasures, which halve its cost. The open
buckets are then decoded again, in waves, for as long as that solves more of them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.protocol.reconcile.costs.schedule import FEWEST_GUIDED
from ranksync.protocol.reconcile.syndromes import reed_solomon
from ranksync.protocol.reconcile.syndromes.field import field_of
from ranksync.protocol.reconcile.syndromes.plan import Plan
from ranksync.wire.bits import BitReader

UNKNOWN = -1

# Waves of side information after one message; the limit bounds the time. Those after the first save 5 to 15%
# on published rankings, and a round trip.
_MOST_WAVES = 24
_FEW_SOLVED = 100  # stop once a wave solves under one open bucket in so many: each wave takes as long
_BATCH = 1 << 18  # entries that are decoded together, which bounds the working memory


class Buckets:
    """One end's vector, and how many syndromes of each bucket have been sent."""

    def __init__(self, plan: Plan, vector: Ints, erasures: Ints | int) -> None:
        self.field = field_of(plan.bits)
        self._size = max(-(-len(vector) // plan.buckets), 1)
        self.grid = np.pad(vector, (0, self._size * plan.buckets - len(vector))).reshape(self._size, -1).T
        self.sent = np.zeros(plan.buckets, np.int64)
        self._erasures = self.sent + erasures

    def advance(self, rows: Ints, depth: int) -> tuple[Ints, Ints, Ints]:
        """The further syndromes that take those rows to that depth: the row, order and value of each."""
        before, after = self.sent[rows], np.minimum(self._erasures[rows] + depth, self._size)
        start, stop = int(before.min()), int(after.max())
        orders = np.arange(start, stop)
        at, order = np.nonzero((before[:, None] <= orders) & (orders < after[:, None]))
        self.sent[rows] = after
        if start >= stop:
            return at, order, order
        grid = self.grid if len(rows) == len(self.sent) else self.grid[rows]
        return rows[at], start + order, reed_solomon.syndromes(self.field, grid, start, stop)[at, order]


@dataclass(frozen=True)
class SideInformation:
    """What the decoder infers of entries in buckets that it has not solved."""

    positions: Ints
    values: Ints
    """What the encoder probably has at those positions."""
    erasures: Ints
    """Further positions that probably differ, with no guess at their values."""


class Solver:
    """The decoder's state in one search.

    `erased` lists the erasures that the encoder has been told of. `guess` is given the encoder's vector,
    with `UNKNOWN` in the open buckets, and returns side information on those.
    """

    def __init__(
        self, plan: Plan, vector: Ints, erased: Ints | None, guess: Callable[[Ints], SideInformation] | None
    ) -> None:
        erased = np.empty(0, np.int64) if erased is None else erased
        self._plan, self._length = plan, len(vector)
        self._own = Buckets(plan, vector, np.bincount(erased % plan.buckets, minlength=plan.buckets))
        self._erased = self._mask(erased)
        self._guess = guess if plan.buckets >= FEWEST_GUIDED else None
        self._sums = np.zeros((plan.buckets, 0), np.int64)  # of the encoder's vector less this end's
        self._theirs = np.full(self._own.grid.shape[::-1], UNKNOWN, np.int32).T
        self.solved = np.zeros(plan.buckets, np.bool_)

    def theirs(self) -> Ints:
        return self._theirs.T.ravel()[: self._length].astype(np.int64)

    def errors(self) -> Ints:
        """For each solved bucket, its differences that were not erased."""
        errors: Ints = ((self._theirs != self._own.grid) & ~self._erased).sum(axis=1)
        return errors

    def read(self, message: BitReader, rows: Ints, depth: int) -> None:
        """Take in what the encoder's `advance` gave, and solve what can be solved."""
        rows, orders, own = self._own.advance(rows, depth)
        self._sums = np.pad(self._sums, ((0, 0), (0, self._own.sent.max() - self._sums.shape[1])))
        self._sums[rows, orders] = (message.uints(len(own), self._plan.bits) - own) % self._plan.prime
        for open_ in self._open_rows():
            self._solve(open_, self._own.grid[open_], self._sums[open_], self._erased[open_])
        for _ in range(_MOST_WAVES):
            if not self._guess or self.solved.all() or not self.solved.any():
                break
            if not self._follow(self._guess(self.theirs())):
                break

    def _open_rows(self) -> list[Ints]:
        rows = np.flatnonzero(~self.solved)
        return np.array_split(rows, min(len(rows) * self._own.grid.shape[1] // _BATCH + 1, len(rows)))

    def _follow(self, side: SideInformation) -> bool:
        """Decode the open buckets with side information. Returns whether another wave is worth its time."""
        own, prime, before = self._own.grid, self._plan.prime, (~self.solved).sum()
        guessed, erased = own.copy(order="K"), self._erased | self._mask(side.erasures)
        guessed[side.positions % len(own), side.positions // len(own)] = side.values
        for rows in self._open_rows():
            change = (guessed[rows] - own[rows]) % prime
            sums = self._sums[rows] - reed_solomon.syndromes(self._own.field, change, 0, self._sums.shape[1])
            self._solve(rows, guessed[rows], sums % prime, erased[rows])
        return bool(before - (~self.solved).sum() > before // _FEW_SOLVED)

    def _solve(self, rows: Ints, guessed: Ints, sums: Ints, erased: Flags) -> None:
        decoded = reed_solomon.decode(self._own.field, sums, self._own.sent[rows], erased)
        at = decoded.rows, decoded.slots
        guessed[at] = (guessed[at] + decoded.differences) % self._plan.prime
        self._theirs[rows[decoded.solved]] = guessed[decoded.solved]
        self.solved[rows] = decoded.solved

    def _mask(self, positions: Ints) -> Flags:
        mask = np.zeros(self._own.grid.shape, np.bool_)
        mask[positions % self._plan.buckets, positions // self._plan.buckets] = True
        return mask
