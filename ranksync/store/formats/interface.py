"""What a file format provides, and the neutral grid through which formats convert."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Protocol

from ranksync.arrays import Ints
from ranksync.errors import LimitError, Unfit
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings
from ranksync.store.base import TITLES, Kind
from ranksync.store.file.encoding import invalid_at, quote
from ranksync.store.formats.cleaning import Cleaned
from ranksync.store.formats.doubts import Doubt
from ranksync.store.formats.layout import Layout, Shape
from ranksync.wire.hints import NO_HINTS, Hints

_MOST_GAPS = 1 << 24  # missing cells in a conversion; so many take 130 MB, and a few seconds to write out


class Loss(IntFlag):
    """What a conversion leaves behind. The number travels to the client, so new flags go at the end."""

    NONE = 0
    RANKS = 1
    VALUES = 2
    SURROUNDINGS = 4
    TYPES = 8
    SCORE_TEXT = 16
    NAMES = 32
    HEADER = 64
    TIES = 128
    ORDER = 256
    NO_SCORES = 512
    """This and the next two say why a sorted set has the positions for scores."""
    TIED_SCORES = 1024
    UNSORTED_SCORES = 2048


@dataclass(frozen=True)
class ParseOptions:
    """How to read one file."""

    column: str | None = None
    """The item column that the user named."""
    is_copy: bool = False
    """A copy is never malformed: it is salvaged, and marked as damaged."""
    shape: Shape | None = None
    """Replaces every guess."""
    notes: list[str] = field(default_factory=list)
    """Collects warnings for the user."""
    cleaned: set[Cleaned] | None = None
    """If given, it collects how the rendered text will differ."""
    doubts: set[Doubt] = field(default_factory=set)
    """Collects the guesses that may be wrong."""
    hints: Hints = NO_HINTS
    limits: Limits = DEFAULT_LIMITS

    def note(self, cleaned: Cleaned) -> None:
        if self.cleaned is not None:
            self.cleaned.add(cleaned)


@dataclass(frozen=True, eq=False)
class GridColumn:
    """The cells of one column, as text. None stands where a row has no such cell."""

    name: bytes | None
    cells: list[bytes | None]
    numeric: bool = False
    """Whether the source knows the cells to be numbers."""


@dataclass(frozen=True)
class Grid:
    """A ranking in no format. Its columns stand in the order of the source."""

    items: Strings
    ranks: Ints | None = None
    others: list[GridColumn] = field(default_factory=list)
    item_name: bytes | None = None
    rank_name: bytes | None = None
    item_at: int = 0
    rank_at: int = 0
    loss: Loss = Loss.NONE
    """What the source held and the table does not."""
    names_in_doubt: bool = False
    """Whether the names come from a row that may be data."""

    @property
    def has_names(self) -> bool:
        names = [self.item_name, self.rank_name, *(column.name for column in self.others)]
        return any(name is not None for name in names)

    def columns(self) -> tuple[list[GridColumn], int, int | None]:
        """Every column, and the indices among them of the items and the ranks."""
        item = GridColumn(self.item_name, list(self.items))
        own = [(self.item_at, item)]
        if self.ranks is not None:
            cells: list[bytes | None] = [b"%d" % rank for rank in self.ranks.tolist()]
            own.append((self.rank_at, GridColumn(self.rank_name, cells, numeric=True)))
        columns = list(self.others)
        for index, column in sorted(own, key=lambda pair: pair[0]):
            columns.insert(index, column)
        return columns, columns.index(item), None if self.ranks is None else columns.index(own[1][1])

    def beyond_items(self) -> Loss:
        """What is lost if only the items are kept."""
        loss = self.loss & ~Loss.TYPES
        if self.names_in_doubt:
            loss |= Loss.HEADER
        elif self.has_names and self.ranks is None and not self.others:
            loss |= Loss.NAMES
        return loss | (Loss.RANKS if self.ranks is not None else 0) | (Loss.VALUES if self.others else 0)


class Convertible(Protocol):
    """A kind of store, as conversion sees it."""

    def describe(self, ranking: Ranking, layout: Layout) -> str:
        """The format and its columns, for the log."""

    def to_table(self, ranking: Ranking, layout: Layout, values: bool) -> Grid:
        """Without `values`, the table has no other columns."""

    def from_table(self, table: Grid) -> tuple[Ranking, Loss]:
        """Raise RefusedError if the items cannot be held."""

    def without_values(self, ranking: Ranking, layout: Layout) -> Ranking:
        """The same kind, with the items, the ranks and the text around them."""


class Format(Convertible, Protocol):
    """A file format. Parsing what it renders, with the same shape, gives the same ranking."""

    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        """From UTF-8 text. Raise Malformed unless it is a copy."""

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        """To blocks of UTF-8 text. The ranking may come from a peer."""


def check_gaps(columns: int, ranking: Ranking) -> None:
    """Refuse a table that would be nearly all missing cells, since it would outgrow its source by far."""
    filled = len(ranking.values.buffer) if ranking.values else 0  # each cell takes a byte or more
    if columns * len(ranking) > filled + _MOST_GAPS:
        raise LimitError(f"as a table it would have more missing cells than the limit of {_MOST_GAPS:,}")


def cannot_hold(kind: Kind, items: Sequence[bytes], index: int, reason: str) -> Unfit:
    return Unfit(f"{TITLES[kind]} cannot hold item {index + 1:,}, {quote(items[index])}: {reason}")


def check_text(items: Strings, kind: Kind) -> None:
    """Refuse items that are not UTF-8, as a sorted set's members may be."""
    if invalid_at(items.buffer) is not None:
        index = next(index for index, item in enumerate(items) if invalid_at(item) is not None)
        raise cannot_hold(kind, items, index, "it is not UTF-8 text")
