"""What each kind of damage must cost, and what the paper says that its protocols cost, in bits.

n is the length of the longer list, and d the number of symbols deleted or inserted, at least 1. Moves and
swaps take d only so that all these functions are called alike.
"""

from dataclasses import dataclass
from math import lgamma, log, log2


@dataclass(frozen=True)
class Bounds:
    genie: float
    """What a transmitter that knew the copy would have to send."""
    forward: float | None = None
    """The paper's bound on the mean, before fields are rounded up to whole bits; None if it gives none."""
    feedback: float | None = None


def identical(n: int, d: int) -> Bounds:
    return Bounds(_log_arrangements(n, d), _log_arrangements(n, d), _log_sets(n, d))


def limited_feedback(n: int, d: int) -> Bounds:
    return Bounds(_log_arrangements(n, d), (5 * d - 2) * log2(n) - 2 * d * log2(d) - d, 6 * (d - 1))


def block(n: int, d: int) -> Bounds:
    order = _log_arrangements(d, d)
    forward = 3 * log2(d) * log2(n) + 6 * log2(n) + order - 2 * log2(d) / d
    return Bounds(log2(n - d + 1) + order, forward, (2 - 1 / d) * log2(d))


def translocation(n: int, d: int) -> Bounds:
    return Bounds(2 * log2(n - 1), 6 * log2(n), 6)


def translocation_swapped(n: int, d: int) -> Bounds:
    return Bounds(translocation(n, d).genie)


def transposition(n: int, d: int) -> Bounds:
    return Bounds(_log_sets(n, 2), 12 * log2(n), 0)


def scattered_insertions(n: int, d: int) -> Bounds:
    return Bounds(_log_sets(n, d))


def block_insertion(n: int, d: int) -> Bounds:
    return Bounds(log2(n - d + 1))


def _log_arrangements(n: int, d: int) -> float:
    """log2(n! / (n - d)!)"""
    return (lgamma(n + 1) - lgamma(n - d + 1)) / log(2)


def _log_sets(n: int, d: int) -> float:
    """log2(C(n, d))"""
    return _log_arrangements(n, d) - _log_arrangements(d, d)
