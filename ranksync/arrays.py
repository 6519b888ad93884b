"""The array types of every layer, and the index arithmetic that they share."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ranksync import speedups

Ints: TypeAlias = NDArray[np.int64]
Flags: TypeAlias = NDArray[np.bool_]
Keys: TypeAlias = NDArray[np.uint64]

MISSING = -1
"""In an array of positions: there is no such item."""

_SPREAD_FROM = 1 << 12  # numbers; on fewer, numpy's sort is as quick


def width(choices: int) -> int:
    """The bits needed to name one of `choices` values: ceil(log2(choices)), and 0 for 0 or 1."""
    return max(choices - 1, 0).bit_length()


def mask_of(positions: Ints, n: int) -> Flags:
    mask = np.zeros(n, np.bool_)
    mask[positions] = True
    return mask


def spans(starts: Ints, lengths: Ints) -> Ints:
    """The ranges from each start, of each length, one after another."""
    shifts: Ints = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
    return shifts + np.arange(len(shifts))


def inverse(order: Ints) -> Ints:
    places = np.empty(len(order), np.int64)
    places[order] = np.arange(len(order))
    return places


def sort_spread(numbers: Ints | Keys) -> None:
    """Sort numbers from 0 up in place; soonest if they are spread evenly, as hashes are."""
    if not (speedups.loops and len(numbers) >= _SPREAD_FROM and speedups.loops.sort_spread(numbers)):
        numbers.sort()
