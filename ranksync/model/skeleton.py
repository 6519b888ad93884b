"""A text as a skeleton and a column of numbers: a view for files whose words stay while their figures change.

Each number becomes one digit in the skeleton, its *slot*. A small change to a figure should leave the
skeleton alone and change one number by little, so:

- `3.25` is one number: its digits, plus `_PLACE` for each decimal. It can then become `3.3` or `4`.
- Two digits in a date or a time have the slot `1`, and are always spelt with two. `09` is then close to `10`.
- Any other number with leading zeros is negative: that of its digits with a 1 before them.
- A run of digits that is too long for one number is several.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ranksync.arrays import Flags, Ints, spans
from ranksync.model.strings import Strings, gather, member_table
from ranksync.model.wire_constants import DATE_JOINERS, LONGEST_SKELETON_NUMBER

_ZERO, _POINT = b"0."
_POWERS = 10 ** np.arange(LONGEST_SKELETON_NUMBER + 2)
_PLACE = _POWERS[-1]


class Skeleton:
    def __init__(self, data: bytes) -> None:
        self._codes = np.frombuffer(data, np.uint8)
        self.starts, self.ends, self._decimals, self.has_two_digits = _find_numbers(self._codes)
        """Of each number in the data."""
        self._dropped = np.append(0, np.cumsum(self.ends - self.starts - 1))
        self.places: Ints = self.starts - self._dropped[:-1]
        """Of each number's slot in the skeleton."""
        text = bytearray(gather(data, np.append(0, self.ends), np.append(self.starts + 1, len(data))))
        np.frombuffer(text, np.uint8)[self.places] = _ZERO + self.has_two_digits
        self.text = bytes(text)

    @cached_property
    def numbers(self) -> Ints:
        lengths = self.ends - self.starts
        whole_digits = lengths - self._decimals - (self._decimals > 0)
        is_padded = (self._codes[self.starts] == _ZERO) & (whole_digits > 1) & ~self.has_two_digits
        values: Ints = is_padded.astype(np.int64)
        live = np.arange(len(values))
        for offset in range(int(lengths.max(initial=0))):
            live = live[lengths[live] > offset]
            at = live[whole_digits[live] != offset]
            values[at] = 10 * values[at] + self._codes[self.starts[at] + offset] - _ZERO
        values += self._decimals * _PLACE
        values[is_padded] *= -1
        return values

    def in_data(self, places: Ints) -> Ints:
        """Where those places of the skeleton are in the data."""
        offsets: Ints = places + self._dropped[np.searchsorted(self.places, places)]
        return offsets


def _find_numbers(codes: NDArray[np.uint8]) -> tuple[Ints, Ints, Ints, Flags]:
    """Their starts, their ends, their decimals, and which are the two digits of a date or a time."""
    is_digit = codes - np.uint8(_ZERO) < 10
    starts, ends = np.flatnonzero(np.diff(is_digit, prepend=False, append=False)).reshape(-1, 2).T.copy()
    # For each run, and one more: whether one of the joiners alone parts it from the run before.
    is_joined = np.zeros(len(starts) + 1, np.bool_)
    is_joined[1:-1] = (starts[1:] - ends[:-1] == 1) & member_table(DATE_JOINERS)[codes[ends[:-1]]]
    pairs = np.flatnonzero(~is_joined[:-2] & is_joined[1:-1] & ~is_joined[2:])
    is_short = ends[pairs + 1] - starts[pairs] <= LONGEST_SKELETON_NUMBER + 1
    pairs = pairs[is_short & (codes[ends[pairs]] == _POINT)]
    has_two_digits, decimals = (is_joined[:-1] | is_joined[1:]) & (ends - starts == 2), np.zeros_like(starts)
    has_two_digits[pairs], decimals[pairs] = False, ends[pairs + 1] - starts[pairs + 1]
    ends[pairs] = ends[pairs + 1]

    counts = -(-(ends - starts) // LONGEST_SKELETON_NUMBER)
    counts[pairs], counts[pairs + 1] = 1, 0
    runs, parts = np.repeat(np.arange(len(counts)), counts), spans(np.zeros_like(counts), counts)
    starts = starts[runs] + parts * LONGEST_SKELETON_NUMBER
    ends = np.where(parts + 1 < counts[runs], starts + LONGEST_SKELETON_NUMBER, ends[runs])
    return starts, ends, decimals[runs], has_two_digits[runs]


def spell(numbers: Ints, has_two_digits: Flags) -> Strings:
    """The texts that those numbers stand for. Any number gives one, since a wrong one may be among them."""
    is_padded = numbers < 0
    decimals, numbers = np.divmod(np.abs(numbers), _PLACE)
    decimals = np.clip(decimals, 0, LONGEST_SKELETON_NUMBER)
    digits = np.searchsorted(_POWERS, numbers, side="right") - is_padded
    digits = np.maximum(digits, decimals + 1 + has_two_digits)
    offsets = np.append(0, np.cumsum(digits + (decimals > 0) + 1))
    buffer, live = np.full(offsets[-1], _POINT, np.uint8), np.arange(len(numbers))
    buffer[offsets[1:] - 1] = ord("\n")
    for digit in range(int(digits.max(initial=0))):
        live = live[digits[live] > digit]
        behind = digit + ((decimals[live] > 0) & (decimals[live] <= digit))
        buffer[offsets[live + 1] - 2 - behind] = numbers[live] // _POWERS[digit] % 10 + _ZERO
    return Strings(buffer.tobytes(), offsets)
