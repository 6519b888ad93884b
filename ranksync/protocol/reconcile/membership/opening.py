"""The first round trip of membership: are the items the same, and if not, how many differ?

    transmitter   [whether a check follows]  [check of its items]  [gauge]
    receiver      [the gauge's reading]  [whether the check agrees]  and, unless it does:
                  [its length]  the price of an item,  a sketch of its items,  [one of its neighbours]

The check is sent if the lengths are equal. The first field and the length are sent only where the hello did
not give the copy's length. The gauge is described in `gauge`; the sketch of neighbours follows a high
reading, and saves the round trip of a survey.
"""

import math
from dataclasses import dataclass

from ranksync.arrays import Keys
from ranksync.errors import ProtocolError
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.membership import gauge
from ranksync.protocol.reconcile.sketch import Estimate, Sketcher, check, read_check, write_check
from ranksync.protocol.reconcile.wire_constants import (
    ITEM_PRICES,
    LONGEST_COPY,
    NEIGHBOURS_FROM,
    PRICES_AN_OCTAVE,
)
from ranksync.protocol.whole import Price
from ranksync.wire.link import Steps

# The sketch of the items may take this share of the bits that the gauge forecasts for the exchange. It is
# small because the change may be one of order alone.
_SKETCH_SHARE = 0.002
_PRESSED_SHARE = 0.008  # the same for a table, where a poor estimate has no time to be topped up
_FINEST_ITEMS = 4  # the grade of a sketch that is good to 9%; buckets' loads vary by more than that
_FINEST_NEIGHBOURS = 2  # the grade that tells clumps from scattered items, and dense orders from sparse


@dataclass(frozen=True)
class Opening:
    """What the receiver said of a copy whose items differ from the ranking's."""

    length: int
    item_bits: float
    """What an item of the copy compresses to."""
    differences: Estimate
    neighbours: Estimate | None
    """The pairs of neighbours that only one end has."""


def sketcher(context: Context, lengths: int) -> Sketcher:
    """For the items, or the pairs of neighbours, of two lists of that total length."""
    return Sketcher(lengths, context.most_change)


def ask(context: Context, keys: Keys, copy_length: int | None, may_be_equal: bool) -> Steps[Opening | None]:
    """Returns None if the items are the same. The caller then reads the order's summary from that reply."""
    link, is_gauged = context.link, context.is_gauged(len(keys))
    is_checked = may_be_equal if copy_length is None else copy_length == len(keys)
    if copy_length is None:
        link.speak().flag(is_checked)
    if is_checked:
        write_check(link.speak(), keys)
    if is_gauged:
        gauge.write(context, keys)

    reply = yield from link.listen()
    if is_gauged:
        gauge.hear(context, reply)
    if is_checked and reply.flag():
        return None
    if copy_length is None:
        copy_length = len(keys) + reply.signed(LONGEST_COPY)
    if copy_length < 0:
        raise ProtocolError("the client announced a copy of negative length")
    item_bits = 2 ** (reply.bounded(ITEM_PRICES) / PRICES_AN_OCTAVE) - 1
    reader = sketcher(context, len(keys) + copy_length)
    differences = reader.read(reply).distance(keys)
    neighbours = reader.read(reply).distance(gauge.neighbour_keys(keys)) if _has_neighbours(context) else None
    return Opening(copy_length, item_bits, differences, neighbours)


def answer(context: Context, keys: Keys, price: Price, length: int, tells_length: bool) -> Steps[bool]:
    """Returns whether the items are the same."""
    link, is_checked = context.link, len(keys) == length
    if tells_length:
        is_checked = (yield from link.listen()).flag()
    agreed = is_checked and read_check((yield from link.listen())) == check(keys) and len(keys) == length
    if context.is_gauged(length):
        gauge.announce(context, gauge.read((yield from link.listen()), keys, length))

    out = link.speak()
    if is_checked:
        out.flag(agreed)
    if agreed:
        return True
    if tells_length:
        out.signed(len(keys) - length)
    octaves = math.log2(1 + price.bits / max(price.length, 1))
    out.bounded(min(int(PRICES_AN_OCTAVE * octaves), ITEM_PRICES - 1), ITEM_PRICES)
    writer = sketcher(context, length + len(keys))
    share = _PRESSED_SHARE if context.rounds_to_come else _SKETCH_SHARE
    grade = writer.grade_for(share * context.expected_bits) if context.change else 0
    writer.write(out, keys, min(grade, _FINEST_ITEMS))
    if _has_neighbours(context):
        writer.write(out, gauge.neighbour_keys(keys), min(grade, _FINEST_NEIGHBOURS))
    return False


def _has_neighbours(context: Context) -> bool:
    return context.change is not None and context.change >= NEIGHBOURS_FROM
