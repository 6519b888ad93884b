"""Order, when nearly every item moved but few moved far.

The transmitter deals its list out like cards, into 2**bits hands, and says which hand each item fell into.
Items in one hand stood 2**bits places apart, so the receiver has most of each hand in the right order
already. That leaves a sparse change, which the adjacencies mend.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Ints, inverse, width
from ranksync.errors import ProtocolError
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.order import adjacency
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.wire.link import Steps

_BITS_A_BREAK = 15  # where breaks are many and short


@dataclass(frozen=True)
class Interleave:
    price: float
    """The bits expected in all."""
    bits: int
    breaks: Estimate
    """That it will leave."""


def cheapest_interleave(items: int, shifts: Ints, breaks: Estimate) -> Interleave | None:
    """`shifts` tells how far a sample of the items moved. None if the adjacencies alone are cheaper."""
    options = []
    for bits in range(1, width(items) - 2):
        # An item that came a whole hand's stride is out of order. One that came less may have met another.
        strays = float(np.minimum((shifts / 2**bits) ** 2 * 1.5, 1).sum())
        left = items * (1 - math.exp(-2.6 * (strays + 1) / (len(shifts) + 1)))
        options.append(Interleave(items * bits + left * _BITS_A_BREAK, bits, Estimate(left, 8 + int(strays))))
    cheaper = [deal for deal in options if deal.price < breaks.count * _BITS_A_BREAK]
    return min(cheaper, key=lambda deal: deal.price, default=None)


def _dealt(items: int, bits: int) -> Ints:
    """The positions, hand after hand."""
    return np.argsort(np.arange(items) % (1 << bits), kind="stable")


def transmitter(context: Context, order: Ints, deal: Interleave) -> Steps[None]:
    out, bits = context.link.speak(), deal.bits
    out.exp_golomb(bits)
    out.uints(inverse(order) % (1 << bits), bits)
    yield from adjacency.transmitter(context, order[_dealt(len(order), bits)], deal.breaks)


def receiver(context: Context, order: Ints) -> Steps[Ints]:
    """Returns the transmitter's order."""
    message, n = (yield from context.link.listen()), len(order)
    if not (bits := message.exp_golomb(width(n))):
        raise ProtocolError("the server dealt the ranking into one hand")
    by_hand = order[np.argsort(message.uints(n, bits)[order], kind="stable")]
    true_order = np.empty(n, np.int64)
    true_order[_dealt(n, bits)] = yield from adjacency.receiver(context, by_hand)
    return true_order
