"""One pass in search of the items that only one end holds.

Each item adds a short hash, its mark, to one of many bins. `locate` finds the bins whose sums differ. Marks
are below half the prime, so the difference has a sign. If it is negative, the decoder's item with that mark
is its alone. If positive, the encoder has such an item, which the decoder reports. Each sets those aside.

Two differences in one bin are put right by the next pass, which hashes anew. Setting aside an item that
both hold is harmless: it is sent as a new one.

A pass may take only a sample of the items. New and lost items often come in clumps, so the decoder then also
sets aside whatever lies between two neighbours in the sample that were both its own.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Flags, Ints, Keys
from ranksync.errors import ProtocolError
from ranksync.model.keys import mix, scale
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.buckets import UNKNOWN
from ranksync.protocol.reconcile.syndromes.plan import Plan
from ranksync.protocol.reconcile.wire_constants import CELLS_AN_ITEM, FRUGAL_CELLS_AN_ITEM, NARROWEST, WIDEST
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Steps

THINNEST = 24
"""A sample holds at least one item in 2**this."""

_LOADS = (5, 10, 20, 50, 128)  # differences a bucket that a plan may aim at
_ROOM_AN_ITEM = 100  # bins times the prime, at least. Two items in so many share a bin and mark with another.
_REST_OF_EXCHANGE = 40  # bits for each difference, about: where many items come and go, many more move


@dataclass(frozen=True)
class Result:
    aside: Flags
    """For each of this end's keys."""
    reported: int
    """How many items the decoder reported."""
    leftover: int
    """About how many differences remain in the sample."""


@dataclass(frozen=True)
class Pass:
    context: Context
    size: int
    """The longer of the two lists."""
    thinning: int
    """The sample is the keys that are multiples of 2**this."""
    plan: Plan

    @classmethod
    def planned(cls, context: Context, size: int, thinning: int, differences: Estimate) -> "Pass":
        sampled, options = differences.scaled(2.0**-thinning), []
        for buckets in sorted({math.ceil(sampled.count / load) for load in _LOADS}):
            fitting = (Plan(bits, max(buckets, 1)) for bits in range(NARROWEST, WIDEST + 1))
            roomy = [plan for plan in fitting if plan.room * plan.prime >= _ROOM_AN_ITEM * size >> thinning]
            options += [plan for plan in roomy if plan.room <= _most_bins(size)][:6]
        cost_model = _cost_model(context, thinning, sampled.count)
        return cls(context, size, thinning, cost_model.cheapest(options, sampled))

    def write(self, out: BitWriter) -> None:
        out.exp_golomb(self.thinning)
        self.plan.write(out)

    @classmethod
    def read(cls, message: BitReader, context: Context, size: int) -> "Pass":
        thinning, plan = message.exp_golomb(THINNEST), Plan.read(message, 0, most_buckets=size + 1)
        if plan.room > _most_bins(size):
            raise ProtocolError("the peer planned more bins than the rankings call for")
        return cls(context, size, thinning, plan)

    def hold(self, keys: Keys) -> Steps[Result]:
        sample, bins, marks = self._hash(keys)
        yield from locate.encoder(self.context.link, self.plan, self._vector(bins, marks))
        cells, count = self._cells(bins, marks)
        report = yield from self.context.link.listen()
        reported = read_subset(report, count, most=self.plan.room)
        aside = np.zeros(len(keys), np.bool_)
        aside[sample] = np.isin(cells, reported)
        return Result(aside, len(reported), report.exp_golomb(2 * self.size))

    def seek(self, keys: Keys) -> Steps[Result]:
        (sample, bins, marks), plan = self._hash(keys), self.plan
        vector = self._vector(bins, marks)
        cost_model = _cost_model(self.context, self.thinning, plan.buckets * plan.depth / 2)
        found = yield from locate.decoder(self.context.link, plan, vector, cost_model)
        their_sums = found.vector[bins]
        only_mine = (their_sums != UNKNOWN) & ((vector[bins] - their_sums) % plan.prime == marks)
        # Where two of this end's items fit, one may be common: the encoder must set it aside too.
        fitting, first, fits = np.unique(bins[only_mine], return_index=True, return_counts=True)
        rises = (found.vector[found.positions] - vector[found.positions]) % plan.prime
        is_theirs = 2 * rises < plan.prime
        reported, count = self._cells(
            np.append(found.positions[is_theirs], fitting[fits > 1]),
            np.append(rises[is_theirs], marks[only_mine][first[fits > 1]]),
        )
        reported = np.unique(reported)
        leftover = min(round(found.unseen + cost_model.leftover(plan, len(found.positions))), 2 * self.size)
        write_subset(self.context.link.speak(), reported, count)
        self.context.link.speak().exp_golomb(leftover)

        aside = np.zeros(len(keys), np.bool_)
        if self.thinning and 4 * len(reported) < only_mine.sum():  # otherwise it is churn, however dense
            aside = _between(sample, only_mine, len(keys))
        aside[sample] = only_mine | np.isin(self._cells(bins, marks)[0], reported)
        return Result(aside, len(reported), leftover)

    def _hash(self, keys: Keys) -> tuple[Ints, Ints, Ints]:
        """The positions of the sampled keys, and the bin and mark of each."""
        sample = np.flatnonzero(keys & np.uint64((1 << self.thinning) - 1) == 0)
        mixed = mix(keys[sample], self.context.draw())
        return sample, scale(mixed, self.plan.room), 1 + scale(mixed << np.uint64(32), self.plan.prime // 2)

    def _vector(self, bins: Ints, marks: Ints) -> Ints:
        return np.bincount(bins, marks, self.plan.room).astype(np.int64) % self.plan.prime

    def _cells(self, bins: Ints, marks: Ints) -> tuple[Ints, int]:
        """Bins and marks, rounded off as far as a report allows; and how many such cells there are."""
        span = self.plan.prime // 2 + 1
        exact = self.plan.room * span
        coarseness = max(exact // _report_cells(self.size >> self.thinning, self.context.low_feedback), 1)
        return (bins * span + marks) // coarseness, exact // coarseness + 1


def report_bits(count: float, size: int, low_feedback: bool = False) -> float:
    """About what it costs to report that many items."""
    return count * math.log2(max(math.e * _report_cells(size, low_feedback) / max(count, 1), 2))


def _report_cells(size: int, low_feedback: bool) -> int:
    return int(size * (FRUGAL_CELLS_AN_ITEM if low_feedback else CELLS_AN_ITEM)) + 1


def _most_bins(size: int) -> int:
    return 16 * size + (1 << 16)


def _cost_model(context: Context, thinning: int, differences: float) -> CostModel:
    return CostModel(
        context,
        lambda plan, errors: errors**2 / plan.room,  # those that share a bin
        followed=thinning > 0,
        to_come=_REST_OF_EXCHANGE * differences,
    )


def _between(sample: Ints, is_mine: Flags, count: int) -> Flags:
    """The items between neighbours in the sample that are both this end's own, if that is no accident."""
    both, share = is_mine[:-1] & is_mine[1:], float(is_mine.mean())
    by_chance = len(sample) * share**2
    if both.sum() < by_chance + 2.5 * (1 - share) * math.sqrt(by_chance) - 1:
        return np.zeros(count, np.bool_)
    return np.repeat(np.pad(both, 1), np.diff(sample, prepend=0, append=count))
