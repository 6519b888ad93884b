"""A set of d symbols as one number below C(size, d): the sum of C(member, k) over its k-th least members.

Both directions walk from the greatest member down, and get each binomial from the one before. To find a
member, floating-point logarithms come within a step or two of it, and exact arithmetic does the rest.
"""

from bisect import bisect_right
from math import comb, lgamma, log, perm

import numpy as np

from ranksync.arrays import Ints, width
from ranksync.errors import ProtocolError
from ranksync.wire.bits import BitReader, BitWriter

_LOG_ERROR = 1e-13  # a bound on lgamma's relative error, hundreds of times what rounding can add up to


def write(message: BitWriter, members: Ints, size: int) -> None:
    """`members` must ascend."""
    top, k = size, len(members)
    choices = binomial = comb(top, k)
    rank = 0
    for member in members[::-1].tolist():
        if member < k:  # the rest are 0..k-1, which add nothing
            break
        term = _lowered(binomial, top, k, member)
        rank += term
        top, k, binomial = member, k - 1, term * k // (member - k + 1)
    message.bounded(rank, choices)


def read(message: BitReader, count: int, size: int) -> Ints:
    top, k = size, count
    binomial = comb(top, k)
    rank = message.uint(width(binomial))
    if rank >= binomial:
        raise ProtocolError("the peer named a set of items that does not exist")
    members = np.arange(count)
    while rank:
        member = _just_above(rank, top, k)
        term = _lowered(binomial, top, k, member)
        while term > rank:
            member, term = member - 1, term * (member - k) // member
        members[k - 1] = member
        rank -= term
        top, k, binomial = member, k - 1, term * k // (member - k + 1)
    return members


def _lowered(binomial: int, top: int, k: int, new_top: int) -> int:
    """C(new_top, k), given that `binomial` is C(top, k); from scratch where that is less work."""
    gap = top - new_top
    if 4 * gap > k:
        return comb(new_top, k)
    return binomial * perm(top - k, gap) // perm(top, gap)


def _just_above(rank: int, top: int, k: int) -> int:
    """Nearly the least c for which C(c, k) exceeds `rank`, and never less. C(top, k) must exceed it."""
    target = log(rank) + lgamma(k + 1) + _LOG_ERROR * lgamma(top + 1)
    return bisect_right(range(top), target, lo=k, key=lambda c: lgamma(c + 1) - lgamma(c - k + 1))
