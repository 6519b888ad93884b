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
_SPENT_SHARE = 1 / 8  # this share of the bits spent so far is in play too, so a long exchange ends briskly
# After `_PATIENCE` round trips, each costs `_HASTE` times as much as the last, for up to `_MOST_HASTY` more.
# That keeps a heavy change to a long list near ten round trips, and changes its bytes by 2% at most.
_PATIENCE, _HASTE, _MOST_HASTY = 6, 1.5, 8
_FEW = 128  # a search for at most so many errors is planned with no margin
_EXACT = 10_000  # the counters of an estimate that is taken at its word
_LEFTOVER_MARGIN = 1.5  # a factor on the entries left to a later pass, whose number is only a guess
_PASS_ROUND_TRIPS = 1.3  # the round trips of a further pass, with its top-ups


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

    @property
    def haste(self) -> float:
        """The factor by which round trips have grown dearer, where no deadline prices them."""
        late = self.context.link.turns + self.context.rounds_to_come - _PATIENCE
        return 1 if self.deadline else float(_HASTE ** min(max(late, 0), _MOST_HASTY))

    def costs(self, plan: Plan, length: int, errors: float) -> SearchCosts:
        mistakes = self.leftover(plan, errors) / 2  # each leaves two entries wrong
        in_play = plan.bits * (2 * errors + self.erasures) + _SPENT_SHARE * self.context.spent + self.to_come
        costs = SearchCosts(
            plan.bits,
            full=-(-length // plan.buckets),
            round_trip=max(ROUND_TRIP_BITS * self.haste, DELAY_SHARE * in_play * math.sqrt(self.haste)),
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
        posterior = Posterior(errors, plan.buckets, plan.bits, self.guided)
        depth, bits = next_step(posterior, costs, plan.buckets, 0)
        bits += self.erasures * plan.bits + _LEFTOVER_MARGIN * left * later_price(plan.bits)
        if not self.followed:
            bits += _PASS_ROUND_TRIPS * costs.another_pass * costs.round_trip
        return bits, replace(plan, depth=min(depth or 1, DEEPEST))
