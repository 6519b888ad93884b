"""The wanted cells of a column of numbers: a prediction, and one of a few ways to take the residuals."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.errors import ProtocolError
from ranksync.model.table.columns import (
    ColumnId,
    cell_keys,
    expect_numbers,
)
from ranksync.model.table.numbers import LIMIT
from ranksync.model.table.table import has_payload
from ranksync.protocol.coding.cells.predictors import (
    Term,
    choose_terms,
    predict,
    read_terms,
    rough_bits,
    write_terms,
)
from ranksync.protocol.coding.cells.repeats import plan_repeats, read_repeats
from ranksync.protocol.coding.cells.residuals import Stream
from ranksync.protocol.coding.cells.sheet import NOTHING, CellCode, CellSource, Sheet, cheapest
from ranksync.protocol.coding.numbers import bit_lengths
from ranksync.wire.bits import BitReader, BitWriter

_GOOD_ENOUGH = 16  # bits; no other mode can save much on so few
_DEAR = 6  # bits a number, from which repeats or a shift are worth the time to try
_RISING = 0.02  # of the rows may fall below the one above, in a column that is taken for ranks
_SAMPLE = 1024  # numbers
_MOST_BITS = 62


class _NumberMode(IntEnum):
    PLAIN = 0
    """The number, less the prediction and a constant."""
    STEPS = 1
    """The error of the prediction, less that of the row above."""
    TIES = 2
    """Whether it equals the number above, and if not, as PLAIN. It suits ranks such as 1, 2, 2, 4."""
    SHIFTED = 3
    """As PLAIN, where the error grows with the prediction: its low bits travel as they are."""
    REPEATS = 4
    """As one of the numbers before, or else as PLAIN with no prediction."""


class _NumberCells:
    """The rows of one column that hold a number. The others are passed over, also as the row above."""

    def __init__(self, sheet: Sheet, column: ColumnId) -> None:
        self.sheet, self.column = sheet, column
        self.rows = np.flatnonzero(has_payload(sheet.fields[column.field].forms))
        self.wanted = sheet.wanted[column][self.rows]
        self.stream = Stream(sheet, column, self.rows if self.wanted.all() else self.rows[self.wanted])
        self.values = expect_numbers(sheet.cells(column))[self.rows]


def plan_numbers(sheet: Sheet, column: ColumnId) -> CellCode:
    cells = _NumberCells(sheet, column)
    if not cells.wanted.any():
        return NOTHING
    best = None
    for mode, code in _plans(cells):
        if best is not None:
            sheet.trials.note(mode, code.bits, best.bits)
        best = cheapest([best, code]) if best else code
        if code.bits <= _GOOD_ENOUGH:
            break
    return best or NOTHING


def _plans(cells: _NumberCells) -> Iterator[tuple[_NumberMode, CellCode]]:
    sheet, column, stream, wanted = cells.sheet, cells.column, cells.stream, cells.wanted
    values, is_due = cells.values[wanted], sheet.trials.is_due
    terms = choose_terms(sheet, column, stream.rows)
    guesses = predict(terms, sheet, stream.rows)
    plain = stepped = _header(_NumberMode.PLAIN, terms, column) + _plan_centred(stream, values - guesses)
    yield _NumberMode.PLAIN, plain

    differences = np.diff(cells.values, prepend=0)[wanted]
    # The row above helps only if the column is smooth, or what the prediction leaves of it.
    if is_due(_NumberMode.STEPS) and (not wanted.all() or _is_smooth(values, values - guesses)):
        yield _NumberMode.STEPS, (stepped := _plan_steps(cells))

    is_tied = differences == 0
    if (
        is_tied.any()
        and not is_tied.all()
        and (differences < 0).mean() <= _RISING
        and is_due(_NumberMode.TIES)
    ):
        untied = stream.where(~is_tied)
        untied_terms = choose_terms(sheet, column, untied.rows)
        rest = _plan_centred(untied, values[~is_tied] - predict(untied_terms, sheet, untied.rows))
        ties = stream.plan(is_tied.astype(np.int64))
        yield _NumberMode.TIES, _header(_NumberMode.TIES, untied_terms, column) + ties + rest

    if min(plain.bits, stepped.bits) >= _DEAR * len(values):
        if terms and is_due(_NumberMode.SHIFTED):
            rest = _plan_shifted(stream, values - guesses, guesses)
            yield _NumberMode.SHIFTED, _header(_NumberMode.SHIFTED, terms, column) + rest
        is_repetitive = 2 * np.count_nonzero(np.diff(np.sort(cells.values))) < len(cells.values)
        if is_repetitive and is_due(_NumberMode.REPEATS):
            repeats, is_new = plan_repeats(stream, cell_keys(cells.values[~wanted]), cell_keys(values))
            rest = _plan_centred(stream.where(is_new), values[is_new])
            yield _NumberMode.REPEATS, _header(_NumberMode.REPEATS, [], column) + repeats + rest


def _is_smooth(values: Ints, residuals: Ints) -> bool:
    """Whether either takes fewer bits as steps."""
    both = np.stack([values, residuals])
    bits = rough_bits(np.vstack([both, np.diff(both, prepend=0)])[:, :: len(values) // _SAMPLE + 1])
    return bool((bits[2:] < bits[:2]).any())


def _plan_steps(cells: _NumberCells) -> CellCode:
    above = cells.rows[np.maximum(np.flatnonzero(cells.wanted) - 1, 0)]
    terms = choose_terms(cells.sheet, cells.column, cells.stream.rows, above)
    steps = _steps(cells.values - predict(terms, cells.sheet, cells.rows), cells.wanted)
    first = _constant(int(steps[0]))  # sent apart, since the top row's step is its whole number
    rest = _plan_centred(_but_first(cells.stream), steps[1:])
    return _header(_NumberMode.STEPS, terms, cells.column) + first + rest


def read_number_column(source: CellSource, sheet: Sheet, column: ColumnId) -> Ints:
    """Returns the whole column: the cells that the sheet had, and the wanted ones."""
    cells, message = _NumberCells(sheet, column), source.bits
    stream, wanted, values = cells.stream, cells.wanted, cells.values
    if wanted.any():
        mode, terms = message.bounded(len(_NumberMode)), read_terms(message, column, sheet)
        guesses = predict(terms, sheet, cells.rows)
        if mode == _NumberMode.PLAIN:
            guesses[wanted] += _read_centred(source, stream)
            np.copyto(values, guesses, where=wanted)
        elif mode == _NumberMode.STEPS:
            steps = np.append(_read_constant(message), _read_centred(source, _but_first(stream)))
            values = guesses + _undo_steps(values - guesses, wanted, steps)
        elif mode == _NumberMode.TIES:
            is_tied = np.zeros(len(values), np.bool_)
            is_tied[wanted] = stream.read(source) != 0
            untied = wanted & ~is_tied
            values[untied] = guesses[untied] + _read_centred(source, stream.where(untied[wanted]))
            values = np.append(0, values)[_latest(~is_tied) + 1]
        elif mode == _NumberMode.SHIFTED:
            values[wanted] = guesses[wanted] + _read_shifted(source, stream, guesses[wanted])
        else:
            places, is_new = read_repeats(source, stream, cell_keys(values[~wanted]))
            values[wanted] = np.append(values[~wanted], _read_centred(source, stream.where(is_new)))[places]
    if ((values <= -LIMIT) | (values >= LIMIT)).any():
        raise ProtocolError("the peer sent a number with too many digits")
    whole = np.zeros(sheet.length, np.int64)
    whole[cells.rows] = values
    return whole


def _header(mode: _NumberMode, terms: list[Term], column: ColumnId) -> CellCode:
    write_terms(out := BitWriter.choice(mode, len(_NumberMode)), terms, column)
    return CellCode.of(out)


def _but_first(stream: Stream) -> Stream:
    return Stream(stream.sheet, stream.column, stream.rows[1:])


def _latest(marked: Flags) -> Ints:
    """For each position the last marked one up to it, or -1."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), -1))


