"""Permutations of 0..n-1 sent outright: in about log n! bits, or fewer if made of long ascending runs.

Both codes split the positions into groups and name, for each value, the group that holds it. If the groups
are the ascending runs, that is all there is to say. Otherwise they are short strands (every k-th position),
and the order inside each follows as a Lehmer code, worked out for all strands side by side.
"""

import math
from collections.abc import Iterator

import numpy as np

from ranksync.arrays import Flags, Ints, inverse, width
from ranksync.errors import ProtocolError
from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from ranksync.protocol.coding.range_coder import RangeReader, RangeWriter
from ranksync.protocol.wire_constants import LONGEST_LEHMER, PERMUTATION_STRETCH
from ranksync.wire.bits import BitReader, BitWriter

_MOST_RUNS = 1 << 18  # each run is a symbol of the range coder, whose probabilities have 24 bits


def log_factorial(n: float) -> float:
    return math.lgamma(n + 1) / math.log(2)


def check_permutation(order: Ints) -> Ints:
    n = len(order)
    if n and (order.min() < 0 or order.max() >= n or np.bincount(order).max() > 1):
        raise ProtocolError("the peer sent an order that repeats or skips an item")
    return order


def permutation_bits(order: Ints) -> float:
    """About what `write_permutation` would spend."""
    return min(log_factorial(len(order)), _runs_bits(_run_lengths(order)))


def write_permutation(out: BitWriter, order: Ints) -> None:
    lengths = _run_lengths(order)
    by_runs = _runs_bits(lengths) < log_factorial(len(order))
    out.flag(by_runs)
    if by_runs:
        _write_runs(out, order, lengths)
    else:
        _write_strands(out, order)


def read_permutation(message: BitReader, n: int) -> Ints:
    return _read_runs(message, n) if message.flag() else _read_strands(message, n)


def _run_lengths(order: Ints) -> Ints:
    return np.diff(np.flatnonzero(order[1:] < order[:-1]) + 1, prepend=0, append=len(order))


def _runs_bits(lengths: Ints) -> float:
    """The entropy of naming each value's run, plus about what each length and the coder's ending take."""
    if not 0 < len(lengths) <= _MOST_RUNS or not lengths[0]:
        return math.inf
    if len(lengths) == 1:
        return 1.0
    return float((lengths * np.log2(lengths.sum() / lengths) + np.log2(lengths) + 2.5).sum()) + 24


def _write_runs(out: BitWriter, order: Ints, lengths: Ints) -> None:
    out.exp_golomb(len(lengths) - 1)
    if len(lengths) > 1:
        write_numbers(out, lengths - 1)
        coder, runs = RangeWriter(), np.repeat(np.arange(len(lengths)), lengths)
        coder.weighted(runs[inverse(order)], lengths.astype(np.float64))
        coder.close(out)


def _read_runs(message: BitReader, n: int) -> Ints:
    runs = message.exp_golomb(min(n, _MOST_RUNS) - 1) + 1
    if runs == 1:
        return np.arange(n)
    lengths = read_numbers(message, runs, n) + 1
    return np.argsort(RangeReader(message).weighted(n, lengths.astype(np.float64)), kind="stable")


def _grid(n: int) -> tuple[int, int, Ints]:
    """Position p lies in strand p % strands. Returns the strands, their longest length, and for each
    position how many of its strand are left from there on."""
    strands = 1 << width(-(-n // PERMUTATION_STRETCH))
    return strands, -(-n // strands), (n - 1 - np.arange(n)) // strands + 1


def _write_strands(out: BitWriter, order: Ints) -> None:
    n = len(order)
    strands, rows, left = _grid(n)
    out.uints(inverse(order) % strands, width(strands))
    grid = np.append(order, np.full(rows * strands - n, n)).reshape(rows, strands)
    coder = RangeWriter()
    coder.uniform(_smaller_later(grid).ravel()[:n], left)
    coder.close(out)


def _read_strands(message: BitReader, n: int) -> Ints:
    strands, rows, left = _grid(n)
    strand_of = message.uints(n, width(strands))
    sizes = np.bincount(strand_of, minlength=strands)
    if n and not np.array_equal(sizes, left[:strands]):
        raise ProtocolError("the peer sent an order with uneven strands")
    digits = np.append(RangeReader(message).uniform(left), np.full(rows * strands - n, 0))
    ranks = _ranks(digits.reshape(rows, strands))
    members = np.argsort(strand_of, kind="stable")
    return members[(np.cumsum(sizes) - sizes + ranks).ravel()[:n]]


def write_within_groups(out: BitWriter, order: Ints, sizes: Ints) -> None:
    """A permutation that keeps each of the consecutive groups of those sizes in its place, in the sum of
    log size! bits. Short groups are Lehmer codes, worked out side by side."""
    starts, digits = np.cumsum(sizes) - sizes, np.zeros(len(order), np.int64)
    for at, is_inside in _group_grids(starts, sizes):
        grid = np.where(is_inside, order.take(at, mode="clip"), len(order))
        digits[at[is_inside]] = _smaller_later(grid)[is_inside]
    coder = RangeWriter()
    coder.uniform(digits, _group_choices(starts, sizes))
    coder.close(out)
    for start, size in zip(starts[sizes > LONGEST_LEHMER], sizes[sizes > LONGEST_LEHMER], strict=True):
        write_permutation(out, order[start : start + size] - start)


def read_within_groups(message: BitReader, sizes: Ints) -> Ints:
    starts, order = np.cumsum(sizes) - sizes, np.arange(sizes.sum())
    digits = RangeReader(message).uniform(_group_choices(starts, sizes))
    for at, is_inside in _group_grids(starts, sizes):
        ranks = _ranks(np.where(is_inside, digits.take(at, mode="clip"), 0))
        order[at[is_inside]] = (at[0] + ranks)[is_inside]
    for start, size in zip(starts[sizes > LONGEST_LEHMER], sizes[sizes > LONGEST_LEHMER], strict=True):
        order[start : start + size] = start + read_permutation(message, int(size))
    return check_permutation(order)


def _group_choices(starts: Ints, sizes: Ints) -> Ints:
    """For each position of a short group, how many of the group are left from there on."""
    left = np.repeat(starts + sizes, sizes) - np.arange(sizes.sum())
    return np.where(np.repeat(sizes, sizes) <= LONGEST_LEHMER, left, 1)


def _group_grids(starts: Ints, sizes: Ints) -> Iterator[tuple[Ints, Flags]]:
    """The short groups of about each size, a column each: the positions, and which are the group's."""
    for bits in range(1, width(LONGEST_LEHMER) + 1):
        chosen = (sizes > 1 << bits - 1) & (sizes <= min(1 << bits, LONGEST_LEHMER))
        if chosen.any():
            rows = np.arange(sizes[chosen].max())[:, None]
            yield starts[chosen] + rows, rows < sizes[chosen]


def _smaller_later(grid: Ints) -> Ints:
    """The Lehmer code of each column of at most 256 numbers."""
    digits = np.zeros(grid.shape, np.uint8)
    for row in range(1, len(grid)):
        digits[:row] += grid[row] < grid[:row]
    return digits.astype(np.int64)


def _ranks(digits: Ints) -> Ints:
    """From the Lehmer code of each column, each number's rank within its column."""
    ranks = digits.astype(np.uint8)
    for row in range(len(ranks) - 2, -1, -1):
        ranks[row + 1 :] += ranks[row + 1 :] >= ranks[row]
    return ranks.astype(np.int64)
