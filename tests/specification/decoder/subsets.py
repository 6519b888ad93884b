"""codes.md, "Subsets"."""

from itertools import accumulate, pairwise

from .bits import require, width
from .numbers import numbers


def subset(bits, n):
    return positions(bits, bits.natural(n), n)


def positions(bits, count, n):
    if count == n:
        return list(range(n))
    if count <= 3:
        found = [bits.uint(width(n)) for _ in range(count)]
    elif not bits.flag():
        found = [end - 1 for end in accumulate(gap + 1 for gap in numbers(bits, count, n))]
    else:
        found = _clumps(bits, count, n)
    require(all(a < b for a, b in pairwise([*found, n])), "positions do not ascend within their range")
    return found


def complement(chosen, n):
    return sorted(set(range(n)) - set(chosen))


def _clumps(bits, count, n):
    clumps = bits.natural(count - 1) + 1
    gaps = numbers(bits, clumps, n)
    lengths = [each + 1 for each in numbers(bits, clumps - 1, count)]
    require(sum(lengths) < count, "the last clump is empty")
    found = []
    for gap, length in zip(gaps, [*lengths, count - sum(lengths)], strict=True):
        start = found[-1] + 2 + gap if found else gap
        found += range(start, start + length)
    return found
