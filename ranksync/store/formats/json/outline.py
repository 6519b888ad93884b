"""Where a document's arrays and objects are, found in a few passes of numpy whatever their nesting.

Sorted by level, the brackets and commas of each container stand together, so a container is a slice.
Malformed text gives some outline too, from which a damaged copy's rows are saved.
"""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ranksync.arrays import Ints
from ranksync.limits import Limits
from ranksync.model.scan.json import WHITE_SPACE, Punctuation
from ranksync.model.strings import Strings
from ranksync.store.wire_constants import OUTER_ARRAY_LEVELS

_SPACE = re.compile(rb"[ \t\r\n]*+")


class Outline:
    """Containers are numbered by level, and within a level in the order of the text. The top is level 1."""

    def __init__(self, data: bytes, limits: Limits) -> None:
        self.data = data
        at, signs, steps, levels = Punctuation.of(data)
        depths = levels - (steps < 0)  # how many containers are open after each sign
        if len(closed := np.flatnonzero(depths <= 0)):
            end = closed[0] + bool(closed[0])
            at, signs, steps, levels, depths = at[:end], signs[:end], steps[:end], levels[:end], depths[:end]
        deepest, unclosed = int(depths.max(initial=0)), int(depths[-1]) if len(depths) else 0
        limits.check_nesting(deepest)
        squares = np.flatnonzero((signs == ord("[")) | (signs == ord("]")))
        outer = squares[(steps[squares] > 0) & (np.cumsum(steps[squares]) == 1)]
        self._outer_starts = at[outer[levels[outer] <= OUTER_ARRAY_LEVELS]]

        # Containers that the text leaves open are closed at its end.
        levels = np.append(levels, np.arange(unclosed, 0, -1, dtype=np.int32))
        order = np.argsort(levels.astype(np.min_scalar_type(deepest)), kind="stable")
        self._cuts = np.append(at, np.full(unclosed, len(data)))[order]
        opens = np.flatnonzero(np.append(steps > 0, np.zeros(unclosed, np.bool_))[order])
        self._bounds = np.append(opens, len(order))
        self._starts, self._ends = self._cuts[opens], self._cuts[self._bounds[1:] - 1]
        self._level_starts = np.searchsorted(levels[order[opens]], np.arange(deepest + 3))

    def at(self, level: int, ordinal: int) -> Container | None:
        """The container that has `ordinal` others before it on its level."""
        if not 0 < level < len(self._level_starts) - 1:
            return None
        index = int(self._level_starts[level]) + ordinal
        if index >= self._level_starts[level + 1]:
            return None
        return Container(self.data, level, ordinal, self._cuts[self._bounds[index] : self._bounds[index + 1]])

    def outer_arrays(self, most: int) -> list[Container]:
        """The first arrays that are inside no other array, in the order of the text."""
        indices = np.flatnonzero(np.isin(self._starts, self._outer_starts[:most]))
        return self._containers(indices[np.argsort(self._starts[indices])])

    def children(self, parent: Container, most: int, least_size: int = 0) -> list[Container]:
        """The largest of the containers that are its members, in the order of the text."""
        first, last = self._level_starts[parent.level + 1 : parent.level + 3]
        low, high = first + np.searchsorted(self._starts[first:last], parent.cuts[[0, -1]])
        sizes = self._ends[low:high] - self._starts[low:high]
        large = np.flatnonzero(sizes >= least_size)
        return self._containers(low + np.sort(large[np.argsort(-sizes[large], kind="stable")[:most]]))

    def _containers(self, indices: Ints) -> list[Container]:
        levels = np.searchsorted(self._level_starts, indices, side="right") - 1
        found = map(self.at, levels.tolist(), (indices - self._level_starts[levels]).tolist())
        return [container for container in found if container is not None]


@dataclass(frozen=True, eq=False)
class Container:
    """An array or an object. Its rows are its elements, or its members with their names."""

    data: bytes
    level: int
    ordinal: int
    cuts: Ints
    """The offsets of its opening bracket, its commas and its closing bracket."""

    @property
    def start(self) -> int:
        return int(self.cuts[0])

    @property
    def size(self) -> int:
        return int(self.cuts[-1]) - self.start

    @property
    def is_object(self) -> bool:
        return self.data.startswith(b"{", self.start)

    @cached_property
    def count(self) -> int:
        return 0 if self._row_start(0) >= self.cuts[-1] else len(self.cuts) - 1

    @property
    def span(self) -> tuple[int, int]:
        """From the start of the first row to the end of the last."""
        if not self.count:
            return self.start + 1, self.start + 1
        return self._row_start(0), self._row_end(self.count - 1)

    @property
    def joint(self) -> bytes:
        """The text between its first two rows."""
        return self.data[self._row_end(0) : self._row_start(1)] if self.count > 1 else b""

    def rows(self) -> Strings:
        return Strings.of_stripped(self.data, self.cuts[: self.count + 1], WHITE_SPACE)

    def beginnings(self, rows: int, size: int) -> list[bytes]:
        """The first bytes of the first rows."""
        starts = map(self._row_start, range(min(rows, self.count)))
        return [self.data[at : min(at + size, end)] for at, end in zip(starts, self.cuts[1:], strict=False)]

    def _row_start(self, row: int) -> int:
        space = _SPACE.match(self.data, int(self.cuts[row]) + 1)
        return space.end() if space else len(self.data)

    def _row_end(self, row: int) -> int:
        start, end = map(int, self.cuts[row : row + 2])
        return start + len(self.data[start:end].rstrip(WHITE_SPACE))
