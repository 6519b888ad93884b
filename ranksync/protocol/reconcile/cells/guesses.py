"""The client's best guess at each column, out of all that its old table offers.

The natural guess is the row's old cell. But a column may have stayed with its positions, as ranks with gaps
do; it may have shifted, when a spreadsheet gains a column; or it may be another column's old self, as last
week's rank is. A sketch tells each guess's errors at no further cost.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.model.changes import staying
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, ColumnId, forms_id, payloads_id
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.numbers import LIMIT
from ranksync.model.table.schema import Schema
from ranksync.model.table.table import row_index, sorted_by
from ranksync.protocol.reconcile.cells.summaries import ColumnSummary
from ranksync.protocol.reconcile.sketch import Estimate

_SHIFTS = 8  # fields on either side in which a column is looked for
_SHIFTED_CELLS = 1 << 22  # that are read for such guesses in all, which bounds their time
_DENSE = 0.2  # of the rows; a natural guess that is wrong in fewer is kept
_LUCK = 2.7  # standard deviations; a sketch is noisy, and the best of a dozen wrong guesses looks that good
_MOVERS_A_CHANGE = 1.6  # with more movers than that for each wrong cell, most of them are not to blame


@dataclass
class Guess:
    cells: Column
    wrong: Estimate
    suspects: Ints
    """Rows in which it is probably wrong."""
    is_close: bool = False
    """Whether it is known to be off by little where it is wrong."""


def guess_key_shift(cut: CutFile, schema: Schema) -> int:
    """Where columns have come or gone, the key is the nearest that still looks like one: its cells differ,
    and are not a count of the rows, nor numbers where there should be names."""

    def merit(shift: int) -> float:
        keys = cut.key_columns(schema, shift)
        first = keys[0]
        if isinstance(first, Strings):
            is_odd = first.data[first.offsets[:-1]] - np.uint8(ord("0")) < 10
        else:
            is_odd = np.diff(first, prepend=0) == 1
        return round(1 - row_index(keys).repeats / cut.rows - float(is_odd.mean()) / 2, 1)

    shifts = cut.key_shifts(schema)
    return max(shifts, key=merit) if len(shifts) > 1 else 0


class Guesser:
    def __init__(self, cut: CutFile, schema: Schema, key_shift: int, sources: Ints, positions: Ints) -> None:
        """For the common rows in their new order: where each stood, and where it stands."""
        self._cut, self._schema = cut, schema
        self._alignments = (
            sources,
            positions if positions[-1] < cut.rows else np.minimum(positions, cut.rows - 1),
        )
        self._shift, self._allowance = key_shift, _SHIFTED_CELLS
        self._has_moved: Flags | None = None

    def guess_columns(self, summaries: dict[ColumnId, ColumnSummary]) -> dict[ColumnId, Guess]:
        """For each summarised column. A field's forms are first looked for where its payloads were found."""
        guesses: dict[ColumnId, Guess] = {}
        for field in range(len(self._schema.styles)):
            shift, alignment = min(max(self._shift, -field), len(self._cut) - 1 - field), 0
            for column in (payloads_id(field), forms_id(field)):
                if summary := summaries.get(column):
                    guesses[column], shift, alignment = self._guess(column, summary, shift, alignment)
            if self._cut.surplus and self._cut.surplus * shift >= 0:
                self._shift = shift  # columns came or went, so those to the right have shifted too
        return guesses

    def _cells(self, column: ColumnId, shift: int, alignment: int) -> Column:
        forms, payloads = self._cut.read(column.field + shift, self._schema.styles[column.field])
        return (payloads if column.is_payload else forms).take(self._alignments[alignment])

    def _guess(
        self, column: ColumnId, summary: ColumnSummary, shift: int, alignment: int
    ) -> tuple[Guess, int, int]:
        rows = len(self._alignments[0])
        best = natural = self._cells(column, shift, alignment)
        wrong, place = summary.wrong(natural), (shift, alignment)
        for cells, other_place in self._others(column, summary, natural, place):
            # A guess of another sort is tried only where the natural one is wrong in many rows.
            if not wrong.count or (other_place != (shift, 1 - alignment) and wrong.count < _DENSE * rows):
                break
            if (other := summary.wrong(cells)).bound(_LUCK).count < min(
                wrong.bound(1).count, rows
            ) and other.count < wrong.count:
                best, wrong, place = cells, other, other_place
        guess = Guess(best, wrong, np.empty(0, np.int64))
        if wrong.count and summary.cell_bits and not place[1]:
            self._suspect_movers(guess, column, place[0])
        return guess, *place

    def _others(
        self, column: ColumnId, summary: ColumnSummary, natural: Column, place: tuple[int, int]
    ) -> Iterator[tuple[Column, tuple[int, int]]]:
        (shift, alignment), field = place, column.field
        yield self._cells(column, shift, 1 - alignment), (shift, 1 - alignment)
        if not isinstance(natural, Strings):
            offsets = {1, -1}  # a count of weeks
            if summary.samples:
                at, numbers = summary.samples
                offsets.add(int(np.sort(numbers - natural[at])[len(at) // 2]))
            yield from ((np.clip(natural + offset, 1 - LIMIT, LIMIT - 1), place) for offset in offsets)
        for other in sorted(range(shift - _SHIFTS, shift + _SHIFTS + 1), key=lambda each: abs(each - shift))[
            1:
        ]:
            is_alike = 0 <= field + other < len(self._cut) and (
                self._cut.surplus
                or type(self._schema.styles[field + other]) is type(self._schema.styles[field])
            )
            if is_alike and summary.cell_bits and self._allowance > 0:
                self._allowance -= self._cut.rows
                yield self._cells(column, other, 0), (other, 0)

    def _suspect_movers(self, guess: Guess, column: ColumnId, shift: int) -> None:
        """A row moves because its score changed, and often its other numbers did too. Its new score lies
        between those of its new neighbours, which is a far better guess than its old one."""
        rows = len(guess.cells)
        if isinstance(guess.cells, Strings) or guess.wrong.count >= _DENSE * rows:
            return
        if self._has_moved is None:
            self._has_moved = ~staying(self._alignments[0])
        movers, stayers = np.flatnonzero(self._has_moved), np.flatnonzero(~self._has_moved)
        if not 0 < len(movers) <= _MOVERS_A_CHANGE * guess.wrong.count:
            return
        guess.suspects, field = movers, column.field
        if any(sorted_by([self._cut.read(field + shift, self._schema.styles[field])])):
            below = np.searchsorted(stayers, movers)
            above, under = (guess.cells[stayers.take(at, mode="clip")] for at in (below - 1, below))
            guess.cells[movers], guess.is_close = (above + under) // 2, True
