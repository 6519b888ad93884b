"""A range coder whose output sits among other bit fields.

The interval has 64 bits, words have 32, and probabilities 24. Each symbol narrows the interval to its share.
Whenever the width falls below 2^32, the top word of the lower end is written and both are scaled up. Every
rounding here is part of the wire format, and is that of the constriction package, which the first release
used.
"""

from array import array
from bisect import bisect_right

import numpy as np
from numpy.typing import NDArray

from ranksync import speedups
from ranksync.arrays import Ints
from ranksync.errors import ProtocolError
from ranksync.wire.bits import BitReader, BitWriter

Weights = NDArray[np.float64]
"""Unnormalised odds of each symbol: one row for all symbols, or a row for each. Both ends must arrive at
the same floats, so they may come from +, -, * and / alone, which IEEE 754 defines exactly."""

_PRECISION = 24
_TOTAL = 1 << _PRECISION
_WORD = 1 << 32
_FULL = (1 << 64) - 1
_UNDECODABLE = "the peer sent a range code that does not decode"


def _edges(weights: Weights) -> Ints:
    """Along the last axis, where each symbol's share of `_TOTAL` starts, and then its end. None is empty."""
    symbols = weights.shape[-1]
    if loops := speedups.loops:
        edges = np.empty((*weights.shape[:-1], symbols + 1), np.int64)
        loops.range_edges(edges, np.require(weights, np.float64, ["C", "W"]), symbols)
        return edges
    sums = np.cumsum(weights, axis=-1)  # adds in order, where `sum` would add pairwise and round otherwise
    sums *= (_TOTAL - symbols) / sums[..., -1:]
    edges = np.zeros((*weights.shape[:-1], symbols + 1), np.int64)
    edges[..., 1:] = sums
    edges += np.arange(symbols + 1)
    edges[..., -1] = _TOTAL
    return edges


class RangeWriter:
    def __init__(self) -> None:
        self._words = array("I")
        self._lower, self._span = 0, _FULL

    def weighted(self, symbols: Ints, weights: Weights) -> None:
        edges = _edges(weights)
        at = symbols if weights.ndim == 1 else symbols + edges.shape[1] * np.arange(len(symbols))
        self._narrow(edges.take(at), edges.take(at + 1))

    def uniform(self, symbols: Ints, choices: Ints) -> None:
        """The last choice takes what the division leaves over."""
        symbols, choices = symbols[choices > 1], choices[choices > 1]
        share = _TOTAL // choices
        self._narrow(symbols * share, np.where(symbols == choices - 1, _TOTAL, (symbols + 1) * share))

    def close(self, out: BitWriter) -> None:
        """Write the stream: its length, then the fewest bytes that land inside the last interval."""
        data = self._sealed()
        slack = (self._span >> 32) - 1  # how much may be added to the last word
        spare = min(max(slack.bit_length() - 1, 0) // 8, len(data))
        point = -(-int.from_bytes(data, "big") >> 8 * spare)
        out.exp_golomb(len(data) - spare)
        out.raw(point.to_bytes(len(data) - spare, "big"))

    def _sealed(self) -> bytes:
        """Words that lie inside the interval whatever follows them."""
        if self._span == _FULL:
            return b""
        words, point = self._words[:], self._lower + _WORD - 1
        if point > _FULL:
            _carry(words)
        words.append((point & _FULL) >> 32)
        if (self._lower + self._span & _FULL) >> 32 == words[-1]:
            words.append(0)
        return np.array(words, ">u4").tobytes()

    def _narrow(self, starts: Ints, ends: Ints) -> None:
        words, lower, span = self._words, self._lower, self._span
        if loops := speedups.loops:
            state = array("Q", [lower, span, len(words)])
            words.frombytes(bytes(words.itemsize * len(starts)))
            loops.range_narrow(words, state, starts, ends)
            self._lower, self._span, count = state
            del words[count:]
            return
        for start, share in zip(starts.tolist(), (ends - starts).tolist(), strict=True):
            unit = span >> _PRECISION
            lower += unit * start
            span = unit * share
            if lower > _FULL:
                lower &= _FULL
                _carry(words)
            if span < _WORD:
                words.append(lower >> 32)
                lower, span = lower << 32 & _FULL, span << 32
        self._lower, self._span = lower, span


def _carry(words: "array[int]") -> None:
    at = len(words) - 1
    while words[at] == _WORD - 1:
        words[at], at = 0, at - 1
    words[at] += 1


class RangeReader:
    """It keeps the code's offset from the lower end of the interval. Words past the end read as 0."""

    def __init__(self, message: BitReader) -> None:
        data = message.raw(message.exp_golomb(message.remaining // 8))
        self._words = np.frombuffer(data + bytes(-len(data) % 4), ">u4").astype(np.uint32)
        self._state = array("Q", [int.from_bytes(data[:8].ljust(8, b"\0"), "big"), _FULL, 2])
        """The offset, the interval's width, and the number of words read."""

    def weighted(self, count: int, weights: Weights) -> Ints:
        return self._decode(count, _edges(weights), weights.shape[-1] + 1)

    def uniform(self, choices: Ints) -> Ints:
        symbols, real = np.zeros(len(choices), np.int64), choices[choices > 1]
        symbols[choices > 1] = self._decode(len(real), real, 0)
        return symbols

    def _decode(self, count: int, odds: Ints, size: int) -> Ints:
        """`odds` has `size` edges for all symbols, or for each. With a size of 0, each symbol's choices."""
        if loops := speedups.loops:
            symbols = np.empty(count, np.int64)
            if not loops.range_decode(symbols, self._state, self._words, odds, size):
                raise ProtocolError(_UNDECODABLE)
            return symbols
        (offset, span, at), words, table, found = self._state, self._words.data, odds.ravel().data, []
        firsts = np.arange(count) * (size if odds.ndim > 1 else 0)
        for each in (firsts if size else odds).tolist():
            unit = span >> _PRECISION
            if (quantile := offset // unit) >= _TOTAL:
                raise ProtocolError(_UNDECODABLE)
            if size:
                entry = bisect_right(table, quantile, each, each + size) - 1
                start, end = table[entry], table[entry + 1]
            elif (entry := quantile // (share := _TOTAL // each)) < each - 1:
                start, end = entry * share, (entry + 1) * share
            else:
                entry, start, end = each - 1, (each - 1) * share, _TOTAL
            found.append(entry)
            offset -= unit * start
            span = unit * (end - start)
            if span < _WORD:
                offset, span, at = offset << 32 | (words[at] if at < len(words) else 0), span << 32, at + 1
        self._state = array("Q", [offset, span, at])
        return np.array(found, np.int64) - firsts
