"""Reading and spelling a column of numbers, all rows at once.

Reading is lenient, and then spells what it read. Only where that gives the same bytes does a cell count as
having a number. Bytes that the style does not account for, such as a further decimal, stay in the form.
"""

from dataclasses import dataclass

import numpy as np

from ranksync import speedups
from ranksync.arrays import Flags, Ints
from ranksync.model.strings import LINE_FEED, Bytes, Strings
from ranksync.model.table.scanner import Scanner, following
from ranksync.model.table.schema import NumberStyle, Sign
from ranksync.model.table.wire_constants import CLOCK_RADICES, MOST_DIGITS

LIMIT = 10**MOST_DIGITS
"""No number is as far from zero."""

_POWERS = 10 ** np.arange(MOST_DIGITS + 1)
_BLOCK = 1 << 14  # rows whose working arrays stay in the processor's cache
_ZERO = ord("0")
_LONGEST = 128  # bytes; no style spells a number as long


def read_numbers(scanner: Scanner, starts: Ints, ends: Ints, style: NumberStyle) -> tuple[Ints, Ints, Ints]:
    """The number in each field, and where its text starts and ends. With none it is 0, and the span empty."""
    if loops := speedups.loops:
        values, first, last = (np.empty(len(starts), np.int64) for _ in range(3))
        loops.read_numbers(values, first, last, scanner.data, starts, ends, _packed(style))
        return values, first, last
    firsts = following(scanner.digit_runs, starts, ends, style.skip)
    blocks = [_read(scanner, starts[rows], firsts[rows], ends[rows], style) for rows in _blocks(len(starts))]
    values, first, last = np.concatenate(blocks, axis=1)
    return values, first, last


def _blocks(count: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, max(count, 1), _BLOCK)]


