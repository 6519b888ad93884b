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
from ranksync.model.ranking import Header, Ranking, once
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
_REMEMBERED = 8  # coded messages of new items kept with a snapshot; followers hold only a few versions


@dataclass(frozen=True)
class ReconcileOptions:
    low_feedback: bool = False
    rehash: bool = False
    """Seed the items' keys with the salt too. That rules out a snapshot's prepared keys."""
    further_commands: bool = False
    """See `context`."""


def may_pay(ranking: Ranking, copy_length: int) -> bool:
    if not copy_length or not len(ranking):
        return False
    return not ranking.is_plain or whole.beats_whole(_SMALL, ranking)


def transmitter(
    link: Link, ranking: Ranking, copy_length: int, options: ReconcileOptions, salt: int
) -> Steps[bool]:
    """Returns False if it came to sending all the items."""
    context = Context.announce(link, salt, options.low_feedback, options.further_commands)
    index = Index.of(ranking.items, context.draw()) if options.rehash else index_of(ranking)
    is_new = yield from _send_in_parts(context, ranking, index, copy_length)
    if is_new is None:
        link.speak().extend(whole.encode_items(ranking))
    yield from values.transmitter(context, ranking, _none_new(len(ranking)) if is_new is None else is_new)
    return is_new is not None


def receiver(
    link: Link, copy: Ranking, header: Header, options: ReconcileOptions, limits: Limits
) -> Steps[tuple[Ranking, Ints | None]]:
    """Also returns each item's position in the copy, unless all the items were sent."""
    context = yield from Context.hear(link, options.low_feedback, options.further_commands)
    seed = context.draw() if options.rehash else 0
    received = yield from _receive_in_parts(context, copy, seed, header.length, limits)
    if received is None:
        items = read_strings((yield from link.listen()), header.length, limits)
        return (yield from _receive_columns(context, copy, items, header, limits)), None
    items, sources = received
    return (
        yield from values.receiver(context, copy, items, sources, sources == MISSING, header, limits)
    ), sources


def columns_transmitter(link: Link, ranking: Ranking, salt: int) -> Steps[None]:
    """Sync the layout, ranks and values alone, for items that another protocol has synced."""
    if not ranking.is_plain:
        context = Context.announce(link, salt, low_feedback=False)
        yield from values.transmitter(context, ranking, _none_new(len(ranking)))


def columns_receiver(
    link: Link, copy: Ranking, items: Strings, header: Header, limits: Limits
) -> Steps[Ranking]:
    if header.is_plain or len(items) != header.length:
        return Ranking(items)
    context = yield from Context.hear(link, low_feedback=False)
    return (yield from _receive_columns(context, copy, items, header, limits))


def _send_in_parts(context: Context, ranking: Ranking, index: Index, copy_length: int) -> Steps[Flags | None]:
    """Returns which items were sent as new; or None if all are to be sent, which the caller does next."""
    settled = yield from passes.MembershipTransmitter(
        context, whole.ItemsPrice(ranking), index, copy_length
    ).run()
    if settled is None:
        return None
    shared, added = settled.shared, _added(ranking, settled.shared, is_usual=index is index_of(ranking))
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
) -> Steps[tuple[Strings, Ints] | None]:
    """The items and their positions in the copy; or None if they are all to be sent."""
    shared = yield from passes.receiver(context, whole.ItemsPrice(copy), Index.of(copy.items, seed), length)
    if shared is None:
        return None
    landmarks = yield from survey.answer(context, shared.order)
    message = yield from context.link.listen()
    if not message.flag():
        return None
    places = read_positions(message, length - len(shared.order), length)
    with primed():
        fresh = read_strings(
            message, len(places), limits, _known(copy, shared) if len(places) else NO_STRINGS
        )
    kept = shared.positions[(yield from choice.receiver(context, copy.items, shared, landmarks))]
    sources = np.insert(kept, places - np.arange(len(places)), MISSING) if len(places) else kept
    return copy.items.merge(sources, fresh), sources


def _receive_columns(
    context: Context, copy: Ranking, items: Strings, header: Header, limits: Limits
) -> Steps[Ranking]:
    if header.is_plain:
        return Ranking(items)
    sources = Index.of(items).positions_in(index_of(copy))
    return (yield from values.receiver(context, copy, items, sources, _none_new(len(items)), header, limits))


def _added(ranking: Ranking, shared: SharedIndex, is_usual: bool) -> BitWriter:
    """The places and text of the new items. Clients that held the same version need the same message."""
    places, remembered = np.flatnonzero(~shared.is_common), _remembered(ranking) if is_usual else {}
    if (message := remembered.get(key := places.tobytes())) is None:
        write_positions(message := BitWriter(), places, len(ranking))
        write_strings(
            message, ranking.items.take(places), _known(ranking, shared) if len(places) else NO_STRINGS
        )
        if len(remembered) < _REMEMBERED and len(places) <= PRIMING_ITEMS:
            remembered[key] = message
    return message


@once
def _remembered(ranking: Ranking) -> dict[bytes, BitWriter]:
    return {}


def _known(ranking: Ranking, shared: SharedIndex) -> Strings:
    return ranking.items.take(shared.positions[:PRIMING_ITEMS])


def _none_new(length: int) -> Flags:
    return np.zeros(length, np.bool_)
