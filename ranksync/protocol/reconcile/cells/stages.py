"""A table's reconciliation from start to end: which rows, in what order, which cells, and then the rest.

Membership and order are those of a bare list, on the rows' keys. The columns' summaries travel with the first
message of the order, so the client can ask about cells in the very message that closes it. New rows wait for
the last message, where all the other cells help to predict them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Flags, Ints, mask_of
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.table.columns import Column, put
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.schema import Schema, TextStyle
from ranksync.model.table.table import Table, blank_columns, key_texts, row_index
from ranksync.protocol.coding.cells import Sheet, read_cells, write_cells
from ranksync.protocol.coding.cells.sheet import expect_numbers
from ranksync.protocol.coding.coarse import read_low_bits, write_low_bits
from ranksync.protocol.coding.compressors import deflated_bits
from ranksync.protocol.coding.subsets import read_positions, write_positions
from ranksync.protocol.reconcile.cells.compared import Compared
from ranksync.protocol.reconcile.cells.guesses import Guess, Guesser, guess_key_shift
from ranksync.protocol.reconcile.cells.mending import Mender
from ranksync.protocol.reconcile.cells.requests import answer_requests
from ranksync.protocol.reconcile.cells.summaries import Summaries, read_summaries, write_summaries
from ranksync.protocol.reconcile.context import Context, primed
from ranksync.protocol.reconcile.membership import passes
from ranksync.protocol.reconcile.order import choice, survey
from ranksync.wire.link import Steps

_CELL_ROUNDS = 3  # round trips that the cells are expected to take after the order


@dataclass(frozen=True)
class TablePrice:
    """The `Price` of a table's rows."""

    length: int
    bits: float

    def is_beaten_by(self, bits: float, *, clearly: bool = False) -> bool:
        return bits < self.bits


def transmitter(context: Context, table: Table, column_bits: list[float], may_be_equal: bool) -> Steps[bool]:
    """`column_bits` is what each column costs to send. Returns False, with the turn, if that is cheaper."""
    link, price = context.link, TablePrice(len(table), sum(column_bits))
    context.rounds_to_come = _CELL_ROUNDS
    settled = yield from passes.Transmitter(context, price, table.index, None).run(may_be_equal=may_be_equal)
    if settled is None:
        return False
    shared, order_bits = settled.shared, 0.0
    common = np.flatnonzero(shared.is_common)
    share = len(common) / len(table)

    def pays(bits: float) -> bool:
        nonlocal order_bits
        order_bits = bits
        return bits < share * price.bits

    ordering = choice.Transmitter(context, key_texts(table.columns[2 * table.schema.key[0] + 1]), shared)
    paid = yield from ordering.choose(settled.summary, pays)
    link.speak().flag(paid)
    if not paid:
        return False
    write_positions(link.speak(), np.flatnonzero(~shared.is_common), len(table))
    columns = {number: table.columns[number] for number in _other_columns(table.schema)}
    if len(common) < len(table):
        columns = {number: column.take(common) for number, column in columns.items()}
    bits = {number: share * column_bits[number] for number in columns}
    cells = Compared(
        len(common), write_summaries(link.speak(), columns, bits, context.draw(), context.spent, order_bits)
    )
    yield from ordering.send()
    if cells.columns:
        yield from answer_requests(context, cells)
    for number, precision, rows in cells.coarse_rows():
        write_low_bits(link.speak(), expect_numbers(columns[number])[rows], precision)
    write_cells(link.speak(), Sheet(table.columns, _wanted(table.schema, cells, common, len(table))))
    return True


def receiver(
    context: Context, copy: Callable[[], bytes], schema: Schema, rows: int, limits: Limits
) -> Steps[Table | None]:
    """Returns None if the whole table follows. Each stage's arrays end with it, to save memory."""
    context.rounds_to_come = _CELL_ROUNDS
    if (guessed := (yield from _guess_cells(context, copy, schema, rows, limits))) is None:
        return None
    common, known, mender = guessed
    del guessed
    if mender.cells.columns:
        yield from mender.run()
    message = yield from context.link.listen()
    wanted, known = _wanted(schema, mender.cells, common, rows), mender.cells.columns | known
    for number, precision, at in mender.cells.coarse_rows():
        low_bits = read_low_bits(message, mender.cells.numbers(number)[at], precision)
        known[number] = put(known[number], at, low_bits)
    del mender
    columns = blank_columns(schema, rows)
    for number in list(known):
        columns[number] = put(columns[number], common, known.pop(number))
    with primed():
        return Table(schema, read_cells(message, Sheet(columns, wanted), limits))


class _Guessed(NamedTuple):
    common: Ints
    """Where the rows that both ends have stand in the new table."""
    keys: dict[int, Column]
    """Their keys' columns, in that order."""
    mender: Mender


def _guess_cells(
    context: Context, copy: Callable[[], bytes], schema: Schema, rows: int, limits: Limits
) -> Steps[_Guessed | None]:
    fields = CutFile(data := copy(), schema, is_copy=True)
    keys = fields.key_columns(schema, key_shift := guess_key_shift(fields, schema))
    price, kept = TablePrice(fields.rows, deflated_bits(data)), None if fields.is_long else fields
    del fields, data
    if (found := (yield from _find_rows(context, keys, price, schema, rows))) is None:
        return None
    common, sources, summaries = found
    fields = CutFile(copy(), schema, is_copy=True) if kept is None else kept
    in_order = {2 * field + 1: keys.pop(0).take(sources) for field in schema.key}
    guesser, guesses = Guesser(fields, schema, key_shift, sources, common), dict[int, Guess]()
    for field in range(len(schema.styles)):
        guesses |= guesser.guess_field(field, summaries.columns)
    return _Guessed(common, in_order, Mender(context, summaries, guesses, len(common), limits))


def _find_rows(
    context: Context, keys: list[Column], price: TablePrice, schema: Schema, rows: int
) -> Steps[tuple[Ints, Ints, Summaries] | None]:
    """Where the common rows stand now, where each stood, and the summaries that come with their order."""
    shared = yield from passes.receiver(context, price, row_index(keys), rows, tells_length=True)
    if shared is None:
        return None
    landmarks = yield from survey.answer(context, shared.order)
    message = yield from context.link.listen()
    if not message.flag():
        return None
    if not (count := len(shared.order)):
        raise ProtocolError("the server orders rows that the two ends do not share")
    new = read_positions(message, rows - count, rows)
    are_text = {n: not n % 2 or isinstance(schema.styles[n // 2], TextStyle) for n in _other_columns(schema)}
    summaries = read_summaries(message, are_text, count, context.draw())
    order = yield from choice.receiver(context, key_texts(keys[0]), shared, landmarks)
    return np.flatnonzero(~mask_of(new, rows)), shared.positions[order], summaries


def _other_columns(schema: Schema) -> list[int]:
    return [
        number for number in range(2 * len(schema.styles)) if not (number % 2 and number // 2 in schema.key)
    ]


def _wanted(schema: Schema, cells: Compared, common: Ints, rows: int) -> list[Flags]:
    """The cells of the last message: new rows, columns that are not compared, and reported cells."""
    is_new = ~mask_of(common, rows)
    wanted = [is_new] * (2 * len(schema.styles))
    for number in _other_columns(schema):
        if number not in cells.columns:
            wanted[number] = np.ones(rows, np.bool_)
        elif number in cells.reported:
            wanted[number] = is_new | mask_of(common[cells.reported[number]], rows)
    return wanted