def _read(scanner: Scanner, starts: Ints, first: Ints, ends: Ints, style: NumberStyle) -> Ints:
    """`read_numbers` for a block of rows, given where the digits of each start."""
    unit = _unit(style)
    whole, whole_end = _read_digits(scanner, first, ends, MOST_DIGITS, style.thousands)
    values, at = np.where(whole < LIMIT // unit, whole, 0), whole_end
    for separator in style.clock:
        group, _ = _read_digits(scanner, at + 1, ends, 2)
        values, at = values * _radix(separator) + group, np.minimum(at + 3, ends)
    if style.scale:
        start = np.where(scanner.codes[at] == style.point[0], at + 1, ends)
        fraction, end = _read_digits(scanner, start, ends, style.scale)
        values = values * _POWERS[style.scale] + fraction * _POWERS[style.scale - (end - start)]
    if style.sign:
        values = np.where((scanner.codes[first - 1] == ord("-")) & (first > starts), -values, values)
    spelt = _spell(values, style)
    start, end = whole_end - spelt.before, whole_end + spelt.after
    found = scanner.windows(whole_end - spelt.anchor, spelt.text.shape[1])
    fits = ((found == spelt.text) | ~spelt.used()).all(axis=1) & (np.abs(values) < LIMIT)
    fits &= (first < ends) & (starts <= start) & (end <= ends)
    return np.stack([np.where(fits, values, 0), np.where(fits, start, ends), np.where(fits, end, ends)])


def spell_numbers(values: Ints, style: NumberStyle) -> Strings:
    return Strings.joined([_spell_block(values[rows], style) for rows in _blocks(len(values))])


def _spell_block(values: Ints, style: NumberStyle) -> Strings:
    if loops := speedups.loops:
        room, offsets = np.empty(_LONGEST * len(values), np.uint8), np.empty(len(values) + 1, np.int64)
        return Strings(room[: loops.spell_numbers(room, offsets, values, _packed(style))].tobytes(), offsets)
    spelt = _spell(np.clip(values, 1 - LIMIT, LIMIT - 1), style)
    text = np.pad(spelt.text, ((0, 0), (0, 1)), constant_values=LINE_FEED)
    used = np.pad(spelt.used(), ((0, 0), (0, 1)), constant_values=True)
    return Strings(text[used].tobytes(), np.append(0, np.cumsum(spelt.before + spelt.after + 1)))


def _packed(style: NumberStyle) -> Ints:
    """For the C loops."""
    clock = [each for separator in style.clock for each in (separator, _radix(separator))]
    whole = [style.skip, style.sign, style.width, style.digits, style.thousands[0] if style.thousands else 0]
    fraction = [style.point[0], style.scale, style.decimals]
    return np.array([*whole, *fraction, LIMIT // _unit(style), len(style.clock), *clock], np.int64)


def _radix(separator: int) -> int:
    return CLOCK_RADICES[separator != ord("-")]


def _unit(style: NumberStyle) -> int:
    """The integer that stands for the number 1: 100 with two decimals, or 60 for minutes and seconds."""
    unit: int = 10**style.scale
    for separator in style.clock:
        unit *= _radix(separator)
    return unit


def _read_digits(
    scanner: Scanner, at: Ints, ends: Ints, most: int, thousands: bytes = b""
) -> tuple[Ints, Ints]:
    """The value of up to `most` digits from each position on, and where they end."""
    values, at, alive = np.zeros(len(at), np.int64), at.copy(), np.ones(len(at), np.bool_)
    for _ in range(most):
        ahead = at + (scanner.codes[at] == thousands[0]) if thousands else at
        digits = scanner.codes[ahead] - np.uint8(_ZERO)
        alive &= (digits < 10) & (ahead < ends)
        if not alive.any():
            break
        values, at = np.where(alive, values * 10 + digits, values), np.where(alive, ahead + 1, at)
    return values, at


@dataclass(frozen=True)
class _Spelt:
    """Numbers as rows of bytes, with every whole part ending at the same column."""

    text: Bytes
    anchor: int
    """The column at which the whole parts end."""
    before: Ints
    after: Ints
    """How many bytes each number has before the anchor, and from it on."""

    def used(self) -> Flags:
        columns = np.arange(self.text.shape[1], dtype=np.int8) - np.int8(self.anchor)
        used: Flags = (columns >= -self.before.astype(np.int8)[:, None]) & (
            columns < self.after.astype(np.int8)[:, None]
        )
        return used


def _spell(values: Ints, style: NumberStyle) -> _Spelt:
    rest, fraction = np.divmod(np.abs(values), 10**style.scale)
    tail: list[Ints | int] = []
    for separator in reversed(style.clock):
        rest, group = np.divmod(rest, _radix(separator))
        tail = [separator, _ZERO + group // 10, _ZERO + group % 10, *tail]
    after = np.full(len(values), len(tail))
    if style.scale:
        decimals = np.full(len(values), style.decimals)
        for place in range(style.decimals, style.scale):
            decimals += fraction % _POWERS[style.scale - place] != 0
        after += decimals + (decimals > 0)
        tail += [style.point[0], *(_ZERO + fraction // power % 10 for power in _POWERS[: style.scale][::-1])]

    digits = np.maximum(np.searchsorted(_POWERS, rest, side="right"), style.digits)
    lengths = digits + (digits - 1) // 3 * bool(style.thousands)
    signs = np.where(values < 0, ord("-"), ord("+") * ((values > 0) & (style.sign is Sign.BOTH)))
    before = np.maximum(lengths + (signs > 0), style.width)
    anchor = int(before.max(initial=1))
    text = np.empty((len(values), anchor + len(tail)), np.uint8)
    for place in range(anchor):
        if style.thousands and place % 4 == 3:
            text[:, anchor - 1 - place] = style.thousands[0]
        else:
            higher = rest // 10
            text[:, anchor - 1 - place], rest = rest - 10 * higher + _ZERO, higher
    if style.width:
        text[:, :anchor][np.arange(anchor) < anchor - lengths[:, None]] = ord(" ")
    signed = np.flatnonzero(signs)
    text[signed, anchor - 1 - lengths[signed]] = signs[signed]
    for place, byte in enumerate(tail, anchor):
        text[:, place] = byte
    return _Spelt(text, anchor, before, after)
