"""The transmitter learns enough of the receiver's order to price the codes that could sync it.

A summary holds a sketch of the adjacencies, which tells how many are broken, and the positions of a few
probe items, which tell how far items moved. After a gauge it also says something of where the breaks lie.
Usually the summary that came with the last check of membership is enough, and no message is spent here.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ranksync.arrays import Ints, inverse, width
from ranksync.errors import ProtocolError
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.order import adjacency, profile, stretches
from ranksync.protocol.reconcile.order.landmarks import (
    Landmarks,
    landmark_count,
    read_choice,
    read_offer,
    write_choice,
    write_offer,
)
from ranksync.protocol.reconcile.order.profile import Spread
from ranksync.protocol.reconcile.order.stretches import FEWEST_PROBES, MOST_PROBES, Stretches
from ranksync.protocol.reconcile.sketch import Estimate, Sketch
from ranksync.protocol.reconcile.wire_constants import (
    LONGEST_PROFILE,
    LONGEST_SUMMARY,
    MOST_SURVEY_COMMANDS,
    PROFILE_TAG_BITS,
    SUMMARY_UNIT,
)
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Steps

# An unasked summary may take this share of the bits spent so far. After a large change of membership that
# saves the round trip of a closer survey.
_SUMMARY_SHARE = 0.04
# With a gauge, the summary is sized by the bits of the whole exchange. A search's margin falls as the root of
# the sketch's size, so their sum is least at about the 2/3 power of those bits. A table takes this many times
# as much, as it has little time for top-ups.
_TABLE_SCALE = 2
_PROBED_FROM = 0.5  # no probes go if the gauge reads less than this for each item: the order is then sparse
_FINER = 2  # the grade of a sketch that is worth a round trip of its own
_FRUGAL_SKETCH = 1 / 8  # bits an item that the transmitter's sketch may take, with low feedback


class SurveyCommand(IntEnum):
    ENOUGH = 0
    """The survey is over."""
    SUM_UP = 1
    """Send a summary of about so many bits."""
    LANDMARKS = 2
    """Choose one of these sets of landmarks, and sketch which block each item is in."""
    ESTIMATE = 3
    """Here is a sketch: say how many adjacencies are broken. That takes less feedback than sending one."""
    PROFILE = 4
    """Send the profile of this range of shared numbers. This command and the next need a gauge."""
    STRETCHES = 5
    """Describe your order with these stretches sorted."""


def _commands(context: Context) -> int:
    return len(SurveyCommand) if context.change else SurveyCommand.PROFILE


def _command(context: Context, command: SurveyCommand) -> BitWriter:
    (out := context.link.speak()).bounded(command, _commands(context))
    return out


@dataclass(frozen=True)
class Survey:
    breaks: Estimate
    shifts: Ints | None = None
    """How far a sample of the items moved."""
    landmarks: Landmarks | None = None
    movers: Estimate | None = None
    """How many items moved past a landmark."""
    spread: Spread | None = None


@dataclass(frozen=True)
class OrderSummary:
    """What a receiver says of its order. It can be read before the shared index is certain."""

    edges: Sketch
    probes: Ints
    """Where the first few shared numbers stand: a fair sample, since they are in hash order."""
    spread: Spread | None

    @staticmethod
    def write(context: Context, order: Ints, bits: float | None = None) -> None:
        """As much detail as fits in about `bits`; by default, as is cheap beside the rest of the exchange."""
        out, n = context.link.speak(), len(order)
        sketcher = adjacency.sketcher(n, context.most_change)
        least, bits = (0, _unasked_bits(context)) if bits is None else (1, bits)
        grade = max(sketcher.grade_for(min(bits, LONGEST_SUMMARY) / 2), least)
        sketcher.write(out, adjacency.edge_keys(order, context.edge_salt), grade)
        probes = min(int(bits / 2 / max(width(n), 1)), MOST_PROBES, n)
        is_sparse = context.change is not None and context.change < _PROBED_FROM * n
        out.exp_golomb(probes := 0 if probes < FEWEST_PROBES or is_sparse else probes)
        if probes:
            out.uints(inverse(order)[:probes], width(n))
        if context.change:
            Spread.write(context, order)

    @classmethod
    def read(cls, context: Context, message: BitReader, items: int) -> "OrderSummary":
        edges = adjacency.sketcher(items, context.most_change).read(message)
        probes = message.uints(message.exp_golomb(items), width(items))
        return cls(edges, probes, Spread.read(message, items) if context.change else None)

    def survey(self, context: Context, order: Ints) -> Survey:
        breaks, probes = adjacency.count_breaks(self.edges, order, context.edge_salt), self.probes
        shifts = np.abs(probes - inverse(order)[: len(probes)]) if len(probes) else None
        return Survey(breaks, shifts, spread=self.spread)


def _unasked_bits(context: Context) -> float:
    if context.change is None:
        return _SUMMARY_SHARE * context.spent
    scale = _TABLE_SCALE if context.rounds_to_come else 1
    return float(scale * context.expected_bits ** (2 / 3))


def ask_closely(context: Context, order: Ints, bits: float) -> Steps[Survey]:
    """Ask for a summary of about so many bits."""
    _command(context, SurveyCommand.SUM_UP).exp_golomb(int(min(bits, LONGEST_SUMMARY) / SUMMARY_UNIT))
    reply = yield from context.link.listen()
    return OrderSummary.read(context, reply, len(order)).survey(context, order)


def ask_for_far_moves(context: Context, order: Ints, breaks: Estimate) -> Steps[Survey]:
    out, salt, count = context.link.speak(), context.draw(), landmark_count(len(order), breaks.count)
    _command(context, SurveyCommand.LANDMARKS)
    write_offer(out, order, count, salt)
    reply = yield from context.link.listen()
    if not (landmarks := read_choice(reply, count)):
        return Survey(breaks)
    movers = landmarks.sketcher(len(order)).read(reply).distance(landmarks.keys(order, salt)).scaled(0.5)
    return Survey(breaks, None, landmarks, movers)


def ask_frugally(context: Context, order: Ints) -> Steps[Survey]:
    """With low feedback the transmitter sends the sketch, and the receiver only the number of breaks."""
    out, sketcher = context.link.speak(), adjacency.sketcher(len(order))
    grade = min(_FINER, sketcher.grade_for(_FRUGAL_SKETCH * len(order)))
    _command(context, SurveyCommand.ESTIMATE)
    sketcher.write(out, adjacency.edge_keys(order, context.edge_salt), grade)
    breaks = (yield from context.link.listen()).exp_golomb(sketcher.most)
    return Survey(Estimate(breaks, sketcher.counters(grade)))


def ask_for_profile(context: Context, known: Ints, length: int) -> Steps[Ints]:
    """Extend the profile that is `known` to that length."""
    out = _command(context, SurveyCommand.PROFILE)
    out.exp_golomb(len(known))
    out.exp_golomb(length - len(known))
    return np.append(known, (yield from context.link.listen()).uints(length - len(known), PROFILE_TAG_BITS))


def propose(context: Context, items: int, proposed: Stretches) -> Steps[BitReader]:
    """Returns the reply, which `stretches.StretchTransmitter` reads."""
    proposed.write(_command(context, SurveyCommand.STRETCHES), items)
    return (yield from context.link.listen())


def end(context: Context) -> None:
    _command(context, SurveyCommand.ENOUGH)


def answer(context: Context, order: Ints) -> Steps[Landmarks | Stretches | None]:
    """The receiver's side of the survey. Returns the landmarks or stretches that were last agreed on."""
    link, sketcher = context.link, adjacency.sketcher(len(order))
    agreed: Landmarks | Stretches | None = None
    for _ in range(MOST_SURVEY_COMMANDS):
        message = yield from link.listen()
        command = message.bounded(_commands(context))
        if command == SurveyCommand.ENOUGH:
            return agreed
        if command == SurveyCommand.ESTIMATE:
            breaks = adjacency.count_breaks(sketcher.read(message), order, context.edge_salt)
            link.speak().exp_golomb(int(breaks.count + 0.5))
        elif command == SurveyCommand.LANDMARKS:
            agreed = landmarks = read_offer(message, order, salt := context.draw())
            write_choice(link.speak(), landmarks)
            if landmarks:
                landmarks.sketcher(len(order)).write(link.speak(), landmarks.keys(order, salt), _FINER)
        elif command == SurveyCommand.PROFILE:
            start = message.exp_golomb(longest := min(len(order), LONGEST_PROFILE))
            stop = start + message.exp_golomb(longest - start)
            profile.write_tags(link.speak(), context, order, start, stop)
        elif command == SurveyCommand.STRETCHES:
            stretches.describe(context, order, agreed := Stretches.read(message, len(order)))
        else:
            bits = SUMMARY_UNIT * message.exp_golomb(LONGEST_SUMMARY // SUMMARY_UNIT)
            OrderSummary.write(context, order, bits)
    raise ProtocolError("the server surveys the order without end")
