"""A context model for lines of text, primed with lines that both ends already hold.

New items look like old ones, and a general compressor learns nothing from a few dozen bytes. This model
predicts each byte from what followed the same context before: the last 0 to 5 bytes, the column, and the
line above. The predictions are blended from the vaguest context to the sharpest. How far to trust each
is learned too, so random ids cost their entropy and no more.

The text is cut into lanes that advance side by side, a byte a step, so the number of steps is bounded
whatever its length. Writer and reader take the same steps, with exact arithmetic (see `Weights`).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ranksync.arrays import Ints
from ranksync.protocol.coding.range_coder import RangeReader, RangeWriter, Weights
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.wire_constants import (
    MODEL_HALVE_AT,
    MODEL_MOST_CELLS,
    MODEL_MOST_TRUST,
    MODEL_PRIMING_STEPS,
    MODEL_PRIOR_TRIES,
    MODEL_ROWS_PER_BYTE,
    MODEL_SPARE_ROWS,
    MODEL_STEPS,
    MODEL_TRAINED_BYTES,
)
from ranksync.wire.bits import BitReader, BitWriter

_LINE_FEED = 10

# The contexts, vaguest first: which bytes of a lane's situation each one sees. From the low end these
# are the last five bytes, then the column and the line above (see `_Lanes.situations`).
_COLUMN, _ABOVE_BRIEFLY, _ABOVE = 0x1F << 48, 0x3FF << 53, 0x3FF << 53 | 0xFF << 40
_CONTEXTS = np.array(
    [0, _COLUMN, 0xFF, 0xFFFF, _ABOVE_BRIEFLY, 0xFFFFFF, _ABOVE, 0xFFFFFFFF, 0xFFFFFFFFFF], np.int64
)[:, None]
_ORDERS = np.arange(len(_CONTEXTS))[:, None]
_GRADES = np.array([0, 1, 2, 3, 4, 4, 5, 5, 5, *[6] * 8, *[7] * 24, *[8] * 200, 9])  # of a count
_CASES = 100  # a grade for a context's total, times a grade for its variety


class _Lanes:
    """Where each lane stands in its line."""

    def __init__(self, text: Ints, steps: int, line_feed: int) -> None:
        self.text, self._line_feed = text, line_feed
        self.at = np.arange(0, len(text), steps)
        self._line = self.at.copy()  # where the current line starts
        self._above = self.at.copy()  # where the line above starts
        self._recent = np.zeros(len(self.at), np.int64)
        self._same = np.ones(len(self.at), np.bool_)  # whether the line so far equals the line above

    def _over(self, ahead: int) -> Ints:
        at = self._above + (self.at - self._line) + ahead
        return np.where(at < self._line, self.text.take(at, mode="clip"), self._line_feed)

    def situations(self) -> Ints:
        over, next_over = self._over(0), self._over(1)
        above = np.where(self._same, over << 2 | (next_over == self._line_feed) << 1 | 1, 0)
        column = np.minimum(self.at - self._line, 31)
        situations: Ints = self._recent | next_over * self._same << 40 | column << 48 | above << 53
        return situations

    def advance(self, symbols: Ints) -> None:
        ended = symbols == self._line_feed
        self._same = ended | self._same & (symbols == self._over(0))
        self.text[self.at] = symbols
        self._recent = np.where(ended, 0, (self._recent << 8 | (symbols + 1) & 0xFF) & 0xFFFFFFFFFF)
        self.at += 1
        self._above = np.where(ended, self._line, self._above)
        self._line = np.where(ended, self.at, self._line)
        if self.at[-1] == len(self.text):
            for name in ("at", "_line", "_above", "_recent", "_same"):
                setattr(self, name, getattr(self, name)[:-1])


class _Model:
    def __init__(self, alphabet: Ints, primer: bytes, size: int) -> None:
        self._symbols = len(alphabet)
        self.symbol_of = np.zeros(256, np.int64)
        self.symbol_of[alphabet] = np.arange(len(alphabet))
        self._rows = min(
            MODEL_ROWS_PER_BYTE * (len(primer) + size) + MODEL_SPARE_ROWS,
            MODEL_MOST_CELLS // max(self._symbols, 32),
        )
        self._counts = np.zeros((self._rows + 1, self._symbols), np.uint16)  # the last row stays empty
        self._totals = np.zeros(self._rows + 1, np.int64)
        self._variety = np.zeros(self._rows + 1, np.int64)
        self._owners = np.zeros(self._rows, np.int64)
        total, variety = np.divmod(np.tile(np.arange(_CASES), len(_CONTEXTS)), 10)
        self._tries = np.full(len(total), MODEL_PRIOR_TRIES)
        self._credit = self._tries * total / (total + variety + 1)
        known = self.symbol_of[np.frombuffer(primer, np.uint8)]
        self._walk(known[:-MODEL_TRAINED_BYTES], MODEL_PRIMING_STEPS, None)
        trained = known[-MODEL_TRAINED_BYTES:]
        self._walk(trained, MODEL_PRIMING_STEPS, lambda at, weights: trained[at])

    def code(self, text: Ints, choose: Callable[[Ints, Weights], Ints]) -> None:
        """Fill in `text` with the symbols that `choose` gives for each step's positions and odds."""
        lanes = -(-len(text) // MODEL_STEPS)
        self._walk(text, -(-len(text) // lanes), choose)

    def _walk(self, text: Ints, steps: int, choose: Callable[[Ints, Weights], Ints] | None) -> None:
        lanes = _Lanes(text, steps, self.symbol_of[_LINE_FEED])
        for _ in range(min(steps, len(text))):
            rows = self._find(lanes.situations())
            symbols = self._predict(rows, lanes.at, choose) if choose else text[lanes.at]
            self._count(rows, symbols)
            lanes.advance(symbols)

    def _find(self, situations: Ints) -> Ints:
        """The row of counts of each context. A context whose row another has taken goes without."""
        names = ((situations & _CONTEXTS) * 0x2545F4914F6CDD1D + _ORDERS) * 0x369DEA0F31A53F85
        names = (names ^ names >> 29) & (1 << 62) - 1 | 1
        rows: Ints = (names >> 20) % self._rows
        free = self._owners[rows] == 0
        np.maximum.at(self._owners, rows[free], names[free])
        return np.where(self._owners[rows] == names, rows, self._rows)

    def _predict(self, rows: Ints, at: Ints, choose: Callable[[Ints, Weights], Ints]) -> Ints:
        totals = self._totals[rows]
        cases = _ORDERS * _CASES + 10 * _grade(totals) + _grade(self._variety[rows])
        trust = np.minimum(self._credit[cases] / self._tries[cases], MODEL_MOST_TRUST)
        left = np.cumprod(1 - trust[::-1], axis=0)[::-1]  # the share of the contexts vaguer than each
        shares = trust * left / (1 - trust) / np.maximum(totals, 1)
        parts = self._counts[rows] * shares[:, :, None]
        floor = left[0] / self._symbols
        weights = parts[0] + floor[:, None]
        for part in parts[1:]:
            weights += part
        symbols = choose(at, weights)
        # One step of expectation-maximisation: who is to thank for the symbol that came?
        earned = parts[:, np.arange(len(at)), symbols]
        so_far = np.cumsum(earned, axis=0) + floor
        np.add.at(self._credit, cases.ravel(), (earned / so_far[-1]).ravel())
        np.add.at(self._tries, cases.ravel(), (so_far / so_far[-1]).ravel())
        return symbols

    def _count(self, rows: Ints, symbols: Ints) -> None:
        owned = rows < self._rows
        cells, rows = (rows * self._symbols + symbols)[owned], rows[owned]
        counts = self._counts.reshape(-1)
        np.add.at(self._variety, rows[counts[cells] == 0], 1)
        np.add.at(counts, cells, np.uint16(1))
        np.add.at(self._totals, rows, 1)
        full = rows[self._totals[rows] > MODEL_HALVE_AT]
        if len(full):
            full = np.unique(full)
            self._counts[full] -= self._counts[full] >> 1
            self._totals[full] = self._counts[full].sum(axis=1)


def _grade(counts: Ints) -> Ints:
    return _GRADES.take(counts, mode="clip")


def _bytes_in(text: bytes) -> NDArray[np.bool_]:
    return np.bincount(np.frombuffer(text + b"\0\n", np.uint8), minlength=256) > 0


def write_modelled(out: BitWriter, text: bytes, primer: bytes) -> None:
    known, used = _bytes_in(primer), _bytes_in(text)
    write_subset(out, np.flatnonzero(used[~known]), int((~known).sum()))
    model, coder = _Model(np.flatnonzero(known | used), primer, len(text)), RangeWriter()
    symbols = model.symbol_of[np.frombuffer(text, np.uint8)]

    def choose(at: Ints, weights: Weights) -> Ints:
        coder.weighted(symbols[at], weights)
        return symbols[at]

    model.code(symbols, choose)
    coder.close(out)


def read_modelled(message: BitReader, size: int, primer: bytes) -> bytes:
    used = _bytes_in(primer)
    unknown = np.flatnonzero(~used)
    used[unknown[read_subset(message, len(unknown))]] = True
    alphabet, symbols, coder = np.flatnonzero(used), np.zeros(size, np.int64), RangeReader(message)
    _Model(alphabet, primer, size).code(symbols, lambda at, weights: coder.weighted(len(at), weights))
    return alphabet[symbols].astype(np.uint8).tobytes()
