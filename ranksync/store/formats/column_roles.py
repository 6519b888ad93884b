"""Guessing from the first rows which column holds the item, and which the rank.

A wrong guess loses no cell: whatever is neither item nor rank is kept as the row's value.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from ranksync.model.ranking import MAX_RANK
from ranksync.store.file.encoding import Malformed, quote
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.layout import MAX_INDEX

SAMPLE = 1000
"""Rows that the guesses look at."""

WIDEST = 200
"""Columns that the guesses look at."""

_RANK = re.compile(rb"0|-?[1-9][0-9]{0,18}")
_NUMBER = re.compile(r"\s*[-+$€£]?\s?[.,]?\d[\d.,:' \xa0]*(?:[eE][-+]?\d+)?\s?%?\s*")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|#")


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_RANK_WORDS = _words("rank ranking position pos place standing rang platz rk # no nr")
_ID_WORDS = _words("id uuid guid uid sku isbn")
_ITEM_WORDS = _words(
    "item name title domain url uri host hostname site origin word term ngram project package repo "
    "repository player member user username team song track game product path location key"
)
_SCORE_WORDS = _words(
    "score points pts count freq frequency rating elo votes downloads stars views total value weight time "
    "price wins"
)
_ALL_WORDS = _RANK_WORDS | _ID_WORDS | _ITEM_WORDS | _SCORE_WORDS | {"artist", "country", "date", "year"}


def parse_rank(text: bytes) -> int | None:
    """The rank that `text` spells, if writing that rank gives the same text."""
    if _RANK.fullmatch(text) and abs(rank := int(text)) <= MAX_RANK:
        return rank
    return None


def is_number(cell: bytes) -> bool:
    """Whether a person would call it a number, in any locale."""
    return len(cell) < 40 and bool(_NUMBER.fullmatch(cell.decode(errors="replace")))


def is_year(cell: bytes) -> bool:
    return re.fullmatch(rb"(?:19|20)[0-9]{2}", cell) is not None


def is_column_name(cell: bytes) -> bool:
    """Whether it is among the names that rankings commonly give their columns."""
    return last_word(cell) in _ALL_WORDS and len(cell.split()) <= 2 and b"." not in cell[:-1]


def is_score_name(name: bytes | None) -> bool:
    return last_word(name) in _SCORE_WORDS


def last_word(name: bytes | None) -> str:
    """`GlobalRank` and `download_count` are named by their last word."""
    text = (name or b"")[:80].decode(errors="replace").strip(" .")
    words = _WORD.findall(text)
    return str(words[-1]).lower() if words and text.endswith(words[-1]) else ""


def find_name(names: Sequence[bytes | None], column: str) -> int | None:
    """The column that has this name: exactly, or else apart from case and surrounding spaces."""
    texts = [None if name is None else name.decode(errors="replace") for name in names]
    loose = [text and text.strip().casefold() for text in texts]
    if column in texts:
        return texts.index(column)
    return loose.index(wanted) if (wanted := column.strip().casefold()) in loose else None


@dataclass(frozen=True)
class _ColumnProfile:
    """What the sample shows of one column."""

    index: int
    word: str
    distinct: float
    """The share of rows that hold a cell no earlier row does."""
    numeric: bool
    whole: bool
    """Digits only, as in an id."""
    ranks: list[int] | None
    """The cells, if each could be a rank."""

    @classmethod
    def of(cls, index: int, name: bytes | None, cells: list[bytes]) -> "_ColumnProfile":
        filled = list(filter(None, cells))
        ranks = [rank for rank in map(parse_rank, cells) if rank is not None]
        return cls(
            index,
            last_word(name),
            len(set(filled)) / max(1, len(cells)),
            2 * sum(map(is_number, filled)) > len(filled),
            all(map(bytes.isdigit, filled)),
            ranks if len(ranks) == len(cells) else None,
        )

    @property
    def counts_up(self) -> bool:
        """Whether it starts at the top and rises about as fast as the rows."""
        return bool(self.ranks and self.ranks[0] in (0, 1) and self.ranks[-1] <= 2 * len(self.ranks) + 2)

    @property
    def may_be_rank(self) -> bool:
        if self.ranks is None or self.word in _ID_WORDS | _ITEM_WORDS | _SCORE_WORDS:
            return False
        if self.word in _RANK_WORDS:
            return True
        rises = all(a <= b for a, b in pairwise(self.ranks))
        # A list may start far down, as its second page does. But years and times rise too.
        is_later_page = self.index == 0 and len(set(self.ranks)) > 1 and not is_year(b"%d" % self.ranks[0])
        return rises and (self.counts_up or is_later_page)

    @property
    def is_measure(self) -> bool:
        """Whether it looks like something measured of an item, not like the item."""
        if self.word in _ID_WORDS | _ITEM_WORDS:
            return False
        if self.word in _SCORE_WORDS | _RANK_WORDS or (self.numeric and not self.whole):
            return True
        ranks = self.ranks or []
        return len(ranks) > 2 and all(a >= b for a, b in pairwise(ranks))

    def as_rank(self) -> tuple[bool, bool, int]:
        return self.word in _RANK_WORDS, self.counts_up, -self.index

    def as_item(self) -> tuple[float, ...]:
        is_text, is_named = not self.numeric, self.word in _ITEM_WORDS
        is_unique = self.distinct >= (0.6 if is_text else 0.95)
        is_eligible = is_unique and (is_text or is_named or self.word in _ID_WORDS)
        return (
            self.distinct > 0,
            not self.is_measure,
            is_eligible or (is_unique and not self.word),
            is_text,
            is_named,
            self.word in _ID_WORDS,
            round(self.distinct, 1),
            -self.index,
        )


def choose_columns(
    names: Sequence[bytes | None], rows: Sequence[Sequence[bytes]], options: ParseOptions
) -> tuple[int, int | None]:
    """The item's column and the rank's. `names` has an entry for each column, and the cells are bare text."""
    profiles = [
        _ColumnProfile.of(index, name, [row[index] if index < len(row) else b"" for row in rows])
        for index, name in enumerate(names[:WIDEST])
    ]
    item = _named_column(names, options)
    candidates = [profile for profile in profiles if profile.may_be_rank and profile.index != item]
    rank = max(candidates, key=_ColumnProfile.as_rank) if candidates and len(names) > 1 else None
    if item is None:
        best = max((p for p in profiles if p is not rank), key=_ColumnProfile.as_item, default=None)
        if best and rank and rank.word not in _RANK_WORDS and rank.distinct == 1 and best.is_measure:
            may_be_ids = best.whole and best.distinct == 1 and not best.word
            if not (may_be_ids and rank.counts_up):
                best, rank = rank, None  # ids that happen to rise, beside their scores
        item = best.index if best else 0
    return item, rank.index if rank else None


def _named_column(names: Sequence[bytes | None], options: ParseOptions) -> int | None:
    column = options.column
    if column is None or not names:
        return None
    index = find_name(names, column)
    if index is None and re.fullmatch("[0-9]{1,9}", column):
        index = int(column) - 1
    if index is not None and 0 <= index < min(len(names), MAX_INDEX + 1):
        return index
    if options.is_copy:
        return None
    choices = [quote(name, 30) for name in names[:12] if name] + [f"a number from 1 to {len(names)}"]
    raise Malformed(f"there is no column {quote(column)}; --column takes {', '.join(choices)}")


def describe_columns(names: Sequence[bytes | None], item: int, rank: int | None) -> str:
    def column(index: int) -> str:
        name = names[index] if index < len(names) else None
        return f"column {quote(name, 30) if name else index + 1}"

    return f"items in {column(item)}" + ("" if rank is None else f", ranks in {column(rank)}")
