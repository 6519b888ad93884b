"""How many syndromes to ask for.

Too many waste bits, and too few waste a round trip. Errors fall into buckets at random, and their number is
uncertain. `Posterior` holds a distribution over the mean number in a bucket, and sharpens it with each
bucket that does or does not decode. `next_step` then runs a dynamic programme over the depth, which is the
number of syndromes in a bucket: from each depth, it is cheapest either to go on to some greater depth or to
leave the open buckets to a later pass.

Only the end that decides uses this, so it can be tuned without changing the protocol.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ranksync.arrays import Ints
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes.reed_solomon import capacities

ROUND_TRIP_BITS = 800
"""What a round trip costs in TCP/IP headers."""

LOCKSTEP = 1.3
"""The factor by which a search is dearer with low feedback, where all buckets are topped up together."""

FEWEST_GUIDED = 6
"""The fewest buckets for which side information is of use: a move's three errors must fall apart."""

# With side information, buckets decode in an avalanche once half the depth reaches a share of the mean. That
# share depends on how the items moved. These are the shares that are reckoned with, and their prior odds.
# Planning for the avalanche saves 2 to 17% on three published rankings, and loses 6% on a fourth.
_AVALANCHES = ((0.72, 0.55), (0.85, 0.2), (1.1, 0.1), (math.inf, 0.15))
_AVALANCHE_MARGIN = 1.3  # errors' worth of depth on top of that share, for the first buckets to decode

# The share of the buckets that may be left to a later pass. It saves up to two round trips a sync.
_STRAGGLERS = 0.04
_LATE_STRAGGLERS = 0.25  # the same where another top-up would miss a deadline; it saves 1% on tables
_FEW_BUCKETS = 8  # with more, one bucket may be left whatever its share
_PASS_ROUND_TRIPS = 1.5  # the round trips of a further pass, with its own top-ups
# An error in a later pass takes two syndromes and the margin of a small search. They are some bits wider, as
# errors are rarer there.
_LATER_SYNDROMES, _LATER_WIDENING = 2.6, 3
# A bucket that did not decode has somewhat more errors than half its depth, and than the mean bucket.
_OPEN_SHARE, _OPEN_EXTRA, _OPEN_EXCESS = 0.6, 2, 1.1

# The grids on which all this is computed. They bound the time that a decision takes.
_DEVIATIONS = np.linspace(-4, 4, 65)  # the hypotheses, in standard deviations from the estimate
_STEPS = 64  # depths tried
_MOST_ERRORS = 600  # the highest count of errors in a bucket
_LEAST_MEAN = 0.05  # errors in a bucket, so that an estimate of none still has a logarithm
_TAIL_DEVIATIONS, _TAIL_EXTRA = 6, 8  # how far beyond the highest mean the counts go
_NEGLIGIBLE = 1e-5  # the odds below which a hypothesis is dropped

Floats = NDArray[np.float64]


def later_price(bits: int) -> float:
    """The bits that an error costs if a search with syndromes of that width leaves it to a later pass."""
    return _LATER_SYNDROMES * (bits + _LATER_WIDENING)


def errors_if_open(depth: Ints | int, mean: float) -> Floats:
    """About how many errors a bucket has if it did not decode at that depth."""
    errors: Floats = np.maximum(_OPEN_SHARE * depth + _OPEN_EXTRA, _OPEN_EXCESS * mean)
    return errors


