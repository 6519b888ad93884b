"""The edits from one file to another, cell by cell, in one message.

Both ends cut the old file by the new one's schema. The message says which rows went and came, then the order
of those that stayed, their cells, and last the cells of the new rows. Where the file is sorted by a column,
that column may go before the order, which then follows from it but for its ties.
"""

from dataclasses import replace

import numpy as np

from ranksync.arrays import MISSING, Flags, Ints, inverse, mask_of
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, cell_keys, put
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.guess.row_keys import guess_keys
from ranksync.model.table.schema import Schema
from ranksync.model.table.table import (
    Table,
    blank_columns,
    check_size,
    key_texts,
    row_index,
    sorted_by,
)
from ranksync.protocol.coding.cells import Baseline, Sheet, column_bits, read_cells, write_cells
from ranksync.protocol.coding.cells.schemas import read_schema, write_schema
from ranksync.protocol.coding.cells.sheet import expect_numbers
from ranksync.protocol.coding.numbers import read_numbers, unzigzag, write_numbers, zigzag
from ranksync.protocol.coding.subsets import read_positions, read_subset, write_positions, write_subset
from ranksync.protocol.delta.order import read_order, write_order
from ranksync.protocol.delta.sorted_order import SortedRows
from ranksync.wire.bits import BitReader, BitWriter

_FAIR_MATCH = 0.5  # of the rows; a key that finds so many in the old version is kept without trying others
_FAR_BETTER = 2  # times the rows that a later key must find, since one that is a rank in disguise finds all
_SHIFTS = 12  # fields by which a column is looked for on either side, if it is not where its neighbour was
_GLANCE = 64  # rows on which columns are compared
_SORTED_FROM = 64  # bits of order; on fewer, sending a column first cannot pay for naming it


def encode(old: bytes, new: Table) -> BitWriter:
    """Raises `Mismatch` if the old file cannot be cut by the new one's schema."""
    fields = CutFile(old, new.schema, is_copy=True)
    new, shift, sources = _match_rows(fields, new)
    kept = np.flatnonzero(sources != MISSING)
    shifts = _match_fields(fields, new, kept, sources[kept], shift)
    before, out = _old_columns(fields, new.schema, shifts), BitWriter()
    write_schema(out, new.schema)
    _write_shifts(out, shifts)
    is_kept = mask_of(sources[kept], fields.rows)
    out.signed(len(new) - fields.rows)
    out.exp_golomb(min(len(new), fields.rows) - len(kept))
    write_positions(out, np.flatnonzero(~is_kept), fields.rows)
    write_positions(out, np.flatnonzero(sources == MISSING), len(new))
    if len(kept):
        stayed = [column.take(kept) for column in new.columns]
        first = _write_order(out, new.schema, before, stayed, sources[kept])
        write_cells(out, Sheet(stayed, _wanted(stayed, first), kept, Baseline(before, sources[kept])))
    write_cells(out, Sheet(new.columns, [sources == MISSING] * len(new.columns)))
    return out


def decode(message: BitReader, old: bytes, limits: Limits) -> Table:
    schema = read_schema(message)
    fields = CutFile(old, schema, is_copy=True)
    before = _old_columns(fields, schema, _read_shifts(message, len(schema.styles), len(fields)))
    length = check_size(fields.rows + message.signed(1 << 62), schema, limits)
    common = min(length, fields.rows) - message.exp_golomb(min(length, fields.rows))
    origins = np.flatnonzero(
        ~mask_of(read_positions(message, fields.rows - common, fields.rows), fields.rows)
    )
    is_new = mask_of(read_positions(message, length - common, length), length)
    columns, kept = blank_columns(schema, length), np.flatnonzero(~is_new)
    if common:
        stayed = blank_columns(schema, common)
        sources, first = _read_order(message, schema, before, stayed, origins, limits)
        stayed = read_cells(
            message, Sheet(stayed, _wanted(stayed, first), kept, Baseline(before, sources)), limits
        )
        columns = [put(column, kept, cells) for column, cells in zip(columns, stayed, strict=True)]
    return Table(schema, read_cells(message, Sheet(columns, [is_new] * len(columns)), limits))


