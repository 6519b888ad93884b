"""The first stage: agree on which items both ends hold.

The receiver opens with a sketch of its items, from which the transmitter estimates how many differ. The
transmitter then commands passes (see `bins`) until a check shows that the items which neither end has set
aside are the same. Before each it asks `BreakEven` whether the whole ranking would be cheaper.

A receiver that expects its check to agree sends a summary of its order along with it, which saves the next
stage a round trip.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ranksync.arrays import Flags, Keys
from ranksync.errors import Mismatch, ProtocolError
from ranksync.model.keys import Index, mix
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.break_even import BreakEven
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.membership import bins
from ranksync.protocol.reconcile.membership.shared_index import SharedIndex
from ranksync.protocol.reconcile.order.survey import Summary
from ranksync.protocol.reconcile.sketch import INFERRED, Estimate, Sketcher, check, read_check, write_check
from ranksync.protocol.reconcile.wire_constants import (
    FINEST,
    ITEM_PRICES,
    MOST_MEMBERSHIP_PASSES,
    PRICES_AN_OCTAVE,
)
from ranksync.protocol.whole import Price
from ranksync.wire.bits import BitReader
from ranksync.wire.link import Steps

_HOPEFUL = 2  # differences left, by the decoder's estimate, below which a check is worth making
_UNFORESEEN = 2  # differences added to the decoder's estimate: a failed check shows that some are left
_SAMPLE_COUNTERS = 48  # the precision of an estimate from a sample; it rests mostly on the exact lengths
_SURVEY_OF_ALLOWANCE = 1 / 3  # of the bits that may be risked, for each of a survey's two sketches
_SURVEY_OF_SEARCH = 1 / 50  # of the search that it prepares, likewise
_FRUGAL_GRADE = 1  # the finest survey when feedback is costly
_CAUTION = 1.5  # standard deviations added to the changed pairs of neighbours, to bound the order's cost
_WORTH_SWAPPING = 2 * ROUND_TRIP_BITS  # a pass that the transmitter decodes needs a separate check


class Command(IntEnum):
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


@dataclass(frozen=True)
class Settled:
    shared: SharedIndex
    summary: Summary | None
    """The summary of the receiver's order, if one came with the last check."""


class Transmitter:
    def __init__(self, context: Context, price: Price, index: Index, copy_length: int) -> None:
        self._context, self._link, self._index, self._copy_length = context, context.link, index, copy_length
        self._keys, self._kept = mix(index.keys, context.draw()), np.ones(price.length, np.bool_)
        self._sketcher = Sketcher(price.length + copy_length)
        self._break_even = BreakEven(price, context.low_feedback, math.inf, price.length, copy_length)

    def run(self) -> Steps[Settled | None]:
        """Returns None if the whole ranking is cheaper."""
        break_even, same_length = self._break_even, self._copy_length == len(self._keys)
        if same_length:
            write_check(self._link.speak(), self._keys)
        reply = yield from self._link.listen()
        if same_length and reply.flag():
            return self._settle(self._read_summary(reply))
        break_even.their_item_bits = 2 ** (reply.bounded(ITEM_PRICES) / PRICES_AN_OCTAVE) - 1
        differences = break_even.possible(self._sketcher.read(reply).distance(self._keys))
        thinning, is_unclear = 0, break_even.may_be_clumps(differences) or break_even.is_risky(differences)
        if is_unclear and not break_even.is_hopeless(differences):
            differences, neighbours = yield from self._survey(differences)
            thinning = break_even.first_thinning(differences, neighbours)

        for passes in range(MOST_MEMBERSHIP_PASSES):
            if not thinning and break_even.is_risky(differences, begun=passes > 0):
                self._command(Command.WHOLE)
                return None
            surplus = break_even.mine - break_even.theirs
            result, decoded_here = yield from self._pass(thinning, differences)
            if decoded_here and (thinning or result.leftover >= _HOPEFUL):
                # Each report sets aside about one of the receiver's items. The next check gives the count.
                break_even.theirs = max(break_even.theirs - result.reported, 0)
            elif settled := (yield from self._check(ask=decoded_here)):
                return settled
            if thinning:
                unsampled = 2 * result.reported * (2**thinning - 1)
                differences = break_even.possible(
                    Estimate(abs(break_even.mine - break_even.theirs) + unsampled, _SAMPLE_COUNTERS)
                )
                thinning = break_even.next_thinning(differences, thinning, abs(surplus))
            else:
                differences = Estimate(result.leftover + _UNFORESEEN, INFERRED)
        raise Mismatch("the sets of items did not settle")

    def _command(self, command: Command) -> None:
        self._link.speak().bounded(command, len(Command))

    def _settle(self, summary: Summary | None) -> Settled:
        self._command(Command.SETTLED)
        return Settled(SharedIndex.of(self._index, self._kept), summary)

    def _read_summary(self, reply: BitReader) -> Summary | None:
        return Summary.read(reply, self._break_even.theirs) if reply.flag() else None

    def _survey(self, differences: Estimate) -> Steps[tuple[Estimate, Estimate]]:
        """Returns how many items differ, and how many pairs of neighbours."""
        break_even, sketcher = self._break_even, self._sketcher
        grade = sketcher.grade_for(
            min(
                _SURVEY_OF_ALLOWANCE * break_even.allowance,
                _SURVEY_OF_SEARCH * break_even.finding(differences.count),
            )
        )
        self._command(Command.SURVEY)
        self._link.speak().exp_golomb(min(grade, _FRUGAL_GRADE) if self._context.low_feedback else grade)
        reply = yield from self._link.listen()
        differences = break_even.possible(sketcher.read(reply).distance(self._keys))
        neighbours = sketcher.read(reply).distance(_neighbour_keys(self._keys))
        break_even.breaks = max(neighbours.bound(_CAUTION).count - differences.count, 0) / 2
        return differences, neighbours

    def _pass(self, thinning: int, differences: Estimate) -> Steps[tuple[bins.Result, bool]]:
        """Also returns whether this end was the decoder."""
        size, surplus = (
            max(len(self._keys), self._copy_length),
            self._break_even.mine - self._break_even.theirs,
        )
        # The decoder must report what only the encoder has, so the end with more items should decode.
        # That halves the cost of a list that has grown in clumps.
        spared = bins.report_bits(min(max(surplus, 0), differences.count), size)
        decodes_here = spared > _WORTH_SWAPPING and not self._context.low_feedback
        this = bins.Pass.planned(self._context, size, thinning, differences)
        self._command(Command.TRANSMITTER_DECODES if decodes_here else Command.RECEIVER_DECODES)
        this.write(self._link.speak())
        result = yield from (this.decode if decodes_here else this.encode)(self._keys[self._kept])
        self._kept[self._kept] = ~result.aside
        self._break_even.mine = int(self._kept.sum())
        return result, decodes_here

    def _check(self, ask: bool) -> Steps[Settled | None]:
        """Returns None if the check fails. A receiver that has just decoded sends its check unasked."""
        if ask:
            self._command(Command.CHECK)
        reply, break_even = (yield from self._link.listen()), self._break_even
        break_even.theirs = self._copy_length - reply.exp_golomb(self._copy_length)
        agreed, summary = read_check(reply) == check(self._keys[self._kept]), self._read_summary(reply)
        return self._settle(summary) if agreed and break_even.theirs == break_even.mine else None


