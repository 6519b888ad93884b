"""Telling which old column became which new one, from a few hashes of each: its *marks*.

A column's first mark is its name: its top cell, or its member's name in JSON. The second is a sum over its
top few cells. The others are MinHashes of its cells, which two versions share as often as they share a cell.
No mark needs the rows to be paired first, so the key's column is found like any other.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from ranksync.arrays import MISSING, Ints, Keys
from ranksync.model.keys import hash_strings, mix
from ranksync.model.table.grid import CellGrid
from ranksync.model.table.wire_constants import MARKED_ROWS, MIN_HASHES, SUMMED_ROWS

_MOST_ALIKE = 4  # columns with one mark; with more it tells nothing, and the work would not be linear
_DISTINCT = 0.75  # of the cells of a header; a title leaves most of them empty


class Marks(NamedTuple):
    names: Keys
    contents: Keys
    """One row of marks for the sums, and one for each MinHash."""
    is_named: bool
    """Whether the names seem to be names, and not just the top row."""

    @classmethod
    def of(cls, grid: CellGrid) -> "Marks":
        if not grid.rows:
            return cls(np.empty(0, np.uint64), np.empty((1 + MIN_HASHES, 0), np.uint64), False)
        cells = grid.bare_cells(MARKED_ROWS)
        keys, top = hash_strings(cells).reshape(-1, grid.width), list(cells[: grid.width])
        sums = keys[:SUMMED_ROWS].sum(axis=0, dtype=np.uint64)
        least = [mix(keys.ravel(), n).reshape(keys.shape).min(axis=0) for n in range(MIN_HASHES)]
        if grid.is_json:
            is_named, top = all(b'":' in cell for cell in top), [cell.partition(b'":')[0] for cell in top]
        else:
            is_figure = (cells.data[cells.offsets[:-1]] - np.uint8(ord("0")) < 10).reshape(keys.shape)
            is_named = bool((~is_figure[0] & (is_figure.mean(axis=0) > 1 / 2)).any())
        contents = np.stack([mix(each, 1) for each in (sums, *least)])
        return cls(hash_strings(top), contents, is_named and len(set(top)) >= _DISTINCT * len(top))

    @property
    def all(self) -> Keys:
        """A name outvotes the contents: last week's ranks hold the old ranks, but are another column."""
        return np.stack([self.names] * (len(self.contents) + 1 if self.is_named else 1) + [*self.contents])


def match_columns(new: Keys | Ints, old: Keys | Ints) -> Ints | None:
    """For each new column the old one, or `MISSING`; None if all have stayed. Each kind of mark is a row.

    Pairs that share the most marks go first. A column that shares none follows a neighbour if it can.
    """
    votes: Counter[tuple[int, int]] = Counter()
    for wanted, held in zip(new.tolist(), old.tolist(), strict=True):
        holders = defaultdict(list)
        for place, mark in enumerate(held):
            holders[mark].append(place)
        for column, mark in enumerate(wanted):
            if len(holders[mark]) <= _MOST_ALIKE:
                votes.update((column, place) for place in holders[mark])
    count, free = new.shape[1], set(range(old.shape[1]))
    places = np.full(count, MISSING)

    def pair(column: int, place: int) -> None:
        if places[column] == MISSING and place in free:
            places[column] = place
            free.remove(place)

    for column, place in sorted(votes, key=lambda each: (-votes[each], abs(each[0] - each[1]))):
        pair(column, place)
    pair(0, 0)
    for step, columns in ((1, range(1, count)), (-1, range(count - 2, -1, -1))):
        for column in columns:
            if places[column - step] != MISSING:
                pair(column, places[column - step] + step)
    for column, place in zip(np.flatnonzero(places == MISSING).tolist(), sorted(free), strict=False):
        pair(column, place)
    return None if not old.size or np.array_equal(places, np.arange(old.shape[1])) else places
