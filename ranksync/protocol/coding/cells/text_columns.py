"""The wanted cells of a column of text.

Most equal a base that the reader has: the old cell, the commonest one, the one above, or another column's.
A recurring replacement may turn an old cell into the new. Of the rest, some repeat an earlier cell. What is
left are literals, which travel ahead of all columns (see `literals`), less any ends that the old cell shares.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from itertools import compress

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.strings import NO_STRINGS, Strings
from ranksync.model.table.columns import (
    ColumnId,
    cell_keys,
    expect_texts,
    forms_id,
)
from ranksync.protocol.coding.cells.edits import Replacement, likeliest_replacement, shared_ends
from ranksync.protocol.coding.cells.literals import LiteralReader, Literals
from ranksync.protocol.coding.cells.repeats import plan_repeats, read_repeats
from ranksync.protocol.coding.cells.residuals import Stream, check_range
from ranksync.protocol.coding.cells.sheet import (
    NOTHING,
    CellCode,
    CellSource,
    Sheet,
    read_other_column,
    write_other_column,
)
from ranksync.wire.bits import BitReader, BitWriter

_MOST_REPLACEMENTS = 3
_LONGEST_REPLACEMENT = 255  # bytes
_SAMPLE = 256  # rows on which bases are compared
_GLANCE = 16  # rows in which a twin of a column is looked for
_SHARED_FROM = 8  # bytes; shorter shared ends cost more to name than to send


class _Base(IntEnum):
    NONE = 0
    USUAL = 1
    """The old cell; or with no old version, the commonest known one."""
    SLOT = 2
    """The old cell at the row's new position."""
    ABOVE = 3
    OTHER = 4
    """The row's cell in another column."""
    RAGGED = 5
    """As USUAL, but empty in rows whose previous form is unusual, as a title with fewer fields has it."""


def _known(sheet: Sheet, column: ColumnId) -> Strings:
    """The cells that a repeat may name."""
    known = sheet.texts(column).take(np.flatnonzero(~sheet.wanted[column]))
    return Strings.joined([known, _old(sheet, column)]) if sheet.baseline else known


def _old(sheet: Sheet, column: ColumnId, *, by_position: bool = False) -> Strings:
    return expect_texts(sheet.old(column, by_position=by_position))


