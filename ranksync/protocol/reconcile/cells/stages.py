"""A table's reconciliation from start to end: which rows, in what order, which cells, and then the rest.

Membership and order are those of a bare list, on the rows' keys. The columns' summaries travel with the first
message of the order, so the client can ask about cells in the very message that closes it. New rows wait for
the last message, where all the other cells help to predict them.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranksync.arrays import MISSING, Flags, Ints, mask_of
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.table.columns import ColumnId, column_ids, expect_numbers, payloads_id, put
from ranksync.model.table.schema import Schema
from ranksync.model.table.table import Lineage, Table, fits_schema, key_texts
from ranksync.protocol.coding.cells.message import read_cells, table_bits, whole_column_bits, write_cells
from ranksync.protocol.coding.cells.sheet import Sheet
from ranksync.protocol.coding.coarse import read_low_bits, write_low_bits
from ranksync.protocol.coding.compressors import deflated_bits
from ranksync.protocol.coding.subsets import read_positions, write_positions
from ranksync.protocol.reconcile.cells.compared import ComparedCells
from ranksync.protocol.reconcile.cells.copy import CutCopy, Interlude
from ranksync.protocol.reconcile.cells.guesses import Guesser
from ranksync.protocol.reconcile.cells.mending import Mender
from ranksync.protocol.reconcile.cells.presort import MendedColumn, PresortReceiver, PresortTransmitter
from ranksync.protocol.reconcile.cells.requests import answer_requests
from ranksync.protocol.reconcile.cells.salvage import SalvageReceiver, SalvageTransmitter
from ranksync.protocol.reconcile.cells.summaries import Summaries, read_summaries, write_summaries
from ranksync.protocol.reconcile.context import Context, primed
from ranksync.protocol.reconcile.membership import passes
from ranksync.protocol.reconcile.order import choice, survey
from ranksync.wire.link import Steps

_CELL_ROUNDS = 3  # round trips that the cells are expected to take after the order


@dataclass(frozen=True)
class TablePrice:
    """What a table costs to send whole. The search for its rows gives up if it would cost more."""

    length: int
    bits: float

    def is_beaten_by(self, bits: float, *, clearly: bool = False) -> bool:
        return bits < self.bits


def transmitter(
    context: Context, table: Table, may_be_equal: bool, whole_bits: float = math.inf
) -> Steps[bool]:
    """Returns False if the whole is cheaper, which the caller must then write.

    `whole_bits` is its price, if there is a better code for it than `write_table`.
    """
    link, price = context.link, TablePrice(len(table), min(table_bits(table), whole_bits))
    context.rounds_to_come = _CELL_ROUNDS
    presort = PresortTransmitter(context, table)
    settled = yield from passes.MembershipTransmitter(context, price, table.index, None).run(
        may_be_equal=may_be_equal
    )
    if settled is None:
        return False
    shared, order_bits = settled.shared, 0.0
    common = np.flatnonzero(shared.is_common)
    share = len(common) / len(table)

    def pays(bits: float) -> bool:
        nonlocal order_bits
        order_bits = bits
        return bits < share * price.bits

    others = yield from presort.run(settled, pays)
    ordering = choice.OrderTransmitter(context, key_texts(table.key_columns[0]), others.shared)
    paid = yield from ordering.choose(others.summary, pays)
    link.speak().flag(paid)
    if not paid:
        return False
    write_positions(link.speak(), np.flatnonzero(~shared.is_common), len(table))
    columns = {column: column.of(table.fields) for column in _other_columns(table.schema)}
    if len(common) < len(table):
        columns = {column: cells.take(common) for column, cells in columns.items()}
    bits = {column: share * whole_column_bits(table)[column] for column in columns}
    compared = write_summaries(link.speak(), columns, bits, context.draw(), context.spent, order_bits)
    salvage = SalvageTransmitter(context, table, shared.is_common, list(compared))
    cells = ComparedCells(len(common), compared)
    presort.write_loose_rows(link.speak())
    yield from ordering.send()
    if cells.columns:
        yield from salvage.hear_tags(link)
        yield from answer_requests(context, cells)
    for column, precision, rows in cells.coarse_rows():
        write_low_bits(link.speak(), expect_numbers(columns[column])[rows], precision)
    salvage.write_matches(link.speak(), wanted := _wanted(table.schema, cells, common, len(table)))
    write_cells(link.speak(), Sheet(table.fields, wanted), context.codes)
    return True


def receiver(
    context: Context,
    copy: bytes,
    schema: Schema,
    rows: int,
    limits: Limits,
    interlude: Interlude | None = None,
) -> Steps[tuple[Table, Lineage | None] | None]:
    """The new table, and its lineage if the copy fits the schema field for field.

    Returns None if the server sends the whole table instead. The caller must then read it, with `read_table`.
    Large arrays are deleted as soon as they are done with, which lowers the peak of memory.
    """
    context.rounds_to_come = _CELL_ROUNDS
    mine = CutCopy(copy, schema)
    context.interlude = interlude(mine) if interlude else None
    found = yield from _find_rows(context, mine, rows, salvage := SalvageReceiver())
    copy, cut, keys, key_shift = mine.data, mine.cut, mine.keys, mine.key_shift
    del mine
    if found is None:
        return None
    common, origins, summaries, mended = found
    guesses = Guesser(cut, schema, origins, common).guess_columns(summaries.columns, key_shift)
    if mended:
        mended.improve(guesses, summaries)
    old = Table.of(cut, schema) if fits_schema(copy, cut, schema) else None
    del cut, mended
    cells = ComparedCells(len(common), {column: guesses[column].cells for column in sorted(guesses)})
    if guesses:
        salvage.send_tags(context.link)
        yield from Mender(context, cells, summaries, guesses, limits).run()
    del guesses
    message = yield from context.link.listen()
    wanted = _wanted(schema, cells, common, rows)
    for column, precision, at in cells.coarse_rows():
        low_bits = read_low_bits(message, cells.numbers(column)[at], precision)
        cells.columns[column] = put(cells.columns[column], at, low_bits)
    known, fields = cells.columns, Table.blank(schema, rows).fields
    known |= {payloads_id(field): key.take(origins) for field, key in zip(schema.key, keys, strict=True)}
    for column in list(known):
        column.store(fields, put(column.of(fields), common, known.pop(column)))
    salvage.read_matches(message, fields, wanted, limits)
    sources = np.full(rows, MISSING)
    sources[common] = origins
    del found, common, origins, keys
    with primed():
        new = Table(schema, read_cells(message, Sheet(fields, wanted), limits, context.codes))
    return new, None if old is None else Lineage(old, new, sources)


class _Rows(NamedTuple):
    common: Ints
    """Where the common rows stand now."""
    origins: Ints
    """Where each stood."""
    summaries: Summaries
    mended: MendedColumn | None


def _find_rows(context: Context, copy: CutCopy, rows: int, salvage: SalvageReceiver) -> Steps[_Rows | None]:
    price, schema = TablePrice(copy.cut.rows, deflated_bits(copy.data)), copy.schema
    presort = PresortReceiver(context, copy, rows, (yield from context.link.listen()))
    shared = yield from passes.receiver(context, price, copy.index, rows, tells_length=True)
    if shared is None:
        return None
    others = yield from presort.run(shared)
    landmarks = yield from survey.answer(context, others.order)
    message = yield from context.link.listen()
    if not message.flag():
        return None
    if not (count := len(shared.order)):
        raise ProtocolError("the server orders rows that the two ends do not share")
    new = read_positions(message, rows - count, rows)
    summaries = read_summaries(message, _other_columns(schema), schema, count, context.draw())
    salvage.read_probes(context, message, copy, shared.positions, new, summaries)
    presort.read_loose_rows(message)
    order, mended = presort.merge(
        (yield from choice.receiver(context, key_texts(copy.keys[0]), others, landmarks))
    )
    return _Rows(np.flatnonzero(~mask_of(new, rows)), shared.positions[order], summaries, mended)


def _other_columns(schema: Schema) -> list[ColumnId]:
    """All but the key's payloads, which the two ends share once they agree on the rows."""
    keys = set(map(payloads_id, schema.key))
    return [column for column in column_ids(len(schema.styles)) if column not in keys]


def _wanted(schema: Schema, cells: ComparedCells, common: Ints, rows: int) -> dict[ColumnId, Flags]:
    """The cells of the last message: new rows, columns that are not compared, and reported cells."""
    is_new = ~mask_of(common, rows)
    wanted = dict.fromkeys(column_ids(len(schema.styles)), is_new)
    for column in _other_columns(schema):
        if column not in cells.columns:
            wanted[column] = np.ones(rows, np.bool_)
        elif column in cells.reported:
            wanted[column] = is_new | mask_of(common[cells.reported[column]], rows)
    return wanted
