"""Rewriting an old version with the columns and the delimiter of a new one, before it is cut into cells.

A schema knows a field by its place, so one moved column would make many seem changed. A `CellGrid` sees a
text as rows of bare cells, without their delimiters, and can write them in another order. What it writes is
only ever a prediction of the new version, so a poor match costs bytes and never content.
"""

import re
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ranksync.arrays import MISSING, Ints
from ranksync.model.scan.delimited import QUOTED_TEXT, Quoting, find_stops, quoted_cells
from ranksync.model.scan.json import WHITE_SPACE, Punctuation
from ranksync.model.strings import Strings, gather
from ranksync.model.table.cutting import check_cells
from ranksync.model.table.fields import DELIMITED
from ranksync.model.table.records import normalise, record_bounds, restore
from ranksync.model.table.scanner import Scanner
from ranksync.model.table.schema import MOST_FIELDS, Cuts, Records, Schema
from ranksync.model.table.wire_constants import DELIMITERS, HEAD_BYTES, MOST_BLANKS

_GATHERED = 1 << 18  # cells that are written at one time, which bounds the memory


class Quotes(IntEnum):
    """Which cells a delimited file puts between quotes."""

    NEEDED = 0
    """Those that hold its delimiter, a quote or a line end."""
    NONE = 1
    MORE = 2
    """Others too. A cell that had quotes is taken to keep them."""


def has_grid(schema: Schema) -> bool:
    if schema.cuts is Cuts.JSON:
        return schema.records in (Records.JSON, Records.LINES)
    is_in_lines = schema.records in (Records.LINES, Records.QUOTED_LINES)
    return schema.cuts in DELIMITED and is_in_lines and schema.delimiter != b"\n"


class CellGrid:
    """The rows that have the commonest number of cells: delimited lines, or JSON objects and arrays."""

    def __init__(self, text: bytes, schema: Schema) -> None:
        """`text` is in an encoding that the cuts can read."""
        self._scanner = scanner = Scanner(text)
        self.is_json = schema.cuts is Cuts.JSON
        self._edges, is_first = _json_edges(text, schema) if self.is_json else _line_edges(scanner, schema)
        firsts = np.flatnonzero(is_first)
        widths = np.diff(firsts, append=len(is_first)) - 1
        self.width = int(np.bincount(widths[(widths > 1) & (widths <= MOST_FIELDS)], minlength=1).argmax())
        """0 if there is no such row."""
        self._firsts = firsts[widths == self.width] if self.width else firsts[:0]
        self.rows = len(self._firsts)
        self.share = self.rows / max(len(firsts), 1)
        """Of all the records."""

    @classmethod
    def of_head(cls, data: bytes, schema: Schema) -> "CellGrid":
        return cls(_decoded(data[:HEAD_BYTES], schema), schema)

    def _spans(self, rows: slice) -> tuple[Ints, Ints]:
        """Where the cells of those rows start and end, a row each."""
        at = self._firsts[rows, None] + np.arange(self.width)
        starts, ends = self._edges[at.ravel()] + 1, self._edges[at.ravel() + 1]
        if self.is_json:
            ends = self._scanner.skip(ends, starts, WHITE_SPACE, MOST_BLANKS, backwards=True)
            starts = self._scanner.skip(starts, ends, WHITE_SPACE, MOST_BLANKS)
        return starts.reshape(at.shape), ends.reshape(at.shape)

    def bare_cells(self, rows: int) -> Strings:
        """Those of the top rows, row by row, without their padding and their quotes."""
        starts, ends = map(np.ravel, self._spans(slice(rows)))
        ends = self._scanner.skip(ends, starts, b' "', MOST_BLANKS, backwards=True)
        starts = self._scanner.skip(starts, ends, b' "\xef\xbb\xbf', MOST_BLANKS)  # and a byte order mark
        return Strings.of_spans(self._scanner.data, starts, ends)

    def rearranged(self, places: Ints) -> bytes:
        """The text, with the cells at those places in each row.

        Where a place is `MISSING` or beyond the row, a line gets an empty cell, and JSON gets no member.
        """
        text, is_there = self._scanner.data, (places != MISSING) & (places < self.width)
        if not self.rows or not is_there.any():
            return text
        if self.is_json:
            places, is_there = places[is_there], is_there[is_there]
        places, step = places * is_there, _GATHERED // max(self.width, len(places)) + 1
        starts, ends = self._spans(slice(1))
        joint, blocks, done = (ends[0, 0], starts[0, 1]), [], 0
        for first in range(0, self.rows, step):
            starts, ends = self._spans(slice(first, first + step))
            spans = np.empty((len(starts), len(places), 4), np.int64)  # what goes before each cell, and it
            spans[:, :, :2] = joint
            spans[:, 0, 0], spans[:, 0, 1] = np.append(done, ends[:-1, -1]), starts[:, 0]
            spans[:, :, 2], spans[:, :, 3] = starts[:, places] * is_there, ends[:, places] * is_there
            blocks.append(gather(text, spans.ravel()[::2].copy(), spans.ravel()[1::2].copy()))
            done = ends[-1, -1]
        return b"".join([*blocks, text[done:]])


