"""How many syndromes to ask for.

Too many waste bits, and too few waste a round trip. Errors fall into buckets at random; how many there are
is uncertain, and each decoded bucket tells more of that. Dynamic programming over the depth (the syndromes in
a bucket) gives the cheapest next step. Like `cost_model`, this can be tuned without changing the protocol.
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

FEWEST_FOR_HUNCHES = 6  # buckets

# With hunches, buckets decode in an avalanche once half the depth reaches a share of the mean. That share
# depends on how the items moved. These are the shares that are reckoned with, and their odds.
_AVALANCHES = ((0.72, 0.55), (0.85, 0.2), (1.1, 0.1), (math.inf, 0.15))
_DEVIATIONS = np.linspace(-4, 4, 65)
_STRAGGLERS = 0.04  # the share of the buckets that may be left to a later pass
_STEPS = 64  # depths tried
_MOST_ERRORS = 600  # in a bucket

Floats = NDArray[np.float64]


def later_price(bits: int) -> float:
    """An error that is left to a later pass: there errors are rarer, so fields are wider."""
    return 2.6 * (bits + 3)


class Posterior:
    """The odds of each hypothesis (a mean number of errors in a bucket), and of each count under it."""

    def __init__(self, errors: Estimate, buckets: int, bits: int, hunches: bool) -> None:
        means = max(errors.count / buckets, 0.05) * np.exp(_DEVIATIONS * errors.spread)[:, None]
        top = min(int(means[-1, 0] + 6 * math.sqrt(means[-1, 0]) + 8), _MOST_ERRORS)
        counts = np.arange(top + 1)
        exactly = _log_binomial(np.maximum(np.round(means * buckets), 1), 1 / buckets, counts)
        at_least = np.append(
            np.cumsum(np.exp(np.maximum(exactly, -80))[:, ::-1], axis=1)[:, ::-1], 0 * means, axis=1
        )
        beyond, halves = at_least[:, capacities(2 * top, bits) + 1], np.arange(2 * top + 1) / 2
        cases = _AVALANCHES if hunches and buckets >= FEWEST_FOR_HUNCHES else ((math.inf, 1.0),)
        stuck = [halves < share * means + np.sqrt(means / buckets) + 1.3 for share, _ in cases]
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
    steps = np.log(np.maximum(tries - counts[:-1], 1e-30) / counts[1:] * chance / max(1 - chance, 1e-9))
    logarithms: Floats = tries * math.log(max(1 - chance, 1e-9)) + np.cumsum(
        np.append(0 * tries, steps, axis=1), axis=1
    )
    return logarithms


def _normalised(logarithms: Floats) -> Floats:
    odds: Floats = np.exp(logarithms - logarithms.max())
    return odds / float(odds.sum())


@dataclass(frozen=True)
class SearchCosts:
    bits: int
    """Of a syndrome."""
    full: int
    """At this depth every bucket is determined."""
    round_trip: float
    another_pass: float
    """The chance that another pass follows anyway, and can take what this one leaves."""
    buckets: int
    lockstep: bool
    """All buckets are topped up whenever any is."""


def next_step(belief: Posterior, stakes: SearchCosts, buckets: int, depth: int) -> tuple[int | None, float]:
    """The depth to go to next, and the bits expected from here on, round trips included.

    `buckets` buckets are unsolved at `depth`. The step is None if they had better be left to a later pass.
    """
    top = belief.beyond.shape[1] - 1
    if depth >= top - 1:
        return 2 * depth, math.inf
    last = min(top, max(stakes.full, depth + 1))
    stops = np.unique(np.geomspace(depth + 1, last + 1, _STEPS).round().astype(np.int64) - 1)
    odds, beyond = belief.odds[belief.odds > 1e-5], belief.beyond[belief.odds > 1e-5]
    chance = np.minimum(beyond[:, stops] / beyond[:, [depth]], 1)
    chance[:, -1] = 0
    still_open = buckets * (odds @ chance)
    any_open = odds @ -np.expm1(buckets * np.log(np.maximum(1 - chance, 1e-9)))
    leaving = still_open * np.maximum(0.6 * stops + 2, 1.1 * belief.mean) * later_price(stakes.bits)
    leaving += any_open * 1.5 * stakes.round_trip * (1 - stakes.another_pass)
    leaving[still_open > _STRAGGLERS * stakes.buckets * any_open + (stakes.buckets > 8)] = math.inf
    paying = any_open * stakes.buckets if stakes.lockstep else still_open
    costs, step = np.zeros(len(stops)), None
    for at in reversed(range(len(stops) - 1)):
        onwards = paying[at] * (stops[at + 1 :] - stops[at]) * stakes.bits + costs[at + 1 :]
        best = int(onwards.argmin())
        costs[at], step = (
            onwards[best] + any_open[at] * stakes.round_trip + paying[at],
            int(stops[at + 1 + best]),
        )
        if leaving[at] < costs[at]:
            costs[at], step = leaving[at], None
    return step, float(costs[0])
