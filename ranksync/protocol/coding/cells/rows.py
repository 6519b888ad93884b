"""New rows as lines of text, by context mixing, so that each cell helps to predict the next.

A line holds a row's cells in the columns that are dear, parted by tabs. The model is primed with such lines
of the rows that the reader has, and last with those that it drops: a renamed item then costs about its edit.
The other columns follow as usual. That suits a rank, a delimiter, or a score by which the rows are sorted.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Flags, Ints, mask_of
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.strings import LINE_FEED, Strings
from ranksync.model.table.columns import Column, ColumnId, Field, put
from ranksync.model.table.numbers import LIMIT
from ranksync.model.table.table import key_texts
from ranksync.protocol.coding import mixing
from ranksync.protocol.coding.cells.quotes import (
    Quote,
    choose_quotes,
    read_quotes,
    with_marks,
    without_marks,
    write_quotes,
)
from ranksync.protocol.coding.cells.sheet import Sheet
from ranksync.protocol.coding.cells.wire_constants import (
    MOST_MIXED_PRIMER,
    MOST_ROW_BYTES,
    ROW_PRIMER_BASE,
    ROW_PRIMER_PER_BYTE,
    ROWS_INDEXED_PER_PRIMED,
)
from ranksync.protocol.coding.gaps import expect_mixing
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.wire.bits import BitReader, BitWriter

_TAB, _ESCAPE, _ESCAPED_BIT = 9, 27, 64
_SPECIAL = mask_of(np.array([0, _TAB, LINE_FEED, _ESCAPE]), 256)  # the model takes a zero for binary data
_ESCAPED = re.compile(rb"\x1b(.)", re.DOTALL)
_NUMBER = re.compile(rb"-?[0-9]{1,18}")

_DEAR = 2  # bits a row, and for the column; a cheaper one would only slow the model down
# The numbers of shorter lines stay in them untried, which loses a byte or two and saves half the time.
# Longer ones are tried on a sample.
_TRIED_FROM, _TRIED_BYTES = 256, 40_000


class _LineCode(NamedTuple):
    """Which columns a line holds, in order, and what each of them quotes."""

    quotes: dict[ColumnId, list[Quote]]

    def replaces(self, bits: dict[ColumnId, float]) -> float:
        return sum(bits[column] for column in self.quotes)

    def spell(self, fields: list[Field], rows: Ints, unknown: dict[ColumnId, Flags] | None = None) -> bytes:
        """A cell is left empty where the reader lacks it, or one that it may quote."""
        if not len(rows):
            return b""
        parts = []
        for column, quotes in self.quotes.items():
            texts = with_marks(key_texts(column.of(fields).take(rows)), quotes, fields, rows)
            if unknown:
                needed = [column, *(quote.column for quote in quotes)]
                if len(at := np.flatnonzero(np.logical_or.reduce([unknown[each][rows] for each in needed]))):
                    texts = texts.put(at, Strings.of([b""] * len(at)))
            parts.append(texts)
        cells = Strings.joined(parts).take(
            np.arange(len(parts) * len(rows)).reshape(len(parts), -1).T.ravel()
        )
        text, ends = cells.data.copy(), cells.offsets[1:] - 1
        is_special = _SPECIAL[text]
        is_special[ends], text[ends] = False, _TAB
        text[ends[len(parts) - 1 :: len(parts)]] = LINE_FEED
        text[is_special] ^= _ESCAPED_BIT
        return np.insert(text, np.flatnonzero(is_special), _ESCAPE).tobytes()

    def primer(self, sheet: Sheet, rows: Ints, size: int, room: int) -> bytes:
        """Far rows, near rows, then dropped ones. The model learns the last `room` bytes."""
        count = room * len(rows) // size + 1
        reach = ROWS_INDEXED_PER_PRIMED * count
        known = np.flatnonzero(~sheet.new_rows)
        after = np.searchsorted(known, rows)
        # No more than this many places on either side of a new row can be among the nearest.
        places = np.arange(max(after[0] - reach, 0), min(after[-1] + reach, len(known)))
        known, beside = known[places], np.searchsorted(rows, known[places])
        edges = np.concatenate([[-sheet.length], rows, [2 * sheet.length]])
        distances = np.minimum(known - edges[beside], edges[beside + 1] - known)
        nearest = known[np.argsort(distances, kind="stable")[:reach]]
        text = self.spell(
            sheet.fields, np.append(np.sort(nearest[count:]), np.sort(nearest[:count])), sheet.wanted
        )
        if sheet.dropped:
            text += self.spell(sheet.dropped.fields, sheet.dropped.sources[:reach])
        return text[-2 * ROWS_INDEXED_PER_PRIMED * room :]

    def code(self, sheet: Sheet, rows: Ints, text: bytes, room: int) -> BitWriter:
        """`text` is the lines of those rows."""
        out = BitWriter()
        write_subset(out, np.array([column.number for column in self.quotes], np.int64), len(sheet.ids))
        for column in filter(sheet.is_text, self.quotes):
            write_quotes(out, self.quotes[column], column)
        out.exp_golomb(len(text) - len(rows) * len(self.quotes))
        mixing.write_lines(
            out, text, self.primer(sheet, rows, len(text), room), mixing.lines_budget(len(text), room)
        )
        return out


def _room(size: int) -> int:
    return min(ROW_PRIMER_BASE + ROW_PRIMER_PER_BYTE * size, MOST_MIXED_PRIMER)


def may_have_lines(sheet: Sheet) -> bool:
    return sheet.baseline is None and bool(sheet.new_rows.any())


def write_rows(out: BitWriter, sheet: Sheet, bits: dict[ColumnId, float]) -> Sheet:
    """`bits` is what the new rows would take of each column. Returns the sheet of the cells that are left."""
    rows = np.flatnonzero(sheet.new_rows)
    options = _likely_lines(sheet, rows, bits)
    if len(options) > 1 and (step := len(options[-1][1]) // _TRIED_BYTES + 1) > 1:
        sample = rows[: len(rows) // step + 1]

        def sampled(option: tuple[_LineCode, bytes]) -> float:
            code = option[0].code(sheet, sample, option[0].spell(sheet.fields, sample), _TRIED_BYTES)
            return len(code) * len(rows) / len(sample) - option[0].replaces(bits)

        options = [min(options, key=sampled)]
    codes = [(lines, lines.code(sheet, rows, text, _room(len(text)))) for lines, text in options]
    lines, code = min(
        codes, key=lambda each: len(each[1]) - each[0].replaces(bits), default=(_LineCode({}), None)
    )
    # The price of a text is too rough to go by, and lines nearly always beat it.
    if code is None or not (any(map(sheet.is_text, lines.quotes)) or len(code) < lines.replaces(bits)):
        out.flag(False)
        return sheet
    out.flag(True)
    out.extend(code)
    return _rest(sheet, sheet.fields, lines)


def read_rows(message: BitReader, sheet: Sheet, limits: Limits) -> Sheet:
    if not message.flag():
        return sheet
    expect_mixing()
    rows, columns = (
        np.flatnonzero(sheet.new_rows),
        [sheet.ids[n] for n in read_subset(message, len(sheet.ids))],
    )
    lines = _LineCode(
        {each: read_quotes(message, each, sheet) if sheet.is_text(each) else [] for each in columns}
    )
    if any(lines.quotes.get(quote.column) != [] for quotes in lines.quotes.values() for quote in quotes):
        raise ProtocolError("the peer quotes a column that it has not sent")
    count = len(rows) * len(columns)
    size = count + message.exp_golomb(MOST_ROW_BYTES)
    if not count or size > MOST_ROW_BYTES:
        raise ProtocolError("the peer sent rows of a length that the model does not take")
    text = mixing.read_lines(message, size, lines.primer(sheet, rows, size, _room(size)), size + _room(size))
    cells = text.replace(b"\n", b"\t").split(b"\t")
    if cells.pop() or len(cells) != count:
        raise ProtocolError("the peer sent more or fewer cells than its rows have")
    fields, size = list(sheet.fields), 0
    for place, column in sorted(enumerate(columns), key=lambda each: bool(lines.quotes[each[1]])):
        own: Column
        if sheet.is_text(column):
            texts = Strings.of(map(_unescaped, cells[place :: len(columns)]))
            own = without_marks(texts, lines.quotes[column], fields, rows, limits)
            limits.check_ranking_bytes(size := size + own.size)
        else:
            own = _numbers(cells[place :: len(columns)])
        column.store(fields, put(column.of(fields), rows, own))
    return _rest(sheet, fields, lines)


def _unescaped(cell: bytes) -> bytes:
    return _ESCAPED.sub(lambda match: bytes([match[1][0] ^ _ESCAPED_BIT]), cell) if _ESCAPE in cell else cell


def _numbers(cells: list[bytes]) -> Ints:
    if not all(map(_NUMBER.fullmatch, cells)):
        raise ProtocolError("the peer sent a text in a column of numbers")
    numbers = np.array(list(map(int, cells)), np.int64)
    if (np.abs(numbers) >= LIMIT).any():
        raise ProtocolError("the peer sent a number with too many digits")
    return numbers


def _rest(sheet: Sheet, fields: list[Field], lines: _LineCode) -> Sheet:
    left = {column: sheet.wanted[column] & ~sheet.new_rows for column in lines.quotes}
    return Sheet(fields, sheet.wanted | left, sheet.positions)


def _likely_lines(sheet: Sheet, rows: Ints, bits: dict[ColumnId, float]) -> list[tuple[_LineCode, bytes]]:
    """The dear columns of text, without those of numbers and with them; and the new rows' lines for each."""
    most_wanted = (len(rows) + sheet.length) // 2  # with more, the primer would show little of a column
    dear = [
        column
        for column in sheet.ids
        if bits[column] > _DEAR * (len(rows) + 1) and np.count_nonzero(sheet.wanted[column]) <= most_wanted
    ]
    texts = list(filter(sheet.is_text, dear))
    options: list[tuple[_LineCode, bytes]] = []
    for columns in [texts, dear] if texts != dear else [texts]:
        if columns and len(columns) * len(rows) <= MOST_ROW_BYTES:
            lines = _with_quotes(sheet, columns, rows)
            text = lines.spell(sheet.fields, rows)
            options += [(lines, text)] if len(text) <= MOST_ROW_BYTES else []
    return options[-1:] if all(len(text) < _TRIED_FROM for _, text in options) else options


def _with_quotes(sheet: Sheet, columns: list[ColumnId], rows: Ints) -> _LineCode:
    """A column that is quoted quotes no other."""
    quotes: dict[ColumnId, list[Quote]] = {column: [] for column in columns}
    is_plain = mask_of(
        np.array([each.field for each in columns if each.is_payload], np.int64), len(sheet.fields)
    )
    quoted: set[ColumnId] = set()
    for column in filter(sheet.is_text, columns):
        if column not in quoted:
            quotes[column] = choose_quotes(sheet, column, is_plain, rows, sheet.texts(column).take(rows))
            quoted.update(quote.column for quote in quotes[column])
            is_plain[column.field] &= not quotes[column]
    return _LineCode(quotes)
