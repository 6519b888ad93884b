"""The texts that no prediction gave. They travel ahead of the columns, in as few pools as suits them.

A column with much text has a pool of its own. The others share one, since each pool costs a few bytes and a
tenth of a second. A model is primed with the same columns' cells in rows that the reader has: context mixing
where both ends have it, or else the text model.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from functools import cached_property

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
    MOST_MODELLED_BYTES,
    MOST_PRIMER_ROWS,
    PRIMER_ROWS,
    PRIMER_ROWS_A_LITERAL,
)
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.coding.text import read_mixed_strings, read_strings, write_mixed_strings, write_strings
from ranksync.protocol.wire_constants import LONGEST_TEXT
from ranksync.wire.bits import BitReader, BitWriter

_OWN_POOL_FROM = 1500  # bytes; from here on, a primer of the column alone pays for a pool
_PRIMED_FROM = 12  # bytes; on fewer, priming would save a byte or two and cost each reader 0.1 s
_ESTIMATED_BYTES = 1 << 14


@dataclass(frozen=True)
class Literals:
    """The literals of one column."""

    column: ColumnId
    quotes: list[Quote]
    texts: Strings
    """Each quote in them has been replaced by its control byte."""

    @classmethod
    def plan(cls, sheet: Sheet, column: ColumnId, rows: Ints, texts: Strings) -> Literals:
        quotes = choose_quotes(sheet, column, sheet.has_payloads, rows, texts)
        return cls(column, quotes, with_marks(texts, quotes, sheet.fields, rows))

    @cached_property
    def bits(self) -> float:
        """An estimate. The text model does about a fifth better than deflate."""
        text = self.texts.buffer
        middle = max(len(text) - _ESTIMATED_BYTES, 0) // 2
        sample = text[middle : middle + _ESTIMATED_BYTES]
        return 16 + 6.4 * min(len(zlib.compress(sample, 6, -15)), len(sample)) * len(text) / len(sample)


def _primer(sheet: Sheet, pool: list[tuple[ColumnId, list[Quote]]], count: int) -> Strings:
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
        texts = texts if sheet.baseline else with_marks(texts, quotes, sheet.fields, rows)
        parts.append(texts.take(np.sort(np.unique(cell_keys(texts), return_index=True)[1])))
    return Strings.joined(parts)


def write_literals(out: BitWriter, sheet: Sheet, literals: list[Literals], codes: Codes) -> None:
    literals = sorted(literals, key=lambda each: each.column)
    write_subset(out, np.array([each.column.number for each in literals], np.int64), len(sheet.ids))
    is_apart = [len(each.texts.buffer) >= _OWN_POOL_FROM for each in literals]
    for each, apart in zip(literals, is_apart, strict=True):
        out.exp_golomb(len(each.texts) - 1)
        out.flag(apart)
        write_quotes(out, each.quotes, each.column)
    allowance, pools = MOST_MODELLED_BYTES, _pools(is_apart)
    for pool in pools:
        texts = Strings.joined([literals[each].texts for each in pool])
        size = len(texts.buffer)
        out.flag(is_primed := _PRIMED_FROM <= size <= allowance)
        members = [(literals[each].column, literals[each].quotes) for each in pool]
        known = _primer(sheet, members, len(texts)) if is_primed else NO_STRINGS
        is_mixed = is_primed and codes is Codes.MIXING and size <= LONGEST_TEXT
        if is_primed and codes is not Codes.RELEASED:
            out.flag(is_mixed)
        if is_mixed:
            write_mixed_strings(out, texts, known, MOST_MIXED_PRIMER // len(pools))
        else:
            write_strings(out, texts, known, modelled=is_primed)
        allowance -= size if is_primed and size <= LONGEST_TEXT else 0


def _pools(is_apart: list[bool]) -> list[list[int]]:
    shared = [number for number, apart in enumerate(is_apart) if not apart]
    return [shared] * bool(shared) + [[number] for number, apart in enumerate(is_apart) if apart]


class LiteralReader:
    def __init__(self, message: BitReader, sheet: Sheet, limits: Limits, codes: Codes) -> None:
        self._sheet, self._limits = sheet, limits
        columns = [sheet.ids[number] for number in read_subset(message, len(sheet.ids))]
        counts, is_apart, quotes = [], [], []
        for column in columns:
            sheet.texts(column)
            counts.append(message.exp_golomb(sheet.length - 1) + 1)
            is_apart.append(message.flag())
            quotes.append(read_quotes(message, column, sheet))
        self._literals: dict[ColumnId, Literals] = {}
        size, allowance, pools = 0, MOST_MODELLED_BYTES, _pools(is_apart)
        for pool in pools:
            count, known, start = sum(counts[each] for each in pool), NO_STRINGS, 0
            if is_primed := message.flag():
                known = _primer(sheet, [(columns[each], quotes[each]) for each in pool], count)
            if is_primed and codes is not Codes.RELEASED and message.flag():
                texts = read_mixed_strings(message, count, limits, known, MOST_MIXED_PRIMER // len(pools))
                if (allowance := allowance - len(texts.buffer)) < 0:
                    raise ProtocolError("the peer sent more mixed text than a message may hold")
            else:
                texts = read_strings(message, count, limits, known)
            limits.check_ranking_bytes(size := size + texts.size)
            for each in pool:
                own, start = texts[start : start + counts[each]], start + counts[each]
                self._literals[columns[each]] = Literals(columns[each], quotes[each], own)

    def take(self, column: ColumnId, rows: Ints) -> Strings:
        """The literals of those rows, with their quotes filled in."""
        literals = self._literals.get(column)
        if literals is None or len(literals.texts) != len(rows):
            raise ProtocolError("the peer sent more or fewer texts than its cells need")
        for quote in literals.quotes:
            self._sheet.finished(quote.column)
        return without_marks(literals.texts, literals.quotes, self._sheet.fields, rows, self._limits)
