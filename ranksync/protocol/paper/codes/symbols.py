"""Looking things up in arrays of distinct symbols, and editing them."""

import numpy as np

from ranksync.arrays import MISSING, Ints, mask_of
from ranksync.errors import Mismatch


def indices(symbols: Ints, size: int) -> Ints:
    """For each symbol of the alphabet, its index in `symbols`, or `MISSING`."""
    table = np.full(size, MISSING, np.int64)
    table[symbols] = np.arange(len(symbols))
    return table


def absent(symbols: Ints, size: int) -> Ints:
    """The rest of the alphabet, ascending."""
    return np.flatnonzero(~mask_of(symbols, size))


def index_of(symbols: Ints, symbol: int, assumed: str) -> int:
    """Where `symbol` is. It has to be there if the copy differs by what is `assumed`."""
    found = np.flatnonzero(symbols == symbol)
    if not len(found):
        raise differs_otherwise(assumed)
    return int(found[0])


def differs_otherwise(assumed: str) -> Mismatch:
    return Mismatch(f"the copy differs from the ranking by something other than {assumed}")


def merged(symbols: Ints, positions: Ints, additions: Ints) -> Ints:
    """The array that has `additions` at `positions`, and `symbols` in order everywhere else."""
    result = np.full(len(symbols) + len(additions), MISSING, np.int64)
    result[positions] = additions
    result[result == MISSING] = symbols
    return result


def moved(symbols: Ints, source: int, target: int) -> Ints:
    """`symbols` with the one at index `source` taken out, and put back so that it lands at `target`."""
    rest = np.concatenate([symbols[:source], symbols[source + 1 :]])
    return np.concatenate([rest[:target], symbols[source : source + 1], rest[target:]])
