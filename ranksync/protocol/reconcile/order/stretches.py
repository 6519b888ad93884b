"""Order, when the change is dense in a few stretches of the list and sparse elsewhere.

The transmitter names the stretches by position. Each end sorts the items that it has in each stretch by
shared number, which hides their order. What still differs is sparse: the change outside the stretches, and
the items that crossed an edge. The adjacencies mend that, and then both ends know which items each stretch
holds. Their order follows by a code for dense change: a full permutation of each stretch, or the code for
near moves on all of them together.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ranksync.arrays import Ints, inverse, spans, width
from ranksync.errors import ProtocolError
from ranksync.model.strings import Strings
from ranksync.protocol.coding.full_permutation import FullPermutation, read_full_permutation
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.membership.shared_index import SharedIndex
from ranksync.protocol.reconcile.order import adjacency, near
from ranksync.protocol.reconcile.sketch import Estimate, check, read_check, write_check
from ranksync.protocol.reconcile.wire_constants import MOST_STRETCHES
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Steps

# The receiver's description of its stretches costs about 1% of their order. It has a probe for every so many
# of their items, and the grade of its sketch rises by one for every so many, up to 3.
_ITEMS_A_PROBE, _ITEMS_A_GRADE, _FINEST = 400, 8000, 3
FEWEST_PROBES, MOST_PROBES = 8, 64  # fewer tell nothing, and more would not change the choice of a code


@dataclass(frozen=True)
class Stretches:
    bounds: Ints
    """The start and the end of each, ascending."""

    def write(self, out: BitWriter, items: int) -> None:
        write_subset(out, self.bounds, items + 1)

    @classmethod
    def read(cls, message: BitReader, items: int) -> "Stretches":
        bounds = read_subset(message, items + 1, most=2 * MOST_STRETCHES)
        if not len(bounds) or len(bounds) % 2:
            raise ProtocolError("the server named stretches whose starts and ends do not pair up")
        return cls(bounds)

    @property
    def slices(self) -> list[slice]:
        return [slice(start, end) for start, end in self.bounds.reshape(-1, 2).tolist()]

    @property
    def positions(self) -> Ints:
        return spans(self.bounds[::2], self.bounds[1::2] - self.bounds[::2])

    def sorted(self, order: Ints) -> Ints:
        """The order, with each stretch in ascending order of shared number."""
        order = order.copy()
        for stretch in self.slices:
            order[stretch].sort()
        return order


def describe(context: Context, order: Ints, stretches: Stretches) -> None:
    """The receiver's answer to a proposal of stretches, from which the transmitter prices them."""
    out, n, members = context.link.speak(), len(order), np.sort(order[stretches.positions])
    keys = adjacency.edge_keys(stretches.sorted(order), context.edge_salt)
    write_check(out, keys)
    adjacency.sketcher(n, context.most_change).write(out, keys, min(len(members) // _ITEMS_A_GRADE, _FINEST))
    probes = members[: min(max(len(members) // _ITEMS_A_PROBE, FEWEST_PROBES), MOST_PROBES)]
    write_subset(out, probes, n)
    out.uints(inverse(order)[probes], width(n))


class StretchTransmitter:
    """Made from the `reply` in which the receiver describes its order under these stretches."""

    def __init__(
        self, context: Context, items: Strings, shared: SharedIndex, stretches: Stretches, reply: BitReader
    ) -> None:
        self._context, self._items, self._shared, self._stretches = context, items, shared, stretches
        n, self._sorted = len(shared.order), stretches.sorted(shared.order)
        keys = adjacency.edge_keys(self._sorted, context.edge_salt)
        is_same = read_check(reply) == check(keys)
        breaks = adjacency.sketcher(n, context.most_change).read(reply).distance(keys).scaled(0.5)
        self.breaks = None if is_same else breaks
        """The adjacencies that are broken once the stretches are sorted; None if none is."""
        probes = read_subset(reply, n)
        shifts = np.abs(reply.uints(len(probes), width(n)) - inverse(shared.order)[probes])
        dense = len(stretches.positions)
        self.interleave = near.cheapest_interleave(dense, shifts, Estimate(dense))
        """How the code for near moves would sync the stretches. Set it to None to send them in full."""

    @cached_property
    def permutations(self) -> list[FullPermutation]:
        order, positions = self._shared.order, self._shared.positions
        return [
            FullPermutation(_ranks(order[each]), self._items, positions[self._sorted[each]])
            for each in self._stretches.slices
        ]

    def send(self) -> Steps[None]:
        context, link = self._context, self._context.link
        link.speak().flag(self.breaks is not None)
        if self.breaks:
            yield from adjacency.transmitter(context, self._sorted, self.breaks, reserved=1)
        link.speak().flag(self.interleave is not None)
        if self.interleave:
            dense = self._shared.order[self._stretches.positions]
            yield from near.transmitter(context, _ranks(dense), self.interleave)
        else:
            for permutation in self.permutations:
                permutation.write(link.speak())


def receiver(context: Context, items: Strings, shared: SharedIndex, stretches: Stretches) -> Steps[Ints]:
    """Returns the transmitter's order."""
    order = stretches.sorted(shared.order)
    if (yield from context.link.listen()).flag():
        order = yield from adjacency.receiver(context, order, reserved=1)
    message = yield from context.link.listen()
    if message.flag():
        members = np.sort(order[stretches.positions])
        as_in_copy = np.argsort(inverse(shared.order)[members])
        order[stretches.positions] = members[(yield from near.receiver(context, as_in_copy))]
    else:
        for each in stretches.slices:
            order[each] = order[each][read_full_permutation(message, items, shared.positions[order[each]])]
    return order


def _ranks(numbers: Ints) -> Ints:
    """Renumber from 0, in the same order of size."""
    return inverse(np.argsort(numbers))
