"""Lehmer codes: distinct numbers, each written as its index among those that are not yet taken."""

from bisect import bisect_right

import numpy as np

from ranksync.arrays import Ints, width


def encode(numbers: Ints) -> Ints:
    digits: list[int] = []
    taken: list[int] = []  # ascending
    for number in numbers.tolist():
        skipped = bisect_right(taken, number)
        taken.insert(skipped, number)
        digits.append(number - skipped)
    return np.array(digits, np.int64)


def decode(digits: Ints) -> Ints:
    numbers: list[int] = []
    taken: list[int] = []  # ascending, so taken[i] - i free numbers lie below taken[i]
    for digit in digits.tolist():
        skipped = bisect_right(range(len(taken)), digit, key=lambda i: taken[i] - i)
        taken.insert(skipped, digit + skipped)
        numbers.append(digit + skipped)
    return np.array(numbers, np.int64)


def later_smaller(rows: Ints) -> Ints:
    """For each entry, how many later entries of its row are smaller: the Lehmer code of the row's order.

    This is a radix sort of all the rows at once, top bit first. Each pass splits a group into its smaller
    and its larger half, and credits every entry of the larger half with the smaller ones that come after it.
    """
    count, length = rows.shape
    group = 1 << width(length)
    ranks = rows.argsort(axis=1).argsort(axis=1)
    values = np.tile(np.arange(group, dtype=np.int32), (count, 1))  # padding is larger and comes last
    values[:, :length] = ranks
    overtaken = np.zeros_like(values)
    for bit in reversed(range(width(length))):
        half = 1 << bit
        larger = values & half != 0
        overtaken += larger * (half - np.cumsum(~larger, axis=1, dtype=np.int32))
        values, overtaken = (
            np.hstack([part[~larger].reshape(-1, half), part[larger].reshape(-1, half)]).reshape(-1, half)
            for part in (values, overtaken)
        )
    return np.take_along_axis(overtaken.reshape(count, group), ranks, axis=1).astype(np.int64)
