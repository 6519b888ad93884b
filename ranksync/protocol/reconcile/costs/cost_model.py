"""The price of a search: which plan is cheapest, and what a round trip is worth just now.

A plan's price is its syndromes, the round trips of its top-ups, and the later passes for what it misses. A
round trip costs its headers, and its delay. Delay is priced as a share of the bits of the exchange, so that
a large change spends bits to save round trips and a small one does not.

Only the deciding end uses this, and its choice goes on the wire. So it can be tuned without changing the
protocol.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.deadline import Deadline
from ranksync.protocol.reconcile.costs.schedule import (
    ROUND_TRIP_BITS,
    Posterior,
    SearchCosts,
    later_price,
    next_step,
)
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes.plan import Plan
from ranksync.protocol.reconcile.wire_constants import DEEPEST

# A round trip must save this share of the bits in play. That costs 1 to 6% on published rankings, and saves
# up to five round trips.
DELAY_SHARE = 0.08
_SPENT_SHARE = 1 / 8  # of the bits spent so far count as in play, so that a long exchange ends briskly
# After `_PATIENCE` round trips, each costs `_HASTE` times as much as the last. That saves up to half a round
# trip on published rankings, and changes their bytes by 2% at most.
_PATIENCE, _HASTE = 6, 1.5
_MOST_HASTY = 8  # round trips over which the price grows; by then it outweighs any margin
_FEW = 128  # errors in a search that is planned with no margin
_EXACT = 10_000  # the counters of an estimate that is taken at its word
_ERASURE_COUNT_BITS = 3  # to tell the encoder how many erasures a bucket has
_LEFTOVER_MARGIN = 1.5  # on the entries left to a later pass, whose number is only a guess
_CHASED_MARGIN = 4  # the same where that pass can have no top-up, and needs the widest field
_SHRINKAGE = 30  # a pass leaves about one error in so many
_PASS_ROUND_TRIPS = 1.3  # what each further pass takes, with its top-ups


@dataclass(frozen=True)
class CostModel:
    """What the stage that runs a search knows of it."""

    context: Context
    leftover: Callable[[Plan, float], float]
    """For a plan and a number of errors: how many entries will need another pass even if all decodes."""
    erasures: int = 0
    guided: bool = False
    """Whether the decoder draws side information from the buckets that it solves."""
    followed: bool = False
    """Another pass comes after this one in any case."""
    to_come: float = 0
    """Bits that later stages are likely to take."""
    deadline: Deadline | None = None
    """If there is one, it takes the place of `haste`."""
    chased: bool = False
    """A small search in the same message mends the leftover, though not buckets that fail to decode."""

    @property
    def haste(self) -> float:
        """The factor by which round trips have grown dearer, because the exchange has taken many."""
        if self.deadline:
            return 1
        late = self.context.link.turns + self.context.rounds_to_come - _PATIENCE
        return float(_HASTE ** min(max(late, 0), _MOST_HASTY))

    def costs(self, plan: Plan, length: int, errors: float) -> SearchCosts:
        mistakes = 0 if self.chased else self.leftover(plan, errors) / 2  # each leaves two entries wrong
        costs = SearchCosts(
            plan.bits,
            full=-(-length // plan.buckets),
            round_trip=self._round_trip(plan, errors),
            another_pass=self.followed or 1 - math.exp(-mistakes),
            buckets=plan.buckets,
            lockstep=self.context.low_feedback,
        )
        if not self.deadline:
            return costs
        now, later = (self.deadline.penalty(costs.another_pass + top_ups) for top_ups in (0, 1))
        return replace(costs, lateness=(now, later - now))

    def cheapest(self, options: Iterable[Plan], errors: Estimate, length: int | None = None) -> Plan:
        """The best of the options, with its first depth. With no `length`, the vector fills the plan.

        An estimate from a small sketch is now and then twice too high, and a margin for its being too low
        on top of that would triple the cost. So a small search is planned as if its estimate were right.
        That saves 5% on the smallest published changes, for about half a round trip.
        """
        if errors.count <= _FEW and self.haste == 1 and not self.deadline:
            errors = Estimate(errors.count + 1, _EXACT)
        _, plan = min((self._priced(plan, errors, length) for plan in options), key=lambda option: option[0])
        return plan

    def _priced(self, plan: Plan, errors: Estimate, length: int | None) -> tuple[float, Plan]:
        costs, left = self.costs(plan, length or plan.room, errors.count), self.leftover(plan, errors.count)
        depth, bits = next_step(
            Posterior(errors, plan.buckets, plan.bits, self.guided), costs, plan.buckets, 0
        )
        bits += self.erasures * plan.bits + _ERASURE_COUNT_BITS * plan.buckets * bool(self.erasures)
        bits += (_CHASED_MARGIN if self.chased else _LEFTOVER_MARGIN) * left * later_price(plan.bits)
        if not self.followed and not self.chased:
            passes = costs.another_pass + math.log(1 + left / _SHRINKAGE, _SHRINKAGE)
            bits += _PASS_ROUND_TRIPS * passes * self._round_trip(plan, errors.count)
        return bits, replace(plan, depth=min(depth or 1, DEEPEST))

    def _round_trip(self, plan: Plan, errors: float) -> float:
        """The price of a round trip that is on time."""
        in_play = plan.bits * (2 * errors + self.erasures) + _SPENT_SHARE * self.context.spent + self.to_come
        return max(ROUND_TRIP_BITS * self.haste, DELAY_SHARE * in_play * math.sqrt(self.haste))
