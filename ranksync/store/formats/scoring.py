"""Choosing the scores for a copy that is a sorted set.

A column that the user names is kept, and the order follows from it. Otherwise the order is kept, and the one
column that the scores seem to be in is taken only if Redis would give that same order. A copy in
memory can hold its scores in any order, and so always gets that column.
"""

import numpy as np

from ranksync.errors import LimitError, RefusedError
from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind, Scoring
from ranksync.store.file.encoding import quote
from ranksync.store.formats.column_roles import find_name, is_score_name, last_word
from ranksync.store.formats.conversion import convert, to_table
from ranksync.store.formats.interface import Grid, GridColumn, Loss, cannot_hold
from ranksync.store.formats.layout import Layout
from ranksync.store.formats.scores import (
    Floats,
    check_unique,
    is_score,
    is_sorted,
    parse_scores,
    reordering,
    scored,
    stable_order,
)

_PLAIN_NAMES = ("points", "pts", "rating", "elo")  # these mean the score, where `wins` or `time` only may


def as_sorted_set(ranking: Ranking, scoring: Scoring) -> tuple[Ranking, Loss]:
    if not len(ranking):
        return Ranking([]), Loss.NONE
    if Layout.unpack(ranking.layout).kind is Kind.REDIS and scoring.column in (None, "score"):
        return _ordered(ranking, np.fromiter(map(float, ranking.values or ()), np.float64), scoring)
    if ranking.values is None and scoring.column is None:
        return convert(ranking, Kind.REDIS, False)
    try:
        table = to_table(ranking)
    except LimitError:
        if scoring.column is not None:
            raise
        return convert(ranking, Kind.REDIS, False)
    check_unique(table.items)
    column = _likely_column(table) if scoring.column is None else _named_column(table, scoring.column)
    loss, scores = table.beyond_items(), None if column is None else _scores_in(column)
    if column is None or scores is None:
        return Ranking(table.items), loss | Loss.NO_SCORES
    result, reordered = _ordered(scored(table.items, scores), scores, scoring)
    if reordered and scoring.column is None:
        why = Loss.TIED_SCORES if reordered is Loss.TIES else Loss.UNSORTED_SCORES
        return Ranking(table.items), loss | why
    if table.others == [column]:
        loss &= ~Loss.VALUES
    is_as_written = set(column.cells) == set(result.values or ())
    return result, loss | reordered | (Loss.NONE if is_as_written else Loss.SCORE_TEXT)


def _ordered(ranking: Ranking, scores: Floats, scoring: Scoring) -> tuple[Ranking, Loss]:
    if scoring.keeps_order:
        if scoring.column is None or is_sorted(scores, scoring.is_ascending):
            return ranking, Loss.NONE
        return ranking.rows(stable_order(scores, scoring.is_ascending)), Loss.ORDER
    if (order := reordering(ranking.items, scores, scoring.is_ascending)) is None:
        return ranking, Loss.NONE
    return ranking.rows(order), Loss.TIES if is_sorted(scores, scoring.is_ascending) else Loss.ORDER


def _scores_in(column: GridColumn) -> Floats | None:
    return parse_scores([cell and cell.strip() for cell in column.cells])


def _likely_column(table: Grid) -> GridColumn | None:
    """Of those whose names are most like a score's, the first by which the table is sorted either way."""

    def likeness(column: GridColumn) -> int:
        word = last_word(column.name)
        return 3 if word == "score" else 2 if word in _PLAIN_NAMES else int(is_score_name(column.name))

    best = max(map(likeness, table.others), default=0)
    candidates = [column for column in table.others if likeness(column) == best]
    for column in candidates:
        scores = _scores_in(column)
        if scores is None and best:
            return column  # one cell that is no number does not make another column the score
        if scores is not None and scores[0] != scores[-1] and is_sorted(scores, scores[0] < scores[-1]):
            return column
    return candidates[0] if best or len(candidates) == 1 else None


def _named_column(table: Grid, name: str) -> GridColumn:
    columns = table.columns()[0]
    index = find_name([column.name for column in columns], name)
    if index is None and name.isascii() and name.isdigit() and 1 <= int(name) <= len(columns):
        index = int(name) - 1
    if index is None:
        choices = [quote(each.name, 30) for each in columns[:12] if each.name]
        choices.append(f"a number from 1 to {len(columns)}")
        raise RefusedError(f"the source has no column {quote(name)}; --score takes {', '.join(choices)}")
    for row, cell in enumerate(columns[index].cells):
        if not is_score((cell or b"").strip()):
            reason = f"its score, {quote(cell or b'', 30)}, is no number"
            raise cannot_hold(Kind.REDIS, table.items, row, reason)
    return columns[index]
