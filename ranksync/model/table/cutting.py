"""From a file to its columns.

Each field of the schema gives two columns: its forms and its payloads. A form is the bytes before the
payload, then those after it, then one byte: 0 if the field has no payload, or else one more than the length
of what comes after. So a header's `score` is just an unusual form in a column of numbers.
"""

from dataclasses import replace

import numpy as np

from ranksync import speedups
from ranksync.arrays import Flags, Ints
from ranksync.errors import Mismatch
from ranksync.model.scan.json import WHITE_SPACE
from ranksync.model.strings import LINE_FEED, Strings
from ranksync.model.table.columns import Column, Field
from ranksync.model.table.fields import DELIMITED, delimited_bounds, labelled_bounds, split_bounds
from ranksync.model.table.numbers import read_numbers
from ranksync.model.table.records import normalise, record_bounds
from ranksync.model.table.scanner import Scanner
from ranksync.model.table.schema import MOST_FIELDS, Schema, Style, TextStyle
from ranksync.model.table.wire_constants import MOST_BLANKS

_LONGEST_SUFFIX = 254  # bytes after a payload; a form's last byte holds this length plus one
_KEY_SHIFTS = 8  # places where a copy's key is looked for; each try reads a whole column


def check_cells(cells: int, size: int) -> None:
    """Keep memory in step with the file's size: two cells a byte, and some to spare for a small file."""
    if cells > 2 * size + (1 << 16):
        raise Mismatch("the file does not have the fields that were expected")


def _width(schema: Schema) -> int:
    return len(schema.splits) + sum(map(len, schema.splits))


def _median_width(cuts: Ints) -> int:
    """The fields of the median record, given each record's cuts. Counting is quicker than sorting."""
    at_most = np.cumsum(np.bincount(np.minimum(cuts, MOST_FIELDS - 1)))
    return int(np.searchsorted(at_most, len(cuts) // 2, side="right")) + 1


class CutFile:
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
        """How many more fields a copy's median record has than the schema says. It may be negative."""
        check_cells(self.rows * _width(schema), scanner.size)
        if schema.cuts in DELIMITED:
            inner, counts = delimited_bounds(scanner, records, schema, len(schema.splits))
            if is_copy and self.rows:
                self.surplus = _median_width(counts) - len(schema.splits)
            if self.surplus > 0:
                schema = replace(schema, splits=schema.splits + ((),) * self.surplus)
                check_cells(self.rows * _width(schema), scanner.size)
                inner, _ = delimited_bounds(scanner, records, schema, len(schema.splits))
            coarse = [records[:-1], *inner, records[1:]]
        else:
            coarse = [records[:-1], *labelled_bounds(scanner, records, schema), records[1:]]
        self._bounds = coarse[:1]
        for starts, ends, splits in zip(coarse, coarse[1:], schema.splits, strict=False):
            self._bounds += [*split_bounds(scanner, starts, ends, splits), ends]
        self._read: dict[tuple[int, Style], Field] = {}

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
        return [self.read(field + shift, schema.styles[field]).payloads for field in schema.key]

    def texts(self, field: int, rows: Ints) -> list[bytes]:
        starts, ends = self._bounds[field][rows], self._bounds[field + 1][rows]
        return [
            self._scanner.data[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
        ]

    def read(self, field: int, style: Style) -> Field:
        """The field's forms and payloads."""
        if (field, style) not in self._read:
            self._read[field, style] = self._columns(self._bounds[field], self._bounds[field + 1], style)
        return self._read[field, style]

    def _columns(self, starts: Ints, ends: Ints, style: Style) -> Field:
        scanner = self._scanner
        if isinstance(style, TextStyle):
            first, last = _text_span(scanner, starts, ends, style)
            forms = _forms(scanner, starts, first, last, ends, np.ones(len(starts), np.bool_))
            return Field(forms, Strings.of_spans(scanner.data, first, last))
        values, first, last = read_numbers(scanner, starts, ends, style)
        has_payload = (first < last) & (ends - last <= _LONGEST_SUFFIX)
        bare = np.flatnonzero(~has_payload)
        values[bare], first[bare], last[bare] = 0, ends[bare], ends[bare]
        return Field(_forms(scanner, starts, first, last, ends, has_payload), values)


def _forms(
    scanner: Scanner, starts: Ints, first: Ints, last: Ints, ends: Ints, has_payload: Flags
) -> Strings:
    """Each payload lies from `first` to `last`."""
    if loops := speedups.loops:
        offsets = np.empty(len(starts) + 1, np.int64)
        size = first.sum() - starts.sum() + ends.sum() - last.sum() + 2 * len(starts)
        return Strings(
            loops.forms(size, offsets, scanner.data, starts, first, last, ends, has_payload), offsets
        )
    offsets = np.append(0, np.cumsum(first - starts + ends - last + 2))
    # Two more bytes are gathered after each form, as room for its last byte and its line feed.
    spans = np.stack([starts, first, last, ends + 2], axis=1).ravel()
    buffer = np.frombuffer(bytearray(scanner.gather(spans[::2], spans[1::2])), np.uint8)
    buffer[offsets[1:] - 2], buffer[offsets[1:] - 1] = (ends - last + 1) * has_payload, LINE_FEED
    return Strings(buffer.tobytes(), offsets)


def _text_span(scanner: Scanner, starts: Ints, ends: Ints, style: TextStyle) -> tuple[Ints, Ints]:
    if loops := speedups.loops:
        first, last = np.empty(len(starts), np.int64), np.empty(len(starts), np.int64)
        loops.text_spans(first, last, scanner.data, starts, ends, style.lead, style.trail, MOST_BLANKS)
        return first, last
    last = scanner.skip(ends, starts, WHITE_SPACE, MOST_BLANKS, backwards=True)
    first = scanner.skip(starts, last, WHITE_SPACE, MOST_BLANKS)
    first = np.minimum(first + style.lead, last)
    return first, np.maximum(last - style.trail, first)
