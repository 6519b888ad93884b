"""Reed-Solomon syndromes of many vectors at once, and the sparse differences that they reveal.

Syndrome j of a row v is the power sum of v[i] * g**(i*j), for a generator g. The sums are linear, so
subtracting one's own from the peer's leaves those of the difference. Two syndromes pin down each
differing entry: where it is, and by how much it differs. An entry that is suspected beforehand (an
erasure) takes only one. More syndromes can be added to those already sent.

Decoding is the textbook's: Berlekamp-Massey from the erasure locator, a Chien search, and Forney's formula.
A row with too many errors may decode wrongly. But a random locator of degree e has all its roots in the row
only about once in e! times, so a large decoding is its own check, and only a small one needs spare syndromes.

Every loop here runs over syndromes or coefficients; rows and entries go side by side.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ranksync import speedups
from ranksync.arrays import Flags, Ints
from ranksync.protocol.reconcile.syndromes.field import PrimeField

EVIDENCE_BITS = 7
"""A decoding is accepted if chance would give one as good less often than once in 2**this."""

_STRIDE = 1024  # long rows are folded to this width, so that the tables of powers stay small
_BATCH = 1 << 17  # entries in one matrix product, so that it stays in the processor's cache


@dataclass(frozen=True)
class Decoded:
    solved: Flags
    """For each row, whether it was decoded."""
    rows: Ints
    slots: Ints
    differences: Ints
    """The entries found in solved rows, with every erasure among them, even if it differs by 0."""


def capacities(most: int, bits: int) -> Ints:
    """For 0..most syndromes, the errors that they decode with enough evidence; -1 if not even none."""
    errors = np.arange(most // 2 + 1)
    spare = np.maximum(np.ceil((EVIDENCE_BITS - _log_factorials(len(errors))) / bits - 1e-9), 0)
    return np.searchsorted(2 * errors + spare, np.arange(most + 1), side="right") - 1


def _log_factorials(count: int) -> NDArray[np.float64]:
    return np.cumsum(np.log2(np.maximum(np.arange(count), 1)))


def syndromes(field: PrimeField, grid: Ints, start: int, stop: int) -> Ints:
    """Syndromes start..stop-1 of each row."""
    rows, size = grid.shape
    stride = min(size, _STRIDE)
    folds, orders = -(-size // stride), np.arange(start, stop)
    powers = field.power(np.outer(np.arange(stride), orders))
    shifts = field.power(np.outer(np.arange(folds) * stride, orders))
    totals, height, width = np.zeros((rows, len(orders)), np.int64), max(_BATCH // size, 1), _BATCH // stride
    for row, fold in product(range(0, rows, height), range(0, folds, width)):
        part = grid[row : row + height, fold * stride : (fold + width) * stride]
        folded = np.zeros((len(part), min(width, folds - fold) * stride))
        folded[:, : part.shape[1]] = part
        sums = field.product(folded.reshape(-1, stride), powers).reshape(len(part), -1, len(orders))
        totals[row : row + height] += (sums * shifts[fold : fold + width] % field.prime).sum(axis=1)
    return totals % field.prime


def decode(field: PrimeField, sums: Ints, counts: Ints, erased: Flags) -> Decoded:
    """The sparsest differences with these syndromes. Row r has its first `counts[r]` of them."""
    size = erased.shape[1]
    determined = counts >= size  # as many equations as entries
    erased = erased | determined[:, None]
    erasures = erased.sum(axis=1)
    hopeless = erasures > counts
    erased[hopeless] = erasures[hopeless] = 0
    locator, degree = _berlekamp_massey(field, sums, counts, _erasure_locator(field, erased, sums.shape[1]))
    errors = degree - erasures
    spare = counts - erasures - 2 * errors
    evidence = spare * field.bits + _log_factorials(sums.shape[1] + 1)[errors]
    evidence += errors * math.log2(field.prime / size)
    solved = ~hopeless & (spare >= 0) & (determined | (evidence >= EVIDENCE_BITS))

    tried = np.flatnonzero(solved & (degree > 0))
    locator = locator[:, : degree[tried].max(initial=0) + 1]
    rows, slots = _roots(field, locator[tried], size)
    rows = tried[rows]
    solved &= np.bincount(rows, minlength=len(sums)) == degree
    rows, slots = rows[solved[rows]], slots[solved[rows]]
    return Decoded(solved, rows, slots, _forney(field, sums, locator, degree, rows, slots))


def _erasure_locator(field: PrimeField, erased: Flags, most: int) -> Ints:
    """For each row, the product of 1 - g**slot * z over its erased slots; lowest coefficient first."""
    locator = np.zeros((len(erased), most + 1), np.int64)
    locator[:, 0] = 1
    rows, slots = np.nonzero(erased)
    turns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    factors = np.zeros((turns.max(initial=-1) + 1, len(erased), 1), np.int64)
    factors[turns, rows, 0] = field.power(slots)
    for turn, factor in enumerate(factors):
        locator[:, 1 : turn + 2] = (locator[:, 1 : turn + 2] - factor * locator[:, : turn + 1]) % field.prime
    return locator


def _berlekamp_massey(field: PrimeField, sums: Ints, counts: Ints, locator: Ints) -> tuple[Ints, Ints]:
    """Extend each erasure locator to the shortest recurrence that its syndromes obey, without dividing."""
    p = field.prime
    if loops := speedups.loops:
        loops.berlekamp_massey(locator, degree := np.empty(len(sums), np.int64), sums, counts, p)
        return locator, degree
    erasures = locator.shape[1] - 1 - np.argmax(locator[:, ::-1] != 0, axis=1)
    degree, before, scale = erasures.copy(), locator.copy(), np.ones(len(sums), np.int64)
    for step in range(sums.shape[1]):
        live = np.flatnonzero((erasures <= step) & (step < counts))
        reach = slice(0, step + 2)
        current, shifted = locator[live, reach], np.roll(before[live, reach], 1, axis=1)
        miss = (current[:, :-1] * sums[live, step::-1] % p).sum(axis=1) % p
        locator[live, reach] = (scale[live, None] * current - miss[:, None] * shifted) % p
        grows = (miss != 0) & (2 * degree[live] <= step + erasures[live])
        before[live, reach] = np.where(grows[:, None], current, shifted)
        grown = live[grows]
        degree[grown], scale[grown] = step + 1 + erasures[grown] - degree[grown], miss[grows]
    return locator, degree


def _roots(field: PrimeField, locators: Ints, size: int) -> tuple[Ints, Ints]:
    """The rows and slots where a locator vanishes at g**-slot, by trying every slot."""
    stride = min(size, _STRIDE)
    folds, orders = -(-size // stride), np.arange(locators.shape[1])
    shifts = field.power(-np.outer(np.arange(folds) * stride, orders))
    folded = (locators[:, None, :] * shifts % field.prime).reshape(-1, len(orders))
    powers, step = field.power(-np.outer(orders, np.arange(stride))), _BATCH // stride
    zeros = [
        at * stride + np.flatnonzero(field.product(folded[at : at + step], powers) == 0)
        for at in range(0, len(folded), step)
    ]
    rows, slots = np.divmod(np.concatenate([np.empty(0, np.int64), *zeros]), folds * stride)
    return rows[slots < size], slots[slots < size]


def _forney(field: PrimeField, sums: Ints, locator: Ints, degree: Ints, rows: Ints, slots: Ints) -> Ints:
    """The difference at each root: -X * evaluator(1/X) / locator'(1/X), where X is g**slot."""
    p, at = field.prime, field.power(-slots)
    evaluator, slope = np.zeros_like(at), np.zeros_like(at)
    for order in reversed(range(locator.shape[1] - 1)):
        coefficient = (locator[:, : order + 1] * sums[:, order::-1] % p).sum(axis=1) % p * (order < degree)
        evaluator = (evaluator * at + coefficient[rows]) % p
        slope = (slope * at + (order + 1) * locator[rows, order + 1]) % p
    return -evaluator * field.inverse(slope * at % p) % p
