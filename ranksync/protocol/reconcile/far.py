"""Order, for a few items that moved a long way in a long list.

Such a move breaks three adjacencies, but changes only one entry if each item is labelled with the last
anchor before it. Anchors are a few items picked by shared number, so few that none is likely to have moved;
the receiver makes sure by a check on their order. It reports the items whose label is wrong, and the
transmitter says how far past its anchor each stands. Both then leave those out of the remaining order.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from ranksync.protocol.coding.permutations import inverse
from ranksync.protocol.coding.subsets import mask_of, read_subset, write_subset
from ranksync.protocol.keys import MISSING, Keys, mix
from ranksync.protocol.mismatch import Mismatch
from ranksync.protocol.reconcile import adjacency, locate
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.plan import Outlook, Plan, shapes
from ranksync.protocol.reconcile.sketch import Estimate, Sketcher, check
from ranksync.wire.bits import BitReader, BitWriter, Ints
from ranksync.wire.link import Steps

_CANDIDATES = 7  # sets of anchors on offer
_ITEMS_AN_ANCHOR_A_BREAK = 1.5  # so that in one set in five an anchor has moved
_FEWEST_ANCHORS = 64
_OUTLOOK = Outlook(lambda plan, movers: 0)


@dataclass(frozen=True)
class Anchors:
    """The shared numbers first..first+count-1."""

    first: int
    count: int

    @property
    def numbers(self) -> Ints:
        return np.arange(self.first, self.first + self.count)

    def _marks(self, order: Ints) -> Ints:
        return np.flatnonzero((order >= self.first) & (order < self.first + self.count))

    def order_check(self, order: Ints, salt: int) -> int:
        return check(mix(order[self._marks(order)] << 32 | np.arange(self.count), salt)) & 0xFF

    def labels(self, order: Ints) -> Ints:
        """For each shared number, the anchor at or before it: 0..count-1, or count if there is none."""
        marks, labels = self._marks(order), np.empty(len(order), np.int64)
        lengths = np.diff(marks, prepend=0, append=len(order))
        labels[order] = np.repeat(np.append(self.count, order[marks] - self.first), lengths)
        return labels

    def keys(self, order: Ints, salt: int) -> Keys:
        """An item with another label makes two keys that only one end holds."""
        return mix(self.labels(order) << 32 | np.arange(len(order)), salt)

    def starts(self, order: Ints) -> Ints:
        """For each label, the position after its anchor."""
        marks, starts = self._marks(order), np.zeros(self.count + 1, np.int64)
        starts[order[marks] - self.first] = marks + 1
        return starts


def anchor_count(items: int, breaks: float) -> int:
    """0 if the breaks are too many for this method."""
    count = int(items / max(_ITEMS_AN_ANCHOR_A_BREAK * breaks, 2 * _CANDIDATES))
    return count if count >= _FEWEST_ANCHORS else 0


def sketcher(items: int, anchors: int) -> Sketcher:
    """Sized for far more movers than that many anchors are meant for."""
    return Sketcher(4 * items // anchors)


def bits_a_mover(items: int, movers: float, anchors: int) -> float:
    """About what it costs to find, report and place one."""
    rarity = math.log2(items / max(movers, 1))
    return 2.3 * (rarity + 3) + rarity + 1.5 + math.log2(items / anchors) + 1.5


def write_offer(out: BitWriter, order: Ints, count: int, salt: int) -> None:
    out.count(count)
    for number in range(_CANDIDATES if count else 0):
        out.uint(Anchors(number * count, count).order_check(order, salt), 8)


def read_offer(message: BitReader, order: Ints, salt: int) -> Anchors | None:
    """The first set of anchors whose order is the same at both ends."""
    count = message.count(len(order) // _CANDIDATES)
    offered = [
        (Anchors(number * count, count), message.uint(8)) for number in range(_CANDIDATES if count else 0)
    ]
    return next((anchors for anchors, told in offered if anchors.order_check(order, salt) == told), None)


def write_choice(out: BitWriter, anchors: Anchors | None) -> None:
    out.below(anchors.first // anchors.count if anchors else _CANDIDATES, _CANDIDATES + 1)


def read_choice(message: BitReader, count: int) -> Anchors | None:
    number = message.below(_CANDIDATES + 1)
    return Anchors(number * count, count) if count and number < _CANDIDATES else None


def _without(order: Ints, numbers: Ints) -> Ints:
    """The order of the other items, numbered from 0 again."""
    stays = ~mask_of(numbers, len(order))
    renumbered: Ints = (np.cumsum(stays) - 1)[order[stays[order]]]
    return renumbered


def transmitter(context: Context, order: Ints, anchors: Anchors, movers: Estimate) -> Steps[None]:
    link, labels, n = context.link, anchors.labels(order), len(order)
    narrowest = (anchors.count + 1).bit_length() + 1  # so that every label is below the prime
    plan = _OUTLOOK.cheapest(shapes(n, movers.count, narrowest), movers, n)
    plan.write(link.speak())
    yield from locate.holder(link, plan, labels)
    reply = yield from link.listen()
    numbers = read_subset(reply, n)
    rest = _without(order, numbers)
    breaks = adjacency.count_breaks(sketcher(n, anchors.count).read(reply), rest, context.edge_salt)
    offsets = inverse(order)[numbers] - anchors.starts(order)[labels[numbers]]
    write_numbers(link.speak(), np.maximum(offsets, 0))
    link.speak().flag(breaks.count > 0)
    if breaks.count:
        yield from adjacency.transmitter(context, rest, breaks)


def receiver(context: Context, order: Ints, anchors: Anchors) -> Steps[Ints]:
    """Returns the transmitter's order."""
    link, n = context.link, len(order)
    plan = Plan.read((yield from link.listen()), n)
    found = yield from locate.seeker(link, plan, anchors.labels(order) % plan.prime, _OUTLOOK)
    numbers = np.setdiff1d(found.positions[found.vector[found.positions] <= anchors.count], anchors.numbers)
    rest = _without(order, numbers)
    write_subset(link.speak(), numbers, n)
    sketcher(n, anchors.count).write(link.speak(), adjacency.edge_keys(rest, context.edge_salt))
    message = yield from link.listen()
    offsets = read_numbers(message, len(numbers), n)
    if message.flag():
        rest = yield from adjacency.receiver(context, rest)

    rest = np.flatnonzero(~mask_of(numbers, n))[rest]
    starts = anchors.starts(rest)[found.vector[numbers]]
    places = starts + np.searchsorted(np.sort(starts), starts) + offsets
    if len(np.unique(places)) < len(places) or places.max(initial=0) >= n:
        raise Mismatch("the moved items do not fit together")
    restored = np.full(n, MISSING)
    restored[places] = numbers
    restored[restored == MISSING] = rest
    return restored
