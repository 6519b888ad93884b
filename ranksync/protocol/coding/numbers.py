"""Arrays of natural numbers below 2**63, whose length both ends know.

Each number is split into a small class and raw low bits. The writer takes the cheapest of three codes
for the classes: Rice and Exp-Golomb write them in unary and cost nothing to set up; the adaptive code
learns their odds as it goes, and forgets, since the top of a ranking behaves unlike its tail.
"""

from collections.abc import Iterator

import numpy as np

from ranksync import speedups
from ranksync.arrays import Ints
from ranksync.errors import ProtocolError
from ranksync.protocol.coding.range_coder import RangeReader, RangeWriter, Weights
from ranksync.protocol.wire_constants import (
    ADAPTIVE_LEAST_BLOCK,
    ADAPTIVE_MEMORIES,
    ADAPTIVE_PRIOR,
    ADAPTIVE_UPDATES,
)
from ranksync.wire.bits import BitReader, BitWriter, shortest

_RICE, _EXP_GOLOMB, _ADAPTIVE = range(3)
_MOST_BITS = 63
_ADAPTIVE_FROM = 48  # numbers; fewer teach the model too little
_ROUNDING = 32  # bits that the end of a range code can add; closer prices are settled by coding both
_POWERS = np.int64(1) << np.arange(_MOST_BITS)


def bit_lengths(values: Ints) -> Ints:
    if (loops := speedups.loops) and values.dtype == np.int64:
        loops.bit_lengths(lengths := np.empty(values.shape, np.int64), values)
        return lengths
    return np.searchsorted(_POWERS, values, side="right")


def zigzag(values: Ints) -> Ints:
    """0, -1, 1, -2, ... as 0, 1, 2, 3, ..."""
    return (values << 1) ^ (values >> 63)


def unzigzag(codes: Ints) -> Ints:
    return (codes >> 1) ^ -(codes & 1)


def write_numbers(out: BitWriter, values: Ints) -> None:
    if len(values):
        codes = [_golomb(values)] + ([_adaptive(values)] if len(values) >= _ADAPTIVE_FROM else [])
        out.extend(shortest(codes))


def read_numbers(message: BitReader, count: int, limit: int) -> Ints:
    """`count` numbers, none above `limit`."""
    if not count:
        return np.empty(0, np.int64)
    code = message.bounded(3)
    values = _read_adaptive(message, count) if code == _ADAPTIVE else _read_golomb(message, count, code)
    if values.min() < 0 or values.max() > limit:
        raise ProtocolError(f"the peer sent a number above {limit:,}")
    return values


def _split(values: Ints, code: int, shift: int) -> tuple[Ints, Ints, Ints]:
    """The classes, the low bits, and how many low bits each has."""
    if code == _RICE:
        return values >> shift, values & ((1 << shift) - 1), np.full(len(values), shift)
    classes = bit_lengths((values >> shift) + 1) - 1
    return classes, values - (((1 << classes) - 1) << shift), classes + shift


def _golomb(values: Ints) -> BitWriter:
    """The best of the shifts around the median's length, on a sample. No Rice quotient may pass 255."""
    sample = values[:: len(values) // 2048 + 1]
    middle = int(np.median(sample)).bit_length()
    longest = int(values.max()).bit_length()

    def price(option: tuple[int, int]) -> int:
        classes, _, widths = _split(sample, *option)
        return int(classes.sum() + widths.sum())

    shifts = range(max(middle - 4, 0), min(middle + 3, _MOST_BITS - 2))
    options = [(_EXP_GOLOMB, shift) for shift in shifts]
    options += [(_RICE, shift) for shift in shifts if longest - shift <= 8]
    code, shift = min(options, key=price)
    classes, low, widths = _split(values, code, shift)
    out = BitWriter.choice(code, 3)
    out.exp_golomb(shift)
    out.unary(classes)
    out.uints(low, widths)
    return out


def _read_golomb(message: BitReader, count: int, code: int) -> Ints:
    shift = message.exp_golomb(_MOST_BITS - 1)
    classes = message.unary(count)
    if code == _RICE:
        return classes << shift | message.uints(count, shift)
    if classes.max() + shift > _MOST_BITS:
        raise ProtocolError("the peer sent a number of more than 63 bits")
    return (((1 << classes) - 1) << shift) + message.uints(count, classes + shift)


def _blocks(classes: Ints, top: int, memory: int) -> Iterator[tuple[slice, Weights]]:
    """Growing blocks, each with the odds from those before it. A reader fills in each block as it comes."""
    start, longest = 0, max(len(classes) // ADAPTIVE_UPDATES, ADAPTIVE_LEAST_BLOCK)
    seen, span = np.zeros(top + 1), ADAPTIVE_MEMORIES[memory]
    while start < len(classes):
        end = min(start + min(start // 2 + 4, longest), len(classes))
        yield slice(start, end), seen + ADAPTIVE_PRIOR
        seen = seen * (span / (span + end - start)) + np.bincount(classes[start:end], minlength=top + 1)
        start = end


def _adaptive(values: Ints) -> BitWriter:
    """A class is a number's length and its two leading bits: 0, 1, 2, 3, 4-5, 6-7, 8-11, ..."""
    widths = np.maximum(bit_lengths(values) - 2, 0)
    classes = 2 * widths + (values >> widths)
    top = max(int(classes.max()), 1)

    def price(memory: int) -> float:
        blocks = _blocks(classes, top, memory)
        return sum(np.log2(weights.sum() / weights)[classes[block]].sum() for block, weights in blocks)

    def coded(memory: int) -> BitWriter:
        out, coder = BitWriter.choice(_ADAPTIVE, 3), RangeWriter()
        out.bounded(top - 1, 2 * _MOST_BITS - 1)
        out.bounded(memory, len(ADAPTIVE_MEMORIES))
        for block, weights in _blocks(classes, top, memory):
            coder.weighted(classes[block], weights)
        coder.close(out)
        return out

    prices = [price(memory) for memory in range(len(ADAPTIVE_MEMORIES))]
    out = shortest(coded(memory) for memory, bits in enumerate(prices) if bits <= min(prices) + _ROUNDING)
    out.uints(values & ((1 << widths) - 1), widths)
    return out


def _read_adaptive(message: BitReader, count: int) -> Ints:
    top = message.bounded(2 * _MOST_BITS - 1) + 1
    memory, coder = message.bounded(len(ADAPTIVE_MEMORIES)), RangeReader(message)
    classes = np.empty(count, np.int64)
    for block, weights in _blocks(classes, top, memory):
        classes[block] = coder.weighted(block.stop - block.start, weights)
    widths = np.maximum(classes // 2 - 1, 0)
    values: Ints = (classes - 2 * widths) << widths | message.uints(count, widths)
    return values
