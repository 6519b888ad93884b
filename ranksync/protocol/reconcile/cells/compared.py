"""The cells that the two ends compare: those of the rows that both have, in the new order.

The server holds the true cells and the client its guesses, in the same shape. The client shrinks that shape
by reports of what it gives up on, which both ends apply. It is done when a check over the rest agrees.
"""

from collections.abc import Iterator

import numpy as np

from ranksync.arrays import Flags, Ints, Keys
from ranksync.errors import ProtocolError
from ranksync.model.keys import mix
from ranksync.model.strings import Strings
from ranksync.model.table.columns import (
    Column,
    ColumnId,
    cell_keys,
    expect_numbers,
    expect_texts,
)
from ranksync.protocol.coding.coarse import coarsen
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.reconcile.cells.wire_constants import (
    LAST_CHECK_BITS,
    MOST_STRETCHES,
    SHORTEST_STRETCH,
    STRETCH_RATIO,
)
from ranksync.wire.bits import BitReader, BitWriter


class ComparedCells:
    """The true cells at the server, and the best guesses at the client."""

    def __init__(self, rows: int, columns: dict[ColumnId, Column]) -> None:
        self.rows, self.columns = rows, columns
        self.reported: dict[ColumnId, Flags] = {}
        """Cells that the client has given up on. They are compared no more, and travel at the end."""
        self.precisions: dict[ColumnId, int] = {}
        """Columns that are compared by so many leading bits of each number. The others travel at the end."""

    def coarsen(self, column: ColumnId, precision: int) -> None:
        if column in self.precisions:
            raise ProtocolError("the peer coarsens a column twice")
        self.columns[column], self.precisions[column] = coarsen(self.numbers(column), precision), precision

    def coarse_rows(self) -> Iterator[tuple[ColumnId, int, Ints]]:
        """Each coarse column that is still compared, its precision, and the rows that lack their low bits."""
        for column in sorted(self.precisions.keys() & self.columns.keys()):
            is_reported = self.reported.get(column, np.zeros(self.rows, np.bool_))
            yield column, self.precisions[column], np.flatnonzero(~is_reported)

    def numbers(self, column: ColumnId) -> Ints:
        return expect_numbers(self.columns[column])

    def texts(self, column: ColumnId) -> Strings:
        return expect_texts(self.columns[column])

    def keys(self, column: ColumnId, salt: int) -> Keys:
        keys = placed_keys(self.columns[column], salt + column.number)
        if column in self.reported:
            keys[self.reported[column]] = 0
        return keys

    def check(self, salt: int) -> int:
        total = sum(int(self.keys(column, salt).sum(dtype=np.uint64)) for column in self.columns)
        return total % (1 << 64) >> 64 - LAST_CHECK_BITS

    def write_columns(self, out: BitWriter, chosen: list[ColumnId]) -> None:
        """Name some of the compared columns."""
        out.flag(is_all := len(chosen) == len(self.columns))
        if not is_all:
            write_subset(
                out,
                np.flatnonzero(list(map(set(chosen).__contains__, sorted(self.columns)))),
                len(self.columns),
            )

    def read_columns(self, message: BitReader) -> list[ColumnId]:
        ids = sorted(self.columns)
        return ids if message.flag() else [ids[at] for at in read_subset(message, len(ids))]

    def write_column(self, out: BitWriter, column: ColumnId) -> None:
        out.bounded(sorted(self.columns).index(column), len(self.columns))

    def read_column(self, message: BitReader) -> ColumnId:
        return sorted(self.columns)[message.bounded(len(self.columns))]

    def write_report(self, out: BitWriter, dropped: list[ColumnId], cells: dict[ColumnId, Ints]) -> None:
        """Give up on the dropped columns, and on the given rows of others."""
        self.write_columns(out, dropped)
        self._drop(dropped)
        columns = sorted(column for column, rows in cells.items() if len(rows) and column in self.columns)
        self.write_columns(out, columns)
        if columns:
            places = np.concatenate([at * self.rows + cells[column] for at, column in enumerate(columns)])
            write_subset(out, places := np.unique(places), len(columns) * self.rows)
            self._report(columns, places)

    def read_report(self, message: BitReader) -> None:
        self._drop(self.read_columns(message))
        if columns := self.read_columns(message):
            self._report(columns, read_subset(message, len(columns) * self.rows))

    def _drop(self, columns: list[ColumnId]) -> None:
        for column in columns:
            del self.columns[column]

    def _report(self, columns: list[ColumnId], places: Ints) -> None:
        marked = np.zeros((len(columns), self.rows), np.bool_)
        marked.ravel()[places] = True
        for column, rows in zip(columns, marked, strict=True):
            self.reported[column] = rows | self.reported.get(column, False)


def placed_keys(column: Column, salt: int, rows: Ints | None = None) -> Keys:
    """A key for each cell and its row. A wrong guess makes two keys that only one end holds."""
    keys = mix(cell_keys(column), salt)
    keys += (np.arange(len(column)) if rows is None else rows).view(np.uint64)
    return mix(keys, 1)


def band_edges(rows: int) -> Ints:
    """Where each band of rows starts, then the end. The top of a ranking changes most, so they lengthen."""
    ends = [rows]
    while len(ends) < MOST_STRETCHES and ends[0] // STRETCH_RATIO >= SHORTEST_STRETCH:
        ends.insert(0, ends[0] // STRETCH_RATIO)
    return np.array([0, *ends])
