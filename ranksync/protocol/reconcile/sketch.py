"""Two cheap questions about a pair of sets of keys: are they equal, and about how far apart are they?

The keys must be mixed with the exchange's salt already.

A sketch adds each key, as +1 or -1, to one of a few counters. Keys that both ends hold cancel when the
sketches are subtracted, and the squares of what is left sum to the number of the others, on average.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Ints, Keys, width
from ranksync.model.keys import scale
from ranksync.protocol.reconcile.wire_constants import CHECK_BITS, COUNTER_RANGE_SQUARED, FEWEST_COUNTERS
from ranksync.wire.bits import BitReader, BitWriter

FINEST = 6
"""Each grade doubles the counters."""


def check(keys: Keys) -> int:
    return int(keys.sum(dtype=np.uint64)) >> 64 - CHECK_BITS


def write_check(out: BitWriter, keys: Keys) -> None:
    out.uint(check(keys), CHECK_BITS)


def read_check(message: BitReader) -> int:
    return message.uint(CHECK_BITS)


@dataclass(frozen=True)
class Estimate:
    count: float
    counters: int = 8
    """How many independent readings it rests on."""
    least: float = 0
    """What is certain."""

    @property
    def spread(self) -> float:
        """The standard deviation of the count's logarithm."""
        return math.sqrt(2 / self.counters)

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.count * factor, self.counters, self.least * factor)

    def within(self, least: float, most: float) -> "Estimate":
        return Estimate(min(max(self.count, least), most), self.counters, self.least)

    def given_surplus(self, surplus: int) -> "Estimate":
        """If one set is larger by `surplus`, they differ in that many keys and some pairs."""
        pairs = np.geomspace(1, 4 * max(self.count, surplus, 2), 200)
        counts = surplus + 2 * np.append(np.zeros(250 if surplus else 0), pairs)  # the prior: often, none
        ratios = max(self.count, 1) / counts
        likelihoods = self.counters / 2 * (np.log(ratios) - ratios)
        odds = np.exp(likelihoods - likelihoods.max())
        median = float(counts[np.searchsorted(np.cumsum(odds), odds.sum() / 2)])
        variance = float(np.average(np.log(counts / median) ** 2, weights=odds))
        return Estimate(median, max(round(2 / max(variance, 0.002)), self.counters), surplus)

    def bound(self, deviations: float) -> "Estimate":
        """The count that would have read as this with that much bad luck: higher, or lower if negative."""
        variance = 2 / (9 * self.counters)  # Wilson and Hilferty's approximation to chi-squared
        return self.scaled((1 - variance - deviations * math.sqrt(variance)) ** -3)


@dataclass(frozen=True)
class Sketcher:
    most: int
    """The most keys in which the two sets can differ. If they differ in more, the estimate runs low."""

    def counters(self, grade: int) -> int:
        return max(self.most.bit_length() - 1, FEWEST_COUNTERS) << grade

    def _shape(self, grade: int) -> tuple[int, int]:
        """The counters, and their width: enough for 2.5 standard deviations either way."""
        counters = self.counters(grade)
        return counters, width(math.isqrt(COUNTER_RANGE_SQUARED * self.most // counters) + 3)

    def bits(self, grade: int) -> int:
        return math.prod(self._shape(grade))

    def grade_for(self, bits: float) -> int:
        """The finest grade that costs no more than `bits`, or else the coarsest."""
        return sum(self.bits(grade) <= bits for grade in range(1, FINEST + 1))

    def write(self, out: BitWriter, keys: Keys, grade: int = 0) -> None:
        counters, bits = self._shape(grade)
        out.exp_golomb(grade)
        out.uints(_count(keys, counters) % (1 << bits), bits)

    def read(self, message: BitReader) -> "Sketch":
        counters, bits = self._shape(message.exp_golomb(FINEST))
        return Sketch(message.uints(counters, bits), bits, self.most)


@dataclass(frozen=True)
class Sketch:
    """The peer's."""

    counters: Ints
    bits: int
    most: int

    def distance(self, keys: Keys) -> Estimate:
        """The number of keys that only one end holds."""
        half = 1 << self.bits - 1
        left = (self.counters - _count(keys, len(self.counters)) + half) % (2 * half) - half
        return Estimate(min(int(left @ left), self.most), len(self.counters))


def _count(keys: Keys, counters: int) -> Ints:
    tally = np.bincount(scale(keys, 2 * counters), minlength=2 * counters)
    return tally[:counters] - tally[counters:]
