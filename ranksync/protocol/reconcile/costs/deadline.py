"""The round trip by which membership and order must be done when cells follow, and the price of missing it.

Nothing is cut short at the deadline. Each round trip beyond it just has a high price, so a search with none
to spare takes wide margins and a field that leaves nothing to a later pass. On published rankings that costs
up to a fifth more bytes, which is why a bare list has no deadline.
"""

from dataclasses import dataclass

from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS

_LAST = 6  # round trips, with the hello's. Cells take up to four more, and a table should take ten in all.
# A late round trip costs this share of the exchange's bits, and this many more. So a margin is taken if it
# lowers the chance of being late by about as many per cent as it adds to the bits.
_LATE_SHARE = 0.8
_LATE_BITS = 10 * ROUND_TRIP_BITS


@dataclass(frozen=True)
class Deadline:
    context: Context
    reserved: int = 0
    """Round trips before the deadline that are kept for what follows the present search."""

    @classmethod
    def of(cls, context: Context, reserved: int = 0) -> "Deadline | None":
        """None if no stage follows, and with low feedback, which is worth more round trips."""
        return cls(context, reserved) if context.rounds_to_come and not context.low_feedback else None

    @property
    def spare(self) -> int:
        """The round trips that are left after that of the transmitter's next message."""
        turns = self.context.link.turns - self.context.early_turns
        return max(_LAST - self.reserved - turns - 1, 0)

    def penalty(self, round_trips: float) -> float:
        """The bits that it costs in lateness to take that many more. A fraction is a chance of one."""
        return (_LATE_SHARE * self.context.expected_bits + _LATE_BITS) * max(round_trips - self.spare, 0)
