"""codes.md, "Range coder"."""

from bisect import bisect_right
from io import BytesIO
from itertools import accumulate

from .bits import require

TOTAL = 2**24


class RangeStream:
    def __init__(self, bits):
        self._bytes = BytesIO(bits.raw(bits.natural(2**62)))
        self._offset, self._span = self._word() << 32 | self._word(), 2**64 - 1

    def weighted(self, weights):
        sums = [0.0, *accumulate(weights)]
        factor = (TOTAL - len(weights)) / sums[-1]
        return self._symbol(len(weights), lambda symbol: int(sums[symbol] * factor) + symbol)

    def uniform(self, choices):
        return self._symbol(choices, lambda symbol: symbol * (TOTAL // choices)) if choices > 1 else 0

    def _symbol(self, choices, edge):
        unit = self._span >> 24
        require(self._offset // unit < TOTAL, "a range stream holds no symbol")
        symbol = bisect_right(range(choices), self._offset // unit, key=edge) - 1
        start, end = edge(symbol), edge(symbol + 1) if symbol + 1 < choices else TOTAL
        self._offset, self._span = self._offset - unit * start, unit * (end - start)
        if self._span < 2**32:
            self._offset, self._span = self._offset << 32 | self._word(), self._span << 32
        return symbol

    def _word(self):
        return int.from_bytes(self._bytes.read(4).ljust(4, b"\0"))
