"""The strategy that syncs a document as a table. `protocol/tables.py` has its messages."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

from ranksync.errors import LimitError, Mismatch, ProtocolError
from ranksync.lazy import LazyModule
from ranksync.model.document import Document
from ranksync.model.ranking import once
from ranksync.protocol import names
from ranksync.protocol.strategies.base import Outcome, Reply, Side, Strategy
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps

if TYPE_CHECKING:
    from ranksync.model.table import guess
    from ranksync.protocol import tables
    from ranksync.protocol.coding import compressors
else:
    guess, tables, compressors = (
        LazyModule(f"ranksync.{name}")
        for name in ("model.table.guess", "protocol.tables", "protocol.coding.compressors")
    )

_MOST_SHAPE = (1 << 64) - 2
_BYTES_A_CELL = 8  # about; a cell takes as much work as an item of a bare list
_SMALL_FILE = 1 << 16  # bytes; on so few, every code is tried
_CLEAR_WIN = 0.8  # of the deflated file; a whole table that takes less is not raced against the list's codes
_SMALL_DELTA = 0.5  # of the deflated file; a delta that takes less is not raced against the whole
_WORTH_SEARCHING = 8 * 200  # bits; a table that costs less whole cannot pay for the round trips of a search


@once
def has_cells(document: Document) -> bool:
    """A bare list and an empty file have none to gain from."""
    return bool(document.data) and not (document.is_plain and guess.is_bare_list(document.data))


class Cells(Strategy[int]):
    """Its opening is the shape in which the receiver is to parse the bytes."""

    number = 7

    def propose(self, new: Document, old: Document | None, rival: Reply | None) -> Reply | None:
        if not has_cells(new) or (old is None and tables.prepare_search(new.table) >= _WORTH_SEARCHING):
            return None
        is_large, deflated_bits = len(new.data) > _SMALL_FILE, compressors.deflated_bits(new.data)
        if old is None or old.is_missing:
            message = tables.whole(new.table)
            return Reply(self, message, names.WHOLE, is_large and len(message) <= _CLEAR_WIN * deflated_bits)
        replies = []
        with suppress(Mismatch):
            replies.append(Reply(self, message := tables.delta(old.data_as(new.shape), new), names.DELTA))
            if len(message) <= _SMALL_DELTA * deflated_bits:
                return Reply(self, message, names.DELTA, is_large)
        replies.append(Reply(self, tables.whole(new.table), names.WHOLE))
        return min(replies, key=lambda reply: len(reply.message))

    def applies(self, side: Side) -> bool:
        return side.request.length > 0 and has_cells(side.document)

    def weight(self, document: Document) -> int:
        return len(document.data) // _BYTES_A_CELL if has_cells(document) else 0

    def write_opening(self, out: BitWriter, side: Side) -> None:
        out.flag(is_other := side.document.shape != side.request.shape)
        if is_other:
            out.exp_golomb(side.document.shape)

    def read_opening(self, message: BitReader, side: Side) -> int:
        return message.exp_golomb(_MOST_SHAPE) if message.flag() else side.request.shape

    def send(self, link: Link, side: Side) -> Steps[str]:
        return tables.transmitter(link, side)

    def receive(self, link: Link, side: Side, opening: int) -> Steps[Outcome]:
        try:
            data, name, rows = yield from tables.receiver(link, side, opening)
        except LimitError as error:  # cells take more room than the ranking, which a later try may yet fit
            raise Mismatch(str(error)) from None
        document = Document(side.document.format, data, opening)
        try:
            document.check_limits(side.limits)
        except ProtocolError as error:  # a short check may pass by chance, and leave bytes that do not parse
            raise Mismatch(str(error)) from None
        return Outcome(side.document, document, name, rows=rows)
