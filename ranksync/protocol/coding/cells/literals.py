"""The texts that no prediction gave. They travel ahead of the columns, in as few pools as suits them.

A column with much text has a pool of its own. The others share one, since each pool costs a few bytes and a
tenth of a second. The text model is primed with the same columns' cells in rows that the reader has.

A text often quotes another cell of its row, as a link holds a name or an id. Such a quote becomes one control
byte, in the literals and in the primer alike.
"""

from __future__ import annotations

import re
import zlib
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Ints
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.strings import NO_STRINGS, Strings
from ranksync.model.table.columns import (
    ColumnId,
    cell_keys,
    expect_texts,
)
from ranksync.model.table.table import key_texts
from ranksync.protocol.coding.cells.sheet import Sheet, read_other_column, write_other_column
from ranksync.protocol.coding.cells.wire_constants import (
    MOST_PRIMER_ROWS,
    PRIMER_ROWS,
    PRIMER_ROWS_A_LITERAL,
    SHORTEST_QUOTE,
)
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.coding.text import read_strings, write_strings
from ranksync.protocol.wire_constants import LONGEST_TEXT
from ranksync.wire.bits import BitReader, BitWriter

_MOST_QUOTES = 3  # that a column may have; the writer looks for one, since more save next to nothing
_SAMPLE = 48  # literals on which quotes are tried
_NEAREST = 10  # finished columns that are tried
_OWN_POOL_FROM = 1500  # bytes; from here on, a primer of the column alone pays for a pool
_PRIMED_FROM = 12  # bytes; on fewer, priming would save a byte or two and cost each reader 0.1 s
_MODELLED_BYTES = 1 << 20  # in one message, which bounds the time of the text model
_ESTIMATED_BYTES = 1 << 14
_NOT_IN_SLUG = re.compile(rb"[^a-z0-9]++")


class _QuoteCase(IntEnum):
    AS_IS = 0
    LOWER = 1
    SLUG = 2
    """In lower case, with a hyphen for whatever stands between its words."""


class _Quote(NamedTuple):
    column: ColumnId
    case: _QuoteCase

    def texts(self, sheet: Sheet, rows: Ints) -> list[bytes]:
        texts = key_texts(sheet.cells(self.column).take(rows))
        if self.case is _QuoteCase.SLUG:
            return [_NOT_IN_SLUG.sub(b"-", text.lower().replace(b"'", b"")).strip(b"-") for text in texts]
        return list(map(bytes.lower, texts) if self.case else texts)


def _mark(number: int) -> bytes:
    return bytes([1 + number])


def _with_marks(texts: Strings, quotes: list[_Quote], sheet: Sheet, rows: Ints) -> Strings:
    for number, quote in enumerate(quotes):
        pairs, mark = zip(texts, quote.texts(sheet, rows), strict=True), _mark(number)
        texts = Strings.of(
            text.replace(cell, mark) if len(cell) >= SHORTEST_QUOTE else text for text, cell in pairs
        )
    return texts


@dataclass(frozen=True)
class Literals:
    """The literals of one column."""

    column: ColumnId
    quotes: list[_Quote]
    texts: Strings
    """Each quote in them has been replaced by its control byte."""

    @classmethod
    def plan(cls, sheet: Sheet, column: ColumnId, rows: Ints, texts: Strings) -> Literals:
        """With the quote that saves the most on a sample, if it saves a byte a text and its own naming."""
        others = sheet.nearest(column, sheet.has_payloads, _NEAREST) if column.is_payload else []
        quotes: list[_Quote] = []
        if others and not (texts.data - np.uint8(1) < _MOST_QUOTES).any():  # no text may hold a mark already
            step = len(rows) // _SAMPLE + 1
            sample = list(texts[::step])
            options = (_Quote(other, case) for other in others for case in _QuoteCase)
            savings = {
                quote: _saving(sample, quote.texts(sheet, rows[::step]))
                for quote in options
                if sheet.is_text(quote.column) or not quote.case
            }
            best = max(savings, key=savings.__getitem__)
            quotes = [best] if savings[best] >= len(sample) + SHORTEST_QUOTE else []
        return cls(column, quotes, _with_marks(texts, quotes, sheet, rows))

    @cached_property
    def bits(self) -> float:
        """An estimate. The text model does about a fifth better than deflate."""
        text = self.texts.buffer
        middle = max(len(text) - _ESTIMATED_BYTES, 0) // 2
        sample = text[middle : middle + _ESTIMATED_BYTES]
        return 16 + 6.4 * min(len(zlib.compress(sample, 6, -15)), len(sample)) * len(text) / len(sample)


def _saving(texts: list[bytes], cells: list[bytes]) -> int:
    pairs = zip(texts, cells, strict=True)
    return sum(text.count(cell) * (len(cell) - 1) for text, cell in pairs if len(cell) >= SHORTEST_QUOTE)


