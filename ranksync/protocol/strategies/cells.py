"""The strategy that syncs a document as a table. `protocol/tables.py` has its messages."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from ranksync.errors import LimitError, Mismatch
from ranksync.lazy import LazyModule
from ranksync.model.document import Document
from ranksync.protocol import names
from ranksync.protocol.coding.codes import FURTHER_CELLS, Codes
from ranksync.protocol.strategies.base import OnBytes, Outcome, Reply, Side
from ranksync.protocol.strategies.fitness import SMALL_FILE, has_cells, has_schema
from ranksync.wire.link import Link, Steps
from ranksync.wire.peer import Peer

if TYPE_CHECKING:
    from ranksync.protocol import tables
    from ranksync.protocol.coding import compressors
else:
    tables, compressors = (
        LazyModule(f"ranksync.protocol.{name}") for name in ("tables", "coding.compressors")
    )

_BYTES_A_CELL = 8  # about; a cell takes as much work as an item of a bare list
_CLEAR_WIN = 0.8  # of the deflated file; a whole table that takes less is not raced against the list's codes
_SMALL_DELTA = 0.5  # of the deflated file; a delta that takes less is not raced against the whole
_WORTH_SEARCHING = 8 * 200  # bits; a table that costs less whole cannot pay for the round trips of a search


class Cells(OnBytes):
    def __init__(self, *, has_further_codes: bool) -> None:
        """The second release lacks those codes."""
        self.number = FURTHER_CELLS if has_further_codes else 7
        self._read_as = Codes.FURTHER if has_further_codes else Codes.RELEASED

    def suits(self, peer: Peer) -> bool:
        return super().suits(peer) and min(Codes.of(peer), Codes.FURTHER) is self._read_as

    def propose(self, new: Document, old: Document | None, rival: Reply | None, peer: Peer) -> Reply | None:
        codes = Codes.of(peer)
        if not (has_cells(new) if codes is Codes.RELEASED else has_schema(new)):
            return None
        if old is None and (rival or tables.prepare_search(new.table) >= _WORTH_SEARCHING):
            return None
        is_large, deflated_bits = len(new.data) > SMALL_FILE, compressors.deflated_bits(new.data)
        if old is None or old.is_missing:
            message = tables.whole(new.table, codes)
            return Reply(self, message, names.WHOLE, is_large and len(message) <= _CLEAR_WIN * deflated_bits)
        replies = []
        with suppress(Mismatch):
            message = tables.delta(old.data_as(new.shape), new, codes)
            if len(message) <= _SMALL_DELTA * deflated_bits:
                return Reply(self, message, names.DELTA, is_large)
            replies.append(Reply(self, message, names.DELTA))
        replies.append(Reply(self, tables.whole(new.table, codes), names.WHOLE))
        return min(replies, key=lambda reply: len(reply.message))

    def applies(self, side: Side) -> bool:
        return side.request.length > 0 and has_cells(side.document)

    def weight(self, document: Document) -> int:
        return len(document.data) // _BYTES_A_CELL if has_cells(document) else 0

    def send(self, link: Link, side: Side) -> Steps[str]:
        return tables.transmitter(link, side)

    def receive(self, link: Link, side: Side, opening: int) -> Steps[Outcome]:
        try:
            data, name, rows = yield from tables.receiver(link, side, opening, self._read_as)
        except LimitError as error:  # cells take more room than the ranking, which a later try may yet fit
            raise Mismatch(str(error)) from None
        return self.outcome(side, data, opening, name)._replace(rows=rows)
