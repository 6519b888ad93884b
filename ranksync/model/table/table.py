"""A file's cells, and the way there and back.

Field f of the schema gives two columns: its forms at 2f and its payloads at 2f + 1. A form is the bytes
before the payload, then those after it, then one byte: 0 if the field has no payload, or else one more than
the length of what comes after. So a header's `score` is just an unusual form in a column of numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.errors import Mismatch, ProtocolError
from ranksync.limits import Limits
from ranksync.model.keys import Index, mix
from ranksync.model.strings import LINE_FEED, Strings, gather
from ranksync.model.table.columns import Column, blank, cell_keys
from ranksync.model.table.fields import cut_positions, field_bounds, split_bounds
from ranksync.model.table.numbers import read_numbers, spell_numbers
from ranksync.model.table.records import WHITE_SPACE, normalise, record_bounds, restore
from ranksync.model.table.scanner import Scanner
from ranksync.model.table.schema import MOST_FIELDS, Cuts, NumberStyle, Schema, Style, TextStyle
from ranksync.model.table.wire_constants import FEW_TWINS, MOST_BLANKS

_LONGEST_SUFFIX = 254  # bytes; one more than that must fit a byte
_ROWS_AN_ITEM, _SPARE_ROWS = 4, 1024
_BYTES_A_CELL = 4  # of the limit on a ranking's bytes; a blank cell takes about five times as many in memory
_TEXT_RATIO = 2  # a file may hold the limit's worth of items, and as much of values
_UNSORTED = 0.05  # of the steps down a column that may go the wrong way, as at a footer or a second list
_KEY_SHIFTS = 8  # each reads a column
_SORT_FIELDS = 2  # each is tried in full, which takes time
_JOINED = 1 << 18  # fields that are joined at one time, which bounds the memory


def most_cells(size: int) -> int:
    """The fields that a file of that many bytes may be cut into. It keeps memory in step with the size."""
    return 2 * size + (1 << 16)


class Fields:
    """A file that is cut into records and fields. Each field can be read in any style."""

    def __init__(self, data: bytes, schema: Schema, *, is_copy: bool = False) -> None:
        """A copy may be a table with more fields than the schema knows of, and keeps those apart.

        Raises:
            Mismatch: the schema would cut it into too many cells.
        """
        self._scanner = scanner = Scanner(normalise(data, schema))
        records = record_bounds(scanner, schema)
        self.rows = len(records) - 1
        self.surplus = 0
        """How many more fields a copy's records usually have than the schema says. It may be negative."""
        if is_copy and self.rows and schema.cuts in (Cuts.DELIMITER, Cuts.QUOTED_DELIMITER):
            widths = np.diff(np.searchsorted(cut_positions(scanner, records, schema), records)) + 1
            self.surplus = min(int(np.sort(widths)[self.rows // 2]), MOST_FIELDS) - len(schema.splits)
            schema = replace(schema, splits=schema.splits + ((),) * self.surplus)
        if self.rows * sum(1 + len(splits) for splits in schema.splits) > most_cells(scanner.size):
            raise Mismatch("the file does not have the fields that were expected")
        coarse = field_bounds(scanner, records, schema)
        self._bounds = coarse[:1]
        for starts, ends, splits in zip(coarse, coarse[1:], schema.splits, strict=False):
            self._bounds += [*split_bounds(scanner, starts, ends, splits), ends]
        self._read: dict[tuple[int, Style], tuple[Strings, Column]] = {}

    def __len__(self) -> int:
        return len(self._bounds) - 1

    def key_shifts(self, schema: Schema) -> list[int]:
        """How far to the right the key's fields may stand in a copy, if columns have come or gone."""
        shifts = range(min(self.surplus, 0), max(self.surplus, 0) + 1)
        fitting = (
            shift for shift in shifts if schema.key[0] + shift >= 0 and schema.key[-1] + shift < len(self)
        )
        return sorted(fitting, key=abs)[:_KEY_SHIFTS]

    def key_columns(self, schema: Schema, shift: int) -> list[Column]:
        return [self.read(field + shift, schema.styles[field])[1] for field in schema.key]

    def texts(self, field: int, rows: Ints) -> list[bytes]:
        starts, ends = self._bounds[field][rows], self._bounds[field + 1][rows]
        return [
            self._scanner.data[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
        ]

    def read(self, field: int, style: Style) -> tuple[Strings, Column]:
        """The field's forms and payloads."""
        if (field, style) not in self._read:
            self._read[field, style] = self._columns(self._bounds[field], self._bounds[field + 1], style)
        return self._read[field, style]

    def _columns(self, starts: Ints, ends: Ints, style: Style) -> tuple[Strings, Column]:
        scanner = self._scanner
        payloads: Column
        if isinstance(style, NumberStyle):
            values, first, last = read_numbers(scanner, starts, ends, style)
            has_payload = (first < last) & (ends - last <= _LONGEST_SUFFIX)
            payloads, first, last = values * has_payload, *np.where(has_payload, [first, last], ends)
        else:
            first, last = _text_span(scanner, starts, ends, style)
            payloads, has_payload = (
                Strings.of_spans(scanner.data, first, last),
                np.ones(len(starts), np.bool_),
            )
        offsets = np.append(0, np.cumsum(first - starts + ends - last + 2))
        # Two more bytes are gathered after each form, as room for its last byte and its line feed.
        spans = np.stack([starts, first, last, ends + 2], axis=1).ravel()
        buffer = np.frombuffer(bytearray(scanner.gather(spans[::2], spans[1::2])), np.uint8)
        buffer[offsets[1:] - 2], buffer[offsets[1:] - 1] = (ends - last + 1) * has_payload, LINE_FEED
        return Strings(buffer.tobytes(), offsets), payloads


def _text_span(scanner: Scanner, starts: Ints, ends: Ints, style: TextStyle) -> tuple[Ints, Ints]:
    last = scanner.skip(ends, starts, WHITE_SPACE, MOST_BLANKS, backwards=True)
    first = scanner.skip(starts, last, WHITE_SPACE, MOST_BLANKS)
    first = np.minimum(first + style.lead, last)
    return first, np.maximum(last - style.trail, first)


def has_payload(forms: Strings) -> Flags:
    return _last_bytes(forms) > 0


def _last_bytes(forms: Strings) -> Ints:
    """Forms may come from a peer, so an empty one is taken to end in 0."""
    return np.where(forms.lengths > 0, forms.data[forms.offsets[1:] - 2], 0).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Table:
    schema: Schema
    columns: list[Column]

    @classmethod
    def of(cls, fields: Fields, schema: Schema) -> Table:
        return cls(schema, [each for field in enumerate(schema.styles) for each in fields.read(*field)])

    def __len__(self) -> int:
        return len(self.columns[0])

    @cached_property
    def index(self) -> Index:
        return row_index([self.columns[2 * field + 1] for field in self.schema.key])

    def join(self, limits: Limits) -> bytes:
        """The file."""
        step = _JOINED // len(self.schema.styles) + 1
        blocks = [self._join(slice(start, start + step)) for start in range(0, len(self), step)]
        limits.check_ranking_bytes(sum(map(len, blocks)) // _TEXT_RATIO)
        return restore(b"".join(blocks), self.schema)

    def _join(self, rows: slice) -> bytes:
        buffers, spans, base = [], [], 0
        for field, style in enumerate(self.schema.styles):
            forms, payloads = self.columns[2 * field][rows], self.columns[2 * field + 1][rows]
            assert isinstance(forms, Strings)
            if not isinstance(payloads, Strings):
                assert isinstance(style, NumberStyle)
                payloads = spell_numbers(payloads, style)
            last, starts = _last_bytes(forms), base + forms.offsets[:-1]
            ends = starts + np.maximum(forms.lengths - 1, 0)
            middles = np.maximum(ends - np.maximum(last - 1, 0), starts)
            inner = base + len(forms.buffer) + payloads.offsets[:-1]
            spans += [starts, middles, inner, inner + payloads.lengths * (last > 0), middles, ends]
            buffers += [forms.buffer, payloads.buffer]
            base += len(forms.buffer) + len(payloads.buffer)
        bounds = np.stack(spans, axis=1).ravel()
        return gather(b"".join(buffers), bounds[::2], bounds[1::2])


def row_index(key_columns: list[Column]) -> Index:
    """Rows with equal keys are told apart by their order. Where there are many, such as blank lines, one
    more or less would renumber the rest; those are told apart by the row above first."""
    keys = np.zeros(len(key_columns[0]), np.uint64)
    for column in key_columns:
        keys = mix(keys + cell_keys(column), 1)
    ascending = np.sort(keys)
    crowded = ascending[FEW_TWINS:][ascending[FEW_TWINS:] == ascending[:-FEW_TWINS]]
    if len(crowded):
        keys = np.where(np.isin(keys, crowded), mix(keys + mix(np.roll(keys, 1), 2), 3), keys)
    return Index.of_keys(keys)


def key_texts(column: Column) -> Strings:
    """The cells as strings, by which ties may be sorted."""
    return column if isinstance(column, Strings) else spell_numbers(column, NumberStyle())


def blank_columns(schema: Schema, rows: int) -> list[Column]:
    return [
        blank(rows, is_text) for style in schema.styles for is_text in (True, isinstance(style, TextStyle))
    ]


def check_size(rows: int, schema: Schema, limits: Limits) -> int:
    """The rows that a peer has announced. A blank cell takes memory too, so each counts as a byte."""
    if rows < 0:
        raise ProtocolError("the peer announced a table of negative length")
    # Blank lines and the like are rows but no items, so the limit on items is not applied to the letter.
    limits.check_items(rows // _ROWS_AN_ITEM - _SPARE_ROWS)
    limits.check_ranking_bytes(rows * len(schema.styles) * _BYTES_A_CELL)
    return rows


def sorted_by(columns: list[Column]) -> Iterator[tuple[int, bool]]:
    """The first few fields whose numbers nearly always fall, or rise but are no mere count of the rows."""
    found = 0
    for field, (forms, values) in enumerate(zip(columns[::2], columns[1::2], strict=True)):
        if isinstance(forms, Strings) and not isinstance(values, Strings):
            steps = np.diff(values[has_payload(forms)])
            falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
            is_count = 2 * np.count_nonzero(steps == 1) > len(steps)
            if min(falls, rises) < _UNSORTED * max(falls, rises) and not is_count:
                yield field, bool(falls > rises)
                if (found := found + 1) == _SORT_FIELDS:
                    return