def _primer(sheet: Sheet, pool: list[tuple[ColumnId, list[_Quote]]], count: int) -> Strings:
    """The known cells of the pool's columns that prime the text model, thinned to suit `count` literals."""
    parts, most = [], min(PRIMER_ROWS + PRIMER_ROWS_A_LITERAL * count, MOST_PRIMER_ROWS)
    for column, quotes in pool:
        if sheet.baseline:
            rows = np.arange(len(cells := column.of(sheet.baseline.fields)))
        else:
            needed = [column, *(quote.column for quote in quotes)]
            unknown = np.logical_or.reduce([sheet.wanted[each] for each in needed])
            cells, rows = sheet.cells(column), np.flatnonzero(~unknown)
        rows = rows[:: len(rows) * len(pool) // most + 1]
        texts = expect_texts(cells).take(rows)
        texts = texts if sheet.baseline else _with_marks(texts, quotes, sheet, rows)
        parts.append(texts.take(np.sort(np.unique(cell_keys(texts), return_index=True)[1])))
    return Strings.joined(parts)


def write_literals(out: BitWriter, sheet: Sheet, literals: list[Literals]) -> None:
    literals = sorted(literals, key=lambda each: each.column)
    write_subset(out, np.array([each.column.number for each in literals], np.int64), len(sheet.ids))
    is_apart = [len(each.texts.buffer) >= _OWN_POOL_FROM for each in literals]
    for each, apart in zip(literals, is_apart, strict=True):
        out.exp_golomb(len(each.texts) - 1)
        out.flag(apart)
        if each.column.is_payload:
            out.exp_golomb(len(each.quotes))
        for quote in each.quotes:
            write_other_column(out, quote.column, each.column)
            out.bounded(quote.case, len(_QuoteCase))
    allowance = _MODELLED_BYTES
    for pool in _pools(is_apart):
        texts = Strings.joined([literals[each].texts for each in pool])
        out.flag(is_primed := _PRIMED_FROM <= len(texts.buffer) <= allowance)
        members = [(literals[each].column, literals[each].quotes) for each in pool]
        known = _primer(sheet, members, len(texts)) if is_primed else NO_STRINGS
        write_strings(out, texts, known, modelled=is_primed)
        allowance -= len(texts.buffer) if is_primed and len(texts.buffer) <= LONGEST_TEXT else 0


def _pools(is_apart: list[bool]) -> list[list[int]]:
    shared = [number for number, apart in enumerate(is_apart) if not apart]
    return [shared] * bool(shared) + [[number] for number, apart in enumerate(is_apart) if apart]


class LiteralReader:
    def __init__(self, message: BitReader, sheet: Sheet, limits: Limits) -> None:
        self._sheet, self._limits = sheet, limits
        columns = [sheet.ids[number] for number in read_subset(message, len(sheet.ids))]
        counts, is_apart, quotes = [], [], []
        for column in columns:
            sheet.texts(column)
            counts.append(message.exp_golomb(sheet.length - 1) + 1)
            is_apart.append(message.flag())
            count = message.exp_golomb(_MOST_QUOTES) if column.is_payload else 0
            quotes.append([self._read_quote(message, column) for _ in range(count)])
        self._literals: dict[ColumnId, Literals] = {}
        size = 0
        for pool in _pools(is_apart):
            count, known = sum(counts[each] for each in pool), NO_STRINGS
            if message.flag():
                known = _primer(sheet, [(columns[each], quotes[each]) for each in pool], count)
            texts, start = read_strings(message, count, limits, known), 0
            limits.check_ranking_bytes(size := size + texts.size)
            for each in pool:
                own, start = texts[start : start + counts[each]], start + counts[each]
                self._literals[columns[each]] = Literals(columns[each], quotes[each], own)

    def _read_quote(self, message: BitReader, column: ColumnId) -> _Quote:
        return _Quote(
            read_other_column(message, column, self._sheet), _QuoteCase(message.bounded(len(_QuoteCase)))
        )

    def take(self, column: ColumnId, rows: Ints) -> Strings:
        """The literals of those rows, with their quotes filled in."""
        literals = self._literals.get(column)
        if literals is None or len(literals.texts) != len(rows):
            raise ProtocolError("the peer sent more or fewer texts than its cells need")
        texts = literals.texts
        for number, quote in reversed(list(enumerate(literals.quotes))):
            self._sheet.finished(quote.column)
            pairs, mark = list(zip(texts, quote.texts(self._sheet, rows), strict=True)), _mark(number)
            growth = sum(text.count(mark) * len(cell) for text, cell in pairs)
            self._limits.check_ranking_bytes(texts.size + growth)
            texts = Strings.of(text.replace(mark, cell) for text, cell in pairs)
        return texts
