"""The strategies that send a document's bytes in one message, and know nothing of formats."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ranksync.lazy import LazyModule
from ranksync.model.document import Document
from ranksync.protocol import names
from ranksync.protocol.strategies.base import OnBytes, Outcome, Reply, Side
from ranksync.protocol.strategies.fitness import is_short_list
from ranksync.protocol.wire_constants import MOST_MIXING_WORK
from ranksync.wire.bits import BitWriter
from ranksync.wire.link import Link, Steps
from ranksync.wire.peer import Peer

if TYPE_CHECKING:
    from ranksync.protocol.coding import gaps, mixing, patch, text_prices
else:
    gaps, mixing, patch, text_prices = (
        LazyModule(f"ranksync.protocol.coding.{name}") for name in ("gaps", "mixing", "patch", "text_prices")
    )


_CLEAR_WIN = 0.85  # of the estimate of a mixed first copy; a rival that takes less is not raced
_AGAINST_TABLE = 0.5  # of the usual saving: what mixing gains on a first copy that has cells
_OUT_OF_REACH = 0.4  # of a large file's patch; where most of it has changed, mixing takes half or more
_PLANNED_A_MIXED = 100  # bytes in which copies are found, in the time that one byte is mixed


class ZstdPatch(OnBytes):
    """The floor: whatever else is tried, no delta costs more than this."""

    number = 8

    def propose(self, new: Document, old: Document | None, rival: Reply | None, peer: Peer) -> Reply | None:
        if old is None or old.is_missing:
            return None
        if rival and len(rival.message) <= patch.LEAST_BLOCK_BITS * (len(new.data) // patch.BLOCK_BYTES):
            return None  # no patch can be shorter
        patch.write_patch(message := BitWriter(), old.data_as(new.shape), new.data)
        return Reply(self, message, names.DELTA)

    def receive(self, link: Link, side: Side, opening: int) -> Steps[Outcome]:
        data = patch.read_patch((yield from link.listen()), side.document.data_as(opening), side.limits)
        return self.outcome(side, data, opening, names.DELTA)


class MixedDelta(OnBytes):
    """Copies from the old version, and the rest by context mixing. With no old version it is a first copy."""

    number = 9

    def suits(self, peer: Peer) -> bool:
        return super().suits(peer) and peer.can_mix

    def propose(self, new: Document, old: Document | None, rival: Reply | None, peer: Peer) -> Reply | None:
        """A short list's first copy is left to the list's codes, by which its searches are priced."""
        if old is None or (old.is_missing and is_short_list(new)):
            return None
        rival_bits = len(rival.message) if rival else text_prices.text_bits(new)
        if old.is_missing and rival_bits < _CLEAR_WIN * text_prices.text_bits(new):
            return None
        share = _AGAINST_TABLE if old.is_missing and rival else 1
        budget = text_prices.mixing_budget(len(new.data), share * rival_bits / 8)
        if budget < len(new.data) / _PLANNED_A_MIXED or (old.is_missing and budget < len(new.data)):
            return None
        if (plan := mixing.plan_delta(old.data_as(new.shape), new.data, budget)) is None:
            return None
        if rival and not old.is_missing and text_prices.is_dear(plan):
            patch.write_patch(yardstick := BitWriter(), plan.old, plan.new)
            if rival_bits < _OUT_OF_REACH * len(yardstick):
                return None
        (message := BitWriter()).flag(old.is_missing)
        mixing.write_delta(message, plan)
        return Reply(self, message, names.WHOLE if old.is_missing else names.DELTA, is_decisive=True)

    def receive(self, link: Link, side: Side, opening: int) -> Steps[Outcome]:
        message = yield from link.listen()
        gaps.expect_mixing()
        old = b"" if (is_whole := message.flag()) else side.document.data_as(opening)
        data = mixing.read_delta(message, old, side.limits.text_bytes, MOST_MIXING_WORK)
        return self.outcome(side, data, opening, names.WHOLE if is_whole else names.DELTA)
