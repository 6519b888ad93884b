"""The second stage: the order of the common items, by the cheapest of several codes.

The transmitter prices each code from a survey of the receiver's order. The summary that came with the last
check of membership is usually enough. A closer survey costs a round trip, so it is asked for only where a
wrong choice is both likely and dear, or to agree on landmarks for the code of far moves.
"""

import math
from collections.abc import Callable
from enum import IntEnum
from functools import cached_property

from ranksync.arrays import Ints
from ranksync.errors import ProtocolError
from ranksync.model.strings import Strings
from ranksync.protocol.coding.full_permutation import FullPermutation, read_full_permutation
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.deadline import Deadline
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.membership.shared_index import SharedIndex
from ranksync.protocol.reconcile.order import adjacency, far, near, survey
from ranksync.protocol.reconcile.order.landmarks import Landmarks, landmark_count
from ranksync.protocol.reconcile.order.survey import Summary, Survey
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.wire.link import Steps

_CLEARLY_SPARSE = 0.125  # bits an item. Below it, no time is spent on pricing the full permutation.
_WORTH_PROBING = 10 * ROUND_TRIP_BITS  # a full permutation so long is worth a survey that might halve it
_LOCKSTEP = 1.3  # the price of topping up all buckets together, with low feedback
_FINE = 32  # counters in a sketch that was sent because the choice is close
_MARGIN = 1.3  # in favour of the full permutation: its price is certain, and it needs no more round trips
_TOLERATED = 1.03  # times the full permutation that a wrong choice may cost; the aim is to stay within 5%
_SURVEY_OF_SPENT = 1 / 20  # of the bits so far, for a summary when none came with the check
_SURVEY_OF_ORDER = 1 / 50  # of the order's price, for a closer summary

# Standard deviations added to the estimate of the breaks.
_CAUTION_FINE = 1  # in a close choice
_CAUTION_FAR = 2  # to see how much the code of far moves could save
_CAUTION_UNCLEAR = 3  # to see whether a wrong choice is possible at all

# Round trips, in bits.
_SURVEY_DELAY = 2 * ROUND_TRIP_BITS  # what a survey must be able to save: its round trip and its own bits
_FAR_DELAY = 2 * ROUND_TRIP_BITS  # placing the movers, and mending the rest
_OFFER_DELAY = ROUND_TRIP_BITS  # agreeing on landmarks
_NEAR_DELAY = 3 * ROUND_TRIP_BITS  # the passes over the adjacencies that follow

# The round trips that must be left before a deadline.
_NEAR_ROUNDS = 3  # two passes over the adjacencies, and a top-up
_SURVEYED_ROUNDS = 4  # a survey, and then those
_FAR_ROUNDS = 5  # the offer, the search and its top-up, the places, and a pass for the rest

