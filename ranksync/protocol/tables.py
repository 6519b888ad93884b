"""Syncing a file's bytes as a table of cells: whole, by a delta, or by reconciling.

Whatever the format, and whether the copy is exact or cleaned, the store says which bytes the copy should
hold, and they are synced here in the one way. The session then checks the digest of what they parse to.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

from ranksync.limits import Limits
from ranksync.model.ranking import Ranking, TextCodec, once
from ranksync.model.table.guess import guess_table, has_records_in_lines, is_bare_list
from ranksync.model.table.table import Table, check_size
from ranksync.protocol import names
from ranksync.protocol.coding.cells import read_table, write_table
from ranksync.protocol.coding.cells.schemas import read_schema, write_schema
from ranksync.protocol.coding.compressors import deflated_bits
from ranksync.protocol.delta import tables as deltas
from ranksync.protocol.delta.window import Window
from ranksync.protocol.reconcile import cells
from ranksync.protocol.reconcile.context import Context
from ranksync.wire.bits import BitWriter
from ranksync.wire.link import Link, Steps

LONG_FILE = 1 << 22
"""Bytes from which cutting a file into cells takes a tenth of a second or more."""

_BYTES_A_CELL = 8


TextOfShape: TypeAlias = Callable[[int], TextCodec]


class _Method(IntEnum):
    DELTA = 0
    RECONCILE = 1
    WHOLE = 2
    DELTA_IN_WINDOW = 3


class Content:
    """A file's bytes as a table, and the work on it that all clients share. Each part waits to be needed."""

    def __init__(self, data: bytes) -> None:
        self.data = data

    @property
    @once
    def deflated_bits(self) -> float:
        return deflated_bits(self.data)

    @property
    @once
    def is_bare_list(self) -> bool:
        return is_bare_list(self.data)

    @property
    @once
    def table(self) -> Table:
        return guess_table(self.data)

    @property
    @once
    def cells(self) -> BitWriter:
        write_table(out := BitWriter(), self.table)
        return out


@dataclass(frozen=True, eq=False)
class Prepared:
    """One view of a ranking as a table."""

    content: Content
    text: TextCodec
    shape: int

    @classmethod
    def of(
        cls, ranking: Ranking, text: TextCodec, shape: int, likely: Content | None = None
    ) -> Prepared | None:
        """None for a bare list or an empty file, which have no cells to gain from.

        The work on `likely` is shared if the view has the same bytes.
        """
        data = text.render(ranking)
        content = likely if likely and likely.data == data else Content(data)
        return None if not data or (ranking.is_plain and content.is_bare_list) else cls(content, text, shape)

    @property
    def weight(self) -> int:
        """The items of a bare list that takes about as much time and memory."""
        return len(self.content.data) // _BYTES_A_CELL

    def whole(self) -> BitWriter:
        out = self._opening(_Method.WHOLE)
        out.extend(self.content.cells)
        return out

    def delta(self, copy: Ranking) -> BitWriter:
        """Raises `Mismatch` if the old version does not fit this one's schema."""
        old, new = self.text.render(copy), self.content.data
        is_long = min(len(old), len(new)) >= LONG_FILE and has_records_in_lines(new)
        if is_long and (window := Window.around_change(old, new)):
            window.write(out := BitWriter.choice(_Method.DELTA_IN_WINDOW, len(_Method)))
            out.extend(deltas.encode(window.part(old, old), guess_table(window.part(new, old))))
        else:
            out = BitWriter.choice(_Method.DELTA, len(_Method))
            out.extend(deltas.encode(old, self.content.table))
        return out

    def reconcile(self, link: Link, salt: int, low_feedback: bool, may_be_equal: bool) -> Steps[str]:
        """`may_be_equal` says that the copy is as long as the ranking. Returns the name of the outcome."""
        link.speak().extend(self._opening(_Method.RECONCILE))
        context, content = Context.announce(link, salt, low_feedback, further_commands=True), self.content
        if (yield from cells.transmitter(context, content.table, may_be_equal)):
            return names.reconciled(low_feedback)
        link.speak().extend(content.cells)
        return names.WHOLE

    def _opening(self, method: _Method) -> BitWriter:
        write_schema(out := BitWriter.choice(method, len(_Method)), self.content.table.schema)
        out.exp_golomb(len(self.content.table))
        return out


def receiver(
    link: Link, copy: Callable[[], bytes], low_feedback: bool, limits: Limits
) -> Steps[tuple[bytes, str]]:
    """The new bytes, and the name of the strategy that gave them."""
    message = yield from link.listen()
    method = message.bounded(len(_Method))
    if method == _Method.DELTA:
        return deltas.decode(message, copy(), limits)[0].join(limits), names.DELTA
    if method == _Method.DELTA_IN_WINDOW:
        window, old = Window.read(message), copy()
        part = deltas.decode(message, window.part(old, old), limits)[0].join(limits)
        return window.whole(part, old), names.DELTA
    schema = read_schema(message)
    rows = check_size(message.exp_golomb(1 << 62), schema, limits)
    if method == _Method.RECONCILE:
        context = yield from Context.hear(link, low_feedback, further_commands=True)
        if found := (yield from cells.receiver(context, copy(), schema, rows, limits)):
            return found[0].join(limits), names.reconciled(low_feedback)
    return read_table((yield from link.listen()), schema, rows, limits).join(limits), names.WHOLE
