"""The new order of the items that stayed, for a sender that sees both orders.

`kept` lists the positions of those items in the old list, and the item now at i is `old[kept[order[i]]]`.
The writer takes the cheapest of three codes.
"""

import numpy as np

from ranksync.arrays import Ints, inverse, mask_of, spans
from ranksync.model.changes import staying
from ranksync.model.strings import Strings
from ranksync.protocol.coding.full_permutation import FullPermutation, read_full_permutation
from ranksync.protocol.coding.numbers import read_numbers, unzigzag, write_numbers, zigzag
from ranksync.protocol.coding.permutations import (
    check_permutation,
    permutation_bits,
    read_permutation,
    write_permutation,
)
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.wire.bits import BitReader, BitWriter, shortest

_MOVES, _RUNS, _FULL_PERMUTATION = range(3)


def write_order(out: BitWriter, order: Ints, old: Strings, kept: Ints) -> None:
    best = shortest([_moves(order), _runs(order)] if len(order) else [_moves(order)])
    if len(best) > len(order) and (outright := FullPermutation(order, old, kept)).bits < len(best):
        outright.write(best := BitWriter.choice(_FULL_PERMUTATION, 3))
    out.extend(best)


def read_order(message: BitReader, old: Strings, kept: Ints) -> Ints:
    code = message.bounded(3)
    if code == _FULL_PERMUTATION:
        return read_full_permutation(message, old, kept)
    return (_read_moves if code == _MOVES else _read_runs)(message, len(kept))


def _moves(order: Ints) -> BitWriter:
    """Which items moved, and how far each came. The others keep their order."""
    out, moved = BitWriter.choice(_MOVES, 3), np.flatnonzero(~staying(order))
    write_subset(out, moved, len(order))
    write_numbers(out, zigzag(order[moved] - moved))
    return out


def _read_moves(message: BitReader, n: int) -> Ints:
    moved = read_subset(message, n)
    origins = (moved + unzigzag(read_numbers(message, len(moved), 2 * n))) % max(n, 1)
    order = np.zeros(n, np.int64)
    order[~mask_of(moved, n)] = np.flatnonzero(~mask_of(origins, n))[: n - len(moved)]
    order[moved] = origins
    return check_permutation(order)


def _runs(order: Ints) -> BitWriter:
    """Where the list breaks into runs that stayed together, and how far each run came, counted in runs."""
    out, cuts = BitWriter.choice(_RUNS, 3), np.flatnonzero(np.diff(order) != 1)
    write_subset(out, cuts, len(order) - 1)
    old_numbers = inverse(np.argsort(order[np.append(0, cuts + 1)]))
    shifts = BitWriter.choice(False, 2)
    write_numbers(shifts, zigzag(old_numbers - np.arange(len(old_numbers))))
    if permutation_bits(old_numbers) < len(shifts):
        write_permutation(shifts := BitWriter.choice(True, 2), old_numbers)
    out.extend(shifts)
    return out


def _read_runs(message: BitReader, n: int) -> Ints:
    lengths = np.diff(read_subset(message, max(n - 1, 0)) + 1, prepend=0, append=n)
    runs = len(lengths)
    if message.flag():
        old_numbers = read_permutation(message, runs)
    else:
        old_numbers = check_permutation(np.arange(runs) + unzigzag(read_numbers(message, runs, 2 * runs)))
    old_lengths = lengths[inverse(old_numbers)]
    return spans((np.cumsum(old_lengths) - old_lengths)[old_numbers], lengths)