def receiver(context: Context, price: Price, index: Index, length: int) -> Steps[SharedIndex | None]:
    """`price` is the copy's, and `length` the ranking's. Returns None if the whole ranking follows."""
    link, keys, kept = context.link, mix(index.keys, context.draw()), np.ones(price.length, np.bool_)
    sketcher, shared, agreed = Sketcher(length + len(keys)), None, False
    if len(keys) == length:
        agreed = read_check((yield from link.listen())) == check(keys)
        link.speak().flag(agreed)
    if agreed:
        shared = _write_summary(context, index, kept, hopeful=True)
    else:
        item_bits = price.bits / max(price.length, 1)
        link.speak().bounded(
            min(int(PRICES_AN_OCTAVE * math.log2(1 + item_bits)), ITEM_PRICES - 1), ITEM_PRICES
        )
        sketcher.write(link.speak(), keys)

    for _ in range(2 * MOST_MEMBERSHIP_PASSES + 2):
        message = yield from link.listen()
        command, hopeful = message.bounded(len(Command)), True
        if command == Command.SETTLED:
            if kept.sum() > length:
                break
            return shared or SharedIndex.of(index, kept)
        if command == Command.WHOLE:
            return None
        if command == Command.SURVEY:
            grade = message.exp_golomb(FINEST)
            sketcher.write(link.speak(), keys, grade)
            sketcher.write(link.speak(), _neighbour_keys(keys), grade)
            continue
        if command != Command.CHECK:
            this = bins.Pass.read(message, context, max(len(keys), length))
            result = yield from (this.decode if command == Command.RECEIVER_DECODES else this.encode)(
                keys[kept]
            )
            kept[kept], shared = ~result.aside, None
            hopeful = (
                not this.thinning and result.leftover < _HOPEFUL and kept.sum() + result.reported <= length
            )
        if command != Command.TRANSMITTER_DECODES:
            link.speak().exp_golomb(len(kept) - int(kept.sum()))
            write_check(link.speak(), keys[kept])
            shared = _write_summary(context, index, kept, hopeful)
    raise ProtocolError("the server's commands for the items are out of turn")


def _write_summary(context: Context, index: Index, kept: Flags, hopeful: bool) -> SharedIndex | None:
    context.link.speak().flag(sent := hopeful and not context.low_feedback)
    if not sent:
        return None
    Summary.write(context, (shared := SharedIndex.of(index, kept)).order)
    return shared


def _neighbour_keys(keys: Keys) -> Keys:
    """A key for each item and the one after it, which needs no shared index."""
    return mix(keys + mix(np.roll(keys, -1), 1), 2)
