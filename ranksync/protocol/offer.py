"""What a server works out before an exchange begins, once for all clients in the same position."""

from contextlib import suppress
from dataclasses import dataclass

from ranksync.errors import Mismatch
from ranksync.model.keys import index_of
from ranksync.model.ranking import Ranking
from ranksync.protocol import delta, names, whole
from ranksync.protocol.coding.cells import table_bits
from ranksync.protocol.tables import Prepared
from ranksync.wire.bits import BitWriter

_SMALL_FILE = 1 << 16  # bytes; on so few, every code is tried
_CLEAR_WIN = 0.8  # of the deflated file; cells that take less are not raced against the list's codes
_SMALL_DELTA = 0.5  # of the deflated file; a delta that takes less is not raced against the whole
_WORTH_SEARCHING = 8 * 200  # bits; a table that costs less whole cannot pay for the round trips of a search


@dataclass(frozen=True)
class Reply:
    """A message that is all that the copy needs."""

    message: BitWriter
    name: str
    in_cells: bool


@dataclass(frozen=True)
class Offer:
    reply: Reply | None = None
    table: Prepared | None = None
    """The ranking as cells, if the client knows them and it is more than a bare list."""


def for_known_copy(old: Ranking, new: Ranking, table: Prepared | None) -> Offer:
    """The cheapest delta. A schema that fits badly so costs no more than having none."""
    replies = []
    if table is not None:
        with suppress(Mismatch):
            replies.append(Reply(table.delta(old), names.DELTA, in_cells=True))
        is_large = not replies or len(replies[0].message) > _SMALL_DELTA * table.content.deflated_bits
        if is_large:
            replies.append(Reply(table.whole(), names.WHOLE, in_cells=True))
        if not is_large and len(table.content.data) > _SMALL_FILE:
            return Offer(replies[0], table)
    replies.append(Reply(delta.encode(old, new), names.DELTA, in_cells=False))
    return Offer(min(replies, key=lambda reply: len(reply.message)), table)


def for_empty_copy(ranking: Ranking, table: Prepared | None) -> Offer:
    if table is None:
        return Offer()
    message = table.whole()
    if len(table.content.data) <= _SMALL_FILE or len(message) > _CLEAR_WIN * table.content.deflated_bits:
        whole.write(plain := BitWriter(), ranking)
        if len(plain) <= len(message):
            return Offer(Reply(plain, names.WHOLE, in_cells=False), table)
    return Offer(Reply(message, names.WHOLE, in_cells=True), table)


def for_unknown_copy(ranking: Ranking, table: Prepared | None) -> Offer:
    if table is None:
        _ = index_of(ranking).key_ranks, whole.estimated_items_bits(ranking)
        return Offer()
    if table_bits(table.content.table) < _WORTH_SEARCHING:
        return for_empty_copy(ranking, table)
    _ = table.content.table.index.key_ranks
    return Offer(table=table)
