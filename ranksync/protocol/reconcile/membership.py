"""The first stage: agree on which items both ends hold.

The transmitter commands passes (see `bins`) until a check shows that the items which neither end has set
aside are the same. A receiver that expects that sends a sketch of its order along with the check, which
saves the next stage a round trip.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ranksync.errors import ProtocolError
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

_SAMPLED = (32, 160)  # the fewest and most differences to aim at in a first sample
_WORTH_SAMPLING = 400  # differences
_HOPEFUL = 2  # differences left, by the seeker's estimate


class Command(IntEnum):
    SETTLED = 0
    RECEIVER_SEEKS = 1
    TRANSMITTER_SEEKS = 2
    SUM_UP = 3
    SURVEY = 4
    """Send finer sketches: it is not clear yet whether the copy is worth keeping."""
    WHOLE = 5
    """It is not."""


@dataclass(frozen=True)
class Settled:
    shared: Shared
    summary: Summary | None
    """Of the receiver's order, if it came with the last check."""


class Transmitter:
    def __init__(self, context: Context, ranking: Ranking, index: Index, copy_length: int) -> None:
        self._context, self._link, self._ranking, self._index = context, context.link, ranking, index
        self._keys, self._kept = mix(index.keys, context.draw()), np.ones(len(ranking), np.bool_)
        self._copy_length = self._theirs = copy_length
        self._sketcher = Sketcher(len(ranking) + copy_length)
        self._breaks = math.inf  # at most, as far as is known

    def run(self) -> Steps[Settled | None]:
        """Returns None if the whole ranking is cheaper."""
        if alike := self._copy_length == len(self._keys):
            write_check(self._link.speak(), self._keys)
        reply = yield from self._link.listen()
        if alike and reply.flag():
            return self._settle(self._read_summary(reply))
        differences = self._possible(self._sketcher.read(reply).distance(self._keys))
        if self._is_risky(differences) and self._worth.pays(differences.bound(-2).count, 0, in_clumps=True):
            differences = yield from self._survey(differences)
        thinning = self._first_thinning(differences)

        for passes in range(MOST_PASSES):
            if not thinning and self._is_risky(differences):
                self._command(Command.WHOLE)
                return None
            surplus = abs(self._worth.mine - self._theirs)
            differences, agreed, summary = yield from self._pass(thinning, differences)
            if agreed:
                return self._settle(summary)
            # Go on by samples while they keep clearing whole clumps.
            left, cleared = differences.count, surplus - abs(self._worth.mine - self._theirs)
            if cleared > 2 * surplus >> thinning and thinning and left > _WORTH_SAMPLING / 2 and passes < 4:
                thinning = max(min(thinning - 2, int(math.log2(left / _SAMPLED[1]))), 0)
            else:
                thinning = 0
        raise Mismatch("the sets of items did not settle")

    @property
    def _worth(self) -> Worth:
        return Worth(self._ranking, int(self._kept.sum()), self._theirs, self._context.low_feedback)

    def _command(self, command: Command) -> None:
        self._link.speak().below(command, len(Command))

    def _settle(self, summary: Summary | None) -> Settled:
        self._command(Command.SETTLED)
        return Settled(Shared.of(self._index, self._kept), summary)

    def _read_summary(self, reply: BitReader) -> Summary | None:
        return Summary.read(reply, self._theirs) if reply.flag() else None

    def _possible(self, differences: Estimate) -> Estimate:
        mine = self._worth.mine
        return differences.given_surplus(abs(mine - self._theirs)).within(1, max(mine + self._theirs, 2))

    def _is_risky(self, differences: Estimate) -> bool:
        worth, many = self._worth, differences.bound(3 if math.isinf(self._breaks) else 1.5).count
        return worth.finding(many) > worth.stake and not worth.pays(many, self._breaks)

    def _survey(self, differences: Estimate) -> Steps[Estimate]:
        worth, sketcher = self._worth, self._sketcher
        grade = min(
            sketcher.grade_for(worth.stake / 4), sketcher.grade_for(worth.finding(differences.count) / 50)
        )
        grade = min(grade, 1) if self._context.low_feedback else grade
        self._command(Command.SURVEY)
        self._link.speak().count(grade)
        reply = yield from self._link.listen()
        differences = self._possible(sketcher.read(reply).distance(self._keys))
        neighbours = sketcher.read(reply).distance(_neighbour_keys(self._keys))
        self._breaks = max(neighbours.bound(1.5).count - differences.count, 0) / 2
        return differences

    def _first_thinning(self, differences: Estimate) -> int:
        """A list that has mostly grown, or mostly shrunk, may have done so in clumps: try a sample first."""
        worth, count = self._worth, differences.count
        sampled = min(worth.stake / 32, _SAMPLED[1])
        if count < _WORTH_SAMPLING or 1.5 * abs(worth.mine - worth.theirs) < count or sampled < _SAMPLED[0]:
            return 0
        if self._context.low_feedback and worth.mine > worth.theirs:
            return 0
        if not worth.pays(count, 0 if math.isinf(self._breaks) else self._breaks, in_clumps=True):
            return 0
        return min(math.ceil(math.log2(count / sampled)), bins.THINNEST)

    def _pass(self, thinning: int, differences: Estimate) -> Steps[tuple[Estimate, bool, Summary | None]]:
        """Returns the differences that remain, whether a check showed none, and any sketch that came with it."""
        size, surplus = max(len(self._keys), self._copy_length), self._worth.mine - self._theirs
        # The seeker must report what only the holder has, so the end with more to itself had better seek.
        i_seek = (
            not self._context.low_feedback and bins.report_bits(max(surplus, 0), size) > 2 * ROUND_TRIP_BITS
        )
        this = bins.Pass.planned(self._context, size, thinning, differences)
        self._command(Command.TRANSMITTER_SEEKS if i_seek else Command.RECEIVER_SEEKS)
        this.write(self._link.speak())
        result = yield from (this.seek if i_seek else this.hold)(self._keys[self._kept])
        self._kept[self._kept] = ~result.aside

        agreed, summary = False, None
        if i_seek and (thinning or result.leftover >= _HOPEFUL):
            self._theirs = max(self._theirs - result.reported, 0)  # near enough for an estimate
        else:
            if i_seek:
                self._command(Command.SUM_UP)
            reply = yield from self._link.listen()
            self._theirs = self._copy_length - reply.count(self._copy_length)
            agreed = read_check(reply) == check(self._keys[self._kept]) and self._theirs == self._worth.mine
            summary = self._read_summary(reply)
        if not thinning:
            left = Estimate(result.leftover + 2, 24)
            return left if i_seek and not summary else self._possible(left), agreed, summary
        unsampled = 2 * result.reported * (2**thinning - 1)
        return self._possible(Estimate(abs(self._worth.mine - self._theirs) + unsampled, 48)), agreed, summary


