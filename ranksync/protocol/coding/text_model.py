"""A context model for lines of text, primed with lines that both ends already hold.

New items look like old ones, and a general compressor learns nothing from a few dozen bytes. This model
predicts each byte from what followed the same context before: the last 0 to 5 bytes, the column, and the
line above. The predictions are blended from the vaguest context to the sharpest. How far to trust each
is learned too, so random ids cost their entropy and no more.

The text is cut into lanes that advance side by side, a byte a step, so the number of steps is bounded
whatever its length. Writer and reader take the same steps, with exact arithmetic (see `Weights`).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ranksync import speedups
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
# Trust is learned for each case: a context's order, and the grades of its total count and distinct symbols.
_GRADES = np.array([0, 1, 2, 3, 4, 4, 5, 5, 5, *[6] * 8, *[7] * 24, *[8] * 200, 9])
_CASES = 100  # for each order: ten grades of the total, times ten of the distinct symbols

# A step works on a few dozen numbers, so its time goes on calls into numpy. These tables each save some.
_TOTAL_GRADES = 10 * _GRADES
_FIRST_CASES = _ORDERS * _CASES
_AS_RECENT = np.arange(1, 257) & 0xFF
_AS_COLUMN = np.arange(32) << 48
_AS_OVER = (np.arange(256) << 2 | 1) << 53
# A context is hashed as (context * A + order) * B, modulo 2**64. This is that product multiplied out.
_HASH_FACTOR = np.array([0x2545F4914F6CDD1D]) * 0x369DEA0F31A53F85
_HASH_TERMS = _ORDERS * 0x369DEA0F31A53F85


class _Lanes:
    """Where each lane stands in its line. An empty line stands above each lane's first."""

    def __init__(self, text: Ints, steps: int, line_feed: int) -> None:
        self._end, self._line_feed = len(text), np.array(line_feed)
        self._text = np.append(text, line_feed)  # the empty line is at the end
        self._as_next_over = np.arange(256) << 40
        self._as_next_over[line_feed] |= 2 << 53
        self.at = np.arange(0, len(text), steps)
        self._line = self.at.copy()  # where the current line starts
        self._above = np.full(len(self.at), len(text))  # where the line above starts
        self._recent = np.zeros(len(self.at), np.int64)
        self._same = np.ones(len(self.at), np.bool_)  # whether the line so far equals the line above

    def situations(self) -> Ints:
        """All that the contexts see, as one number a lane. The line above counts only while it matches."""
        column = self.at - self._line
        over_at = self._above + column
        self._over = self._text.take(over_at, mode="clip")
        next_over = self._text.take(over_at + (self._over != self._line_feed), mode="clip")
        above = (_AS_OVER[self._over] | self._as_next_over[next_over]) * self._same
        situations: Ints = self._recent | _AS_COLUMN.take(column, mode="clip") | above
        return situations

    def advance(self, symbols: Ints) -> None:
        """Move past the symbols that came in the last `situations`."""
        self._text[self.at] = symbols
        self.at += 1
        self._same &= symbols == self._over
        self._recent = (self._recent << 8 | _AS_RECENT[symbols]) & 0xFFFFFFFFFF
        (ended,) = (symbols == self._line_feed).nonzero()
        if len(ended):
            self._same[ended], self._recent[ended] = True, 0
            self._above[ended], self._line[ended] = self._line[ended], self.at[ended]
        if self.at[-1] == self._end:
            for name in ("at", "_line", "_above", "_recent", "_same"):
                setattr(self, name, getattr(self, name)[:-1])


