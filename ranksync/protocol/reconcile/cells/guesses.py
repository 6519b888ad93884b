"""The client's best guess at each column, out of all that its old table offers.

The natural guess is the row's old cell. But a column may have stayed with its positions, as ranks with gaps
do; it may have shifted, when a spreadsheet gains a column; or it may be another column's old self, as last
week's rank is. The server's sketch of the column tells how many cells each guess gets wrong, at no cost.
"""

import dataclasses
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.model.changes import staying
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, ColumnId, Field, forms_id, payloads_id
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.numbers import LIMIT
from ranksync.model.table.schema import Schema
from ranksync.model.table.table import row_index, sorted_by
from ranksync.protocol.reconcile.cells.summaries import ColumnSummary
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes.buckets import SideInformation

_SHIFTS = 8  # fields on either side in which a column is looked for
_SHIFTED_CELLS = 1 << 22  # that are read for such guesses in all, which bounds their time
_DENSE = 0.2  # of the rows; a natural guess that is wrong in fewer is kept
_LUCK = 2.7  # standard deviations by which the best of a dozen wrong guesses looks better than it is
_MOVERS_A_CHANGE = 1.6  # moved rows for each wrong cell; with more, most moved rows have the right cell


Inference = Callable[[Ints, Ints], SideInformation]
"""From a search's entries at this end, and those of the server that are decoded, to guesses at the others."""


@dataclasses.dataclass
class Guess:
    cells: Column
    wrong: Estimate
    suspects: Ints = dataclasses.field(default_factory=lambda: np.empty(0, np.int64))
    """Rows in which it is probably wrong."""
    is_close: bool = False
    """Whether it is known to be off by little where it is wrong."""
    has_recurring_edit: bool = False
    """Whether one replacement is known to mend most of its wrong texts, once they are found."""
    infer: Inference | None = None
    """For a column that is searched alone."""
    surcharge: float = 0
    """The bits by which a cell that is reported costs more than an average one."""


Guesses = dict[ColumnId, Guess]


def guess_key_shift(cut: CutFile, schema: Schema) -> int:
    """How many fields to the right the key stands in a copy that has more or fewer columns.

    It is the nearest whose cells differ, and are neither a count of the rows nor numbers in place of names.
    """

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


class _Place(NamedTuple):
    """Where in the old table a guess is taken from."""

    shift: int
    """Fields to the right of the column's own."""
    by_position: bool = False
    """From the position that each row has now, and not from the row's old self."""


class Guesser:
    def __init__(self, cut: CutFile, schema: Schema, sources: Ints, positions: Ints) -> None:
        """For the common rows in their new order: where each stood, and where it stands."""
        self._cut, self._styles, self._sources, self._positions = cut, schema.styles, sources, positions
        self._allowance = _SHIFTED_CELLS

    def guess_columns(self, summaries: dict[ColumnId, ColumnSummary], shift: int) -> Guesses:
        """Start from the key's shift. A field's forms are first looked for where its payloads were found."""
        guesses: Guesses = {}
        for field in range(len(self._styles)):
            place = _Place(min(max(shift, -field), len(self._cut) - 1 - field))
            for column in (payloads_id(field), forms_id(field)):
                if summary := summaries.get(column):
                    guesses[column], place = self._guess(column, summary, place)
            if self._cut.surplus and self._cut.surplus * place.shift >= 0:
                shift = place.shift  # columns came or went, so those to the right have shifted too
        return guesses

    def _old_field(self, field: int, place: _Place) -> Field:
        return self._cut.read(field + place.shift, self._styles[field])

    def _cells(self, column: ColumnId, place: _Place) -> Column:
        forms, payloads = self._old_field(column.field, place)
        rows = np.minimum(self._positions, self._cut.rows - 1) if place.by_position else self._sources
        return (payloads if column.is_payload else forms).take(rows)

    def _guess(self, column: ColumnId, summary: ColumnSummary, place: _Place) -> tuple[Guess, _Place]:
        best = natural = self._cells(column, place)
        rows, wrong, swapped = len(best), summary.wrong(best), _Place(place.shift, not place.by_position)
        for cells, other_place in self._others(column, summary, natural, place):
            if not wrong.count or (other_place != swapped and wrong.count < _DENSE * rows):
                break
            other = summary.wrong(cells)
            if other.count < wrong.count and other.bound(_LUCK).count < min(wrong.bound(1).count, rows):
                best, wrong, place = cells, other, other_place
        guess = Guess(best, wrong)
        if wrong.count and summary.cell_bits and not place.by_position:
            self._suspect_movers(guess, self._old_field(column.field, place))
        return guess, place

    def _others(
        self, column: ColumnId, summary: ColumnSummary, natural: Column, place: _Place
    ) -> Iterator[tuple[Column, _Place]]:
        swapped, style = _Place(place.shift, not place.by_position), self._styles[column.field]
        yield self._cells(column, swapped), swapped
        if not isinstance(natural, Strings):
            for offset in (1, -1):  # a count of weeks
                yield np.clip(natural + offset, 1 - LIMIT, LIMIT - 1), place
        for step in sorted(range(-_SHIFTS, _SHIFTS + 1), key=abs)[1:] if summary.cell_bits else ():
            other = _Place(place.shift + step)
            is_there = 0 <= (field := column.field + other.shift) < len(self._cut) and self._allowance > 0
            if is_there and (self._cut.surplus or type(self._styles[field]) is type(style)):
                self._allowance -= self._cut.rows
                yield self._cells(column, other), other

    @cached_property
    def _stays(self) -> Flags:
        return staying(self._sources)

    def _suspect_movers(self, guess: Guess, old: Field) -> None:
        """A row moves because its score changed, and often its other numbers did too. Its new score lies
        between those of its new neighbours, which is a far better guess than its old one."""
        rows = len(guess.cells)
        if isinstance(guess.cells, Strings) or guess.wrong.count >= _DENSE * rows:
            return
        movers, stayers = np.flatnonzero(~self._stays), np.flatnonzero(self._stays)
        if not 0 < len(movers) <= _MOVERS_A_CHANGE * guess.wrong.count:
            return
        guess.suspects = movers
        if any(sorted_by([old])):
            below = np.searchsorted(stayers, movers)
            above, under = (guess.cells[stayers.take(at, mode="clip")] for at in (below - 1, below))
            guess.cells[movers], guess.is_close = (above + under) // 2, True
