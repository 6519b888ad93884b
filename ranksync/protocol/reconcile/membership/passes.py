"""The first stage: agree on which items both ends hold.

From the receiver's first reply (see `opening`) the transmitter estimates how many items differ. The
transmitter then commands passes (see `bins`) until a check shows that the items which neither end has set
aside are the same. Before each it asks `BreakEven` whether the whole ranking would be cheaper. Where the
differences seem to lie in clumps, those are cleared first: by position if the exchange may (see
`clumps`), and otherwise by passes over samples.

A receiver that expects its check to agree sends a summary of its order along with it, which saves the next
stage a round trip.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ranksync.arrays import Flags
from ranksync.errors import Mismatch, ProtocolError
from ranksync.model.keys import Index, mix
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.break_even import BreakEven
from ranksync.protocol.reconcile.costs.cost_model import DELAY_SHARE
from ranksync.protocol.reconcile.costs.deadline import Deadline
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.membership import bins, opening
from ranksync.protocol.reconcile.membership.clumps import exchange as clumps
from ranksync.protocol.reconcile.membership.gauge import neighbour_keys
from ranksync.protocol.reconcile.membership.shared_index import SharedIndex
from ranksync.protocol.reconcile.order.survey import OrderSummary
from ranksync.protocol.reconcile.sketch import INFERRED, Estimate, Sketcher, check, read_check, write_check
from ranksync.protocol.reconcile.wire_constants import (
    FINEST,
    MOST_MEMBERSHIP_PASSES,
    MOST_RESERVED,
)
from ranksync.protocol.whole import Price
from ranksync.wire.bits import BitReader
from ranksync.wire.link import Steps

_HOPEFUL = 2  # a check is expected to agree if the decoder estimates that fewer differences are left
# The copy's length sizes the searches. Where no limit has checked it, a copy this many times as long as the
# ranking is not used.
_MOST_TIMES_LONGER = 64
_CLEARED = 0.25  # if clumps held a smaller share of the differences, the whole ranking may still win
_DENSE = 0.7  # if this share of the pairs of neighbours changed, the order will go in full, in one message
_UNFORESEEN = 2  # differences added to the decoder's estimate: a failed check shows that some are left
_SAMPLE_COUNTERS = 48  # the precision of an estimate from a sample; it rests mostly on the exact lengths
# Each of a survey's two sketches may take these shares of the bits that may be risked, and of the search that
# it prepares.
_SURVEY_OF_ALLOWANCE, _SURVEY_OF_SEARCH = 1 / 3, 1 / 50
_FRUGAL_GRADE = 1  # the finest grade of a survey's sketches when feedback is costly
_CAUTION = 1.5  # standard deviations added to the changed pairs of neighbours, to bound the order's cost
_WORTH_SWAPPING = 2 * ROUND_TRIP_BITS  # what the transmitter must save by decoding: its check takes a message


class MembershipCommand(IntEnum):
    SETTLED = 0
    """The last check agreed, which ends this stage."""
    RECEIVER_DECODES = 1
    """A pass follows, and then the receiver's check."""
    TRANSMITTER_DECODES = 2
    """A pass follows, in which the receiver sends the syndromes."""
    CHECK = 3
    """Send a check of the items that are not set aside."""
    SURVEY = 4
    """Send finer sketches: it is not clear yet whether the copy is worth keeping, or where it differs."""
    WHOLE = 5
    """The copy is not worth keeping: the whole ranking follows."""
    RECEIVER_ALIGNS = 6
    """The search for clumps follows, and the receiver decodes. This and the next need `may_align`."""
    TRANSMITTER_ALIGNS = 7
    """The search for clumps follows, and the transmitter decodes."""


def _commands(context: Context) -> int:
    return len(MembershipCommand) if context.may_align else MembershipCommand.RECEIVER_ALIGNS


@dataclass(frozen=True)
class Settled:
    shared: SharedIndex
    summary: OrderSummary | None
    """The summary of the receiver's order, if one came with the last check."""


