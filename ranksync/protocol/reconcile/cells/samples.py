"""A few numbers of a column, from which the client learns by how much the rest have changed."""

import numpy as np

from ranksync.arrays import Ints
from ranksync.model.table.numbers import LIMIT
from ranksync.protocol.coding.numbers import read_numbers, unzigzag, write_numbers, zigzag
from ranksync.protocol.reconcile.cells.compared import band_edges
from ranksync.wire.bits import BitReader, BitWriter

MOST_SAMPLES = 64
"""Samples in each band. More would improve the choice of a modulus by less than they cost."""

_FEWEST = 6  # in each band; fewer say nothing of the spread
_SHARE = 0.05  # of a column's cells that are worth sampling


def samples_for(rows: int, affordable: float = MOST_SAMPLES) -> int:
    """How many samples in each band are worth their cost; 0 if too few are affordable."""
    wanted = max(_SHARE * rows / (len(band_edges(rows)) - 1), _FEWEST)
    return int(min(wanted, affordable, MOST_SAMPLES)) if affordable >= _FEWEST else 0


def sample_rows(rows: int, count: int) -> Ints:
    """The sampled rows: `count` in each band, evenly spread."""
    edges = band_edges(rows)
    steps = 2 * np.arange(count) + 1
    return np.unique(edges[:-1, None] + np.diff(edges)[:, None] * steps // max(2 * count, 1))


def write_samples(out: BitWriter, values: Ints, count: int) -> None:
    write_numbers(out, zigzag(np.diff(values[sample_rows(len(values), count)], prepend=0)))


def read_samples(message: BitReader, rows: int, count: int) -> tuple[Ints, Ints]:
    """The sampled rows, and their numbers."""
    at = sample_rows(rows, count)
    return at, np.clip(np.cumsum(unzigzag(read_numbers(message, len(at), 4 * LIMIT))), 1 - LIMIT, LIMIT - 1)