_BREAKS_A_MOVE = 3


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
        """Survey the order and choose its code. Returns what `pays` says of that code's bits."""
        context, order = self._context, self._order
        if context.low_feedback:
            self._survey = yield from survey.ask_frugally(context, order)
        elif summary is None:
            self._survey = yield from survey.ask_closely(context, order, _SURVEY_OF_SPENT * context.spent)
        else:
            self._survey = summary.survey(context, order)
            if self._may_be_far(breaks := self._survey.breaks) and self._has_time(_FAR_ROUNDS):
                self._survey = yield from survey.ask_for_far_moves(context, order, breaks)
            elif breaks.count and self._has_time(_SURVEYED_ROUNDS) and self._is_unclear(breaks, pays):
                in_play = min(self._sparse_bits(breaks.count), self._full.bits)
                self._survey = yield from survey.ask_closely(context, order, _SURVEY_OF_ORDER * in_play)
        survey.close(context)
        bits, self._code = min(self._prices())
        return pays(bits)

    def send(self) -> Steps[None]:
        context, order, found = self._context, self._order, self._survey
        context.link.speak().bounded(self._code, len(OrderCode))
        if self._code is OrderCode.ADJACENCIES:
            yield from adjacency.transmitter(context, order, found.breaks)
        elif self._code is OrderCode.FAR and found.landmarks and found.movers:
            yield from far.transmitter(context, order, found.landmarks, found.movers)
        elif self._code is OrderCode.NEAR and (interleave := self._interleave()):
            yield from near.transmitter(context, order, interleave)
        elif self._code is OrderCode.FULL_PERMUTATION:
            self._full.write(context.link.speak())

    @cached_property
    def _full(self) -> FullPermutation:
        return FullPermutation(self._order, self._items, self._shared.positions)

    def _has_time(self, round_trips: int) -> bool:
        deadline = Deadline.of(self._context)
        return not deadline or deadline.spare + 1 >= round_trips

    def _interleave(self) -> near.Interleave | None:
        shifts = self._survey.shifts
        return None if shifts is None else near.cheapest_interleave(self._n, shifts, self._survey.breaks)

    def _prices(self) -> list[tuple[float, OrderCode]]:
        found, breaks = self._survey, self._survey.breaks
        if not breaks.count:
            return [(0, OrderCode.SAME)]
        # A rough estimate that gets here was not worth a survey; a fine one may be a close call.
        sparse = self._sparse_bits(
            (breaks.bound(_CAUTION_FINE) if breaks.counters >= _FINE else breaks).count
        )
        prices = [(sparse, OrderCode.ADJACENCIES)]
        if found.landmarks and found.movers:
            saving = self._far_saving(
                breaks.bound(_CAUTION_FAR).count, found.movers.count, found.landmarks.count
            )
            prices.append((sparse - saving + _FAR_DELAY, OrderCode.FAR))
        if self._has_time(_NEAR_ROUNDS) and (interleave := self._interleave()):
            prices.append((interleave.price + _NEAR_DELAY, OrderCode.NEAR))
        if sparse > _CLEARLY_SPARSE * self._n and self._full.bits < _MARGIN * min(prices)[0]:
            return [(self._full.bits, OrderCode.FULL_PERMUTATION)]
        return prices

    def _sparse_bits(self, breaks: float) -> float:
        bits = adjacency.worst_bits(self._n, min(breaks, self._n + 1))
        return bits * _LOCKSTEP if self._context.low_feedback else bits

    def _is_unclear(self, breaks: Estimate, pays: Callable[[float], bool]) -> bool:
        """Whether a wrong choice is both possible and costly enough for a survey."""
        most = self._sparse_bits(breaks.bound(_CAUTION_UNCLEAR).count)
        if most > _SURVEY_DELAY and not pays(most - _SURVEY_DELAY):
            return True
        if most < _CLEARLY_SPARSE * self._n:
            return False
        if self._sparse_bits(breaks.count) * _MARGIN > self._full.bits:
            return self._survey.shifts is None and self._full.bits > _WORTH_PROBING
        return most > _TOLERATED * self._full.bits + _SURVEY_DELAY

    def _may_be_far(self, breaks: Estimate) -> bool:
        landmarks, most = landmark_count(self._n, breaks.count), breaks.bound(_CAUTION_FAR).count
        return (
            bool(most and landmarks)
            and self._far_saving(most, most / _BREAKS_A_MOVE, landmarks) > _OFFER_DELAY + _FAR_DELAY
        )

    def _far_saving(self, breaks: float, movers: float, landmarks: int) -> float:
        """The bits that the code of far moves saves, if the movers explain all the breaks that they can."""
        if not movers or movers > breaks:
            return -math.inf
        mended = adjacency.worst_bits(self._n, min(_BREAKS_A_MOVE * movers, breaks))
        return mended - movers * far.bits_a_mover(self._n, movers, landmarks)


def receiver(
    context: Context, items: Strings, shared: SharedIndex, landmarks: Landmarks | None
) -> Steps[Ints]:
    """Returns the transmitter's order."""
    message = yield from context.link.listen()
    code = message.bounded(len(OrderCode))
    if code == OrderCode.ADJACENCIES:
        return (yield from adjacency.receiver(context, shared.order))
    if code == OrderCode.FAR:
        if not landmarks:
            raise ProtocolError("the server counts on landmarks that were never agreed")
        return (yield from far.receiver(context, shared.order, landmarks))
    if code == OrderCode.NEAR:
        return (yield from near.receiver(context, shared.order))
    return (
        read_full_permutation(message, items, shared.positions)
        if code == OrderCode.FULL_PERMUTATION
        else shared.order
    )
