"""The shape of one search: its field, its buckets, and the syndromes that each gets at first.

A syndrome must be wide enough to name a position in its bucket. So many short buckets make syndromes
narrow, but errors fall into them unevenly and each needs a margin. `shapes` lists the trade-offs, and the
cost model picks one.
"""

import math
from dataclasses import dataclass

from ranksync.errors import ProtocolError
from ranksync.protocol.reconcile.syndromes.field import prime_below
from ranksync.protocol.reconcile.wire_constants import DEEPEST, NARROWEST, WIDEST
from ranksync.wire.bits import BitReader, BitWriter

_FULLEST = 128  # errors that a plan may expect in a bucket; decoding time is quadratic in them
_EMPTIEST = 3  # the fewest errors expected in a bucket; below it margins cost more than narrow fields save
_PRICED = 7  # shapes offered besides the widest; each takes time to price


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
    """Plans for a vector with about that many errors: from a few in each bucket, up to a single bucket."""
    found = []
    for bits in range(max(narrowest, NARROWEST), WIDEST + 1):
        buckets = max(-(-length // (prime_below(bits) - 1)), 1)
        if buckets == 1 or errors >= _EMPTIEST * buckets:
            found.append(Plan(bits, max(buckets, math.ceil(errors / _FULLEST))))
        if buckets == 1:
            break
    return found[:_PRICED] + found[_PRICED:][-1:]
