"""The shape of one search."""

import math
from dataclasses import dataclass

from ranksync.errors import ProtocolError
from ranksync.protocol.reconcile.syndromes.field import prime_below
from ranksync.protocol.reconcile.wire_constants import NARROWEST, WIDEST
from ranksync.wire.bits import BitReader, BitWriter

DEEPEST = 2048
"""The greatest depth, and the most erasures in one bucket. Decoding is quadratic in them."""

_FULLEST = 128  # errors that a plan expects in a bucket
_EMPTIEST = 3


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
        out.bounded(self.bits - NARROWEST, WIDEST - NARROWEST + 1)
        out.exp_golomb(self.buckets - 1)
        out.exp_golomb(self.depth - 1)

    @classmethod
    def read(cls, message: BitReader, length: int, most_buckets: int | None = None) -> "Plan":
        """A plan with room for `length` entries."""
        bits = NARROWEST + message.bounded(WIDEST - NARROWEST + 1)
        plan = cls(bits, message.exp_golomb(most_buckets or length) + 1, message.exp_golomb(DEEPEST - 1) + 1)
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