def _steps(errors: Ints, wanted: Flags) -> Ints:
    """Each wanted row's error less that of the row above. The top row's is taken from the first known row."""
    return np.diff(errors, prepend=_start(errors, wanted))[wanted]


def _start(errors: Ints, wanted: Flags) -> int:
    return 0 if wanted.all() else int(errors[wanted.argmin()])


def _undo_steps(errors: Ints, wanted: Flags, steps: Ints) -> Ints:
    sums = np.zeros(len(errors), np.int64)
    sums[wanted] = steps
    sums = np.cumsum(sums)
    bases: Ints = np.append(_start(errors, wanted), errors - sums)[_latest(~wanted) + 1]
    return bases + sums


def _constant(value: int) -> CellCode:
    """An Elias delta code, which spends fewer bits on a long number than Exp-Golomb does."""
    out, length = BitWriter(), abs(value).bit_length()
    out.signed(length if value > 0 else -length)
    if length:
        out.uint(abs(value) - (1 << length - 1), length - 1)
    return CellCode.of(out)


def _read_constant(message: BitReader) -> int:
    length = message.signed(_MOST_BITS)
    magnitude = (1 << abs(length) - 1) + message.uint(abs(length) - 1) if length else 0
    return magnitude if length > 0 else -magnitude


def _plan_centred(stream: Stream, residuals: Ints) -> CellCode:
    """A constant, and the residuals less that. It is their median, unless 0 leaves them as short."""
    if not len(residuals):
        return stream.plan(residuals)
    sample = residuals[:: len(residuals) // _SAMPLE + 1]
    median = int(np.sort(sample)[len(sample) // 2])
    centre = min(0, median, key=lambda each: int(bit_lengths(np.abs(sample - each)).sum()))
    return _constant(centre) + stream.plan(residuals - centre)


def _read_centred(source: CellSource, stream: Stream) -> Ints:
    return (_read_constant(source.bits) if len(stream.rows) else 0) + stream.read(source)


def _shifts(guesses: Ints, kept: int) -> Ints:
    return np.maximum(bit_lengths(np.abs(guesses)) - kept, 0)


def _plan_shifted(stream: Stream, residuals: Ints, guesses: Ints) -> CellCode:
    """Each residual loses as many low bits as its prediction has beyond `kept`, which leaves about two."""
    excess = bit_lengths(np.abs(guesses)) - bit_lengths(np.abs(residuals))
    kept = int(np.clip(np.median(excess) + 3, 0, _MOST_BITS))
    shifts = _shifts(guesses, kept)
    low = CellCode(float(shifts.sum()), lambda sink: sink.bits.uints(residuals & (1 << shifts) - 1, shifts))
    return CellCode.choice(kept, _MOST_BITS + 1) + stream.plan(residuals >> shifts) + low


def _read_shifted(source: CellSource, stream: Stream, guesses: Ints) -> Ints:
    shifts = _shifts(guesses, source.bits.bounded(_MOST_BITS + 1))
    return stream.read(source) << shifts | source.bits.uints(len(shifts), shifts)
