"""Finding out that a copy's columns have moved, and where to, for a server that cannot see the copy.

    server   with the schema, a glance: two checks on the columns' names, and a mark of each of a few columns
    client   with its first answer, whether that shows a column out of place
    server   only if so, short marks of all columns

The client then rewrites its copy, and the search starts again. So columns that have stayed cost about five
bytes, and columns that have moved cost a round trip and a few bytes each. A changed delimiter takes neither.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ranksync.arrays import Ints, Keys, width
from ranksync.errors import Mismatch
from ranksync.model.keys import mix, scale
from ranksync.model.table.grid import CellGrid, Quotes, Rewrite, has_grid, own_delimiter, quotes_of
from ranksync.model.table.marks import Marks, match_columns
from ranksync.model.table.schema import MOST_FIELDS, Schema
from ranksync.model.table.table import Table
from ranksync.protocol.reconcile.cells.wire_constants import (
    COLUMNS_A_GLANCE,
    CONTENT_MARK_SLACK,
    GLANCE_SLACK,
    MOST_GLANCES,
    NAME_CHECK_BITS,
    NAME_MARK_SLACK,
)
from ranksync.wire.bits import BitReader, BitWriter

_REGULAR = 1 / 3  # of the records; where fewer have the usual number of cells, it is prose and has no columns


class ColumnsMoved(Exception):
    """Ends the search that had begun. The marks follow, and then the search starts again."""


class ColumnGuide:
    """The server's end."""

    def __init__(self, table: Table, most_bits: float) -> None:
        """It offers no marks that take more than `most_bits`."""
        self.glance, self.marks, self.is_offered = BitWriter(), BitWriter(), False
        if not has_grid(schema := table.schema):
            return
        marks = Marks.of(grid := CellGrid.of_head(head := table.head(), schema))
        self.glance.exp_golomb(quotes_of(head, schema))
        if count := len(marks.names):
            self.marks.uints(_short_marks(marks, count).ravel(), _mark_bits(marks, count))
        self.is_offered = 0 < len(self.marks) <= most_bits and grid.share >= _REGULAR
        self.glance.flag(self.is_offered)
        if self.is_offered:
            self.glance.flag(count == len(schema.splits))
            if count != len(schema.splits):
                self.glance.exp_golomb(count - 1)
            self.glance.flag(marks.is_named)
            self.glance.uints(_name_checks(marks.names), NAME_CHECK_BITS)
            columns = _glanced(schema, count)
            own = _glance_marks(marks, len(columns), count)[np.arange(len(columns)), columns]
            self.glance.uints(own, _glance_bits(count))

    def hear(self, message: BitReader) -> None:
        """Raises `ColumnsMoved` if the client asks for the marks."""
        if self.is_offered and message.flag():
            raise ColumnsMoved


class ColumnFinder:
    """The client's end. It reads the glance."""

    def __init__(self, message: BitReader, schema: Schema, copy: bytes) -> None:
        self._schema, self._copy = schema, copy
        self._is_moved: bool | None = None
        self._rewrite = Rewrite(schema.delimiter, Quotes.NEEDED)
        if not has_grid(schema):
            return
        self._rewrite = Rewrite(own_delimiter(copy, schema), Quotes(message.exp_golomb(len(Quotes) - 1)))
        if not message.flag():
            return
        self._count = count = (
            len(schema.splits) if message.flag() else message.exp_golomb(MOST_FIELDS - 1) + 1
        )
        self._marks = Marks.of(self._rewrite.head(copy, schema))._replace(is_named=message.flag())
        columns = _glanced(schema, count)
        is_same_set, is_same_order = message.uints(2, NAME_CHECK_BITS) == _name_checks(self._marks.names)
        wanted = message.uints(len(columns), _glance_bits(count))
        fits = wanted[:, None] == _glance_marks(self._marks, len(columns), count)
        is_home = (fits & (columns[:, None] == np.arange(fits.shape[1]))).any(axis=1)
        self._is_moved = bool(not is_same_order if is_same_set else (fits.any(axis=1) & ~is_home).any())

    def answer(self, out: BitWriter) -> None:
        """Raises `ColumnsMoved` if it asks for the marks. It answers only once."""
        is_moved, self._is_moved = self._is_moved, None
        if is_moved is not None:
            out.flag(is_moved)
            if is_moved:
                raise ColumnsMoved

    def read_marks(self, message: BitReader) -> None:
        held = _short_marks(self._marks, self._count)
        wanted = message.uints(len(held) * self._count, _mark_bits(self._marks, self._count))
        places = match_columns(wanted.reshape(len(held), self._count), held)
        self._rewrite = replace(self._rewrite, places=places)

    def rewritten(self) -> bytes:
        """The copy, as like the new version as it can be made so far. It is the same object if unchanged."""
        with suppress(Mismatch):
            return self._rewrite.apply(self._copy, self._schema)
        return self._copy


def _glanced(schema: Schema, count: int) -> Ints:
    """The key's column, the last, and in a wide table a few between."""
    key = np.searchsorted(np.cumsum([1 + len(splits) for splits in schema.splits]), schema.key[0], "right")
    parts = min(count // COLUMNS_A_GLANCE + 1, MOST_GLANCES)
    others = ((count - 1) * part // parts for part in range(1, parts + 1))
    return np.array(list(dict.fromkeys([min(int(key), count - 1), *others])))


def _glance_bits(count: int) -> int:
    return width(count) + GLANCE_SLACK


def _glance_marks(marks: Marks, glanced: int, count: int) -> Ints:
    """For each glanced column, the mark that each column would have in its place.

    Columns of small numbers share many cells. So without names only the key, which must not be missed, goes
    by one MinHash, and the others by all together.
    """
    key, other = marks.contents[-1], marks.contents[1:].sum(axis=0, dtype=np.uint64)
    rows = [marks.names] * glanced if marks.is_named else [key] + [other] * (glanced - 1)
    return scale(np.stack(rows), 1 << _glance_bits(count))


def _name_checks(names: Keys) -> Ints:
    """One that ignores their order, and one that does not."""
    placed = mix(names.view(np.int64) + np.arange(len(names)), 1)
    return scale(np.stack([names, placed]).sum(axis=1, dtype=np.uint64), 1 << NAME_CHECK_BITS)


def _mark_bits(marks: Marks, count: int) -> int:
    """A name stands alone, so no two may collide. The marks of a content back each other up."""
    return 2 * width(count) + NAME_MARK_SLACK if marks.is_named else width(count) + CONTENT_MARK_SLACK


def _short_marks(marks: Marks, count: int) -> Ints:
    return scale(marks.names[None] if marks.is_named else marks.contents, 1 << _mark_bits(marks, count))
