"""The order of the common items, by the cheapest of several codes.

The transmitter prices each code from a survey of the receiver's order. The summary that came with the last
check of membership is usually enough. A closer survey costs a round trip, so it is asked for only where a
wrong choice is both likely and dear, or to agree on landmarks for the code of far moves, or where the
summary suggests that the change is confined to a few stretches.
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
from ranksync.protocol.reconcile.costs.schedule import LOCKSTEP, ROUND_TRIP_BITS
from ranksync.protocol.reconcile.membership.shared_index import SharedIndex
from ranksync.protocol.reconcile.order import adjacency, far, near, profile, stretches, survey
from ranksync.protocol.reconcile.order.landmarks import Landmarks, landmark_count
from ranksync.protocol.reconcile.order.stretches import Stretches, StretchTransmitter
from ranksync.protocol.reconcile.order.survey import OrderSummary, Survey
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.wire.link import Steps

_CLEARLY_SPARSE = 0.125  # bits an item; if adjacencies take fewer, the full permutation is not even priced
_WORTH_PROBING = 10 * ROUND_TRIP_BITS  # a full permutation so long is worth a survey that might halve it
_FINE = 32  # a sketch with so many counters was sent because the choice is close
_MARGIN = 1.3  # the full permutation wins within this factor: its price is certain, and it takes one message
_TOLERATED = 1.03  # a wrong choice may cost this many times the full permutation; the aim is within 5%
_SURVEY_OF_SPENT = 1 / 20  # a summary's share of the bits so far, if none came with membership's check
_SURVEY_OF_ORDER = 1 / 50  # a second, closer summary's share of the order's price

# Standard deviations added to the estimate of the breaks.
_CAUTION_FINE = 1  # in a close choice
_CAUTION_FAR = 2  # to see how much the code of far moves could save
_CAUTION_UNCLEAR = 3  # to see whether a wrong choice is possible at all

# What the further round trips of each code cost, in bits.
_SURVEY_DELAY = 2 * ROUND_TRIP_BITS  # what a survey must be able to save: its round trip and its own bits
_FAR_DELAY = 2 * ROUND_TRIP_BITS  # placing the movers, and mending the rest
_OFFER_DELAY = ROUND_TRIP_BITS  # agreeing on landmarks
_STRETCHES_DELAY = ROUND_TRIP_BITS  # the permutations, which wait for the adjacencies
_NEAR_DELAY = 3 * ROUND_TRIP_BITS  # the passes over the adjacencies that follow

# The round trips that each code needs to have left before a deadline.
_NEAR_ROUNDS = 3  # two passes over the adjacencies, and a top-up
_SURVEYED_ROUNDS = 4  # a survey, and then those
_FAR_ROUNDS = 5  # the offer, the search and its top-up, the places, and a pass for the rest
_STRETCHES_ROUNDS = 3  # the proposal, a pass over the adjacencies, and the permutations

_BREAKS_A_MOVE = 3  # adjacencies: one where the item left, and two where it came
_USUAL_EDGES = 2  # a first profile is planned for the edges of one stretch


class OrderCode(IntEnum):
    SAME = 0
    ADJACENCIES = 1
    FAR = 2
    NEAR = 3
    FULL_PERMUTATION = 4
    STRETCHES = 5
    """Only after a survey that proposed them, which takes a gauge."""


class OrderTransmitter:
    def __init__(self, context: Context, items: Strings, shared: SharedIndex) -> None:
        self._context, self._items, self._shared = context, items, shared
        self._order, self._n = shared.order, len(shared.order)
        self._survey, self._code = Survey(Estimate(0)), OrderCode.SAME
        self._stretches: StretchTransmitter | None = None

    def choose(self, summary: OrderSummary | None, pays: Callable[[float], bool]) -> Steps[bool]:
        """Survey the order and choose its code. Returns what `pays` says of that code's bits."""
        context, order = self._context, self._order
        if context.low_feedback:
            self._survey = yield from survey.ask_frugally(context, order)
        else:
            if summary:
                self._survey = summary.survey(context, order)
            else:
                self._survey = yield from survey.ask_closely(context, order, _SURVEY_OF_SPENT * context.spent)
            yield from self._look_for_stretches()
            if summary and not self._stretches:
                yield from self._look_closer(pays)
        survey.end(context)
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
        elif self._code is OrderCode.STRETCHES and self._stretches:
            yield from self._stretches.send()

    def _look_closer(self, pays: Callable[[float], bool]) -> Steps[None]:
        context, order, breaks = self._context, self._order, self._survey.breaks
        if self._may_be_far(breaks) and self._has_time(_FAR_ROUNDS):
            self._survey = yield from survey.ask_for_far_moves(context, order, breaks)
        elif breaks.count and self._has_time(_SURVEYED_ROUNDS) and self._is_unclear(breaks, pays):
            in_play = min(self._sparse_bits(breaks.count), self._full.bits)
            self._survey = yield from survey.ask_closely(context, order, _SURVEY_OF_ORDER * in_play)

    def _look_for_stretches(self) -> Steps[None]:
        """If the summary points to dense stretches, find their edges and have them priced."""
        context, order, spread, breaks = self._context, self._order, self._survey.spread, self._survey.breaks
        if not spread or not breaks.count or not self._has_time(_STRETCHES_ROUNDS):
            return
        bounds = profile.dense_bounds(context, order, spread.tags)
        if not len(bounds) and not spread.seems_confined(context, order, breaks.count):
            return
        edges = int(((bounds > 0) & (bounds < self._n)).sum()) or _USUAL_EDGES
        wanted = profile.tags_wanted(self._n, breaks.count, len(spread.tags), edges)
        if wanted > len(spread.tags) and self._has_time(_STRETCHES_ROUNDS + 1):
            tags = yield from survey.ask_for_profile(context, spread.tags, wanted)
            bounds = profile.dense_bounds(context, order, tags)
        if len(bounds):
            reply = yield from survey.propose(context, self._n, proposed := Stretches(bounds))
            self._stretches = StretchTransmitter(context, self._items, self._shared, proposed, reply)

    def _stretches_bits(self, code: StretchTransmitter) -> float:
        """The price of the order by stretches. Also settles which code the stretches themselves take."""
        dense = sum(permutation.bits for permutation in code.permutations)
        has_time = self._has_time(_NEAR_ROUNDS)
        if code.interleave and has_time and _MARGIN * (code.interleave.price + _NEAR_DELAY) < dense:
            dense = code.interleave.price + _NEAR_DELAY
        else:
            code.interleave = None
        return dense + (self._sparse_bits(code.breaks.count) + _STRETCHES_DELAY if code.breaks else 0)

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
        cautious = breaks.bound(_CAUTION_FINE) if breaks.counters >= _FINE else breaks
        sparse = self._sparse_bits(cautious.count)
        prices = [(sparse, OrderCode.ADJACENCIES)]
        if found.landmarks and found.movers:
            saving = self._far_saving(found.movers.count, found.landmarks.count)
            prices.append((sparse - saving + _FAR_DELAY, OrderCode.FAR))
        if self._has_time(_NEAR_ROUNDS) and (interleave := self._interleave()):
            prices.append((interleave.price + _NEAR_DELAY, OrderCode.NEAR))
        if sparse > _CLEARLY_SPARSE * self._n and self._full.bits < _MARGIN * min(prices)[0]:
            prices = [(self._full.bits, OrderCode.FULL_PERMUTATION)]
        if self._stretches:
            prices.append((self._stretches_bits(self._stretches), OrderCode.STRETCHES))
        return prices

    def _sparse_bits(self, breaks: float) -> float:
        bits = adjacency.worst_bits(self._n, min(breaks, self._n + 1))
        return bits * LOCKSTEP if self._context.low_feedback else bits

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
        saving = self._far_saving(most / _BREAKS_A_MOVE, landmarks) if landmarks else 0
        return saving > _OFFER_DELAY + _FAR_DELAY

    def _far_saving(self, movers: float, landmarks: int) -> float:
        """The bits that the code of far moves saves, if the movers explain all the breaks that they can."""
        breaks = self._survey.breaks.bound(_CAUTION_FAR).count
        if not movers or movers > breaks:
            return -math.inf
        mended = adjacency.worst_bits(self._n, min(_BREAKS_A_MOVE * movers, breaks))
        return mended - movers * far.bits_a_mover(self._n, movers, landmarks)


def receiver(
    context: Context, items: Strings, shared: SharedIndex, agreed: Landmarks | Stretches | None
) -> Steps[Ints]:
    """Returns the transmitter's order. `agreed` is what `survey.answer` returned."""
    message = yield from context.link.listen()
    code = message.bounded(len(OrderCode))
    if code == OrderCode.ADJACENCIES:
        return (yield from adjacency.receiver(context, shared.order))
    if code == OrderCode.FAR:
        if not isinstance(agreed, Landmarks):
            raise ProtocolError("the server counts on landmarks that were never agreed")
        return (yield from far.receiver(context, shared.order, agreed))
    if code == OrderCode.STRETCHES:
        if not isinstance(agreed, Stretches):
            raise ProtocolError("the server counts on stretches that it never proposed")
        return (yield from stretches.receiver(context, items, shared, agreed))
    if code == OrderCode.NEAR:
        return (yield from near.receiver(context, shared.order))
    if code == OrderCode.FULL_PERMUTATION:
        return read_full_permutation(message, items, shared.positions)
    return shared.order
