"""A text as a skeleton and a column of numbers: a view for files whose words stay while their figures change.

Each run of digits becomes one `0` in the skeleton. If it has leading zeros, its number is negative: that of
the digits with a 1 before them. A run that is too long for a number stays in the skeleton.
"""

from functools import cached_property

import numpy as np

from ranksync.arrays import Ints
from ranksync.model.strings import Strings, gather
from ranksync.model.wire_constants import LONGEST_SKELETON_NUMBER

_ZERO = ord("0")
_POWERS = 10 ** np.arange(LONGEST_SKELETON_NUMBER + 2)


class Skeleton:
    def __init__(self, data: bytes) -> None:
        self._codes = codes = np.frombuffer(data, np.uint8)
        runs = np.flatnonzero(np.diff(codes - np.uint8(_ZERO) < 10, prepend=False, append=False)).reshape(
            -1, 2
        )
        self.starts, self.ends = runs[runs[:, 1] - runs[:, 0] <= LONGEST_SKELETON_NUMBER].T.copy()
        """Of each number in the data."""
        self._dropped = np.append(0, np.cumsum(self.ends - self.starts - 1))
        self.places: Ints = self.starts - self._dropped[:-1]
        """Of each number's `0` in the skeleton."""
        text = bytearray(gather(data, np.append(0, self.ends), np.append(self.starts + 1, len(data))))
        np.frombuffer(text, np.uint8)[self.places] = _ZERO
        self.text = bytes(text)

    @cached_property
    def numbers(self) -> Ints:
        lengths = self.ends - self.starts
        is_padded = (self._codes[self.starts] == _ZERO) & (lengths > 1)
        values: Ints = is_padded.astype(np.int64)
        live = np.arange(len(values))
        for digit in range(int(lengths.max(initial=0))):
            live = live[lengths[live] > digit]
            values[live] = 10 * values[live] + self._codes[self.starts[live] + digit] - _ZERO
        values[is_padded] *= -1
        return values

    def in_data(self, places: Ints) -> Ints:
        """Where those places of the skeleton are in the data."""
        offsets: Ints = places + self._dropped[np.searchsorted(self.places, places)]
        return offsets


def spell(numbers: Ints) -> Strings:
    """The digits that those numbers stand for. Any number gives some, since a wrong one may be among them."""
    is_padded, numbers = numbers < 0, np.clip(np.abs(numbers), 0, _POWERS[-1] - 1)
    lengths = np.maximum(np.searchsorted(_POWERS, numbers, side="right") - is_padded, 1)
    offsets = np.append(0, np.cumsum(lengths + 1))
    buffer, live = np.full(offsets[-1], ord("\n"), np.uint8), np.arange(len(numbers))
    for digit in range(int(lengths.max(initial=0))):
        live = live[lengths[live] > digit]
        buffer[offsets[live + 1] - 2 - digit] = numbers[live] // _POWERS[digit] % 10 + _ZERO
    return Strings(buffer.tobytes(), offsets)
