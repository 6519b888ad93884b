"""A column is an array of numbers or of strings. These work on either."""

from typing import NamedTuple, TypeAlias

import numpy as np

from ranksync import speedups
from ranksync.arrays import Ints, Keys
from ranksync.model.keys import short_keys
from ranksync.model.ranking import once
from ranksync.model.strings import Strings

Column: TypeAlias = Ints | Strings

LONG_COLUMN = 1 << 18
"""Rows, which take some 5 MB a field. From here on, what is quick to work out again is not kept."""


class Field(NamedTuple):
    """One field of every row, as two columns. `cutting.py` says how a form is spelt."""

    forms: Strings
    """What surrounds each payload: delimiters, quotes, a member's name, a unit."""
    payloads: Column


def put(column: Column, rows: Ints, cells: Column) -> Column:
    """The column with those cells in those ascending rows."""
    if isinstance(column, Strings):
        assert isinstance(cells, Strings)
        return column.put(rows, cells)
    if len(rows) == len(column):
        return cells
    column = column.copy()
    column[rows] = cells
    return column


def joined(first: Column, second: Column) -> Column:
    if isinstance(first, Strings):
        assert isinstance(second, Strings)
        return Strings.joined([first, second])
    return np.append(first, second)


def blank(length: int, is_text: bool) -> Column:
    return Strings(b"\n" * length, np.arange(length + 1)) if is_text else np.zeros(length, np.int64)


def cell_keys(column: Column) -> Keys:
    """A key for each cell: a number as it is, and a hash of a string."""
    if not isinstance(column, Strings):
        return column.view(np.uint64)
    if speedups.loops and len(column) >= LONG_COLUMN:
        return short_keys(column)
    return _kept_keys(column)


_kept_keys = once(short_keys)
