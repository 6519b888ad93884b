"""One pass in search of the items that only one end holds.

Each item adds a short hash, its fingerprint, to one of many bins, and `locate` finds the bins whose sums
differ. Fingerprints are below half the prime, so a difference has a sign. If it is negative, the decoder's
item with that fingerprint is its alone. If positive, the encoder has such an item; the decoder reports the
bin and fingerprint, rounded to a "cell". Each end sets its own items aside.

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
from ranksync.protocol.reconcile.costs.deadline import Deadline
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.buckets import UNKNOWN
from ranksync.protocol.reconcile.syndromes.plan import Plan
from ranksync.protocol.reconcile.wire_constants import (
    CELLS_AN_ITEM,
    FRUGAL_CELLS_AN_ITEM,
    MOST_BINS_AN_ITEM,
    MOST_RESERVED,
    NARROWEST,
    SPARE_BINS,
    THINNEST,
    WIDEST,
)
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Steps

USUALLY_RESERVED = 2
"""Round trips before the deadline that are kept for the order, until more is known: a search and a top-up."""

_LOADS = (5, 10, 20, 50, 128)  # differences in a bucket that plans are priced for; about a doubling apart
_WIDTHS = 6  # fields priced for each load, from the narrowest that will do; wider ones only cost more
# A plan's bins times its prime is at least this many times the items. So at most 2% of the items share their
# bin and fingerprint with another.
_ROOM_AN_ITEM = 100
_ONE_SIDED = 4  # clumps are looked for if the decoder's own items outnumber the encoder's by this factor
_SIGNIFICANT = 2.5  # standard deviations by which neighbouring finds must exceed chance to count as clumps
_REST_OF_EXCHANGE = 40  # later stages take about so many bits for each item that came or went


@dataclass(frozen=True)
class PassResult:
    aside: Flags
    """For each of this end's keys, whether the pass set it aside."""
    reported: int
    """How many items the decoder reported."""
    leftover: int
    """About how many differences remain in the sample."""


