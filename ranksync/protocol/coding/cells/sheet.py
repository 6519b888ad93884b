"""What the writer and the reader of cells both have at each point of a message."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.errors import ProtocolError
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column
from ranksync.model.table.table import has_payload
from ranksync.protocol.coding.range_coder import RangeReader, RangeWriter
from ranksync.wire.bits import BitReader, BitWriter


@dataclass(frozen=True)
class Baseline:
    """The old version, for a sheet whose rows were all in it."""

    columns: list[Column]
    """Whole, and in their old order. Each stands where the new column that it became does."""
    sources: Ints
    """The old position of each row of the sheet."""


class Sheet:
    """Columns in pairs, as in a `Table`. The reader's cells are blank until they have been read."""

    def __init__(
        self,
        columns: list[Column],
        wanted: list[Flags],
        positions: Ints | None = None,
        baseline: Baseline | None = None,
    ) -> None:
        """`wanted` marks the cells to be sent. `positions` is where the rows stand in the new table."""
        self.columns, self.wanted, self.baseline = list(columns), wanted, baseline
        self.length = len(wanted[0])
        self.positions = np.arange(self.length) if positions is None else positions
        self.done = np.array([not cells.any() for cells in wanted])
        """For each column, whether the reader has all of it by now."""
        self.activity = np.zeros(self.length, np.int64)
        """For each row, how many of the cells sent so far differ from their old versions."""
        self.are_numbers = np.array([not isinstance(column, Strings) for column in columns])
        self.with_contexts = True
        """Whether the writer looks for contexts. That is most of its work, and a price can do without."""
        self._old: dict[tuple[int, bool], Column] = {}
        self._shared: dict[object, Ints] = {}

    def order(self) -> list[int]:
        """The columns to be sent. Fields with the fewest such cells go first, so as to predict the others."""
        counts = np.array([np.count_nonzero(cells) for cells in self.wanted])
        fields = np.argsort(counts[1::2], kind="stable").tolist()
        return [column for each in fields for column in (2 * each, 2 * each + 1) if counts[column]]

    def filled(self, column: int) -> Flags:
        """The rows in which the column has a cell. A form may say that its field has no payload."""
        forms = self.columns[column - column % 2]
        assert isinstance(forms, Strings)
        return has_payload(forms) if column % 2 else np.ones(self.length, np.bool_)

    def is_text(self, column: int) -> bool:
        return isinstance(self.columns[column], Strings)

    def texts(self, column: int) -> Strings:
        return _expect_texts(self.columns[column])

    def numbers(self, column: int) -> Ints:
        """Those of a column that a peer has named."""
        return expect_numbers(self.finished(column))

    def finished(self, column: int) -> Column:
        if not self.done[column]:
            raise ProtocolError("the peer predicts from a column that it has not sent")
        return self.columns[column]

    def old(self, column: int, *, by_position: bool = False) -> Column:
        """For each row its old cell, or else the one that stood where the row stands now."""
        if self.baseline is None:
            raise ProtocolError("the peer predicts from an old version that there is none of")
        if (column, by_position) not in self._old:
            cells = self.baseline.columns[column]
            rows = np.minimum(self.positions, len(cells) - 1) if by_position else self.baseline.sources
            self._old[column, by_position] = cells.take(rows)
        return self._old[column, by_position]

    def nearest(self, column: int, among: Flags, count: int | None = None) -> list[int]:
        """Other payload columns among those marked, the nearest first."""
        others = 2 * np.flatnonzero(among[1::2]) + 1
        others = others[others != column | 1]
        found: list[int] = others[np.argsort(np.abs(others - (column | 1)), kind="stable")[:count]].tolist()
        return found

    def once(self, key: object, work: Callable[[], Ints]) -> Ints:
        """For what many columns need of one finished column."""
        if key not in self._shared:
            self._shared[key] = work()
        return self._shared[key]


def expect_numbers(column: Column) -> Ints:
    if isinstance(column, Strings):
        raise ProtocolError("the peer takes a column of text for numbers")
    return column


def _expect_texts(column: Column) -> Strings:
    if not isinstance(column, Strings):
        raise ProtocolError("the peer takes a column of numbers for text")
    return column


@dataclass
class Sink:
    """All columns share one range coder, since each stream of it costs some 3 bytes."""

    bits: BitWriter = field(default_factory=BitWriter)
    coder: RangeWriter | None = None

    def ranges(self) -> RangeWriter:
        self.coder = self.coder or RangeWriter()
        return self.coder

    def close(self, out: BitWriter) -> None:
        out.flag(self.coder is not None)
        if self.coder is not None:
            self.coder.close(out)
        out.extend(self.bits)


class Source:
    """Reads what a `Sink` wrote."""

    def __init__(self, message: BitReader) -> None:
        self._coder = RangeReader(message) if message.flag() else None
        self.bits = message

    def ranges(self) -> RangeReader:
        if self._coder is None:
            raise ProtocolError("the peer left out a range code that its message needs")
        return self._coder


@dataclass(frozen=True)
class Code:
    """Something that is ready to be written."""

    bits: float
    """An estimate."""
    write: Callable[[Sink], None]

    def __add__(self, other: Code) -> Code:
        def write(sink: Sink) -> None:
            self.write(sink)
            other.write(sink)

        return Code(self.bits + other.bits, write)

    @classmethod
    def of(cls, fields: BitWriter) -> Code:
        return cls(len(fields), lambda sink: sink.bits.extend(fields))

    @classmethod
    def choice(cls, value: int, choices: int) -> Code:
        return cls.of(BitWriter.choice(value, choices))


NOTHING = Code(0, lambda sink: None)


def cheapest(codes: Iterable[Code]) -> Code:
    return min(codes, key=lambda code: code.bits)


def write_column_number(out: BitWriter, other: int, column: int) -> None:
    """Another payload column, by how many fields away it is: near ones are the likeliest."""
    out.signed(other // 2 - column // 2)


def read_column_number(message: BitReader, column: int, sheet: Sheet) -> int:
    other = (column | 1) + 2 * message.signed(len(sheet.columns))
    if not 0 < other < len(sheet.columns):
        raise ProtocolError("the peer names a column that does not exist")
    return other
