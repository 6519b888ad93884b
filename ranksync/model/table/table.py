"""A file's cells, as `cutting.py` gives them, and the way back to its bytes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ranksync import speedups
from ranksync.arrays import Flags, Ints, sort_spread
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.keys import Index, mix
from ranksync.model.strings import Bytes, Strings, gather
from ranksync.model.table.columns import Column, Field, cell_keys
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.numbers import spell_numbers
from ranksync.model.table.records import normalise, restore
from ranksync.model.table.schema import NumberStyle, Schema, TextStyle
from ranksync.model.table.wire_constants import FEW_TWINS, MARKED_ROWS

_ROWS_AN_ITEM, _SPARE_ROWS = 4, 1024  # blank lines are rows but no items, so the limit on items has slack
_BYTES_A_CELL = 4  # of the limit on a ranking's bytes; a blank cell takes about five times as many in memory
_TEXT_RATIO = 2  # a file may hold the limit's worth of items, and as much of values
_UNSORTED = 0.05  # of the steps down a column that may go the wrong way, as at a footer or a second list
_JOINED = 1 << 18  # fields that are joined at one time, which bounds the memory


def has_payload(forms: Strings) -> Flags:
    return _last_bytes(forms) > 0


def _last_bytes(forms: Strings) -> Bytes:
    """The last byte of each form. A peer may send an empty form, which is taken to end in 0."""
    last: Bytes = forms.data.take(forms.offsets[1:] - 2)
    return last * (np.diff(forms.offsets) > 1)


@dataclass(frozen=True, eq=False)
class Table:
    schema: Schema
    fields: list[Field]

    @classmethod
    def of(cls, cut: CutFile, schema: Schema) -> Table:
        return cls(schema, [cut.read(field, style) for field, style in enumerate(schema.styles)])

    @classmethod
    def blank(cls, schema: Schema, rows: int) -> Table:
        """A table of empty texts and zeros, for a decoder to fill."""
        texts = Strings(b"\n" * rows, np.arange(rows + 1))
        payloads = (
            texts if isinstance(each, TextStyle) else np.zeros(rows, np.int64) for each in schema.styles
        )
        return cls(schema, [Field(texts, each) for each in payloads])

    def __len__(self) -> int:
        return len(self.fields[0].forms)

    def take(self, rows: Ints) -> Table:
        return Table(self.schema, [field.take(rows) for field in self.fields])

    @property
    def key_columns(self) -> list[Column]:
        return [self.fields[field].payloads for field in self.schema.key]

    @cached_property
    def index(self) -> Index:
        return row_index(self.key_columns)

    def join(self, limits: Limits) -> bytes:
        """The file."""
        step = _JOINED // len(self.schema.styles) + 1
        blocks = [self._join(slice(start, start + step)) for start in range(0, len(self), step)]
        limits.check_ranking_bytes(sum(map(len, blocks)) // _TEXT_RATIO)
        return restore(b"".join(blocks), self.schema)

    def head(self) -> bytes:
        """The top of the file, with enough rows for the marks of its columns even below a title."""
        return restore(self._join(slice(2 * MARKED_ROWS)), self.schema) if len(self) else b""

    def _join(self, rows: slice) -> bytes:
        fields = []
        for field, style in zip(self.fields, self.schema.styles, strict=True):
            forms, payloads = field.forms[rows], field.payloads[rows]
            if not isinstance(payloads, Strings):
                assert isinstance(style, NumberStyle)
                payloads = spell_numbers(payloads, style)
            fields.append((forms, payloads))
        return _compiled_join(fields) if speedups.loops else _join(fields)


@dataclass(frozen=True, eq=False)
class Lineage:
    """What an exchange has learnt of two versions: which row became which."""

    old: Table
    """The copy, cut by the schema of `new`. Joining it gives the copy's bytes."""
    new: Table
    sources: Ints
    """For each row of `new`, its row in `old`, or `MISSING`."""


def fits_schema(data: bytes, cut: CutFile, schema: Schema) -> bool:
    """Whether a copy has just the schema's fields, and joining them gives its bytes back."""
    # Normalising can lose only bytes that are invalid in the encoding, or a backspace, which is its own mark.
    is_safe = not schema.encoding and b"\b" not in data
    return not cut.surplus and (is_safe or restore(normalise(data, schema), schema) == data)


def _join(fields: list[tuple[Strings, Strings]]) -> bytes:
    buffers, spans, base = [], [], 0
    for forms, payloads in fields:
        last, starts = _last_bytes(forms).astype(np.int64), base + forms.offsets[:-1]
        ends = starts + np.maximum(forms.lengths - 1, 0)
        middles = np.maximum(ends - np.maximum(last - 1, 0), starts)
        inner = base + len(forms.buffer) + payloads.offsets[:-1]
        spans += [starts, middles, inner, inner + payloads.lengths * (last > 0), middles, ends]
        buffers += [forms.buffer, payloads.buffer]
        base += len(forms.buffer) + len(payloads.buffer)
    bounds = np.stack(spans, axis=1).ravel()
    return gather(b"".join(buffers), bounds[::2], bounds[1::2])


def _compiled_join(fields: list[tuple[Strings, Strings]]) -> bytes:
    def place(text: bytearray, cursors: Ints) -> None:
        for forms, payloads in fields:
            speedups.loops.join_field(
                text, cursors, forms.buffer, forms.offsets, payloads.buffer, payloads.offsets
            )

    place(bytearray(), sizes := np.zeros(len(fields[0][0]), np.int64))
    place(text := bytearray(int(sizes.sum())), np.cumsum(sizes) - sizes)
    return bytes(text)


def row_index(key_columns: list[Column]) -> Index:
    """A distinct key for each row. Rows whose key cells are equal are numbered in their order.

    Where many are equal, as blank lines are, one more or less would renumber all the later ones. So the key
    of the row above is mixed into theirs first.
    """
    keys = np.zeros(len(key_columns[0]), np.uint64)
    for column in key_columns:
        keys = mix(keys + cell_keys(column), 1)
    if (index := Index.of_keys(keys.copy())).repeats < FEW_TWINS:
        return index
    sort_spread(ascending := keys.copy())
    crowded = ascending[FEW_TWINS:][ascending[FEW_TWINS:] == ascending[:-FEW_TWINS]]
    if not len(crowded):
        return index
    return Index.of_keys(np.where(np.isin(keys, crowded), mix(keys + mix(np.roll(keys, 1), 2), 3), keys))


def key_texts(column: Column) -> Strings:
    """The cells as strings, by which ties may be sorted."""
    return column if isinstance(column, Strings) else spell_numbers(column, NumberStyle())


def check_size(rows: int, schema: Schema, limits: Limits) -> int:
    """Return the number of rows that a peer has announced, if a blank table of that size is within limits."""
    if rows < 0:
        raise ProtocolError("the peer announced a table of negative length")
    limits.check_items(rows // _ROWS_AN_ITEM - _SPARE_ROWS)
    limits.check_ranking_bytes(rows * len(schema.styles) * _BYTES_A_CELL)
    return rows


def sorted_by(fields: list[Field]) -> Iterator[tuple[int, bool]]:
    """Fields that the rows seem to be sorted by, and whether each descends. A count of the rows is none."""
    for field, (forms, values) in enumerate(fields):
        if not isinstance(values, Strings):
            steps = np.diff(values[has_payload(forms)])
            falls, rises = np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
            is_count = 2 * np.count_nonzero(steps == 1) > len(steps)
            if min(falls, rises) < _UNSORTED * max(falls, rises) and not is_count:
                yield field, bool(falls > rises)
