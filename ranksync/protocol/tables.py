"""The messages that sync a file's bytes as a table of cells: whole, by a delta, or by reconciling.

Whatever the format, and whether the copy is exact or cleaned, its bytes are synced here in the one way.
"""

from enum import IntEnum

from ranksync.model.document import EXACT, LONG_FILE, Document
from ranksync.model.ranking import once
from ranksync.model.table.guess import guess_table, has_records_in_lines
from ranksync.model.table.row_changes import RowChanges
from ranksync.model.table.table import Table, check_size
from ranksync.protocol import names
from ranksync.protocol.coding.cells import read_schema, read_table, table_bits, write_schema, write_table
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.delta import tables as deltas
from ranksync.protocol.delta.window import Window
from ranksync.protocol.reconcile import cells
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.strategies.base import Side
from ranksync.wire.bits import BitWriter
from ranksync.wire.link import Link, Steps


class _Method(IntEnum):
    DELTA = 0
    RECONCILE = 1
    WHOLE = 2
    DELTA_IN_WINDOW = 3


def whole(table: Table, codes: Codes) -> BitWriter:
    out = _opening(_Method.WHOLE, table)
    out.extend(_all_cells(table, codes))
    return out


def delta(old: bytes, new: Document, codes: Codes) -> BitWriter:
    """Raises `Mismatch` if the old version does not fit the new one's schema."""
    is_long = min(len(old), len(new.data)) >= LONG_FILE and has_records_in_lines(new.data)
    if is_long and (window := Window.around_change(old, new.data)):
        window.write(out := BitWriter.choice(_Method.DELTA_IN_WINDOW, len(_Method)))
        out.extend(deltas.encode(window.part(old, old), guess_table(window.part(new.data, old)), codes))
    else:
        out = BitWriter.choice(_Method.DELTA, len(_Method))
        out.extend(deltas.encode(old, new.table, codes))
    return out


def prepare_search(table: Table) -> float:
    """Do the work that all searches share. Returns about how many bits the whole table would take."""
    _ = table.index.key_ranks
    return table_bits(table)


def transmitter(link: Link, side: Side) -> Steps[str]:
    """Returns the name of the way that it took."""
    table, request = side.document.table, side.request
    link.speak().extend(_opening(_Method.RECONCILE, table))
    context = Context.announce(
        link, side.salt, request.low_feedback, further_commands=True, codes=Codes.of(request.peer)
    )
    if (yield from cells.transmitter(context, table, request.length == side.document.length)):
        return names.reconciled(request.low_feedback)
    link.speak().extend(_all_cells(table, context.codes))
    return names.WHOLE


def receiver(link: Link, side: Side, shape: int, codes: Codes) -> Steps[tuple[bytes, str, RowChanges | None]]:
    """The new bytes, the name of the way that they came, and what that showed of the rows."""
    message, copy, limits = (yield from link.listen()), side.document, side.limits
    method, name = message.bounded(len(_Method)), names.DELTA
    if method == _Method.DELTA_IN_WINDOW:
        window, old = Window.read(message), copy.data_as(shape)
        part, _ = deltas.decode(message, window.part(old, old), limits, codes)
        return window.whole(part.join(limits), old), name, None
    if method == _Method.DELTA:
        table, lineage = deltas.decode(message, copy.data_as(shape), limits, codes)
    else:
        schema, found = read_schema(message), None
        rows = check_size(message.exp_golomb(1 << 62), schema, limits)
        if method == _Method.RECONCILE:
            context = yield from Context.hear(
                link, side.request.low_feedback, further_commands=True, codes=codes
            )
            found = yield from cells.receiver(context, copy.data_as(shape), schema, rows, limits)
        name = names.reconciled(side.request.low_feedback) if found else names.WHOLE
        table, lineage = found or (read_table((yield from link.listen()), schema, rows, limits, codes), None)
        del found
    # Any other copy has been parsed already, for its digest.
    changes = RowChanges.of(lineage, limits, with_excerpt=copy.format is EXACT) if lineage else None
    del lineage  # the old table is freed before the new one is joined
    return table.join(limits), name, changes


def _all_cells(table: Table, codes: Codes) -> BitWriter:
    if codes not in (written := _written(table)):
        write_table(out := BitWriter(), table, codes)
        written[codes] = out
    return written[codes]


@once
def _written(table: Table) -> dict[Codes, BitWriter]:
    return {}


def _opening(method: _Method, table: Table) -> BitWriter:
    write_schema(out := BitWriter.choice(method, len(_Method)), table.schema)
    out.exp_golomb(len(table))
    return out