@dataclass(frozen=True)
class BinPass:
    context: Context
    size: int
    """The length of the longer list."""
    thinning: int
    """The sample is the keys that are multiples of 2**this."""
    plan: Plan
    reserved: int
    """Round trips before the deadline that the transmitter keeps for the order."""

    @classmethod
    def planned(
        cls, context: Context, size: int, thinning: int, differences: Estimate, reserved: int
    ) -> "BinPass":
        sampled, options = differences.scaled(2.0**-thinning), []
        for buckets in sorted({math.ceil(sampled.count / load) for load in _LOADS}):
            fitting = (Plan(bits, max(buckets, 1)) for bits in range(NARROWEST, WIDEST + 1))
            roomy = [plan for plan in fitting if plan.room * plan.prime >= _ROOM_AN_ITEM * size >> thinning]
            options += [plan for plan in roomy if plan.room <= _most_bins(size)][:_WIDTHS]
        cost_model = _cost_model(context, thinning, sampled.count, reserved)
        return cls(context, size, thinning, cost_model.cheapest(options, sampled), reserved)

    def write(self, out: BitWriter) -> None:
        out.exp_golomb(self.thinning)
        self.plan.write(out)
        if self.context.change:
            out.bounded(self.reserved, MOST_RESERVED + 1)

    @classmethod
    def read(cls, message: BitReader, context: Context, size: int) -> "BinPass":
        thinning, plan = message.exp_golomb(THINNEST), Plan.read(message, 0, most_buckets=size + 1)
        if plan.room > _most_bins(size):
            raise ProtocolError("the peer planned more bins than the rankings call for")
        reserved = message.bounded(MOST_RESERVED + 1) if context.change else USUALLY_RESERVED
        return cls(context, size, thinning, plan, reserved)

    def run(self, keys: Keys, decodes: bool) -> Steps[PassResult]:
        return self._decode(keys) if decodes else self._encode(keys)

    def _encode(self, keys: Keys) -> Steps[PassResult]:
        sample, bins, fingerprints = self._hash(keys)
        yield from locate.encoder(self.context.link, self.plan, self._vector(bins, fingerprints))
        cells, count = self._cells(bins, fingerprints)
        report = yield from self.context.link.listen()
        reported = read_subset(report, count, most=self.plan.room)
        aside = np.zeros(len(keys), np.bool_)
        aside[sample] = _are_among(cells, reported)
        return PassResult(aside, len(reported), report.exp_golomb(2 * self.size))

    def _decode(self, keys: Keys) -> Steps[PassResult]:
        (sample, bins, fingerprints), plan = self._hash(keys), self.plan
        vector = self._vector(bins, fingerprints)
        cost_model = _cost_model(self.context, self.thinning, plan.buckets * plan.depth / 2, self.reserved)
        found = yield from locate.decoder(self.context.link, plan, vector, cost_model)
        their_sums = found.vector[bins]
        only_mine = (their_sums != UNKNOWN) & ((vector[bins] - their_sums) % plan.prime == fingerprints)
        # Where two of this end's items fit, one may be common: the encoder must set it aside too.
        fitting, first, fits = np.unique(bins[only_mine], return_index=True, return_counts=True)
        rises = (found.vector[found.positions] - vector[found.positions]) % plan.prime
        is_theirs = 2 * rises < plan.prime
        reported, count = self._cells(
            np.append(found.positions[is_theirs], fitting[fits > 1]),
            np.append(rises[is_theirs], fingerprints[only_mine][first[fits > 1]]),
        )
        reported = np.unique(reported)
        leftover = min(round(found.unseen + cost_model.leftover(plan, len(found.positions))), 2 * self.size)
        write_subset(self.context.link.speak(), reported, count)
        self.context.link.speak().exp_golomb(leftover)

        aside = np.zeros(len(keys), np.bool_)
        # If the encoder too has many items of its own, the lists interleave, and the gaps hold common items.
        if self.thinning and _ONE_SIDED * len(reported) < only_mine.sum():
            aside = _between(sample, only_mine, len(keys))
        aside[sample] = only_mine | _are_among(self._cells(bins, fingerprints)[0], reported)
        return PassResult(aside, len(reported), leftover)

    def _hash(self, keys: Keys) -> tuple[Ints, Ints, Ints]:
        """The positions of the sampled keys, and the bin and fingerprint of each."""
        sample = np.flatnonzero(keys & np.uint64((1 << self.thinning) - 1) == 0)
        mixed = mix(keys[sample], self.context.draw())
        return sample, scale(mixed, self.plan.room), 1 + scale(mixed << np.uint64(32), self.plan.prime // 2)

    def _vector(self, bins: Ints, fingerprints: Ints) -> Ints:
        return np.bincount(bins, fingerprints, self.plan.room).astype(np.int64) % self.plan.prime

    def _cells(self, bins: Ints, fingerprints: Ints) -> tuple[Ints, int]:
        """Bins and fingerprints, rounded off as far as a report allows; and how many such cells there are."""
        span = self.plan.prime // 2 + 1
        exact = self.plan.room * span
        coarseness = max(exact // _report_cells(self.size >> self.thinning, self.context.low_feedback), 1)
        return (bins * span + fingerprints) // coarseness, exact // coarseness + 1


def report_bits(count: float, size: int, low_feedback: bool = False) -> float:
    """About what it costs to report that many items."""
    return count * math.log2(max(math.e * _report_cells(size, low_feedback) / max(count, 1), 2))


def order_bits(context: Context, reserved: int) -> float:
    """The bits forecast for a table's order, if that is short of round trips; otherwise 0."""
    return context.expected_bits if context.rounds_to_come and reserved == MOST_RESERVED else 0


def _report_cells(size: int, low_feedback: bool) -> int:
    return int(size * (FRUGAL_CELLS_AN_ITEM if low_feedback else CELLS_AN_ITEM)) + 1


def _most_bins(size: int) -> int:
    return MOST_BINS_AN_ITEM * size + SPARE_BINS


def _cost_model(context: Context, thinning: int, differences: float, reserved: int) -> CostModel:
    return CostModel(
        context,
        lambda plan, errors: errors**2 / plan.room,  # the differences that share a bin with another
        followed=thinning > 0,
        to_come=max(_REST_OF_EXCHANGE * differences, order_bits(context, reserved)),
        deadline=Deadline.of(context, reserved),
    )


def _are_among(cells: Ints, ascending: Ints) -> Flags:
    """`np.isin`, without the time that it takes to sort all the cells."""
    found: Flags = np.append(ascending, -1)[np.searchsorted(ascending, cells)] == cells
    return found


def _between(sample: Ints, is_mine: Flags, count: int) -> Flags:
    """Marks what lies between two sampled neighbours that only this end has, if such pairs exceed chance."""
    both, share = is_mine[:-1] & is_mine[1:], float(is_mine.mean())
    by_chance = len(sample) * share**2
    if both.sum() < by_chance + _SIGNIFICANT * (1 - share) * math.sqrt(by_chance) - 1:
        return np.zeros(count, np.bool_)
    return np.repeat(np.pad(both, 1), np.diff(sample, prepend=0, append=count))
