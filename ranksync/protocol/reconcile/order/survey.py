"""Between the stages: the transmitter learns enough of the receiver's order to price the strategies it.

Usually the sketch that came with the last check is enough, and no message is spent here.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ranksync.arrays import Ints, inverse, width
from ranksync.errors import ProtocolError
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.order import adjacency
from ranksync.protocol.reconcile.order.landmarks import (
    Anchors,
    anchor_count,
    read_choice,
    read_offer,
    write_choice,
    write_offer,
)
from ranksync.protocol.reconcile.sketch import Estimate, Sketch
from ranksync.wire.bits import BitReader
from ranksync.wire.link import Steps

_SUMMARY_SHARE = 0.04  # of the bits spent so far
_LONGEST_SUMMARY = 1 << 13  # bits
_PROBES = (8, 64)  # the fewest that tell anything, and the most that are of use
_FINER = 2  # the grade of a sketch that is worth a round trip of its own


class Command(IntEnum):
    ENOUGH = 0
    SUM_UP = 1
    ANCHORS = 2
    ESTIMATE = 3
    """Here is a sketch: say how many adjacencies are broken. That takes less feedback than sending one."""


@dataclass(frozen=True)
class Survey:
    breaks: Estimate
    shifts: Ints | None = None
    """How far a sample of the items moved."""
    anchors: Anchors | None = None
    movers: Estimate | None = None
    """The items that passed one of the anchors."""


@dataclass(frozen=True)
class Summary:
    """What a receiver says of its order. It can be read before the shared index is certain."""

    edges: Sketch
    probes: Ints
    """Where the first few shared numbers stand: a fair sample, since they are in hash order."""

    @classmethod
    def write(cls, context: Context, order: Ints, bits: float | None = None) -> None:
        """As much detail as fits in about `bits`; by default, as is cheap beside the bits spent so far."""
        out, sketcher, n = context.link.speak(), adjacency.sketcher(len(order)), len(order)
        least, bits = (0, _SUMMARY_SHARE * context.spent) if bits is None else (1, bits)
        grade = max(sketcher.grade_for(min(bits, _LONGEST_SUMMARY) / 2), least)
        sketcher.write(out, adjacency.edge_keys(order, context.edge_salt), grade)
        probes = min(int(bits / 2 / max(width(n), 1)), _PROBES[1], n)
        out.exp_golomb(probes := probes if probes >= _PROBES[0] else 0)
        if probes:
            out.uints(inverse(order)[:probes], width(n))

    @classmethod
    def read(cls, message: BitReader, items: int) -> "Summary":
        edges = adjacency.sketcher(items).read(message)
        return cls(edges, message.uints(message.exp_golomb(items), width(items)))

    def survey(self, context: Context, order: Ints) -> Survey:
        breaks, probes = adjacency.count_breaks(self.edges, order, context.edge_salt), self.probes
        return Survey(breaks, np.abs(probes - inverse(order)[: len(probes)]) if len(probes) else None)


def ask_closely(context: Context, order: Ints, bits: float) -> Steps[Survey]:
    """For a summary of about so many bits."""
    context.link.speak().bounded(Command.SUM_UP, len(Command))
    context.link.speak().exp_golomb(int(min(bits, _LONGEST_SUMMARY) / 64))
    return Summary.read((yield from context.link.listen()), len(order)).survey(context, order)


def ask_for_far_moves(context: Context, order: Ints, breaks: Estimate) -> Steps[Survey]:
    out, salt, count = context.link.speak(), context.draw(), anchor_count(len(order), breaks.count)
    out.bounded(Command.ANCHORS, len(Command))
    write_offer(out, order, count, salt)
    reply = yield from context.link.listen()
    if not (anchors := read_choice(reply, count)):
        return Survey(breaks)
    movers = anchors.sketcher(len(order)).read(reply).distance(anchors.keys(order, salt)).scaled(0.5)
    if movers.count < breaks.bound(4).count:  # or else whole blocks moved
        breaks = breaks.within(2 * movers.count, math.inf)  # as a swap's two movers break four
    return Survey(breaks, None, anchors, movers)


def ask_frugally(context: Context, order: Ints) -> Steps[Survey]:
    out, sketcher = context.link.speak(), adjacency.sketcher(len(order))
    grade = min(_FINER, sketcher.grade_for(len(order) / 8))
    out.bounded(Command.ESTIMATE, len(Command))
    sketcher.write(out, adjacency.edge_keys(order, context.edge_salt), grade)
    return Survey(
        Estimate((yield from context.link.listen()).exp_golomb(sketcher.most), sketcher.counters(grade))
    )


def close(context: Context) -> None:
    context.link.speak().bounded(Command.ENOUGH, len(Command))


def answer(context: Context, order: Ints) -> Steps[Anchors | None]:
    """The receiver's side of all of the above. Returns the anchors that it accepted."""
    link, sketcher, anchors = context.link, adjacency.sketcher(len(order)), None
    for _ in range(3):
        message = yield from link.listen()
        command = message.bounded(len(Command))
        if command == Command.ENOUGH:
            return anchors
        if command == Command.ESTIMATE:
            breaks = adjacency.count_breaks(sketcher.read(message), order, context.edge_salt)
            link.speak().exp_golomb(int(breaks.count + 0.5))
        elif command == Command.ANCHORS:
            anchors = read_offer(message, order, salt := context.draw())
            write_choice(link.speak(), anchors)
            if anchors:
                anchors.sketcher(len(order)).write(link.speak(), anchors.keys(order, salt), _FINER)
        else:
            Summary.write(context, order, 64 * message.exp_golomb(_LONGEST_SUMMARY // 64))
    raise ProtocolError("the server surveys the order without end")
