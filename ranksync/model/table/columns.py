"""A column is an array of numbers or of strings. These work on either."""

from typing import TypeAlias

import numpy as np

from ranksync.arrays import Ints, Keys
from ranksync.model.keys import hash_strings, mix
from ranksync.model.strings import Strings

Column: TypeAlias = Ints | Strings

_PACKED = 7  # bytes of a string that fit one key, beside its length


def put(column: Column, rows: Ints, cells: Column) -> Column:
    """The column with those cells in those ascending rows."""
    if isinstance(column, Strings):
        assert isinstance(cells, Strings)
        return column.put(rows, cells)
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
    """A key for each cell: a number as it is, and a hash of a string. Those of strings are kept."""
    if not isinstance(column, Strings):
        return column.view(np.uint64)
    if "cell_keys" not in vars(column):
        vars(column)["cell_keys"] = _string_keys(column)
    keys: Keys = vars(column)["cell_keys"]
    return keys


def _string_keys(strings: Strings) -> Keys:
    """Most forms are short enough to be their own key, which spares a Python object for each."""
    lengths = strings.lengths
    words = np.ndarray(len(strings.buffer), "<u8", strings.buffer + bytes(_PACKED), strides=(1,))
    bits = np.minimum(lengths, _PACKED).astype(np.uint64) << np.uint64(3)
    keys = mix(words[strings.offsets[:-1]] & (np.uint64(1) << bits) - np.uint64(1) | bits << np.uint64(56), 1)
    longer = np.flatnonzero(lengths > _PACKED)
    keys[longer] = hash_strings(strings.take(longer))
    return keys