class MembershipTransmitter:
    """`copy_length` is None if the hello did not give it. The receiver must then have `tells_length`."""

    def __init__(self, context: Context, price: Price, index: Index, copy_length: int | None) -> None:
        self._context, self._link, self._index = context, context.link, index
        self._keys, self._kept = mix(index.keys, context.draw()), np.ones(price.length, np.bool_)
        self._announced, self._copy_length = copy_length, 0
        self._break_even = BreakEven(price, context.low_feedback, math.inf, price.length, price.length)
        self._reserved = bins.USUALLY_RESERVED

    def run(self, *, may_be_equal: bool = True) -> Steps[Settled | None]:
        """Returns None if the whole ranking is cheaper.

        Where the copy's length is not known, `may_be_equal` says whether to open with a check of the items.
        """
        break_even = self._break_even
        said = yield from opening.ask(self._context, self._keys, self._announced, may_be_equal)
        summary = self._read_summary((yield from self._link.listen())) if said is None else None
        if said is not None:
            self._context.new_rows = (
                (said.differences.count + len(self._keys) - said.length) / 2 / len(self._keys)
            )
        yield from self._context.run_interlude()
        if said is None:
            return self._settle(summary)
        if self._announced is None and said.length > _MOST_TIMES_LONGER * len(self._keys):
            self._command(MembershipCommand.WHOLE)
            return None
        self._copy_length = break_even.theirs = said.length
        break_even.stake = self._context.stake
        break_even.their_item_bits, lengths = said.item_bits, len(self._keys) + said.length
        differences, neighbours = break_even.possible(said.differences), said.neighbours
        if neighbours:
            self._foresee_order(differences, neighbours)
        if not self._aligns(differences, neighbours) and self._needs_survey(differences, said):
            differences, neighbours = yield from self._survey(differences)
        if self._aligns(differences, neighbours):
            before, differences = differences, (yield from self._clear_clumps())
            was_clumped = break_even.mine + break_even.theirs < lengths - _CLEARED * before.count
            if was_clumped:
                break_even.breaks = min(break_even.breaks, self._context.change or math.inf)
                return (yield from self._search(differences, 0, begun=True))
            return (yield from self._search(max(before, differences, key=lambda each: each.counters), 0))
        thinning = break_even.first_thinning(differences, neighbours) if neighbours else 0
        return (yield from self._search(differences, thinning))

    def _search(self, differences: Estimate, thinning: int, begun: bool = False) -> Steps[Settled | None]:
        """Run passes, the first over a sample of that thinning, until a check agrees."""
        break_even = self._break_even
        for passes in range(MOST_MEMBERSHIP_PASSES):
            if not thinning and break_even.is_risky(differences, begun=begun or passes > 0):
                self._command(MembershipCommand.WHOLE)
                return None
            surplus = break_even.surplus
            result, decoded_here = yield from self._pass(thinning, differences)
            if decoded_here and (thinning or result.leftover >= _HOPEFUL or self._context.rounds_to_come):
                # Each report sets aside about one of the receiver's items. The next check gives the count.
                break_even.theirs = max(break_even.theirs - result.reported, 0)
            elif settled := (yield from self._check(ask=decoded_here)):
                return settled
            if thinning:
                unsampled = 2 * result.reported * (2**thinning - 1)
                differences = break_even.possible(
                    Estimate(abs(break_even.surplus) + unsampled, _SAMPLE_COUNTERS)
                )
                thinning = break_even.next_thinning(differences, thinning, abs(surplus))
            else:
                differences = Estimate(result.leftover + _UNFORESEEN, INFERRED)
        raise Mismatch("the sets of items did not settle")

    def _command(self, command: MembershipCommand) -> None:
        self._link.speak().bounded(command, _commands(self._context))

    def _settle(self, summary: OrderSummary | None) -> Settled:
        self._command(MembershipCommand.SETTLED)
        return Settled(SharedIndex.of(self._index, self._kept), summary)

    def _read_summary(self, reply: BitReader) -> OrderSummary | None:
        summary = OrderSummary.read(self._context, reply, self._break_even.theirs) if reply.flag() else None
        if summary and self._context.read_rider:
            self._context.read_rider(reply, self._break_even.theirs)
        return summary

    def _aligns(self, differences: Estimate, neighbours: Estimate | None) -> bool:
        """Whether to search for clumps by position. An exchange that cannot has passes over samples."""
        if not neighbours or not self._context.may_align or self._context.low_feedback:
            return False
        return self._break_even.are_clumps(differences, neighbours)

    def _clear_clumps(self) -> Steps[Estimate]:
        """Returns the differences that remain. The shorter list sends the tags, as the longer holds most."""
        decodes, break_even = len(self._keys) > self._copy_length, self._break_even
        self._command(MembershipCommand.TRANSMITTER_ALIGNS if decodes else MembershipCommand.RECEIVER_ALIGNS)
        cleared = yield from clumps.transmitter(self._context, self._keys, self._copy_length, decodes)
        self._kept, self._reserved = ~cleared.aside, bins.USUALLY_RESERVED
        break_even.mine, break_even.theirs = int(self._kept.sum()), cleared.their_kept
        # Clumps leave stray items at both ends, so the lengths give only a lower bound.
        return cleared.differences.within(max(abs(break_even.surplus), 1), math.inf)

    def _needs_survey(self, differences: Estimate, said: opening.Opening) -> bool:
        break_even = self._break_even
        if said.neighbours:
            is_finer = self._sketcher.counters(self._survey_grade(differences)) > said.differences.counters
            is_unclear = is_finer and break_even.is_risky(differences)
        else:
            is_unclear = break_even.may_be_clumps(differences) or break_even.is_risky(differences)
        return is_unclear and not break_even.is_hopeless(differences)

    @property
    def _sketcher(self) -> Sketcher:
        return opening.sketcher(self._context, len(self._keys) + self._copy_length)

    def _survey_grade(self, differences: Estimate) -> int:
        allowance, search = self._break_even.allowance, self._break_even.finding(differences.count)
        grade = self._sketcher.grade_for(min(_SURVEY_OF_ALLOWANCE * allowance, _SURVEY_OF_SEARCH * search))
        return min(grade, _FRUGAL_GRADE) if self._context.low_feedback else grade

    def _survey(self, differences: Estimate) -> Steps[tuple[Estimate, Estimate]]:
        """Returns how many items differ, and how many pairs of neighbours."""
        self._command(MembershipCommand.SURVEY)
        self._link.speak().exp_golomb(self._survey_grade(differences))
        reply = yield from self._link.listen()
        differences = self._break_even.possible(self._sketcher.read(reply).distance(self._keys))
        neighbours = self._sketcher.read(reply).distance(neighbour_keys(self._keys))
        self._foresee_order(differences, neighbours)
        return differences, neighbours

    def _foresee_order(self, differences: Estimate, neighbours: Estimate) -> None:
        """Judge the order's bits and round trips from the changed pairs of neighbours."""
        self._break_even.breaks = max(neighbours.bound(_CAUTION).count - differences.count, 0) / 2
        if self._context.change:
            is_dense = neighbours.count > _DENSE * (len(self._keys) + self._copy_length)
            self._reserved = 1 if is_dense else MOST_RESERVED

    def _pass(self, thinning: int, differences: Estimate) -> Steps[tuple[bins.PassResult, bool]]:
        """Run one pass. Returns its result, and whether this end was the decoder."""
        size = max(len(self._keys), self._copy_length)
        # The decoder must report what only the encoder has, so the end with more items should decode.
        # That halves the cost of a list that has grown in clumps.
        spared = bins.report_bits(min(max(self._break_even.surplus, 0), differences.count), size)
        price = max(_WORTH_SWAPPING, DELAY_SHARE * bins.order_bits(self._context, self._reserved))
        deadline = Deadline.of(self._context, self._reserved)
        has_time = not deadline or deadline.spare > 0
        decodes_here = spared > price and has_time and not self._context.low_feedback
        this = bins.BinPass.planned(self._context, size, thinning, differences, self._reserved)
        self._command(
            MembershipCommand.TRANSMITTER_DECODES if decodes_here else MembershipCommand.RECEIVER_DECODES
        )
        this.write(self._link.speak())
        result = yield from this.run(self._keys[self._kept], decodes_here)
        self._kept[self._kept] = ~result.aside
        self._break_even.mine = int(self._kept.sum())
        return result, decodes_here

    def _check(self, ask: bool) -> Steps[Settled | None]:
        """Returns None if the check fails. A receiver that has just decoded sends its check unasked."""
        if ask:
            self._command(MembershipCommand.CHECK)
        reply, break_even = (yield from self._link.listen()), self._break_even
        break_even.theirs = self._copy_length - reply.exp_golomb(self._copy_length)
        agreed, summary = read_check(reply) == check(self._keys[self._kept]), self._read_summary(reply)
        return self._settle(summary) if agreed and break_even.theirs == break_even.mine else None