def _wanted(columns: list[Column], sent_field: int | None) -> list[Flags]:
    rows = len(columns[0])
    return [np.full(rows, column // 2 != sent_field) for column in range(len(columns))]


def _match_rows(fields: CutFile, new: Table) -> tuple[Table, int, Ints]:
    """The table under the key that finds the most rows, how far that key's fields have shifted, and the old
    position of each row."""
    best = new, 0, np.full(len(new), MISSING)
    for key in [new.schema.key, *guess_keys(new.columns, new.schema.styles)]:
        table = new if key == new.schema.key else Table(replace(new.schema, key=key), new.columns)
        for shift in fields.key_shifts(table.schema) if fields.rows else ():
            sources = table.index.positions_in(row_index(fields.key_columns(table.schema, shift)))
            if np.count_nonzero(sources != MISSING) > _FAR_BETTER * np.count_nonzero(best[2] != MISSING):
                best = table, shift, sources
        if np.count_nonzero(best[2] != MISSING) >= _FAIR_MATCH * min(len(new), fields.rows):
            break
    return best


def _match_fields(fields: CutFile, new: Table, kept: Ints, sources: Ints, key_shift: int) -> Ints:
    """For each field, how far to the right its old self stands. Columns come and go in spreadsheets."""
    step = len(kept) // _GLANCE + 1
    kept, sources, shifts, shift = kept[::step], sources[::step], [], 0

    def likeness(field: int, shift: int) -> float:
        old = fields.read(field + shift, new.schema.styles[field])
        pairs = zip(old, new.columns[2 * field : 2 * field + 2], strict=True)
        same = [cell_keys(before)[sources] == cell_keys(after)[kept] for before, after in pairs]
        return float((same[0] & same[1]).sum() + same[0].sum() / 8) / max(len(kept), 1)

    for field in range(len(new.schema.styles)):
        shift = key_shift if field in new.schema.key else min(max(shift, -field), len(fields) - 1 - field)
        if fields.surplus and (here := likeness(field, shift)) < 1 / 2:
            options = [
                each for each in range(shift - _SHIFTS, shift + _SHIFTS) if 0 <= field + each < len(fields)
            ]
            best = max(options, key=lambda each: (likeness(field, each), -abs(each - shift)))
            shift = best if likeness(field, best) > here + 1 / 8 else shift
        shifts.append(shift)
    return np.array(shifts)


def _write_shifts(out: BitWriter, shifts: Ints) -> None:
    steps = np.diff(shifts, prepend=0)
    write_subset(out, np.flatnonzero(steps), len(steps))
    write_numbers(out, zigzag(steps[steps != 0]) - 1)


def _read_shifts(message: BitReader, count: int, old_count: int) -> Ints:
    steps, at = np.zeros(count, np.int64), read_subset(message, count)
    steps[at] = unzigzag(read_numbers(message, len(at), 2 * (count + old_count)) + 1)
    places = np.cumsum(steps) + np.arange(count)
    if places.min() < 0 or places.max() >= old_count:
        raise ProtocolError("the peer names a column that does not exist")
    return np.cumsum(steps)


def _old_columns(fields: CutFile, schema: Schema, shifts: Ints) -> list[Column]:
    pairs = zip(schema.styles, shifts.tolist(), strict=True)
    return [
        column for field, (style, shift) in enumerate(pairs) for column in fields.read(field + shift, style)
    ]


def _sheet_of(pair: list[Column], field: int, before: list[Column], sources: Ints) -> Sheet:
    """One field alone."""
    baseline = Baseline(before[2 * field : 2 * field + 2], sources)
    return Sheet(pair, [np.ones(len(sources), np.bool_)] * 2, None, baseline)


def _sorted_rows(pair: list[Column], descending: bool, keys: Strings, origins: Ints) -> SortedRows:
    assert isinstance(pair[0], Strings)
    return SortedRows(pair[0], expect_numbers(pair[1]), descending, keys, origins)


def _write_order(
    out: BitWriter, schema: Schema, before: list[Column], stayed: list[Column], sources: Ints
) -> int | None:
    """Returns the field that went before the order, if one did."""
    origins, keys = np.sort(sources), key_texts(before[2 * schema.key[0] + 1])
    order = np.searchsorted(origins, sources)
    write_order(best := BitWriter.choice(False, 2), order, keys, origins)
    first, most_saved, plain = None, 0.0, len(best)
    for field, descending in sorted_by(stayed) if plain >= _SORTED_FROM else ():
        pair, code = stayed[2 * field : 2 * field + 2], BitWriter.choice(True, 2)
        in_old_order = [column.take(inverse(order)) for column in pair]
        code.bounded(field, len(schema.styles))
        code.flag(descending)
        write_cells(code, _sheet_of(in_old_order, field, before, origins))
        _sorted_rows(in_old_order, descending, keys, origins).write(code, order)
        if (
            saved := plain + sum(column_bits(_sheet_of(pair, field, before, sources))) - len(code)
        ) > most_saved:
            best, first, most_saved = code, field, saved
    out.extend(best)
    return first


def _read_order(
    message: BitReader,
    schema: Schema,
    before: list[Column],
    stayed: list[Column],
    origins: Ints,
    limits: Limits,
) -> tuple[Ints, int | None]:
    """The old position of each row that stayed, and the field that came first, which is put into `stayed`."""
    keys = key_texts(before[2 * schema.key[0] + 1])
    if not message.flag():
        return origins[read_order(message, keys, origins)], None
    field, descending = message.bounded(len(schema.styles)), message.flag()
    pair = read_cells(message, _sheet_of(stayed[2 * field : 2 * field + 2], field, before, origins), limits)
    order = _sorted_rows(pair, descending, keys, origins).read(message)
    stayed[2 * field : 2 * field + 2] = (column.take(order) for column in pair)
    return origins[order], field
