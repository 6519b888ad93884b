"""The first stage: agree on which items both ends hold.

The transmitter commands passes (see `bins`) until a check shows that the items which neither end has set
aside are the same. A receiver that expects that sends a summary of its order along with the check, which
saves the next stage a round trip.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ranksync.errors import ProtocolError
from ranksync.protocol import price
from ranksync.protocol.keys import Index, Keys, mix
from ranksync.protocol.mismatch import Mismatch
from ranksync.protocol.ranking import Ranking
from ranksync.protocol.reconcile import bins
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.locate import MOST_PASSES
from ranksync.protocol.reconcile.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.shared import Shared
from ranksync.protocol.reconcile.sketch import FINEST, Estimate, Sketcher, check, read_check, write_check
from ranksync.protocol.reconcile.survey import Summary
from ranksync.protocol.reconcile.worth import Worth
from ranksync.wire.bits import BitReader, Flags
from ranksync.wire.link import Steps

_HOPEFUL = 2  # differences left, by the seeker's estimate, below which a check is worth making
_PRICES = 64  # of an item, on the wire: 2 ** (step / 5) - 1 bits
_MOST_PASSES = 2 * MOST_PASSES  # samples count too


class Command(IntEnum):
    SETTLED = 0
    RECEIVER_SEEKS = 1
    TRANSMITTER_SEEKS = 2
    CHECK = 3
    SURVEY = 4
    """Send finer sketches: it is not clear yet whether the copy is worth keeping, or where it differs."""
    WHOLE = 5
    """It is not."""


@dataclass(frozen=True)
class Settled:
    shared: Shared
    summary: Summary | None
    """Of the receiver's order, if it came with the last check."""


class Transmitter:
    def __init__(self, context: Context, ranking: Ranking, index: Index, copy_length: int) -> None:
        self._context, self._link, self._index, self._copy_length = context, context.link, index, copy_length
        self._keys, self._kept = mix(index.keys, context.draw()), np.ones(len(ranking), np.bool_)
        self._sketcher = Sketcher(len(ranking) + copy_length)
        self._worth = Worth(ranking, context.low_feedback, math.inf, len(ranking), copy_length)

    def run(self) -> Steps[Settled | None]:
        """Returns None if the whole ranking is cheaper."""
        worth, same_length = self._worth, self._copy_length == len(self._keys)
        if same_length:
            write_check(self._link.speak(), self._keys)
        reply = yield from self._link.listen()
        if same_length and reply.flag():
            return self._settle(self._read_summary(reply))
        worth.their_item_bits = 2 ** (reply.below(_PRICES) / 5) - 1
        differences = worth.possible(self._sketcher.read(reply).distance(self._keys))
        thinning, is_unclear = 0, worth.may_be_clumps(differences) or worth.is_risky(differences)
        if is_unclear and not worth.is_hopeless(differences):
            differences, neighbours = yield from self._survey(differences)
            thinning = worth.first_thinning(differences, neighbours)

        for passes in range(_MOST_PASSES):
            if not thinning and worth.is_risky(differences, begun=passes > 0):
                self._command(Command.WHOLE)
                return None
            surplus = worth.mine - worth.theirs
            result, i_sought = yield from self._pass(thinning, differences)
            if i_sought and (thinning or result.leftover >= _HOPEFUL):
                worth.theirs = max(worth.theirs - result.reported, 0)  # near enough, until the next check
            elif settled := (yield from self._check(ask=i_sought)):
                return settled
            if thinning:
                unsampled = 2 * result.reported * (2**thinning - 1)
                differences = worth.possible(Estimate(abs(worth.mine - worth.theirs) + unsampled, 48))
                thinning = worth.next_thinning(differences, thinning, abs(surplus))
            else:
                differences = Estimate(result.leftover + 2, 24)
        raise Mismatch("the sets of items did not settle")

    def _command(self, command: Command) -> None:
        self._link.speak().below(command, len(Command))

    def _settle(self, summary: Summary | None) -> Settled:
        self._command(Command.SETTLED)
        return Settled(Shared.of(self._index, self._kept), summary)

    def _read_summary(self, reply: BitReader) -> Summary | None:
        return Summary.read(reply, self._worth.theirs) if reply.flag() else None

    def _survey(self, differences: Estimate) -> Steps[tuple[Estimate, Estimate]]:
        """Returns how many items differ, and how many pairs of neighbours."""
        worth, sketcher = self._worth, self._sketcher
        grade = sketcher.grade_for(min(worth.stake / 3, worth.finding(differences.count) / 50))
        self._command(Command.SURVEY)
        self._link.speak().count(min(grade, 1) if self._context.low_feedback else grade)
        reply = yield from self._link.listen()
        differences = worth.possible(sketcher.read(reply).distance(self._keys))
        neighbours = sketcher.read(reply).distance(_neighbour_keys(self._keys))
        worth.breaks = max(neighbours.bound(1.5).count - differences.count, 0) / 2
        return differences, neighbours

    def _pass(self, thinning: int, differences: Estimate) -> Steps[tuple[bins.Result, bool]]:
        """Also returns whether this end was the seeker."""
        size, surplus = max(len(self._keys), self._copy_length), self._worth.mine - self._worth.theirs
        # The seeker must report what only the holder has, so the end with more to itself had better seek.
        spared = bins.report_bits(min(max(surplus, 0), differences.count), size)
        i_seek = spared > 2 * ROUND_TRIP_BITS and not self._context.low_feedback
        this = bins.Pass.planned(self._context, size, thinning, differences)
        self._command(Command.TRANSMITTER_SEEKS if i_seek else Command.RECEIVER_SEEKS)
        this.write(self._link.speak())
        result = yield from (this.seek if i_seek else this.hold)(self._keys[self._kept])
        self._kept[self._kept] = ~result.aside
        self._worth.mine = int(self._kept.sum())
        return result, i_seek

    def _check(self, ask: bool) -> Steps[Settled | None]:
        """A receiver that was the seeker sends its check unasked."""
        if ask:
            self._command(Command.CHECK)
        reply, worth = (yield from self._link.listen()), self._worth
        worth.theirs = self._copy_length - reply.count(self._copy_length)
        agreed, summary = read_check(reply) == check(self._keys[self._kept]), self._read_summary(reply)
        return self._settle(summary) if agreed and worth.theirs == worth.mine else None