def _base_cells(sheet: Sheet, column: ColumnId, base: _Base, other: ColumnId) -> tuple[Strings, Ints]:
    """Some strings, and for each wanted row the one that is its base."""
    rows = np.flatnonzero(sheet.wanted[column])
    if base is _Base.OTHER:
        return expect_texts(sheet.finished(other)), rows
    if base is _Base.RAGGED:
        usual, at = _base_cells(sheet, column, _Base.USUAL, other)
        before = expect_texts(sheet.finished(forms_id(max(column.field - 1, 0))))
        empty = b"\0" if sheet.are_numbers[column.field] else b"\1"  # an empty text counts as a payload
        is_ragged = cell_keys(before)[rows] != cell_keys(before)[_commonest(before)]
        return Strings.joined([usual, Strings.of([empty])]), np.where(is_ragged, len(usual), at)
    if base is _Base.ABOVE:
        return sheet.texts(column), np.maximum(rows - 1, 0)
    if base is _Base.SLOT or sheet.baseline:
        return _old(sheet, column, by_position=base is _Base.SLOT), rows
    known = np.flatnonzero(~sheet.wanted[column])
    if not len(known):
        raise ProtocolError("the peer repeats a cell of a column that is all new")
    sample = sheet.texts(column).take(known[:: len(known) // _SAMPLE + 1])
    return sample, np.full(len(rows), _commonest(sample))


def _commonest(cells: Strings) -> int:
    step = len(cells) // _SAMPLE + 1
    _, firsts, counts = np.unique(cell_keys(cells)[::step], return_index=True, return_counts=True)
    return step * int(firsts[counts.argmax()])


def plan_texts(sheet: Sheet, column: ColumnId) -> tuple[CellCode, Literals | None]:
    cells, stream = sheet.texts(column), Stream(sheet, column, np.flatnonzero(sheet.wanted[column]))
    base, other, differs = _choose_base(sheet, column, stream.rows)
    if base is _Base.USUAL and not differs.any():
        return CellCode.choice(False, 2), None
    header = BitWriter.choice(True, 2)
    header.bounded(base, len(_Base))
    if base is _Base.OTHER:
        write_other_column(header, other, column)
    code = CellCode.of(header) + (stream.plan(differs.astype(np.int64)) if base else NOTHING)
    stream = stream.where(differs)
    if sheet.baseline and len(stream.rows):
        replacing, is_left = _plan_replacements(stream, _old(sheet, column), cells)
        code, stream = code + replacing, stream.where(is_left)
    if not len(stream.rows):
        return code, None
    repeats, is_new = plan_repeats(stream, cell_keys(_known(sheet, column)), cell_keys(cells)[stream.rows])
    code, stream = code + repeats, stream.where(is_new)
    texts = cells.take(stream.rows)
    if sheet.baseline and len(texts):
        trimming, texts = _plan_trimmed(stream, _old(sheet, column).take(stream.rows), texts)
        code += trimming
    return code, Literals.plan(sheet, column, stream.rows, texts) if len(texts) else None


def read_text_column(
    source: CellSource, sheet: Sheet, column: ColumnId, literals: LiteralReader, limits: Limits
) -> Strings:
    """Returns the whole column: the cells that the sheet had, and the wanted ones."""
    message, stream = source.bits, Stream(sheet, column, np.flatnonzero(sheet.wanted[column]))
    column_so_far = _Assembly(sheet.texts(column))
    is_usual = not message.flag()
    base = _Base.USUAL if is_usual else _Base(message.bounded(len(_Base)))
    differs = np.full(len(stream.rows), not is_usual)
    if base:
        other = read_other_column(message, column, sheet) if base is _Base.OTHER else column
        differs = differs if is_usual else stream.read(source) != 0
        if base is _Base.ABOVE:
            column_so_far.repeats_above[stream.rows[~differs]] = True
        else:
            strings, at = _base_cells(sheet, column, base, other)
            column_so_far.set(stream.rows[~differs], strings, at[~differs])
    stream = stream.where(differs)
    if sheet.baseline and len(stream.rows):
        replacements = [_read_replacement(message) for _ in range(message.exp_golomb(_MOST_REPLACEMENTS))]
        for replacement in replacements:
            fits = stream.read(source) == 0
            old = _old(sheet, column).take(stream.rows[fits])
            limits.check_ranking_bytes(_most_bytes(old, replacement))
            column_so_far.set(stream.rows[fits], Strings.of(map(replacement.apply, old)), np.arange(len(old)))
            stream = stream.where(~fits)
    if len(stream.rows):
        known = _known(sheet, column)
        places, is_new = read_repeats(source, stream, cell_keys(known))
        fresh, texts = stream.where(is_new), NO_STRINGS
        if len(fresh.rows):
            texts = literals.take(column, fresh.rows)
            if sheet.baseline:
                texts = _read_trimmed(source, fresh, _old(sheet, column).take(fresh.rows), texts)
        column_so_far.set(stream.rows, Strings.joined([known, texts]), places)
    return column_so_far.finish(limits)


class _Assembly:
    """A column whose cells come from several arrays. They are gathered once, at the end."""

    def __init__(self, known: Strings) -> None:
        self._parts, self._places = [known], np.arange(len(known))
        self.repeats_above = np.zeros(len(known), np.bool_)

    def set(self, rows: Ints, strings: Strings, at: Ints) -> None:
        self._places[rows] = sum(map(len, self._parts)) + at
        self._parts.append(strings)

    def finish(self, limits: Limits) -> Strings:
        rows = np.arange(len(self._places))
        rows[self.repeats_above] = 0
        self._places = self._places[np.maximum.accumulate(rows, out=rows)]
        del rows  # on a long table, the client's memory peaks here
        strings = Strings.joined(self._parts)
        limits.check_ranking_bytes(int(strings.lengths[self._places].sum()))
        return strings.take(self._places)


def _choose_base(sheet: Sheet, column: ColumnId, rows: Ints) -> tuple[_Base, ColumnId, Flags]:
    """The base that most cells equal, the column that it is taken from, and which cells differ from it."""
    keys = cell_keys(sheet.texts(column))[rows]
    best, fewest = (_Base.NONE, column, np.ones(len(rows), np.bool_)), 0.75 * len(rows)
    for base, other in _possible_bases(sheet, column, rows):
        strings, at = _base_cells(sheet, column, base, other)
        differs = (cell_keys(strings)[at] != keys) | ((rows == 0) & (base is _Base.ABOVE))
        if differs.sum() < fewest:
            if base is _Base.OTHER:
                sheet.trials.note("twin", 8 * differs.sum(), 8 * fewest)  # a byte a cell at least
            best, fewest = (base, other, differs), 0.9 * differs.sum()  # later bases cost more to name
        if not differs.any():
            break
    return best


def _possible_bases(sheet: Sheet, column: ColumnId, rows: Ints) -> Iterator[tuple[_Base, ColumnId]]:
    if sheet.baseline or len(rows) < sheet.length:
        yield _Base.USUAL, column
        if column.field and not column.is_payload and forms_id(column.field - 1) not in sheet.unsent:
            yield _Base.RAGGED, column
    if sheet.baseline:
        yield _Base.SLOT, column
    yield _Base.ABOVE, column
    # The finished column that agrees with this one in the most of a few rows.
    if column.is_payload and sheet.trials.is_due("twin"):
        glance = rows[:: len(rows) // _GLANCE + 1]
        others = sheet.nearest(column, sheet.has_payloads & ~sheet.are_numbers)
        keys = np.array([cell_keys(sheet.cells(each))[glance] for each in (column, *others)])
        if (matches := (keys[1:] == keys[0]).sum(axis=1)).any():
            yield _Base.OTHER, others[matches.argmax()]


def _plan_replacements(stream: Stream, old: Strings, new: Strings) -> tuple[CellCode, Flags]:
    """The code for a few recurring replacements, and which cells none of them gives."""
    pairs = list(zip(old.take(stream.rows), new.take(stream.rows), strict=True))
    is_left, found, code = np.ones(len(pairs), np.bool_), list[Replacement](), NOTHING
    while len(found) < _MOST_REPLACEMENTS and (replacement := likeliest_replacement(pairs)):
        misses = np.array([replacement.apply(before) != after for before, after in pairs])
        code += stream.where(is_left).plan(misses.astype(np.int64))
        is_left[np.flatnonzero(is_left)], pairs = misses, list(compress(pairs, misses))
        found.append(replacement)
    (header := BitWriter()).exp_golomb(len(found))
    for replacement in found:
        _write_replacement(header, replacement)
    return CellCode.of(header) + code, is_left


def _write_replacement(out: BitWriter, replacement: Replacement) -> None:
    for text in (replacement.find, replacement.put):
        out.exp_golomb(len(text))
        out.raw(text)
    out.flag(replacement.everywhere)


def _read_replacement(message: BitReader) -> Replacement:
    find, put = (message.raw(message.exp_golomb(_LONGEST_REPLACEMENT)) for _ in range(2))
    return Replacement(find, put, message.flag())


def _most_bytes(old: Strings, replacement: Replacement) -> int:
    matches = old.buffer.count(replacement.find) if replacement.find else 0
    return old.size + (len(old) + matches) * len(replacement.put)


def _plan_trimmed(stream: Stream, old: Strings, new: Strings) -> tuple[CellCode, Strings]:
    """How much of each old cell's ends stays, and the middles."""
    ends = np.array([shared_ends(*pair) for pair in zip(old, new, strict=True)], np.int64)
    ends[ends.sum(axis=1) < _SHARED_FROM] = 0
    starts, stops = new.offsets[:-1] + ends[:, 0], new.offsets[1:] - 1 - ends[:, 1]
    return stream.plan(ends[:, 0]) + stream.plan(ends[:, 1]), Strings.of_spans(new.buffer, starts, stops)


def _read_trimmed(source: CellSource, stream: Stream, old: Strings, middles: Strings) -> Strings:
    heads, tails = (check_range(stream.read(source), old.lengths + 1).tolist() for _ in range(2))
    parts = zip(old, heads, middles, tails, strict=True)
    return Strings.of(text[:head] + middle + text[len(text) - tail :] for text, head, middle, tail in parts)
