"""The shape of one search, and the choice of the cheapest shape."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from ranksync.errors import ProtocolError
from ranksync.protocol.reconcile.field import NARROWEST, WIDEST, prime_below
from ranksync.protocol.reconcile.schedule import Belief, Stakes, later_price, next_step, round_trip_price
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.wire.bits import BitReader, BitWriter

DEEPEST = 2048
"""The greatest depth, and the most erasures in one bucket. Decoding is quadratic in them."""

_FULLEST = 128  # errors that a plan expects in a bucket
_EMPTIEST = 3
_TRUSTED = 24  # counters behind an estimate


@dataclass(frozen=True)
class Plan:
    """Entry i of the vector lies in bucket i % buckets. A bucket is shorter than the field's prime."""

    bits: int
    buckets: int
    depth: int = 1
    """How many syndromes each bucket gets at first, besides one for each erasure."""

    @property
    def prime(self) -> int:
        return prime_below(self.bits)

    @property
    def room(self) -> int:
        """The longest vector that fits."""
        return self.buckets * (self.prime - 1)

    def write(self, out: BitWriter) -> None:
        out.below(self.bits - NARROWEST, WIDEST - NARROWEST + 1)
        out.count(self.buckets - 1)
        out.count(self.depth - 1)

    @classmethod
    def read(cls, message: BitReader, length: int, most_buckets: int | None = None) -> "Plan":
        """A plan with room for `length` entries."""
        bits = NARROWEST + message.below(WIDEST - NARROWEST + 1)
        plan = cls(bits, message.count(most_buckets or length) + 1, message.count(DEEPEST - 1) + 1)
        if plan.room < length:
            raise ProtocolError("the peer planned buckets that cannot hold the ranking")
        return plan


def shapes(length: int, errors: float, narrowest: int = NARROWEST) -> list[Plan]:
    """The ways to cut a vector into buckets, from a few errors in each up to the widest field of any use."""
    found = []
    for bits in range(max(narrowest, NARROWEST), WIDEST + 1):
        buckets = max(-(-length // (prime_below(bits) - 1)), 1)
        if buckets == 1 or errors >= _EMPTIEST * buckets:
            found.append(Plan(bits, max(buckets, math.ceil(errors / _FULLEST))))
        if buckets == 1:
            break
    return found[:7] + found[7:][-1:]


@dataclass(frozen=True)
class Outlook:
    """What the stage that runs a search knows of its price."""

    leftover: Callable[[Plan, float], float]
    """For a plan and a number of errors: how many entries will need another pass even if all decodes."""
    erasures: int = 0
    lockstep: bool = False
    """Requests name no buckets. That takes more syndromes, and next to no feedback."""
    hunches: bool = False
    followed: bool = False
    """Another pass comes after this one in any case."""
    elsewhere: float = 0
    """Bits that the rest of the exchange takes. The more, the less a round trip should be spent to save."""

    def stakes(self, plan: Plan, length: int, errors: float) -> Stakes:
        return Stakes(
            plan.bits,
            full=-(-length // plan.buckets),
            round_trip=round_trip_price(plan.bits * (2 * errors + self.erasures) + self.elsewhere),
            another_pass=self.followed
            or 1 - math.exp(-self.leftover(plan, errors) / 2),  # errors come in pairs
            buckets=plan.buckets,
            lockstep=self.lockstep,
        )

    def cheapest(self, options: Iterable[Plan], errors: Estimate, length: int | None = None) -> Plan:
        """The best of the options, with its first step. With no `length`, the vector fills the plan."""

        def first_step(plan: Plan, errors: Estimate) -> tuple[int, float]:
            stakes = self.stakes(plan, length or plan.room, errors.count)
            depth, bits = next_step(
                Belief(errors, plan.buckets, plan.bits, self.hunches), stakes, plan.buckets, 0
            )
            left = self.leftover(plan, errors.count)
            bits += self.erasures * plan.bits + 3 * plan.buckets * bool(self.erasures)
            passes = stakes.another_pass + math.log(1 + left / 30, 30)  # each leaves about a thirtieth
            bits += 1.5 * left * later_price(plan.bits) + 1.3 * passes * stakes.round_trip * (
                not self.followed
            )
            return min(depth or 1, DEEPEST), bits

        (depth, _), plan = min(
            ((first_step(plan, errors), plan) for plan in options), key=lambda each: each[0][1]
        )
        # An estimate from a small sketch is now and then twice too high, and a margin for its being too low
        # on top of that would triple the cost. So the first step goes no deeper than if it were a little high.
        if errors.counters < _TRUSTED:
            depth = min(depth, first_step(plan, Estimate(0.9 * errors.count + 1, 16 * _TRUSTED))[0])
        return replace(plan, depth=depth)