def receiver(context: Context, copy: Ranking, index: Index, length: int) -> Steps[Shared | None]:
    """`length` is the ranking's. Returns None if the whole ranking follows."""
    link, keys, kept = context.link, mix(index.keys, context.draw()), np.ones(len(copy), np.bool_)
    sketcher, shared, agreed = Sketcher(length + len(keys)), None, False
    if len(keys) == length:
        agreed = read_check((yield from link.listen())) == check(keys)
        link.speak().flag(agreed)
    if agreed:
        shared = _write_summary(context, index, kept, hopeful=True)
    else:
        item_bits = price.estimated_items_bits(copy) / max(len(copy), 1)
        link.speak().below(min(int(5 * math.log2(1 + item_bits)), _PRICES - 1), _PRICES)
        sketcher.write(link.speak(), keys)

    for _ in range(2 * _MOST_PASSES + 2):
        message = yield from link.listen()
        command, hopeful = message.below(len(Command)), True
        if command == Command.SETTLED:
            if kept.sum() > length:
                break
            return shared or Shared.of(index, kept)
        if command == Command.WHOLE:
            return None
        if command == Command.SURVEY:
            grade = message.count(FINEST)
            sketcher.write(link.speak(), keys, grade)
            sketcher.write(link.speak(), _neighbour_keys(keys), grade)
            continue
        if command != Command.CHECK:
            this = bins.Pass.read(message, context, max(len(keys), length))
            result = yield from (this.seek if command == Command.RECEIVER_SEEKS else this.hold)(keys[kept])
            kept[kept], shared = ~result.aside, None
            hopeful = (
                not this.thinning and result.leftover < _HOPEFUL and kept.sum() + result.reported <= length
            )
        if command != Command.TRANSMITTER_SEEKS:
            link.speak().count(len(kept) - int(kept.sum()))
            write_check(link.speak(), keys[kept])
            shared = _write_summary(context, index, kept, hopeful)
    raise ProtocolError("the server's commands for the items are out of turn")


def _write_summary(context: Context, index: Index, kept: Flags, hopeful: bool) -> Shared | None:
    context.link.speak().flag(sent := hopeful and not context.low_feedback)
    if not sent:
        return None
    Summary.write(context, (shared := Shared.of(index, kept)).order)
    return shared


def _neighbour_keys(keys: Keys) -> Keys:
    """A key for each item and the one after it, which needs no shared index."""
    return mix(keys + mix(np.roll(keys, -1), 1), 2)
