"""What a ranking has besides its items, as columns that all strategies treat alike.

Values are a column of strings. Ranks are a column of steps, each the rise from the rank before less one:
steps are 0 but at ties and gaps, and a new item at the top leaves the others' steps alone. The layout is
a column of one string.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np

from ranksync.arrays import MISSING, Ints, Keys
from ranksync.limits import Limits
from ranksync.model.keys import hash_strings, mix
from ranksync.model.ranking import MAX_RANK, Header, Ranking
from ranksync.model.strings import NO_STRINGS, Strings
from ranksync.protocol.coding.numbers import read_numbers, unzigzag, write_numbers, zigzag
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.coding.text import estimate_bits, read_strings, write_strings
from ranksync.wire.bits import BitReader, BitWriter


class ListColumn(Protocol):
    def __len__(self) -> int: ...

    def keys(self, seed: int) -> Keys: ...

    def take(self, positions: Ints) -> Self:
        """The entries at those positions; a blank where a position is `MISSING`."""

    def put(self, positions: Ints, entries: Self) -> Self:
        """A column with the entries at those ascending positions replaced."""

    def estimate_bits(self) -> float: ...

    def write(self, out: BitWriter, known: Self | None = None) -> None:
        """`known` holds similar entries that the reader has too."""

    def read(self, message: BitReader, count: int, limits: Limits, known: Self | None = None) -> Self:
        """A new column of this kind."""


@dataclass(frozen=True)
class Texts:
    entries: Strings

    def __len__(self) -> int:
        return len(self.entries)

    def keys(self, seed: int) -> Keys:
        return hash_strings(self.entries, seed)

    def take(self, positions: Ints) -> Texts:
        return Texts(self.entries.merge(positions, Strings.of([b""] * int((positions == MISSING).sum()))))

    def put(self, positions: Ints, entries: Texts) -> Texts:
        return Texts(self.entries.put(positions, entries.entries))

    def estimate_bits(self) -> float:
        return estimate_bits(self.entries)

    def write(self, out: BitWriter, known: Texts | None = None) -> None:
        write_strings(out, self.entries, known.entries if known else NO_STRINGS)

    def read(self, message: BitReader, count: int, limits: Limits, known: Texts | None = None) -> Texts:
        return Texts(read_strings(message, count, limits, known.entries if known else NO_STRINGS))


@dataclass(frozen=True)
class RankSteps:
    entries: Ints

    def __len__(self) -> int:
        return len(self.entries)

    def keys(self, seed: int) -> Keys:
        return mix(self.entries, seed)

    def take(self, positions: Ints) -> RankSteps:
        return RankSteps(np.append(self.entries, 0)[positions])

    def put(self, positions: Ints, entries: RankSteps) -> RankSteps:
        steps = self.entries.copy()
        steps[positions] = entries.entries
        return RankSteps(steps)

    def estimate_bits(self) -> float:
        self.write(out := BitWriter())
        return len(out)

    def write(self, out: BitWriter, known: RankSteps | None = None) -> None:
        uneven = np.flatnonzero(self.entries)
        write_subset(out, uneven, len(self))
        write_numbers(out, zigzag(self.entries[uneven]) - 1)

    def read(
        self, message: BitReader, count: int, limits: Limits, known: RankSteps | None = None
    ) -> RankSteps:
        steps, uneven = np.zeros(count, np.int64), read_subset(message, count)
        steps[uneven] = unzigzag(read_numbers(message, len(uneven), 4 * MAX_RANK + 4) + 1)
        return RankSteps(steps)


@dataclass(frozen=True)
class Part:
    """One of a ranking's columns: its layout, its ranks or its values."""

    column: ListColumn
    length: int
    """The column's length in the new ranking. `column` differs from it if it is the copy's."""
    follows_items: bool
    """Whether it has an entry for each item, which may have moved along with that item."""


def parts(ranking: Ranking, header: Header) -> list[Part]:
    """The ranking's columns of the kinds that `header` names; an empty one where it has none."""
    found = []
    if header.has_layout:
        found.append(Part(Texts(Strings.of([ranking.layout])), 1, follows_items=False))
    if header.has_ranks:
        ranks = np.empty(0, np.int64) if ranking.ranks is None else ranking.ranks
        found.append(Part(RankSteps(np.diff(ranks, prepend=0) - 1), header.length, follows_items=True))
    if header.has_values:
        found.append(Part(Texts(ranking.values or NO_STRINGS), header.length, follows_items=True))
    return found


def alignments(part: Part, sources: Ints) -> list[Ints]:
    """Where each new entry may have stood before: at its own position, or with its item."""
    by_position = np.arange(part.length)
    candidates = [by_position, sources] if part.follows_items else [by_position]
    return [np.where(each < len(part.column), each, MISSING) for each in candidates]


def assemble(items: Strings, columns: Sequence[ListColumn], header: Header) -> Ranking:
    """The reverse of `parts`."""
    ranking = Ranking(items)
    for number, column in enumerate(columns):
        if isinstance(column, RankSteps):
            ranking = replace(ranking, ranks=np.cumsum(column.entries + 1))
        elif isinstance(column, Texts):
            is_layout = header.has_layout and number == 0
            entries = column.entries
            ranking = replace(ranking, layout=entries[0]) if is_layout else replace(ranking, values=entries)
    return ranking
