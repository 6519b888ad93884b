"""A reconciliation from start to end: membership, the new items, the order, then the other columns.

Membership leaves both ends with the same numbers for the items that they share, so the order is a
permutation of numbers. The order's code is chosen before the new items are sent: that is the last point at
which the transmitter can still turn to sending the whole ranking, having lost little.
"""

from dataclasses import dataclass

import numpy as np

from ranksync.arrays import MISSING, Flags, Ints
from ranksync.limits import Limits
from ranksync.model.keys import Index, index_of
from ranksync.model.ranking import Header, Ranking
from ranksync.model.strings import NO_STRINGS, Strings
from ranksync.protocol import whole
from ranksync.protocol.coding.subsets import read_positions, write_positions
from ranksync.protocol.coding.text import read_strings, write_strings
from ranksync.protocol.reconcile import values
from ranksync.protocol.reconcile.context import Context, primed
from ranksync.protocol.reconcile.membership import passes
from ranksync.protocol.reconcile.membership.shared_index import SharedIndex
from ranksync.protocol.reconcile.order import choice, survey
from ranksync.protocol.reconcile.wire_constants import PRIMING_ITEMS
from ranksync.wire.bits import BitWriter
from ranksync.wire.link import Link, Steps

_SMALL = 8 * 150  # bits. Reconciling a ranking that compresses to this cannot pay for its round trips.


@dataclass(frozen=True)
class ReconcileOptions:
    low_feedback: bool = False
    rehash: bool = False
    """Hash the items anew with the salt, in case two shared a key. It forgoes the keys made in advance."""
    further_commands: bool = False
    """The exchange has the commands that only strategies 6 and 7 have. `context` lists them."""


def may_pay(ranking: Ranking, copy_length: int) -> bool:
    """Whether reconciling has any chance of beating the whole ranking."""
    if not copy_length or not len(ranking):
        return False
    return not ranking.is_plain or whole.beats_whole(_SMALL, ranking)


def transmitter(
    link: Link, ranking: Ranking, copy_length: int, options: ReconcileOptions, salt: int
) -> Steps[bool]:
    """Returns False if the copy was no help, and all the items were sent."""
    context = Context.announce(link, salt, options.low_feedback, options.further_commands)
    index = Index.of(ranking.items, context.draw()) if options.rehash else index_of(ranking)
    is_new = yield from _send_in_parts(context, ranking, index, copy_length)
    if is_new is None:
        link.speak().extend(whole.encode_items(ranking))
    yield from values.transmitter(context, ranking, is_new)
    return is_new is not None


def receiver(
    link: Link, copy: Ranking, header: Header, options: ReconcileOptions, limits: Limits
) -> Steps[tuple[Ranking, Ints | None]]:
    """Returns the ranking, and each item's position in the copy unless all the items were sent."""
    context = yield from Context.hear(link, options.low_feedback, options.further_commands)
    seed = context.draw() if options.rehash else 0
    received = yield from _receive_in_parts(context, copy, seed, header.length, limits)
    if received is None:
        received = read_strings((yield from link.listen()), header.length, limits), None
    items, sources = received
    return (yield from values.receiver(context, copy, items, sources, header, limits)), sources


def columns_transmitter(link: Link, ranking: Ranking, salt: int) -> Steps[None]:
    """Sync the layout, ranks and values alone, for items that another protocol has synced."""
    if not ranking.is_plain:
        context = Context.announce(link, salt, low_feedback=False)
        yield from values.transmitter(context, ranking, None)


def columns_receiver(
    link: Link, copy: Ranking, items: Strings, header: Header, limits: Limits
) -> Steps[Ranking]:
    if header.is_plain or len(items) != header.length:
        return Ranking(items)
    context = yield from Context.hear(link, low_feedback=False)
    return (yield from values.receiver(context, copy, items, None, header, limits))


def _send_in_parts(context: Context, ranking: Ranking, index: Index, copy_length: int) -> Steps[Flags | None]:
    """Returns which items were sent as new; or None if all are to be sent, which the caller does next."""
    price = whole.ItemsPrice(ranking)
    settled = yield from passes.MembershipTransmitter(context, price, index, copy_length).run()
    if settled is None:
        return None
    shared, places = settled.shared, np.flatnonzero(~settled.shared.is_common)
    write_positions(added := BitWriter(), places, len(ranking))
    write_strings(added, ranking.items.take(places), _primer(ranking, shared, places))
    ordering = choice.OrderTransmitter(context, ranking.items, shared)
    pays = yield from ordering.choose(
        settled.summary, lambda bits: whole.beats_whole(bits + len(added), ranking)
    )
    context.link.speak().flag(pays)
    if not pays:
        return None
    context.link.speak().extend(added)
    yield from ordering.send()
    return ~shared.is_common


def _receive_in_parts(
    context: Context, copy: Ranking, seed: int, length: int, limits: Limits
) -> Steps[tuple[Strings, Ints | None] | None]:
    """The items and their positions in the copy; or None if they are all to be sent."""
    shared = yield from passes.receiver(context, whole.ItemsPrice(copy), Index.of(copy.items, seed), length)
    if shared is None:
        return None
    agreed = yield from survey.answer(context, shared.order)
    message = yield from context.link.listen()
    if not message.flag():
        return None
    places = read_positions(message, length - len(shared.order), length)
    with primed():
        fresh = read_strings(message, len(places), limits, _primer(copy, shared, places))
    kept = shared.positions[(yield from choice.receiver(context, copy.items, shared, agreed))]
    sources = np.insert(kept, places - np.arange(len(places)), MISSING) if len(places) else kept
    return copy.items.merge(sources, fresh), sources


def _primer(ranking: Ranking, shared: SharedIndex, new_places: Ints) -> Strings:
    """The common items that prime the text model for the new ones."""
    return ranking.items.take(shared.positions[:PRIMING_ITEMS]) if len(new_places) else NO_STRINGS
