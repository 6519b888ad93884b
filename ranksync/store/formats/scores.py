"""A sorted set as a ranking: members from the best score on, each with its score as its value.

A set whose scores are just its positions is a plain list. Its scores never travel, so an insert, which
changes every score on one side of it, costs no more on the link than in a file of lines.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ranksync.arrays import Ints
from ranksync.model.keys import Index
from ranksync.model.ranking import Ranking
from ranksync.model.strings import BATCH, Strings
from ranksync.store.base import Kind
from ranksync.store.formats.interface import Grid, GridColumn, Loss, cannot_hold
from ranksync.store.formats.layout import Layout, Shape, layout_for, malformed, mark_damaged

Floats: TypeAlias = NDArray[np.float64]

_SCORED = Shape(style=1)
_LAYOUT = Layout(Kind.REDIS, _SCORED).pack()
is_score = re.compile(rb"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|inf)").fullmatch


def score_texts(scores: Floats) -> Strings:
    """The shortest text that gives each double again. Versions of Redis spell scores differently."""
    blocks = (map(repr, scores[start : start + BATCH].tolist()) for start in range(0, len(scores), BATCH))
    text = b"".join("\n".join(chain(block, [""])).encode() for block in blocks)
    return Strings.of_lines(text.replace(b".0\n", b"\n"))


def scored(members: Sequence[bytes], scores: Sequence[float] | Floats) -> Ranking:
    return with_scores(members, score_texts(np.asarray(scores, np.float64)))


def with_scores(members: Sequence[bytes], texts: Iterable[bytes]) -> Ranking:
    return Ranking(members, None, texts, _LAYOUT)


def as_copy(members: Strings, scores: Floats, shape: int | None, is_ascending: bool) -> Ranking:
    """A set that is a copy. A shape of 0 asks for it as a plain list."""
    are_positions = np.array_equal(scores, _positions(len(scores), is_ascending))
    if shape or (shape is None and not are_positions):
        return scored(members, scores)
    return Ranking(members) if are_positions else mark_damaged(Ranking(members))


def scores_of(ranking: Ranking, is_ascending: bool) -> Floats:
    """The scores to store for a ranking, which may come from a peer."""
    check_unique(ranking.items)
    if ranking.is_plain:
        return _positions(len(ranking), is_ascending)
    layout_for(ranking, Kind.REDIS)
    scores = None if ranking.values is None else parse_scores(ranking.values)
    if scores is None or reordering(ranking.items, scores, is_ascending) is not None:
        raise malformed("score")
    return scores


def scores_by_item(ranking: Ranking, is_ascending: bool) -> dict[bytes, float]:
    """Unlike Redis, a dict holds them in any order. The ranking may come from a peer."""
    scores = (
        _positions(len(ranking), is_ascending) if ranking.values is None else parse_scores(ranking.values)
    )
    if scores is None:
        raise malformed("score")
    return dict(zip(ranking.items, scores.tolist(), strict=True))


def _positions(count: int, is_ascending: bool) -> Floats:
    return np.arange(1.0, count + 1)[:: 1 if is_ascending else -1]


def parse_scores(cells: Sequence[bytes | None]) -> Floats | None:
    """None unless every cell is a number."""
    if not all(cell and is_score(cell) for cell in cells):
        return None
    return np.fromiter((float(cell or 0) for cell in cells), np.float64, len(cells))


def is_sorted(scores: Floats, is_ascending: bool) -> bool:
    """Ties may be in any order."""
    return bool((scores[:-1] <= scores[1:] if is_ascending else scores[:-1] >= scores[1:]).all())


def stable_order(scores: Floats, is_ascending: bool) -> Ints:
    """The rows from the best score on. Ties keep their order."""
    return np.argsort(scores if is_ascending else -scores, kind="stable")


def reordering(members: Strings, scores: Floats, is_ascending: bool) -> Ints | None:
    """The rows in the order that Redis gives them, or None if that is their order. Ties go by member."""
    if is_sorted(scores, is_ascending):
        tied = np.flatnonzero(scores[:-1] == scores[1:])
        lower, higher = (tied, tied + 1) if is_ascending else (tied + 1, tied)
        if all(map(bytes.__lt__, members.take(lower), members.take(higher))):
            return None
    keys = list(zip(scores.tolist(), members, strict=True))
    return np.array(sorted(range(len(keys)), key=keys.__getitem__, reverse=not is_ascending))


def check_unique(members: Strings) -> None:
    if Index.of(members).repeats:
        first: dict[bytes, int] = {}
        for index, member in enumerate(members):
            if first.setdefault(member, index) != index:
                raise cannot_hold(Kind.REDIS, members, index, f"it repeats item {first[member] + 1:,}")


class SortedSetFormat:
    def describe(self, ranking: Ranking, layout: Layout) -> str:
        is_ascending = bool(ranking.values and float(ranking.values[0]) < float(ranking.values[-1]))
        return f"sorted set, {'lowest' if is_ascending else 'highest'} score first"

    def to_table(self, ranking: Ranking, layout: Layout, values: bool) -> Grid:
        if not values or ranking.values is None:
            return Grid(ranking.items)
        scores = GridColumn(b"score", list(ranking.values), numeric=True)
        return Grid(ranking.items, others=[scores], item_name=b"member")

    def from_table(self, table: Grid) -> tuple[Ranking, Loss]:
        """The order alone. `scoring.py` gives it scores."""
        check_unique(table.items)
        return Ranking(table.items), table.beyond_items()

    def without_values(self, ranking: Ranking, layout: Layout) -> Ranking:
        return Ranking(ranking.items)