def _line_edges(scanner: Scanner, schema: Schema) -> tuple[Ints, Ints]:
    """The byte before each line, its delimiters and its line end; and which of those are the first kind."""
    records = record_bounds(scanner, schema)
    starts, ends = records[:-1], records[1:]
    for byte in b"\n\r":
        ends = ends - ((scanner.codes[ends - 1] == byte) & (ends > starts))
    cuts = find_stops(scanner.data, schema.delimiter, DELIMITED[schema.cuts], records)
    at = np.stack([np.searchsorted(cuts, starts), np.searchsorted(cuts, ends)], axis=1).ravel()
    edges = np.insert(cuts, at, np.stack([starts - 1, ends], axis=1).ravel())
    return edges, np.insert(np.zeros(len(cuts), np.int8), at, np.tile([1, 0], len(starts)))


def _json_edges(text: bytes, schema: Schema) -> tuple[Ints, Ints]:
    """The brackets and commas of the records, and which of those open one."""
    at, _, steps, levels = Punctuation.of(text)
    here = levels == schema.count + 1
    return at[here], steps[here] > 0


@dataclass(frozen=True, eq=False)
class Rewrite:
    """How an old version is made like the new one. Its schema must have a grid."""

    delimiter: bytes
    """The old version's."""
    quotes: Quotes
    """The new version's. They matter only if the delimiter changes."""
    places: Ints | None = None
    """For each new column the old one, or `MISSING`. None if the columns stay as they are."""

    def changes(self, schema: Schema) -> bool:
        return self.delimiter != schema.delimiter or self.places is not None

    def apply(self, data: bytes, schema: Schema) -> bytes:
        """Raises `Mismatch` if that would make too many cells."""
        if not self.changes(schema):
            return data
        text = _decoded(data, schema)
        if self.delimiter != schema.delimiter:
            text = _redelimited(text, self.delimiter, schema.delimiter, self.quotes)
        if self.places is not None:
            grid = CellGrid(text, schema)
            check_cells(grid.rows * len(self.places), len(text))
            text = grid.rearranged(self.places)
        return restore(text, Schema(schema.encoding))

    def head(self, data: bytes, schema: Schema) -> CellGrid:
        return CellGrid.of_head(self.apply(data[:HEAD_BYTES], schema), schema)


def _decoded(data: bytes, schema: Schema) -> bytes:
    return normalise(data, Schema(schema.encoding))


def _redelimited(text: bytes, old: bytes, new: bytes, quotes: Quotes) -> bytes:
    stops, special = re.escape(old) + rb"\r\n", re.escape(new) + b'"'
    quoted = b"%b(?![^%b])" % (QUOTED_TEXT[Quoting.ANY], stops)
    with_special = b"[^%b%b]*+[%b][^%b]*+" % (stops, special, special, stops)
    is_quoted, needs_quotes = re.compile(quoted).fullmatch, re.compile(rb"[%b\r\n]" % special).search

    def requoted(cell: bytes) -> bytes:
        if is_quoted(cell):
            if quotes is Quotes.MORE:
                return cell
            cell = cell[1:-1].replace(b'""', b'"')
        return (
            b'"%b"' % cell.replace(b'"', b'""') if quotes is not Quotes.NONE and needs_quotes(cell) else cell
        )

    if b'"' not in text and new not in text:
        return text.replace(old, new)
    parts = re.split(b"(?<![^%b])(%b|%b)" % (stops, quoted, with_special), text)
    return b"".join(requoted(part) if at % 2 else part.replace(old, new) for at, part in enumerate(parts))


def quotes_of(data: bytes, schema: Schema) -> Quotes:
    """Going by the top of the file."""
    if schema.cuts not in DELIMITED:
        return Quotes.NEEDED
    cells = quoted_cells(schema.delimiter + b"\r\n", Quoting.ANY).findall(_decoded(data[:HEAD_BYTES], schema))
    needs_quotes = re.compile(rb'[%b"\r\n]' % re.escape(schema.delimiter)).search
    if not cells:
        return Quotes.NONE if schema.delimiter == b"\t" or schema.cuts is Cuts.DELIMITER else Quotes.NEEDED
    return Quotes.NEEDED if all(needs_quotes(cell[1:-1]) for cell in cells) else Quotes.MORE


def own_delimiter(data: bytes, schema: Schema) -> bytes:
    """The delimiter that gives most lines of an old version nearest to the schema's number of fields."""
    if schema.cuts not in DELIMITED:
        return schema.delimiter

    def fit(delimiter: bytes) -> float:
        cuts = schema.cuts if delimiter == schema.delimiter else Cuts.QUOTED_DELIMITER
        grid = CellGrid.of_head(data, replace(schema, delimiter=delimiter, cuts=cuts))
        return grid.share * min(grid.width, len(schema.splits)) / max(grid.width, len(schema.splits))

    if (best := fit(schema.delimiter)) >= 1 / 2:
        return schema.delimiter
    other = max((each for each in DELIMITERS if each != b"\n"), key=fit)
    return other if fit(other) > 2 * best else schema.delimiter
