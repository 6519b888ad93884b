"""A text often quotes another cell of its row, as a link holds a name or an id.

Such a quote becomes one control byte, in the texts that are sent and in the model's primer alike.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.limits import Limits
from ranksync.model.strings import Strings
from ranksync.model.table.columns import ColumnId, Field
from ranksync.model.table.table import key_texts
from ranksync.protocol.coding.cells.sheet import Sheet, read_other_column, write_other_column
from ranksync.protocol.coding.cells.wire_constants import SHORTEST_QUOTE
from ranksync.wire.bits import BitReader, BitWriter

MOST_QUOTES = 3  # that a column may have; a link may hold a rank, a team and its players

_SAMPLE = 48  # texts on which quotes are tried
_NEAREST = 10  # columns that are tried
_NOT_IN_SLUG = re.compile(rb"[^a-z0-9]++")


class _QuoteCase(IntEnum):
    AS_IS = 0
    LOWER = 1
    SLUG = 2
    """In lower case, with a hyphen for whatever stands between its words."""

    def of(self, texts: list[bytes]) -> list[bytes]:
        if self is _QuoteCase.SLUG:
            return [_NOT_IN_SLUG.sub(b"-", text.lower().replace(b"'", b"")).strip(b"-") for text in texts]
        return list(map(bytes.lower, texts)) if self else texts


class Quote(NamedTuple):
    column: ColumnId
    case: _QuoteCase

    def texts(self, fields: list[Field], rows: Ints) -> list[bytes]:
        return self.case.of(list(key_texts(self.column.of(fields).take(rows))))


def write_quotes(out: BitWriter, quotes: list[Quote], column: ColumnId) -> None:
    if column.is_payload:
        out.exp_golomb(len(quotes))
    for quote in quotes:
        write_other_column(out, quote.column, column)
        out.bounded(quote.case, len(_QuoteCase))


def read_quotes(message: BitReader, column: ColumnId, sheet: Sheet) -> list[Quote]:
    return [
        Quote(read_other_column(message, column, sheet), _QuoteCase(message.bounded(len(_QuoteCase))))
        for _ in range(message.exp_golomb(MOST_QUOTES) if column.is_payload else 0)
    ]


def choose_quotes(sheet: Sheet, column: ColumnId, among: Flags, rows: Ints, texts: Strings) -> list[Quote]:
    """The quotes of marked fields that save most on a sample. Each saves a byte a text and its naming."""
    step = len(rows) // _SAMPLE + 1
    if not column.is_payload or max(map(len, sample := list(texts[::step]))) < SHORTEST_QUOTE:
        return []
    if not sheet.trials.is_due("quotes") or (texts.data - np.uint8(1) < MOST_QUOTES).any():
        return []  # no text may hold a mark already
    options = {}
    for other in sheet.nearest(column, among, _NEAREST):
        cells = Quote(other, _QuoteCase.AS_IS).texts(sheet.fields, rows[::step])
        for case in _QuoteCase if sheet.is_text(other) else [_QuoteCase.AS_IS]:
            options[Quote(other, case)] = case.of(cells)
    quotes: list[Quote] = []
    while len(quotes) < MOST_QUOTES:
        savings = {quote: _saving(sample, cells) for quote, cells in options.items()}
        options = {each: options[each] for each in savings if savings[each] >= len(sample) + SHORTEST_QUOTE}
        if not options:
            break
        quotes.append(best := max(options, key=savings.__getitem__))
        sheet.trials.note("quotes", 0, 8 * savings[best])
        sample = _marked(sample, options.pop(best), _mark(0))
    return quotes


def _saving(texts: list[bytes], cells: list[bytes]) -> int:
    pairs = zip(texts, cells, strict=True)
    return sum(text.count(cell) * (len(cell) - 1) for text, cell in pairs if len(cell) >= SHORTEST_QUOTE)


def _mark(number: int) -> bytes:
    return bytes([1 + number])


def _marked(texts: Iterable[bytes], cells: list[bytes], mark: bytes) -> list[bytes]:
    pairs = zip(texts, cells, strict=True)
    return [text.replace(cell, mark) if len(cell) >= SHORTEST_QUOTE else text for text, cell in pairs]


def with_marks(texts: Strings, quotes: list[Quote], fields: list[Field], rows: Ints) -> Strings:
    for number, quote in enumerate(quotes):
        texts = Strings.of(_marked(texts, quote.texts(fields, rows), _mark(number)))
    return texts


def without_marks(
    texts: Strings, quotes: list[Quote], fields: list[Field], rows: Ints, limits: Limits
) -> Strings:
    for number, quote in reversed(list(enumerate(quotes))):
        pairs, mark = list(zip(texts, quote.texts(fields, rows), strict=True)), _mark(number)
        growth = sum(text.count(mark) * len(cell) for text, cell in pairs)
        limits.check_ranking_bytes(texts.size + growth)
        texts = Strings.of(text.replace(mark, cell) for text, cell in pairs)
    return texts
