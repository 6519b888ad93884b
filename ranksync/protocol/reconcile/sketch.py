"""Two cheap questions about a pair of sets of keys: are they equal, and about how far apart are they?

A check answers the first. It is the top bits of the sum of the keys.

A sketch answers the second, by the "tug-of-war" estimator of Alon, Matias and Szegedy. It adds each key, as
+1 or -1, to one of a few counters. Keys that both ends hold cancel when the sketches are subtracted, and the
squares of what is left sum to the number of the other keys, on average. That sum is about chi-squared, with
a degree of freedom for each counter. Only the difference has to fit a counter, so counters wrap around.

The keys must be mixed with the exchange's salt already.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Ints, Keys, width
from ranksync.model.keys import scale
from ranksync.protocol.reconcile.wire_constants import (
    CHECK_BITS,
    COUNTER_RANGE_SQUARED,
    COUNTER_SLACK,
    FEWEST_COUNTERS,
    FINEST,
)
from ranksync.wire.bits import BitReader, BitWriter

GUESSED = 8
"""The `counters` of an estimate that no sketch backs: it is good to about a half."""

INFERRED = 24
"""The `counters` of an estimate of what a search left, made from what it found: good to about 30%."""

# The prior of `given_surplus`, as points of equal weight.
_PAIRED_POINTS = 200  # spread evenly over the logarithm of the number of pairs of differing keys
_UNPAIRED_POINTS = 250  # at no pairs at all: lists often only grow, or only shrink
_FARTHEST = 4  # the prior ends at this many times the reading; no sketch is likely to read so far too low
_LEAST_VARIANCE = 0.002  # of the posterior's logarithm, so that it claims no more than the finest sketch


def check(keys: Keys) -> int:
    return int(keys.sum(dtype=np.uint64)) >> 64 - CHECK_BITS


def write_check(out: BitWriter, keys: Keys) -> None:
    out.uint(check(keys), CHECK_BITS)


def read_check(message: BitReader) -> int:
    return message.uint(CHECK_BITS)


@dataclass(frozen=True)
class Estimate:
    """A count that is known only roughly."""

    count: float
    counters: int = GUESSED
    """Its precision, as the number of counters in a sketch that would be as precise."""

    @property
    def spread(self) -> float:
        """The standard deviation of the count's logarithm."""
        return math.sqrt(2 / self.counters)

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.count * factor, self.counters)

    def within(self, least: float, most: float) -> "Estimate":
        return Estimate(min(max(self.count, least), most), self.counters)

    def given_surplus(self, surplus: int) -> "Estimate":
        """The posterior median of a symmetric difference, given that one set is larger by `surplus`.

        The sets then differ in that many keys, plus some pairs of a key from each. For 100 deletions from a
        million items this saves a tenth of the bytes.
        """
        pairs = np.geomspace(1, _FARTHEST * max(self.count, surplus, 2), _PAIRED_POINTS)
        counts = surplus + 2 * np.append(np.zeros(_UNPAIRED_POINTS if surplus else 0), pairs)
        ratios = max(self.count, 1) / counts
        likelihoods = self.counters / 2 * (np.log(ratios) - ratios)
        odds = np.exp(likelihoods - likelihoods.max())
        median = float(counts[np.searchsorted(np.cumsum(odds), odds.sum() / 2)])
        variance = float(np.average(np.log(counts / median) ** 2, weights=odds))
        return Estimate(median, max(round(2 / max(variance, _LEAST_VARIANCE)), self.counters))

    def bound(self, deviations: float) -> "Estimate":
        """A confidence bound, that many standard deviations above the count; below it if negative."""
        variance = 2 / (9 * self.counters)  # Wilson and Hilferty's approximation to chi-squared
        return self.scaled((1 - variance - deviations * math.sqrt(variance)) ** -3)


@dataclass(frozen=True)
class Sketcher:
    """Writes and reads the sketches of one pair of sets. Each grade doubles the counters."""

    most: int
    """The most keys in which the two sets can differ. If they differ in more, the estimate runs low."""
    likely: int | None = None
    """A smaller number to size the counters for, where the sets are known to be close."""
    coarsest: int | None = None
    """The counters at grade 0, if they are not to follow from `most`."""

    def counters(self, grade: int) -> int:
        return (self.coarsest or max(self.most.bit_length() - 1, FEWEST_COUNTERS)) << grade

    def _shape(self, grade: int) -> tuple[int, int]:
        """The counters, and their width: enough for 2.5 standard deviations either way."""
        counters, most = self.counters(grade), min(self.most, self.likely or self.most)
        return counters, width(math.isqrt(COUNTER_RANGE_SQUARED * most // counters) + COUNTER_SLACK)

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
    """The counters that the peer sent, each modulo 2**bits."""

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