def receiver(
    context: Context, price: Price, index: Index, length: int, *, tells_length: bool = False
) -> Steps[SharedIndex | None]:
    """`price` is the copy's, and `length` the ranking's. Returns None if the whole ranking follows.

    `tells_length` is for a transmitter that does not know the copy's length.
    """
    link, keys, kept = context.link, mix(index.keys, context.draw()), np.ones(price.length, np.bool_)
    agreed = yield from opening.answer(context, keys, price, length, tells_length)
    shared = _write_summary(context, index, kept, hopeful=True) if agreed else None
    yield from context.run_interlude()
    may_align = not agreed

    for _ in range(2 * MOST_MEMBERSHIP_PASSES + 3):
        message = yield from link.listen()
        command, hopeful = message.bounded(_commands(context)), True
        if command == MembershipCommand.SETTLED:
            if kept.sum() > length:
                break
            return shared or SharedIndex.of(index, kept)
        if command == MembershipCommand.WHOLE:
            return None
        if command == MembershipCommand.SURVEY:
            grade, sketcher = message.exp_golomb(FINEST), opening.sketcher(context, length + len(keys))
            sketcher.write(link.speak(), keys, grade)
            sketcher.write(link.speak(), neighbour_keys(keys), grade)
            continue
        if command in (MembershipCommand.RECEIVER_ALIGNS, MembershipCommand.TRANSMITTER_ALIGNS):
            if not may_align:
                break
            may_align, decodes = False, command == MembershipCommand.RECEIVER_ALIGNS
            kept = ~(yield from clumps.receiver(context, keys, length, decodes))
            continue
        may_align = False
        if command != MembershipCommand.CHECK:
            this = bins.BinPass.read(message, context, max(len(keys), length))
            result = yield from this.run(keys[kept], decodes=command == MembershipCommand.RECEIVER_DECODES)
            kept[kept], shared = ~result.aside, None
            is_done = not this.thinning and result.leftover < _HOPEFUL
            hopeful = is_done and kept.sum() + result.reported <= length
        if command != MembershipCommand.TRANSMITTER_DECODES:
            link.speak().exp_golomb(len(kept) - int(kept.sum()))
            write_check(link.speak(), keys[kept])
            shared = _write_summary(context, index, kept, hopeful)
    raise ProtocolError("the server's commands for the items are out of turn")


def _write_summary(context: Context, index: Index, kept: Flags, hopeful: bool) -> SharedIndex | None:
    context.link.speak().flag(sent := hopeful and not context.low_feedback)
    if not sent:
        return None
    OrderSummary.write(context, (shared := SharedIndex.of(index, kept)).order)
    if context.write_rider:
        context.write_rider(context.link.speak(), shared.positions)
    return shared