def receiver(context: Context, index: Index, length: int) -> Steps[Shared | None]:
    """`length` is the ranking's. Returns None if the whole ranking follows."""
    link, keys, kept = context.link, mix(index.keys, context.draw()), np.ones(len(index.keys), np.bool_)
    sketcher, shared = Sketcher(length + len(keys)), None
    agreed = False
    if len(keys) == length:
        agreed = read_check((yield from link.listen())) == check(keys)
        link.speak().flag(agreed)
    if agreed:
        shared = _write_summary(context, index, kept, hopeful=True)
    else:
        sketcher.write(link.speak(), keys)

    for _ in range(2 * MOST_PASSES + 2):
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
        if command != Command.SUM_UP:
            this = bins.Pass.read(message, context, max(len(keys), length))
            result = yield from (this.seek if command == Command.RECEIVER_SEEKS else this.hold)(keys[kept])
            kept[kept], shared = ~result.aside, None
            hopeful = not this.thinning and result.leftover < _HOPEFUL
        if command != Command.TRANSMITTER_SEEKS:
            link.speak().count(len(kept) - int(kept.sum()))
            write_check(link.speak(), keys[kept])
            shared = _write_summary(context, index, kept, hopeful)
    raise ProtocolError("the server's commands for the items are out of turn")


def _write_summary(context: Context, index: Index, kept: Flags, hopeful: bool) -> Shared | None:
    out = context.link.speak()
    out.flag(hopeful and not context.low_feedback)
    if not hopeful or context.low_feedback:
        return None
    Summary.write(context, (shared := Shared.of(index, kept)).order)
    return shared


def _neighbour_keys(keys: Keys) -> Keys:
    """A key for each item and the one after it, which needs no shared index."""
    return mix(keys + mix(np.roll(keys, -1), 1), 2)
