"""A sorted set as a ranking: members from the highest score down, each with its score as its value.

A set whose scores are just its positions, n down to 1, is a plain list. Its scores never travel, so an
insert, which changes every score above it, costs no more than in a file of lines.
"""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind
from ranksync.store.formats.column_roles import is_score_name
from ranksync.store.formats.interface import Column, Loss, Table, cannot_hold
from ranksync.store.formats.layout import Layout, Shape, layout_for, malformed, mark_damaged

_SCORED = Shape(style=1)
_LAYOUT = Layout(Kind.REDIS, _SCORED).pack()
_is_score = re.compile(rb"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|inf)").fullmatch


def score_text(score: float) -> bytes:
    """The shortest text that gives this double again. Versions of Redis spell scores differently."""
    return repr(score).removesuffix(".0").encode()


def scored(members: Sequence[bytes], scores: Iterable[float]) -> Ranking:
    return with_scores(members, map(score_text, scores))


def with_scores(members: Sequence[bytes], texts: Iterable[bytes]) -> Ranking:
    return Ranking(members, None, texts, _LAYOUT)


def as_copy(members: Sequence[bytes], scores: list[float], shape: int | None) -> Ranking:
    """A set that is a copy. A shape of 0 asks for it as a plain list."""
    are_positions = scores == list(range(len(scores), 0, -1))
    if shape or (shape is None and not are_positions):
        return scored(members, scores)
    return Ranking(members) if are_positions else mark_damaged(Ranking(members))


def scores_of(ranking: Ranking) -> Sequence[float]:
    """The scores to store for a ranking, which may come from a peer."""
    _check_unique(ranking.items)
    if ranking.is_plain:
        return range(len(ranking), 0, -1)
    layout_for(ranking, Kind.REDIS)
    scores = None if ranking.values is None else _scores_in_order(ranking.items, ranking.values)
    if scores is None:
        raise malformed("score")
    return scores


class Scores:
    def describe(self, ranking: Ranking, layout: Layout) -> str:
        return "sorted set, highest score first"

    def to_table(self, ranking: Ranking, layout: Layout, values: bool) -> Table:
        if not values or ranking.values is None:
            return Table(ranking.items)
        return Table(
            ranking.items, others=[Column(b"score", list(ranking.values), True)], item_name=b"member"
        )

    def from_table(self, table: Table) -> tuple[Ranking, Loss]:
        """The scores come from a column that gives Redis the same order, or else from the positions."""
        _check_unique(table.items)
        loss = table.beyond_items()
        for column in sorted(table.others, key=lambda column: not is_score_name(column.name)):
            if scores := _scores_in_order(table.items, column.cells):
                ranking = scored(table.items, scores)
                if len(table.others) == 1:
                    loss &= ~Loss.VALUES
                return ranking, loss if list(ranking.values or ()) == column.cells else loss | Loss.SCORE_TEXT
        return Ranking(table.items), loss

    def without_values(self, ranking: Ranking, layout: Layout) -> Ranking:
        return Ranking(ranking.items)


def _scores_in_order(members: Sequence[bytes], cells: Sequence[bytes | None]) -> list[float] | None:
    """The cells as scores, if they are numbers by which Redis would put the members in this order."""
    if not all(cell and _is_score(cell) for cell in cells):
        return None
    scores = [float(cell or 0) for cell in cells]
    return scores if all(a > b for a, b in pairwise(zip(scores, members, strict=True))) else None


def _check_unique(members: Sequence[bytes]) -> None:
    if len(set(members)) < len(members):
        first: dict[bytes, int] = {}
        index = next(
            index for index, member in enumerate(members) if first.setdefault(member, index) != index
        )
        raise cannot_hold(Kind.REDIS, members, index, f"it repeats item {first[members[index]] + 1:,}")
