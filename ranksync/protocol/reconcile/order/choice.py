"""The second stage: the order of the common items, by the cheapest of four ways."""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cached_property

from ranksync.arrays import Ints
from ranksync.errors import ProtocolError
from ranksync.model.strings import Strings
from ranksync.protocol.coding.full_permutation import FullPermutation, read_full_permutation
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.membership.shared_index import SharedIndex
from ranksync.protocol.reconcile.order import adjacency, far, near, survey
from ranksync.protocol.reconcile.order.landmarks import Anchors, anchor_count
from ranksync.protocol.reconcile.order.survey import Summary, Survey
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.wire.link import Steps

_CLEARLY_SPARSE = 0.125  # bits an item. Below it, no time is spent on pricing the order sent outright.
_WORTH_PROBING = 10 * ROUND_TRIP_BITS  # an order sent outright that a survey might halve
_LOCKSTEP = 1.3  # the price of topping up all buckets together
_FINE = 32  # counters
_MARGIN = 1.3  # the price of an order sent outright is certain, and it needs no more round trips


class OrderCode(IntEnum):
    SAME = 0
    ADJACENCIES = 1
    FAR = 2
    NEAR = 3
    FULL_PERMUTATION = 4


class Transmitter:
    def __init__(self, context: Context, items: Strings, shared: SharedIndex) -> None:
        self._context, self._items, self._shared = context, items, shared
        self._order, self._n = shared.order, len(shared.order)
        self._survey, self._code = Survey(Estimate(0)), OrderCode.SAME

    def choose(self, summary: Summary | None, pays: Callable[[float], bool]) -> Steps[bool]:
        """Returns whether the code chosen `pays`, given its bits."""
        context, order = self._context, self._order
        if context.low_feedback:
            self._survey = yield from survey.ask_frugally(context, order)
        elif summary is None:
            self._survey = yield from survey.ask_closely(context, order, context.spent / 20)
        else:
            self._survey = summary.survey(context, order)
            if self._may_be_far(breaks := self._survey.breaks):
                self._survey = yield from survey.ask_for_far_moves(context, order, breaks)
            elif breaks.count and self._is_unclear(breaks, pays):
                stake = min(self._sparse_bits(breaks.count), self._outright.bits)
                self._survey = yield from survey.ask_closely(context, order, stake / 50)
        survey.close(context)
        bits, self._code = min(self._prices())
        return pays(bits)

    def send(self) -> Steps[None]:
        context, order, found = self._context, self._order, self._survey
        context.link.speak().bounded(self._code, len(OrderCode))
        if self._code is OrderCode.ADJACENCIES:
            yield from adjacency.transmitter(context, order, found.breaks)
        elif self._code is OrderCode.FAR and found.anchors and found.movers:
            yield from far.transmitter(context, order, found.anchors, found.movers)
        elif self._code is OrderCode.NEAR and (deal := self._deal()):
            yield from near.transmitter(context, order, deal)
        elif self._code is OrderCode.FULL_PERMUTATION:
            self._outright.write(context.link.speak())

    @cached_property
    def _outright(self) -> FullPermutation:
        return FullPermutation(self._order, self._items, self._shared.positions)

    def _deal(self) -> near.Interleave | None:
        shifts = self._survey.shifts
        return None if shifts is None else near.cheapest_interleave(self._n, shifts, self._survey.breaks)

    def _prices(self) -> list[tuple[float, OrderCode]]:
        found, breaks = self._survey, self._survey.breaks
        if not breaks.count:
            return [(0, OrderCode.SAME)]
        # A rough estimate that gets here was not worth a survey; a fine one may be a close call.
        sparse = self._sparse_bits((breaks.bound(1) if breaks.counters >= _FINE else breaks).count)
        prices = [(sparse, OrderCode.ADJACENCIES)]
        if found.anchors and found.movers:
            saving = self._far_saving(breaks.bound(2).count, found.movers.count, found.anchors.count)
            prices.append((sparse - saving + 2 * ROUND_TRIP_BITS, OrderCode.FAR))
        if deal := self._deal():
            prices.append((deal.price + 3 * ROUND_TRIP_BITS, OrderCode.NEAR))
        if sparse > _CLEARLY_SPARSE * self._n and self._outright.bits < _MARGIN * min(prices)[0]:
            return [(self._outright.bits, OrderCode.FULL_PERMUTATION)]
        return prices

    def _sparse_bits(self, breaks: float) -> float:
        bits = adjacency.worst_bits(self._n, min(breaks, self._n + 1))
        return bits * _LOCKSTEP if self._context.low_feedback else bits

    def _is_unclear(self, breaks: Estimate, pays: Callable[[float], bool]) -> bool:
        """Whether a wrong choice is both possible and costly enough for a survey."""
        most = self._sparse_bits(breaks.bound(3).count)
        if most > 2 * ROUND_TRIP_BITS and not pays(most - 2 * ROUND_TRIP_BITS):
            return True
        if most < _CLEARLY_SPARSE * self._n:
            return False
        if self._sparse_bits(breaks.count) * _MARGIN > self._outright.bits:
            return self._survey.shifts is None and self._outright.bits > _WORTH_PROBING
        return most > 1.03 * self._outright.bits + 2 * ROUND_TRIP_BITS

    def _may_be_far(self, breaks: Estimate) -> bool:
        anchors, most = anchor_count(self._n, breaks.count), breaks.bound(2).count
        return bool(most and anchors) and self._far_saving(most, most / 3, anchors) > 3 * ROUND_TRIP_BITS

    def _far_saving(self, breaks: float, movers: float, anchors: int) -> float:
        """If there are at most `breaks`, and that many movers account for as many of them as they can."""
        if not movers or movers > breaks:
            return -math.inf
        mended = adjacency.worst_bits(self._n, min(3 * movers, breaks))
        return mended - movers * far.bits_a_mover(self._n, movers, anchors)


def receiver(context: Context, items: Strings, shared: SharedIndex, anchors: Anchors | None) -> Steps[Ints]:
    """Returns the transmitter's order."""
    message = yield from context.link.listen()
    code = message.bounded(len(OrderCode))
    if code == OrderCode.ADJACENCIES:
        return (yield from adjacency.receiver(context, shared.order))
    if code == OrderCode.FAR:
        if not anchors:
            raise ProtocolError("the server counts on anchors that were never agreed")
        return (yield from far.receiver(context, shared.order, anchors))
    if code == OrderCode.NEAR:
        return (yield from near.receiver(context, shared.order))
    return (
        read_full_permutation(message, items, shared.positions)
        if code == OrderCode.FULL_PERMUTATION
        else shared.order
    )
