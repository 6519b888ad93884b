"""What the writer and the reader of cells both have at each point of a message.

Each end holds a `Sheet`, and goes through its columns in the same order. A column may be predicted from the
old version and from finished columns alone, since those are the same at both ends.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.errors import ProtocolError
from ranksync.model.strings import Strings
from ranksync.model.table.columns import (
    Column,
    ColumnId,
    Field,
    cell_keys,
    column_ids,
    expect_texts,
    payloads_id,
)
from ranksync.protocol.coding.cells.trials import Trials
from ranksync.protocol.coding.range_coder import RangeReader, RangeWriter
from ranksync.wire.bits import BitReader, BitWriter

_FURTHEST = 500  # fields to either side that the writer looks at, which keeps its time in step with the width


@dataclass(frozen=True)
class Baseline:
    """The old version, and some of its rows: those of a sheet that were all in it, or those that are gone."""

    fields: list[Field]
    """Whole, and in their old order. Each stands where the new field that it became does."""
    sources: Ints
    """The old position of each of those rows."""


class Sheet:
    """The fields of a table while a message of its cells is coded. The reader's wanted cells start blank."""

    def __init__(
        self,
        fields: list[Field],
        wanted: Flags | dict[ColumnId, Flags],
        positions: Ints | None = None,
        baseline: Baseline | None = None,
        dropped: Baseline | None = None,
    ) -> None:
        """`wanted` marks the cells to be sent: whole rows, or some rows of each column.

        `positions` is where the rows stand in the new table, if the sheet has only some of them.
        `dropped` names rows of the old version that are gone, if both ends know them.
        """
        self.fields, self.baseline, self.length = list(fields), baseline, len(fields[0].forms)
        self.ids, self.dropped = column_ids(len(fields)), dropped
        self.wanted = wanted if isinstance(wanted, dict) else dict.fromkeys(self.ids, wanted)
        self.positions = np.arange(self.length) if positions is None else positions
        self.unsent = {column for column, cells in self.wanted.items() if cells.any()}
        """The columns of which the reader still lacks cells."""
        self.has_payloads = np.array([payloads_id(field) not in self.unsent for field in range(len(fields))])
        """For each field, whether the reader has all its payloads by now."""
        self.are_numbers = np.array([not isinstance(each.payloads, Strings) for each in fields])
        """For each field, whether its payloads are numbers."""
        self.activity = np.zeros(self.length, np.int64)
        """For each row, how many of the payloads sent so far differ from their old versions."""
        self.with_contexts = True
        """Whether the writer looks for contexts. That is most of its work, and a price can do without."""
        self.trials = Trials()
        """Which searches the writer still makes."""
        self._old: dict[tuple[ColumnId, bool], Column] = {}
        self.context_classes: dict[object, Ints] = {}
        """The rows' classes under each context that has been worked out. Many columns share one."""

    @cached_property
    def new_rows(self) -> Flags:
        """The rows of which every cell is wanted."""
        is_new = np.ones(self.length, np.bool_)
        for cells in {id(cells): cells for cells in self.wanted.values()}.values():  # most are one array
            is_new &= cells
        return is_new

    def order(self) -> list[ColumnId]:
        """The columns to be sent. Fields with the fewest wanted payloads go first, to predict the others."""
        counts = [np.count_nonzero(self.wanted[payloads_id(field)]) for field in range(len(self.fields))]
        return sorted(self.unsent, key=lambda column: (counts[column.field], column))

    def finish(self, column: ColumnId) -> None:
        """Note that the reader now has the whole column."""
        self.unsent.remove(column)
        if column.is_payload:
            self.has_payloads[column.field] = True
            if self.baseline:
                self.activity += cell_keys(self.cells(column)) != cell_keys(self.old(column))

    def cells(self, column: ColumnId) -> Column:
        return column.of(self.fields)

    def is_text(self, column: ColumnId) -> bool:
        return isinstance(self.cells(column), Strings)

    def texts(self, column: ColumnId) -> Strings:
        return expect_texts(self.cells(column))

    def finished(self, column: ColumnId) -> Column:
        """The cells of a column that a peer predicts from."""
        if column in self.unsent:
            raise ProtocolError("the peer predicts from a column that it has not sent")
        return self.cells(column)

    def expect_baseline(self) -> Baseline:
        if self.baseline is None:
            raise ProtocolError("the peer predicts from an old version that there is none of")
        return self.baseline

    def old(self, column: ColumnId, *, by_position: bool = False) -> Column:
        """Each row's old cell; or `by_position`, the old cell that stood where the row stands now."""
        if (column, by_position) not in self._old:
            baseline = self.expect_baseline()
            cells = column.of(baseline.fields)
            rows = np.minimum(self.positions, len(cells) - 1) if by_position else baseline.sources
            self._old[column, by_position] = cells.take(rows)
        return self._old[column, by_position]

    def nearest(self, column: ColumnId, among: Flags, count: int = _FURTHEST) -> list[ColumnId]:
        """The payload columns of other fields among those marked, the nearest first."""
        start = max(column.field - _FURTHEST, 0)
        others = start + np.flatnonzero(among[start : column.field + _FURTHEST + 1])
        others = others[others != column.field]
        others = others[np.argsort(np.abs(others - column.field), kind="stable")[:count]]
        return [self.ids[2 * field + 1] for field in others.tolist()]


class CellSink:
    """Where the columns of a message are written. They share a range coder, since each costs 3 bytes."""

    def __init__(self) -> None:
        self.bits = BitWriter()
        self.coder: RangeWriter | None = None

    def ranges(self) -> RangeWriter:
        self.coder = self.coder or RangeWriter()
        return self.coder

    def close(self, out: BitWriter) -> None:
        out.flag(self.coder is not None)
        if self.coder is not None:
            self.coder.close(out)
        out.extend(self.bits)


class CellSource:
    """Reads what a `CellSink` wrote."""

    def __init__(self, message: BitReader) -> None:
        self._coder = RangeReader(message) if message.flag() else None
        self.bits = message

    def ranges(self) -> RangeReader:
        if self._coder is None:
            raise ProtocolError("the peer left out a range code that its message needs")
        return self._coder


@dataclass(frozen=True)
class CellCode:
    """A part of a message that is planned but not yet written. Adding two puts one after the other."""

    bits: float
    """An estimate."""
    write: Callable[[CellSink], None]

    def __add__(self, other: CellCode) -> CellCode:
        def write(sink: CellSink) -> None:
            self.write(sink)
            other.write(sink)

        return CellCode(self.bits + other.bits, write)

    @classmethod
    def of(cls, fields: BitWriter) -> CellCode:
        return cls(len(fields), lambda sink: sink.bits.extend(fields))

    @classmethod
    def choice(cls, value: int, choices: int) -> CellCode:
        return cls.of(BitWriter.choice(value, choices))


NOTHING = CellCode(0, lambda sink: None)


def cheapest(codes: Iterable[CellCode]) -> CellCode:
    return min(codes, key=lambda code: code.bits)


def write_other_column(out: BitWriter, other: ColumnId, column: ColumnId) -> None:
    """Name another field's payloads by how many fields away they are, since near ones are the likeliest."""
    out.signed(other.field - column.field)


def read_other_column(message: BitReader, column: ColumnId, sheet: Sheet) -> ColumnId:
    field = column.field + message.signed(len(sheet.ids))
    if not 0 <= field < len(sheet.fields):
        raise ProtocolError("the peer names a column that does not exist")
    return payloads_id(field)
