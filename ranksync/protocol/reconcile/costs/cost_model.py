"""The price of a search: which shape is cheapest, and what a round trip is worth just now.

Only the deciding end uses this, and its choice goes on the wire. So it can be tuned without changing the
protocol.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.schedule import (
    ROUND_TRIP_BITS,
    Posterior,
    SearchCosts,
    later_price,
    next_step,
)
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes.plan import DEEPEST, Plan

_DELAY_SHARE = 0.08  # for its delay, a round trip must save this share of the bits at stake
_PATIENCE = 6  # round trips; each one after these costs half as much again as the last
_FEW = 128  # errors
_TRUSTED, _EXACT = 24, 10_000  # counters behind an estimate


@dataclass(frozen=True)
class CostModel:
    """What the stage that runs a search knows of it."""

    context: Context
    leftover: Callable[[Plan, float], float]
    """For a plan and a number of errors: how many entries will need another pass even if all decodes."""
    erasures: int = 0
    hunches: bool = False
    followed: bool = False
    """Another pass comes after this one in any case."""
    to_come: float = 0
    """Bits that later stages are likely to take."""

    @property
    def haste(self) -> float:
        return float(1.5 ** min(max(self.context.link.turns + self.context.rounds_to_come - _PATIENCE, 0), 8))

    def stakes(self, plan: Plan, length: int, errors: float) -> SearchCosts:
        stake = plan.bits * (2 * errors + self.erasures) + self.context.spent / 8 + self.to_come
        mistakes = self.leftover(plan, errors) / 2  # each leaves two entries wrong
        return SearchCosts(
            plan.bits,
            full=-(-length // plan.buckets),
            round_trip=max(ROUND_TRIP_BITS * self.haste, _DELAY_SHARE * stake * math.sqrt(self.haste)),
            another_pass=self.followed or 1 - math.exp(-mistakes),
            buckets=plan.buckets,
            lockstep=self.context.low_feedback,
        )

    def cheapest(self, options: Iterable[Plan], errors: Estimate, length: int | None = None) -> Plan:
        """The best of the options, with its first depth. With no `length`, the vector fills the plan.

        An estimate from a small sketch is now and then twice too high, and a margin for its being too low
        on top of that would triple the cost. So a small search is planned as if its estimate were right,
        and a large one starts no deeper than if it were on the high side.
        """
        is_rough = errors.counters < _TRUSTED and self.haste == 1
        if errors.count <= _FEW and self.haste == 1:
            count = max((0.9 if is_rough else 1) * errors.count, errors.least)
            errors, is_rough = Estimate(count + 1, _EXACT), False
        _, plan = min((self._priced(plan, errors, length) for plan in options), key=lambda option: option[0])
        if is_rough:
            _, cautious = self._priced(plan, Estimate(0.8 * errors.count, _EXACT), length)
            plan = replace(plan, depth=min(plan.depth, cautious.depth))
        return plan

    def _priced(self, plan: Plan, errors: Estimate, length: int | None) -> tuple[float, Plan]:
        stakes, left = self.stakes(plan, length or plan.room, errors.count), self.leftover(plan, errors.count)
        depth, bits = next_step(
            Posterior(errors, plan.buckets, plan.bits, self.hunches), stakes, plan.buckets, 0
        )
        bits += self.erasures * plan.bits + 3 * plan.buckets * bool(self.erasures)
        bits += 1.5 * left * later_price(plan.bits)
        if not self.followed:
            passes = stakes.another_pass + math.log(1 + left / 30, 30)  # each leaves about a thirtieth
            bits += 1.3 * passes * stakes.round_trip
        return bits, replace(plan, depth=min(depth or 1, DEEPEST))