class _Blend(NamedTuple):
    """How one step weighs its contexts."""

    cases: Ints
    """For each context of each lane, the entry that holds the trust in it."""
    shares: Weights
    """For each context of each lane, the weight of one count."""
    floor: Weights
    """For each lane, the weight that every symbol has before any count."""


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
        self._totals = np.zeros(self._rows + 1, np.int32)
        self._variety = np.zeros(self._rows + 1, np.int32)
        self._owners = np.zeros(self._rows, np.int64)
        total, variety = np.divmod(np.tile(np.arange(_CASES), len(_CONTEXTS)), 10)
        self._tries = np.full(len(total), MODEL_PRIOR_TRIES)
        self._credit = self._tries * total / (total + variety + 1)
        known = self.symbol_of[np.frombuffer(primer, np.uint8)]
        counted, trained = known[:-MODEL_TRAINED_BYTES], known[-MODEL_TRAINED_BYTES:]
        self._walk(counted, MODEL_PRIMING_STEPS, lambda at, rows: counted[at])
        self._walk(trained, MODEL_PRIMING_STEPS, lambda at, rows: self._train(rows, trained[at]))

    def code(self, text: Ints, choose: Callable[[Ints, Weights], Ints]) -> None:
        """Fill in `text` with the symbols that `choose` gives for each step's positions and odds."""

        def predict(at: Ints, rows: Ints) -> Ints:
            blend = self._blend(rows)
            text[at] = symbols = choose(at, self._weigh(blend, rows))
            self._learn(blend, rows, symbols)
            return symbols

        lanes = -(-len(text) // MODEL_STEPS)
        self._walk(text, -(-len(text) // lanes), predict)

    def _walk(self, text: Ints, steps: int, step: Callable[[Ints, Ints], Ints]) -> None:
        """Count the symbols that `step` gives for the lanes' positions and the rows of their contexts."""
        lanes = _Lanes(text, steps, self.symbol_of[_LINE_FEED])
        for _ in range(min(steps, len(text))):
            rows = self._find(lanes.situations())
            symbols = step(lanes.at, rows)
            self._count(rows, symbols)
            lanes.advance(symbols)

    def _find(self, situations: Ints) -> Ints:
        """The row of counts of each context. A context whose row another has taken goes without."""
        names = ((situations & _CONTEXTS) * _HASH_FACTOR + _HASH_TERMS).ravel()
        names = (names ^ names >> 29) & (1 << 62) - 1 | 1
        rows: Ints = names >> 20
        rows -= rows // self._rows * self._rows  # numpy divides far quicker than it takes remainders
        (free,) = (self._owners[rows] == 0).nonzero()
        np.maximum.at(self._owners, rows[free], names[free])
        rows[self._owners[rows] != names] = self._rows
        return rows.reshape(len(_CONTEXTS), -1)

    def _blend(self, rows: Ints) -> _Blend:
        totals = self._totals[rows]
        cases = _TOTAL_GRADES.take(totals, mode="clip") + _GRADES.take(self._variety[rows], mode="clip")
        cases += _FIRST_CASES
        trust = np.minimum(self._credit[cases] / self._tries[cases], MODEL_MOST_TRUST)
        doubt = 1.0 - trust
        left = np.multiply.accumulate(doubt[::-1])[::-1]  # the share of the contexts vaguer than each
        return _Blend(cases.ravel(), trust * left / doubt / np.maximum(totals, 1.0), left[0] / self._symbols)

    def _weigh(self, blend: _Blend, rows: Ints) -> Weights:
        parts = self._counts.take(rows, axis=0) * blend.shares[:, :, None]
        weights: Weights = parts[0] + blend.floor[:, None]
        for part in parts[1:]:
            weights += part
        return weights

    def _train(self, rows: Ints, symbols: Ints) -> Ints:
        self._learn(self._blend(rows), rows, symbols)
        return symbols

    def _learn(self, blend: _Blend, rows: Ints, symbols: Ints) -> None:
        """One step of expectation-maximisation: credit each context with its part in the symbol that came."""
        earned = self._counts[rows, symbols] * blend.shares
        so_far = np.add.accumulate(earned) + blend.floor
        np.add.at(self._credit, blend.cases, (earned / so_far[-1]).ravel())
        np.add.at(self._tries, blend.cases, (so_far / so_far[-1]).ravel())

    def _count(self, rows: Ints, symbols: Ints) -> None:
        cells, rows, counts = (rows * self._symbols + symbols).ravel(), rows.ravel(), self._counts.ravel()
        np.add.at(self._variety, rows, (counts[cells] == 0).astype(np.int32))
        np.add.at(counts, cells, np.uint16(1))
        np.add.at(self._totals, rows, np.int32(1))
        self._counts[-1] = self._totals[-1] = self._variety[-1] = 0
        full = rows[self._totals[rows] > MODEL_HALVE_AT]
        if len(full):
            full = np.unique(full)
            self._counts[full] -= self._counts[full] >> 1
            self._totals[full] = self._counts[full].sum(axis=1)


class _CompiledModel(_Model):
    """The same steps, by the C loops."""

    def _find(self, situations: Ints) -> Ints:
        rows = np.empty((len(_CONTEXTS), len(situations)), np.int64)
        speedups.loops.model_find(rows, self._owners, situations, _CONTEXTS, _HASH_TERMS, _HASH_FACTOR[0])
        return rows

    def _blend(self, rows: Ints) -> _Blend:
        blend = _Blend(np.empty_like(rows), np.empty(rows.shape), np.empty(rows.shape[1]))
        tables = self._totals, self._variety, self._credit, self._tries, _GRADES
        speedups.loops.model_blend(*blend, rows, *tables, self._symbols, MODEL_MOST_TRUST)
        return blend

    def _weigh(self, blend: _Blend, rows: Ints) -> Weights:
        weights = np.empty((rows.shape[1], self._symbols))
        speedups.loops.model_weigh(weights, rows, blend.shares, blend.floor, self._counts, self._totals)
        return weights

    def _learn(self, blend: _Blend, rows: Ints, symbols: Ints) -> None:
        speedups.loops.model_learn(
            self._credit, self._tries, rows, symbols, *blend, self._counts, self._symbols
        )

    def _count(self, rows: Ints, symbols: Ints) -> None:
        speedups.loops.model_count(self._counts, self._totals, self._variety, rows, symbols, MODEL_HALVE_AT)


def _primed_model(alphabet: Ints, primer: bytes, size: int) -> _Model:
    return (_CompiledModel if speedups.loops else _Model)(alphabet, primer, size)


def _bytes_in(text: bytes) -> NDArray[np.bool_]:
    return np.bincount(np.frombuffer(text + b"\0\n", np.uint8), minlength=256) > 0


def write_modelled(out: BitWriter, text: bytes, primer: bytes) -> None:
    known, used = _bytes_in(primer), _bytes_in(text)
    write_subset(out, np.flatnonzero(used[~known]), int((~known).sum()))
    model, coder = _primed_model(np.flatnonzero(known | used), primer, len(text)), RangeWriter()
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
    _primed_model(alphabet, primer, size).code(symbols, lambda at, weights: coder.weighted(len(at), weights))
    return alphabet[symbols].astype(np.uint8).tobytes()
