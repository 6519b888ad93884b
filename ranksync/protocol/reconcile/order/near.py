"""Order, when nearly every item moved but few moved far.

The transmitter sends each item's position modulo 2**bits, which splits its list into residue classes. Items
of one class stand 2**bits places apart, further than most have moved, so the receiver has most of each
class in the right order already. The classes, one after another, differ sparsely between the ends, and the
adjacencies mend that. Interleaving them again gives the order.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Ints, inverse, width
from ranksync.errors import ProtocolError
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.order import adjacency
from ranksync.protocol.reconcile.sketch import GUESSED, Estimate
from ranksync.wire.link import Steps

_BITS_A_BREAK = 15  # what mending a broken adjacency costs where there are many, and moves are short
_SHORTEST_CLASS = 2  # classes of fewer than 2**this items save nothing on the full permutation
_STRAY_ODDS = 1.5  # an item that moved s places is misplaced in its class with chance this * (s / 2**bits)^2
_BREAKS_A_STRAY = 2.6  # a move breaks three adjacencies, or fewer where moves touch


@dataclass(frozen=True)
class Interleave:
    price: float
    """The bits expected in all."""
    bits: int
    """The low bits of each position that are sent."""
    breaks: Estimate
    """The adjacencies that will still be broken within the residue classes."""


def cheapest_interleave(items: int, shifts: Ints, breaks: Estimate) -> Interleave | None:
    """`shifts` tells how far a sample of the items moved. None if the adjacencies alone are cheaper."""
    options = []
    for bits in range(1, width(items) - _SHORTEST_CLASS):
        # An item that moved 2**bits places is out of order in its class. One that moved less may be too.
        strays = float(np.minimum((shifts / 2**bits) ** 2 * _STRAY_ODDS, 1).sum())
        left = items * (1 - math.exp(-_BREAKS_A_STRAY * (strays + 1) / (len(shifts) + 1)))
        price = items * bits + left * _BITS_A_BREAK
        options.append(Interleave(price, bits, Estimate(left, GUESSED + int(strays))))
    cheaper = [interleave for interleave in options if interleave.price < breaks.count * _BITS_A_BREAK]
    return min(cheaper, key=lambda interleave: interleave.price, default=None)


def _by_class(items: int, bits: int) -> Ints:
    """The positions 0..items-1, one residue class after another."""
    return np.argsort(np.arange(items) % (1 << bits), kind="stable")


def transmitter(context: Context, order: Ints, interleave: Interleave) -> Steps[None]:
    out, bits = context.link.speak(), interleave.bits
    out.exp_golomb(bits)
    out.uints(inverse(order) % (1 << bits), bits)
    yield from adjacency.transmitter(context, order[_by_class(len(order), bits)], interleave.breaks)


def receiver(context: Context, order: Ints) -> Steps[Ints]:
    """Returns the transmitter's order."""
    message, n = (yield from context.link.listen()), len(order)
    if not (bits := message.exp_golomb(width(n))):
        raise ProtocolError("the server split the ranking into one residue class")
    classes = order[np.argsort(message.uints(n, bits)[order], kind="stable")]
    true_order = np.empty(n, np.int64)
    true_order[_by_class(n, bits)] = yield from adjacency.receiver(context, classes)
    return true_order
