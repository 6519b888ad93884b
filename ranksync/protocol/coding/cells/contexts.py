"""What a row shows that bears on the odds of its residual. Each context sorts the rows into a few classes."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Ints
from ranksync.model.keys import mix, scale
from ranksync.model.strings import Strings
from ranksync.model.table.columns import (
    Column,
    ColumnId,
    cell_keys,
    payloads_id,
)
from ranksync.protocol.coding.cells.sheet import Sheet, read_other_column, write_other_column
from ranksync.protocol.coding.cells.wire_constants import CONTEXT_CLASSES, FINER_POSITIONS_FROM
from ranksync.protocol.coding.coarse import coarsen
from ranksync.protocol.coding.numbers import bit_lengths
from ranksync.wire.bits import BitReader, BitWriter

_NEAREST = 5  # finished columns that the writer tries; each takes time, and far ones seldom help


class ContextKind(IntEnum):
    ABOVE = 0
    """The symbol of the row above. The coder works it out as it goes."""
    POSITION = 1
    """The leading bits of the row's position: the top of a ranking behaves unlike its tail."""
    MOVE = 2
    """Which way the row has moved past its neighbours, and about how far."""
    ACTIVITY = 3
    """How many of the row's cells have changed so far."""
    CHANGE = 4
    """Another column's change since the old version."""
    STEP = 5
    """Another column's change from the row above, which shows ties."""
    VALUE = 6
    """Another column's cell: a hash of a text, or the magnitude of a number."""
    LENGTH = 7
    """The length of another column's text, which decides the padding after it."""


class SymbolContext(NamedTuple):
    kind: ContextKind
    column: ColumnId = payloads_id(0)

    def write(self, out: BitWriter, column: ColumnId) -> None:
        out.bounded(self.kind, len(ContextKind))
        if self.kind >= ContextKind.CHANGE:
            write_other_column(out, self.column, column)

    @classmethod
    def read(cls, message: BitReader, column: ColumnId, sheet: Sheet) -> "SymbolContext":
        kind = ContextKind(message.bounded(len(ContextKind)))
        return (
            cls(kind, read_other_column(message, column, sheet)) if kind >= ContextKind.CHANGE else cls(kind)
        )

    def classes(self, sheet: Sheet) -> Ints:
        """The class of each row of the sheet. `ContextKind.ABOVE` has none until the symbols are coded."""
        if self.kind is ContextKind.ACTIVITY:
            return bit_lengths(sheet.activity)
        if self not in sheet.context_classes:
            sheet.context_classes[self] = np.minimum(self._classes(sheet), CONTEXT_CLASSES - 1).astype(
                np.int8
            )
        return sheet.context_classes[self]

    def _classes(self, sheet: Sheet) -> Ints:
        if self.kind is ContextKind.POSITION:
            precision = 1 + int(np.searchsorted(FINER_POSITIONS_FROM, sheet.length))
            top = int(sheet.positions[-1])
            shift = max(top.bit_length() - (CONTEXT_CLASSES >> precision - 1) - precision + 2, 3)
            return coarsen(sheet.positions >> shift, precision)
        if self.kind is ContextKind.MOVE:
            return _signed_magnitude(_moves(sheet.expect_baseline().sources))
        cells = sheet.finished(self.column)
        if self.kind is ContextKind.CHANGE:
            return _difference(cells, sheet.old(self.column))
        if self.kind is ContextKind.STEP:
            return _difference(cells, cells.take(np.maximum(np.arange(sheet.length) - 1, 0)))
        if not isinstance(cells, Strings):
            return bit_lengths(np.abs(cells))
        if self.kind is ContextKind.LENGTH:
            lengths: Ints = cells.lengths % CONTEXT_CLASSES
            return lengths
        return scale(mix(cell_keys(cells), 1), CONTEXT_CLASSES)


def likely_contexts(sheet: Sheet, column: ColumnId) -> list[SymbolContext]:
    found = [SymbolContext(ContextKind.ABOVE), SymbolContext(ContextKind.POSITION)]
    if sheet.baseline is not None:
        found += [SymbolContext(ContextKind.MOVE), SymbolContext(ContextKind.ACTIVITY)]
    for other in sheet.nearest(column, sheet.has_payloads, _NEAREST):
        kinds = [ContextKind.STEP, ContextKind.VALUE] + [ContextKind.CHANGE] * (sheet.baseline is not None)
        kinds += [ContextKind.LENGTH] * (sheet.is_text(other) and not column.is_payload)
        found += [SymbolContext(kind, other) for kind in kinds]
    return found


def _moves(sources: Ints) -> Ints:
    """How far each row came, less how far its neighbours did: the median of five such distances."""
    shifts = sources - np.arange(len(sources))
    a, b, _, c, d = np.lib.stride_tricks.sliding_window_view(np.pad(shifts, 2, mode="edge"), len(shifts))
    # The median of five is the fifth, clipped to the middle two of the other four.
    middle = np.maximum(np.minimum(a, b), np.minimum(c, d)), np.minimum(np.maximum(a, b), np.maximum(c, d))
    moves: Ints = shifts - np.clip(shifts, np.minimum(*middle), np.maximum(*middle))
    return moves


def _difference(cells: Column, others: Column) -> Ints:
    if isinstance(cells, Strings) or isinstance(others, Strings):
        return np.where(cell_keys(cells) == cell_keys(others), 0, 1)
    return _signed_magnitude(cells - others)


def _signed_magnitude(values: Ints) -> Ints:
    """0, then a class each way for 1, for 2 and 3, and for each further factor of 4."""
    magnitudes = np.minimum((bit_lengths(np.abs(values)) + 3) // 2 - (np.abs(values) <= 1), 15)
    classes: Ints = 2 * magnitudes - (values < 0)
    return classes
