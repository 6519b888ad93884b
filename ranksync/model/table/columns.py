"""The parts of a table: a field is two columns, and a column is an array of numbers or of strings."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ranksync import speedups
from ranksync.arrays import Ints, Keys
from ranksync.errors import ProtocolError
from ranksync.model.keys import short_keys
from ranksync.model.ranking import once
from ranksync.model.strings import Strings

Column: TypeAlias = Ints | Strings

LONG_COLUMN = 1 << 18
"""Rows, which take some 5 MB a field. From this length on, the keys of a column's cells are not cached."""


class Field(NamedTuple):
    """One field of every row, as two columns. `cutting.py` says how a form is spelt."""

    forms: Strings
    """What surrounds each payload: delimiters, quotes, a member's name, a unit."""
    payloads: Column

    def take(self, rows: Ints) -> Field:
        return Field(self.forms.take(rows), self.payloads.take(rows))


class ColumnId(NamedTuple):
    """Names the forms or the payloads of a field. Ids sort in the order of their numbers."""

    field: int
    is_payload: bool

    @property
    def number(self) -> int:
        """How the wire numbers the columns: each field's forms, then its payloads."""
        return 2 * self.field + self.is_payload

    def of(self, fields: Sequence[Field]) -> Column:
        return fields[self.field].payloads if self.is_payload else fields[self.field].forms

    def store(self, fields: list[Field], cells: Column) -> None:
        forms, payloads = fields[self.field]
        fields[self.field] = Field(forms, cells) if self.is_payload else Field(expect_texts(cells), payloads)


def forms_id(field: int) -> ColumnId:
    return ColumnId(field, False)


def payloads_id(field: int) -> ColumnId:
    return ColumnId(field, True)


def column_ids(fields: int) -> list[ColumnId]:
    """The columns of so many fields, each at the index of its `number`."""
    return [column for field in range(fields) for column in (forms_id(field), payloads_id(field))]


def expect_numbers(column: Column) -> Ints:
    if isinstance(column, Strings):
        raise ProtocolError("the peer takes a column of text for numbers")
    return column


def expect_texts(column: Column) -> Strings:
    if not isinstance(column, Strings):
        raise ProtocolError("the peer takes a column of numbers for text")
    return column


def put(column: Column, rows: Ints, cells: Column) -> Column:
    """The column with those cells in those ascending rows."""
    if isinstance(column, Strings):
        return column.put(rows, expect_texts(cells))
    if len(rows) == len(column):
        return cells
    column = column.copy()
    column[rows] = cells
    return column


def cell_keys(column: Column) -> Keys:
    """A key for each cell: a number as it is, and a hash of a string."""
    if not isinstance(column, Strings):
        return column.view(np.uint64)
    if speedups.loops and len(column) >= LONG_COLUMN:
        return short_keys(column)
    return _kept_keys(column)


_kept_keys = once(short_keys)
