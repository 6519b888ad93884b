"""An array of signed numbers, one for each of some rows of a sheet, most of them small or zero.

Few numbers, or few that are not zero, go as a subset and a Golomb code, which need no learning. Otherwise
each is split into a symbol, which holds its sign, length and leading bits, and its raw low bits. The symbols
take the adaptive code, under the context that suits them best. The format allows two, and the reader takes
both, but a second one seldom saves what it costs to learn.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.errors import ProtocolError
from ranksync.model.table.columns import ColumnId
from ranksync.protocol.coding.cells.adaptive import Floats, above_classes, code_symbols, estimate_bits
from ranksync.protocol.coding.cells.contexts import ContextKind, SymbolContext, likely_contexts
from ranksync.protocol.coding.cells.sheet import NOTHING, CellCode, CellSink, CellSource, Sheet, cheapest
from ranksync.protocol.coding.cells.wire_constants import PRECISIONS
from ranksync.protocol.coding.coarse import coarsen, low_widths, read_low_bits, write_low_bits
from ranksync.protocol.coding.numbers import bit_lengths, read_numbers, unzigzag, write_numbers, zigzag
from ranksync.protocol.coding.permutations import log_factorial
from ranksync.protocol.coding.range_coder import Weights
from ranksync.protocol.coding.subsets import read_positions, write_positions
from ranksync.wire.bits import BitReader, BitWriter

_MOST_BITS = 62  # in the magnitude of a residual
_MOST_SYMBOLS = 400  # in an alphabet; the odds of a block take this many floats for each symbol
_SAMPLE = 1 << 15  # zeros, and as many other numbers, from which the writer chooses
_ADAPTIVE_FROM = 64  # bits; on less, its header and its learning cost more than it can save
_FAR = 6  # fields
_CONTEXT_BITS = 10  # what naming a context costs, and a margin for the luck of the best of many


class _ResidualMode(IntEnum):
    SPARSE = 0
    DENSE = 1
    ADAPTIVE = 2


class _SignMix(IntEnum):
    POSITIVE = 0
    NEGATIVE = 1
    MIXED = 2


@dataclass(frozen=True)
class Stream:
    """Codes one residual for each of some rows of a column. Those rows supply the contexts."""

    sheet: Sheet
    column: ColumnId
    rows: Ints

    def where(self, chosen: Flags) -> "Stream":
        return Stream(self.sheet, self.column, self.rows[chosen])

    def plan(self, values: Ints) -> CellCode:
        if not len(values):
            return NOTHING
        if not values.any():
            return CellCode.choice(False, 2)
        best = _plan_sparse(values)
        if best.bits > len(values):  # the dense code takes a bit for each at least
            dense = CellCode.choice(_ResidualMode.DENSE, len(_ResidualMode)) + _plan_signed(values, least=0)
            best = cheapest([best, dense])
        if best.bits >= _ADAPTIVE_FROM and self.sheet.trials.is_due(
            search := ("adaptive", self.column.is_payload)
        ):
            adaptive = self._plan_adaptive(values)
            self.sheet.trials.note(search, adaptive.bits, best.bits)
            best = cheapest([best, adaptive])
        return CellCode.choice(True, 2) + best

    def read(self, source: CellSource) -> Ints:
        message, count = source.bits, len(self.rows)
        values = np.zeros(count, np.int64)
        if not count or not message.flag():
            return values
        mode = message.bounded(len(_ResidualMode))
        if mode == _ResidualMode.SPARSE:
            at = read_positions(message, message.exp_golomb(count - 1) + 1, count)
            values[at] = _read_signed(message, len(at), least=1)
            return values
        return (
            _read_signed(message, count, least=0)
            if mode == _ResidualMode.DENSE
            else self._read_adaptive(source)
        )

    def _plan_adaptive(self, values: Ints) -> CellCode:
        at, weights = _sample(values)
        trials, coarsest = self.sheet.trials, PRECISIONS[0]
        bits, precision = _bits_at(values, at, weights, coarsest), coarsest
        for finer in (each for each in PRECISIONS[1:] if trials.is_due(("precision", each))):
            trials.note(("precision", finer), finer_bits := _bits_at(values, at, weights, finer), bits)
            bits, precision = min((bits, precision), (finer_bits, finer))
        low, high = (int(each) for each in coarsen(np.array([values.min(), values.max()]), precision))
        symbols, alphabet = coarsen(values[at], precision) - low, max(high - low + 1, 2)
        chosen: list[SymbolContext] = []
        if self.sheet.with_contexts:
            above = above_classes(coarsen(values[at - 1], precision) - low, at, alphabet)
            plain = estimate_bits(symbols, weights, alphabet)
            savings = {
                context: plain - estimate_bits(symbols, weights, alphabet, classes)
                for context, classes in self._likely_classes(at, above)
            }
            best = max(savings, key=savings.__getitem__, default=None)
            if best is not None and savings[best] > _CONTEXT_BITS:
                trials.note(self._search(best), bits - savings[best], bits)
                chosen, bits = [best], bits - savings[best]
        header = BitWriter.choice(_ResidualMode.ADAPTIVE, len(_ResidualMode))
        header.bounded(PRECISIONS.index(precision), len(PRECISIONS))
        header.signed(low)
        header.exp_golomb(alphabet - 2)
        header.exp_golomb(len(chosen))
        for context in chosen:
            context.write(header, self.column)
        classes = self._classes(chosen)

        def write(sink: CellSink) -> None:
            all_symbols, coder = coarsen(values, precision) - low, sink.ranges()

            def code(block: Ints, odds: Weights) -> Ints:
                coder.weighted(all_symbols[block], odds)
                return all_symbols[block]

            code_symbols(all_symbols.copy(), alphabet, -low, classes, code)
            write_low_bits(sink.bits, values, precision)

        return CellCode.of(header) + CellCode(bits, write)

    def _likely_classes(self, at: Ints, above: Ints) -> Iterator[tuple[SymbolContext, Ints]]:
        """Each context that is worth trying, with its classes at the sampled positions."""
        rows = self.rows[at]
        for context in likely_contexts(self.sheet, self.column):
            if not self.sheet.trials.is_due(self._search(context)):
                continue
            classes = above if context.kind is ContextKind.ABOVE else context.classes(self.sheet)[rows]
            if classes.min() < classes.max():
                yield context, classes.astype(np.int64)

    def _search(self, context: SymbolContext) -> Hashable:
        """A context is the same search in another column if it looks as many fields away, up to a few."""
        distance = context.column.field - self.column.field if context.kind >= ContextKind.CHANGE else 0
        return "context", context.kind, max(-_FAR, min(distance, _FAR))

    def _classes(self, contexts: list[SymbolContext]) -> list[Ints | None]:
        return [
            None if each.kind is ContextKind.ABOVE else each.classes(self.sheet)[self.rows]
            for each in contexts
        ]

    def _read_adaptive(self, source: CellSource) -> Ints:
        message = source.bits
        precision = PRECISIONS[message.bounded(len(PRECISIONS))]
        most = int(coarsen(np.array([(1 << _MOST_BITS) - 1]), precision)[0])
        low = message.signed(most)
        alphabet = message.exp_golomb(min(_MOST_SYMBOLS - 2, most - low)) + 2
        contexts = [
            SymbolContext.read(message, self.column, self.sheet) for _ in range(message.exp_golomb(2))
        ]
        symbols, coder, classes = np.zeros(len(self.rows), np.int64), source.ranges(), self._classes(contexts)
        code_symbols(symbols, alphabet, -low, classes, lambda block, odds: coder.weighted(len(block), odds))
        return read_low_bits(message, symbols + low, precision)


def _sample(values: Ints) -> tuple[Ints, Floats]:
    """Sampled positions and their weights. Zeros are thinned separately, so that rare changes are seen."""
    parts = [np.flatnonzero(values == 0), np.flatnonzero(values)]
    # The step is odd, so that the sample does not fall in with the coder's lanes.
    samples = [part[:: len(part) // _SAMPLE | 1] for part in parts]
    weights = [
        np.full(len(some), len(part) / max(len(some), 1)) for part, some in zip(parts, samples, strict=True)
    ]
    return np.concatenate(samples), np.concatenate(weights)


def _bits_at(values: Ints, at: Ints, weights: Floats, precision: int) -> float:
    low, high = coarsen(np.array([values.min(), values.max()]), precision).tolist()
    if high - low >= _MOST_SYMBOLS:
        return math.inf
    raw = float(low_widths(values[at], precision) @ weights)
    return raw + estimate_bits(coarsen(values[at], precision) - low, weights, high - low + 1)


def _plan_sparse(values: Ints) -> CellCode:
    at, count = np.flatnonzero(values), len(values)
    header = BitWriter.choice(_ResidualMode.SPARSE, len(_ResidualMode))
    header.exp_golomb(len(at) - 1)
    subset = log_factorial(count) - log_factorial(len(at)) - log_factorial(count - len(at))
    places = CellCode(
        1.03 * subset + 3 * (len(at) < count), lambda sink: write_positions(sink.bits, at, count)
    )
    return CellCode.of(header) + places + _plan_signed(values[at], least=1)


def _plan_signed(values: Ints, least: int) -> CellCode:
    """A Golomb code of numbers whose magnitudes are at least `least`."""
    signs = (
        _SignMix.POSITIVE if values.min() >= 0 else _SignMix.NEGATIVE if values.max() <= 0 else _SignMix.MIXED
    )
    naturals = (zigzag(values) if signs is _SignMix.MIXED else np.abs(values)) - least
    header = BitWriter.choice(signs, len(_SignMix))
    header.flag(varies := bool(naturals.any()))
    if not varies:
        return CellCode.of(header)
    sample = naturals[:: len(naturals) // _SAMPLE + 1]
    middle = np.sort(sample)[[(len(sample) - 1) // 2, len(sample) // 2]].tolist()
    usual = (sum(middle) // 2).bit_length()
    shifts = np.maximum(usual + np.arange(-2, 2), 0)[:, None]  # the orders of Exp-Golomb that may be best
    lengths = (2 * bit_lengths((sample >> shifts) + 1) - 1 + shifts).sum(axis=1)
    bits = lengths.min() * len(naturals) / len(sample) + 3 + 2 * usual.bit_length()
    return CellCode.of(header) + CellCode(bits, lambda sink: write_numbers(sink.bits, naturals))


def _read_signed(message: BitReader, count: int, least: int) -> Ints:
    signs = message.bounded(len(_SignMix))
    naturals = (
        read_numbers(message, count, (2 << _MOST_BITS) - 2) if message.flag() else np.zeros(count, np.int64)
    )
    if signs == _SignMix.MIXED:
        return unzigzag(naturals + least)
    return (naturals + least) * (1 if signs == _SignMix.POSITIVE else -1)


def check_range(values: Ints, limits: Ints | int) -> Ints:
    """For residuals that are positions or lengths: each is at least 0, and below its limit."""
    if ((values < 0) | (values >= limits)).any():
        raise ProtocolError("the peer sent a number that is out of range")
    return values
