"""Ascending positions out of 0..n-1, in about log C(n, k) bits; fewer if they come in clumps."""

import numpy as np

from ranksync.arrays import Flags, Ints, mask_of, width
from ranksync.errors import ProtocolError
from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from ranksync.protocol.wire_constants import PLAIN_MARKS, PLAIN_POSITIONS
from ranksync.wire.bits import BitReader, BitWriter, shortest

_GAPS, _CLUMPS = range(2)
_CLUMPED = 0.9  # with more clumps than this for each position, coding their lengths cannot pay


def write_subset(out: BitWriter, positions: Ints, n: int) -> None:
    out.exp_golomb(len(positions))
    write_positions(out, positions, n)


def read_subset(message: BitReader, n: int, most: int | None = None) -> Ints:
    """`most` bounds the subset's size, where n is too large to guard the memory."""
    return read_positions(message, message.exp_golomb(n if most is None else min(n, most)), n)


def write_marks(out: BitWriter, marks: Flags) -> None:
    """Flags, of which any share may be set: as they are, or by the places of those that are set, or clear."""
    if len(marks) <= PLAIN_MARKS:
        out.flags(marks)
        return
    codes = [BitWriter.choice(code, 3) for code in range(3)]
    codes[0].flags(marks)
    write_subset(codes[1], np.flatnonzero(marks), len(marks))
    write_subset(codes[2], np.flatnonzero(~marks), len(marks))
    out.extend(shortest(codes))


def read_marks(message: BitReader, count: int) -> Flags:
    if count <= PLAIN_MARKS or not (code := message.bounded(3)):
        return message.flags(count)
    named = mask_of(read_subset(message, count), count)
    return named if code == 1 else ~named


def write_positions(out: BitWriter, positions: Ints, n: int) -> None:
    """A subset whose size the reader knows."""
    if len(positions) == n:
        return
    if len(positions) <= PLAIN_POSITIONS:
        out.uints(positions, width(n))
        return
    gaps = np.diff(positions, prepend=-1) - 1
    by_gaps = BitWriter.choice(_GAPS, 2)
    write_numbers(by_gaps, gaps)
    codes = [by_gaps]
    heads = np.flatnonzero(np.append(True, gaps[1:] > 0))
    if len(heads) < _CLUMPED * len(positions):
        by_clumps = BitWriter.choice(_CLUMPS, 2)
        by_clumps.exp_golomb(len(heads) - 1)
        write_numbers(by_clumps, gaps[heads] - (heads > 0))
        write_numbers(by_clumps, np.diff(heads) - 1)
        codes.append(by_clumps)
    out.extend(shortest(codes))


def read_positions(message: BitReader, count: int, n: int) -> Ints:
    if count == n:
        return np.arange(n)
    if count <= PLAIN_POSITIONS:
        gaps = np.diff(message.uints(count, width(n)), prepend=-1) - 1
    elif message.bounded(2) == _GAPS:
        gaps = read_numbers(message, count, n)
    else:
        clumps = message.exp_golomb(count - 1) + 1
        before = read_numbers(message, clumps, n)
        heads = np.append(0, np.cumsum(read_numbers(message, clumps - 1, count) + 1))
        if heads[-1] >= count:
            raise ProtocolError("the peer sent clumps longer than their subset")
        gaps = np.zeros(count, np.int64)
        gaps[heads] = before + (heads > 0)
    positions: Ints = np.cumsum(gaps + 1) - 1
    if count and (gaps.min() < 0 or positions[-1] >= n):
        raise ProtocolError(f"the peer sent positions that do not fit {n:,} items")
    return positions