class Posterior:
    """The odds of each hypothesis (a mean number of errors in a bucket), and of each count under it."""

    def __init__(self, errors: Estimate, buckets: int, bits: int, guided: bool) -> None:
        means = max(errors.count / buckets, _LEAST_MEAN) * np.exp(_DEVIATIONS * errors.spread)[:, None]
        top = min(int(means[-1, 0] + _TAIL_DEVIATIONS * math.sqrt(means[-1, 0]) + _TAIL_EXTRA), _MOST_ERRORS)
        counts = np.arange(top + 1)
        exactly = _log_binomial(np.maximum(np.round(means * buckets), 1), 1 / buckets, counts)
        chances = np.exp(np.maximum(exactly, -80))
        at_least = np.append(np.cumsum(chances[:, ::-1], axis=1)[:, ::-1], 0 * means, axis=1)
        beyond, halves = at_least[:, capacities(2 * top, bits) + 1], np.arange(2 * top + 1) / 2
        cases = _AVALANCHES if guided and buckets >= FEWEST_GUIDED else ((math.inf, 1.0),)
        stuck = [halves < share * means + np.sqrt(means / buckets) + _AVALANCHE_MARGIN for share, _ in cases]
        self.beyond: Floats = np.maximum(np.concatenate([beyond * each for each in stuck]), 1e-30)
        """For each hypothesis and depth, the chance that a bucket is not solved."""
        self._exactly, self._means = np.tile(exactly, (len(cases), 1)), np.tile(means[:, 0], len(cases))
        self._prior = np.concatenate([math.log(odds) - _DEVIATIONS**2 / 2 for _, odds in cases])
        self.odds = _normalised(self._prior)

    @property
    def mean(self) -> float:
        return float(self.odds @ self._means)

    def observe(self, solved: Ints, failed: int, depth: int) -> None:
        """`solved` has the errors of each solved bucket; `failed` buckets were not solved at that depth."""
        top = self._exactly.shape[1] - 1
        evidence = self._exactly @ np.bincount(np.minimum(solved, top), minlength=top + 1)
        self.odds = _normalised(self._prior + evidence + failed * np.log(self.beyond[:, min(depth, 2 * top)]))


def _log_binomial(tries: Floats, chance: float, counts: Ints) -> Floats:
    """For each number of tries, the logarithm of the chance of each count of successes."""
    miss = max(1 - chance, 1e-9)
    steps = np.log(np.maximum(tries - counts[:-1], 1e-30) / counts[1:] * chance / miss)
    logarithms: Floats = tries * math.log(miss) + np.cumsum(np.append(0 * tries, steps, axis=1), axis=1)
    return logarithms


def _normalised(logarithms: Floats) -> Floats:
    odds: Floats = np.exp(logarithms - logarithms.max())
    return odds / float(odds.sum())


@dataclass(frozen=True)
class SearchCosts:
    """The prices that one search is scheduled by."""

    bits: int
    """The width of a syndrome."""
    full: int
    """The length of a bucket. That many syndromes determine it, whatever its errors."""
    round_trip: float
    """What a round trip is worth, in bits."""
    another_pass: float
    """The chance that another pass follows anyway, and can take what this one leaves."""
    buckets: int
    lockstep: bool
    """All buckets are topped up whenever any is."""
    lateness: tuple[float, float] = (0, 0)
    """What a deadline adds to the price of the next message, and to that of each one after it."""


def next_step(posterior: Posterior, costs: SearchCosts, buckets: int, depth: int) -> tuple[int | None, float]:
    """The depth to go to next, and the bits expected from here on, round trips included.

    `buckets` buckets are unsolved at `depth`. The step is None if they had better be left to a later pass.
    """
    top = posterior.beyond.shape[1] - 1
    if depth >= top - 1:
        return 2 * depth, math.inf
    last = min(top, max(costs.full, depth + 1))
    stops = np.unique(np.geomspace(depth + 1, last + 1, _STEPS).round().astype(np.int64) - 1)
    is_likely = posterior.odds > _NEGLIGIBLE
    odds, beyond = posterior.odds[is_likely], posterior.beyond[is_likely]
    chance = np.minimum(beyond[:, stops] / beyond[:, [depth]], 1)
    chance[:, -1] = 0
    still_open = buckets * (odds @ chance)
    any_open = odds @ -np.expm1(buckets * np.log(np.maximum(1 - chance, 1e-9)))
    leaving = still_open * errors_if_open(stops, posterior.mean) * later_price(costs.bits)
    round_trip = costs.round_trip + np.where(stops == depth, *costs.lateness)
    leaving += any_open * _PASS_ROUND_TRIPS * round_trip * (1 - costs.another_pass)
    share = _LATE_STRAGGLERS if costs.lateness[1] > costs.round_trip else _STRAGGLERS
    leaving[still_open > share * costs.buckets * any_open + (costs.buckets > _FEW_BUCKETS)] = math.inf
    paying = any_open * costs.buckets if costs.lockstep else still_open
    expected, step = np.zeros(len(stops)), None
    for at in reversed(range(len(stops) - 1)):
        onwards = paying[at] * (stops[at + 1 :] - stops[at]) * costs.bits + expected[at + 1 :]
        best = int(onwards.argmin())
        expected[at] = onwards[best] + any_open[at] * round_trip[at] + paying[at]
        step = int(stops[at + 1 + best])
        if leaving[at] < expected[at]:
            expected[at], step = leaving[at], None
    return step, float(expected[0])
