"""The edits from one file to another, cell by cell, in one message.

Both ends cut the old file by the new one's schema, after rewriting it if its columns or its delimiter differ.
The message says which rows went and came, then the order of those that stayed, their cells, and last the
cells of the new rows. Where the file is sorted by a column, that column may go before the order, which then
follows from it but for its ties.
"""

from itertools import islice

import numpy as np

from ranksync.arrays import MISSING, Ints, inverse, mask_of
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.table.columns import Field, column_ids, put
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.grid import has_grid
from ranksync.model.table.schema import Schema
from ranksync.model.table.table import (
    Lineage,
    Table,
    check_size,
    fits_schema,
    key_texts,
    sorted_by,
)
from ranksync.protocol.coding.cells.message import column_bits, read_cells, write_cells
from ranksync.protocol.coding.cells.schemas import read_rewrite, read_schema, write_rewrite, write_schema
from ranksync.protocol.coding.cells.sheet import Baseline, Sheet
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.coding.numbers import read_numbers, unzigzag, write_numbers, zigzag
from ranksync.protocol.coding.subsets import read_positions, read_subset, write_positions, write_subset
from ranksync.protocol.delta.order import read_order, write_order
from ranksync.protocol.delta.pairing import best_pairing
from ranksync.protocol.delta.sorted_order import SortedRows
from ranksync.wire.bits import BitReader, BitWriter

_SORT_FIELDS = 2  # that are tried before the order; each is encoded in full, which takes time
_SORTED_FROM = 64  # bits of order; on fewer, sending a column first cannot pay for naming it


def encode(old: bytes, new: Table, codes: Codes = Codes.RELEASED) -> BitWriter:
    """Raises `Mismatch` if the old file cannot be cut by the new one's schema."""
    may_rewrite = _may_rewrite(new.schema, codes)
    new, rewrite, cut, shifts, sources, _ = best_pairing(old, new, may_rewrite)
    is_new = sources == MISSING
    kept, sources = np.flatnonzero(~is_new), sources[~is_new]
    write_schema(out := BitWriter(), new.schema)
    if may_rewrite:
        out.flag(rewrite is not None)
        if rewrite:
            write_rewrite(out, rewrite, new.schema)
    _write_shifts(out, shifts)
    out.signed(len(new) - cut.rows)
    out.exp_golomb(min(len(new), cut.rows) - len(kept))
    write_positions(out, gone := np.flatnonzero(~mask_of(sources, cut.rows)), cut.rows)
    write_positions(out, np.flatnonzero(is_new), len(new))
    before = _old_table(cut, new.schema, shifts)
    if len(kept):
        stayed = new.take(kept)
        first = _write_order(out, before, stayed, sources)
        write_cells(out, _kept_sheet(stayed, first, kept, Baseline(before.fields, sources)), codes)
    write_cells(out, Sheet(new.fields, is_new, dropped=Baseline(before.fields, gone)), codes)
    return out


def decode(
    message: BitReader, old: bytes, limits: Limits, codes: Codes = Codes.RELEASED
) -> tuple[Table, Lineage | None]:
    """The new table, and its lineage if the old file fits the schema field for field."""
    schema = read_schema(message)
    if is_rewritten := _may_rewrite(schema, codes) and message.flag():
        old = read_rewrite(message, schema).apply(old, schema)
    cut = CutFile(old, schema, is_copy=True)
    shifts = _read_shifts(message, len(schema.styles), len(cut))
    before = _old_table(cut, schema, shifts)
    fits = not is_rewritten and not shifts.any() and fits_schema(old, cut, schema)
    del cut  # it takes as much memory as the table
    length = check_size(len(before) + message.signed(1 << 62), schema, limits)
    common = min(length, len(before)) - message.exp_golomb(min(length, len(before)))
    is_gone = mask_of(read_positions(message, len(before) - common, len(before)), len(before))
    is_new = mask_of(read_positions(message, length - common, length), length)
    fields, kept, sources = (
        Table.blank(schema, length).fields,
        np.flatnonzero(~is_new),
        np.full(length, MISSING),
    )
    if common:
        stayed = Table.blank(schema, common)
        sources[kept], first = _read_order(message, before, stayed, np.flatnonzero(~is_gone), limits)
        cells = read_cells(
            message, _kept_sheet(stayed, first, kept, Baseline(before.fields, sources[kept])), limits, codes
        )
        fields = [
            Field(empty.forms.put(kept, forms), put(empty.payloads, kept, payloads))
            for empty, (forms, payloads) in zip(fields, cells, strict=True)
        ]
    sheet = Sheet(fields, is_new, dropped=Baseline(before.fields, np.flatnonzero(is_gone)))
    new = Table(schema, read_cells(message, sheet, limits, codes))
    return new, Lineage(before, new, sources) if fits else None


def _may_rewrite(schema: Schema, codes: Codes) -> bool:
    return codes is not Codes.RELEASED and has_grid(schema)


def _kept_sheet(stayed: Table, first: int | None, positions: Ints, baseline: Baseline) -> Sheet:
    """All cells of the rows that stayed, except those of the field `first`, which went before the order."""
    wanted = {
        column: np.full(len(stayed), column.field != first) for column in column_ids(len(stayed.fields))
    }
    return Sheet(stayed.fields, wanted, positions, baseline)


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


def _old_table(cut: CutFile, schema: Schema, shifts: Ints) -> Table:
    places = np.arange(len(shifts)) + shifts
    return Table(schema, list(map(cut.read, places.tolist(), schema.styles)))


def _field_sheet(new: Field, old: Field, sources: Ints) -> Sheet:
    """All cells of one field alone."""
    return Sheet([new], np.ones(len(sources), np.bool_), None, Baseline([old], sources))


def _write_order(out: BitWriter, before: Table, stayed: Table, sources: Ints) -> int | None:
    """Returns the field that went before the order, if one did."""
    origins, keys = np.sort(sources), key_texts(before.key_columns[0])
    order = np.searchsorted(origins, sources)
    write_order(best := BitWriter.choice(False, 2), order, keys, origins)
    first, most_saved, plain = None, 0.0, len(best)
    for field, descending in islice(sorted_by(stayed.fields), _SORT_FIELDS) if plain >= _SORTED_FROM else ():
        old, new, code = before.fields[field], stayed.fields[field], BitWriter.choice(True, 2)
        in_old_order = new.take(inverse(order))
        code.bounded(field, len(stayed.fields))
        code.flag(descending)
        write_cells(code, _field_sheet(in_old_order, old, origins))
        SortedRows(in_old_order, descending, keys, origins).write(code, order)
        saved = plain + sum(column_bits(_field_sheet(new, old, sources)).values()) - len(code)
        if saved > most_saved:
            best, first, most_saved = code, field, saved
    out.extend(best)
    return first


def _read_order(
    message: BitReader, before: Table, stayed: Table, origins: Ints, limits: Limits
) -> tuple[Ints, int | None]:
    """The old position of each row that stayed, and the field that came first, which is put into `stayed`."""
    keys = key_texts(before.key_columns[0])
    if not message.flag():
        return origins[read_order(message, keys, origins)], None
    field, descending = message.bounded(len(stayed.fields)), message.flag()
    (cells,) = read_cells(message, _field_sheet(stayed.fields[field], before.fields[field], origins), limits)
    order = SortedRows(cells, descending, keys, origins).read(message)
    stayed.fields[field] = cells.take(order)
    return origins[order], field
