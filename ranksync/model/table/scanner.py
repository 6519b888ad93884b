"""Searching a whole file at once. Each search is made once, however many columns need its result."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ranksync import speedups
from ranksync.arrays import Ints
from ranksync.model.strings import Bytes, find_byte, found_by, gather, member_table

MARGIN = 128
"""Zeros around the data, so that a look just beyond either end needs no test."""


class Scanner:
    def __init__(self, data: bytes) -> None:
        self.data, self.size = data, len(data)
        self._found: dict[bytes, Ints] = {}
        self._separators: dict[bytes, Ints] = {}

    @cached_property
    def _with_margins(self) -> bytes:
        return b"".join([bytes(MARGIN), self.data, bytes(MARGIN)])

    @property
    def _padded(self) -> Bytes:
        return np.frombuffer(self._with_margins, np.uint8)

    @cached_property
    def codes(self) -> Bytes:
        """The data and the margin after it, as an array. Index -1 is a zero too."""
        return self._padded[MARGIN:]

    def find(self, text: bytes) -> Ints:
        """Where each occurrence starts. They may overlap, and reach into the margin."""
        if text not in self._found:
            self._found[text] = self._search(text)
        return self._found[text]

    def find_separator(self, text: bytes) -> Ints:
        """The same, but a run of padding is one separator."""
        if text not in self._separators:
            at = self.find(text)
            self._separators[text] = at[self.codes[at - 1] != text[0]] if text.isspace() else at
        return self._separators[text]

    def _search(self, text: bytes) -> Ints:
        if loops := speedups.loops:
            return found_by(loops.find_text, self.data, text)
        at = find_byte(self.data, text[0])
        for offset, byte in enumerate(text[1:], 1):
            at = at[self.codes[at + offset] == byte]
        return at

    def windows(self, starts: Ints, width: int) -> Bytes:
        """The bytes from each start on, a row each."""
        rows: Bytes = sliding_window_view(self._padded, width)[starts + MARGIN]
        return rows

    def gather(self, starts: Ints, ends: Ints) -> bytes:
        """The spans, one after another. They may reach into the margin."""
        return gather(self._with_margins, starts + MARGIN, ends + MARGIN)

    def skip(self, at: Ints, stop: Ints, alphabet: bytes, most: int, *, backwards: bool = False) -> Ints:
        """Each position, moved towards its stop past at most that many bytes of the alphabet."""
        at, live, is_member = at.copy(), np.arange(len(at)), member_table(alphabet)
        for _ in range(most):
            live = live[is_member[self.codes[at[live] - backwards]] & (at[live] != stop[live])]
            if not len(live):
                break
            at[live] += -1 if backwards else 1
        return at

    @cached_property
    def digit_runs(self) -> Ints:
        """Where each run of digits starts."""
        is_digit = self._padded - np.uint8(ord("0")) < 10
        return np.flatnonzero(is_digit[MARGIN:] & ~is_digit[MARGIN - 1 : -1])


def following(positions: Ints, at: Ints, otherwise: Ints | int, skip: int = 0) -> Ints:
    """For each of `at`, the first of the ascending positions from there on, or `otherwise` if less."""
    if not len(positions):
        return np.full(len(at), otherwise)
    places = np.searchsorted(positions, at) + skip
    found = np.minimum(positions.take(places, mode="clip"), otherwise)
    return np.where(places < len(positions), found, otherwise)
