"""Turning a ranking into the one that a store of another kind would hold."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, cast

from ranksync.errors import LimitError
from ranksync.limits import Limits
from ranksync.model.ranking import Ranking
from ranksync.store.base import TITLES, Kind
from ranksync.store.formats.interface import Convertible, Format, Grid, Loss
from ranksync.store.formats.layout import Layout, layout_for
from ranksync.store.formats.scores import SortedSetFormat

if TYPE_CHECKING:
    from ranksync.store.formats.json.base import JsonFormat

FILE_FORMATS: dict[Kind, tuple[str, str, *tuple[Kind, ...]]] = {
    Kind.LINES: ("lines", "Lines"),
    Kind.CSV: ("delimited.tables", "Delimited", Kind.CSV),
    Kind.TSV: ("delimited.tables", "Delimited", Kind.TSV),
    Kind.JSON: ("json.documents", "JsonDocument"),
    Kind.JSONL: ("json.lines", "JsonLines"),
    Kind.M3U: ("playlist", "Playlist"),
}
"""The module, class and arguments of each format, so that a pull imports only the one that it needs."""

_JSON = (Kind.JSON, Kind.JSONL)

_LOST = {
    Loss.RANKS: "the ranks",
    Loss.VALUES: "the values beside each item",
    Loss.SURROUNDINGS: "the text around the rows",
    Loss.TYPES: "the JSON types of the cells",
    Loss.SCORE_TEXT: "the scores as they are written (each becomes the nearest double)",
    Loss.NAMES: "the name of the column",
    Loss.HEADER: "the row that was taken for a header",
    Loss.TIES: "the source's order of ties (Redis orders them by member)",
    Loss.ORDER: "the source's order (the scores give another; &order= in its URL says which end is the top)",
}
_WHY_POSITIONS = {
    Loss.NO_SCORES: "no column of numbers plainly holds the scores; --score COLUMN names one",
    Loss.TIED_SCORES: "Redis would reorder the ties; --score COLUMN keeps the scores instead",
    Loss.UNSORTED_SCORES: "the scores would give another order; --score COLUMN keeps them instead, "
    "and &order=asc is for a board where the lowest wins",
}


@cache
def file_format(kind: Kind) -> Format:
    module, name, *arguments = FILE_FORMATS[kind]
    found: Format = getattr(import_module(f"ranksync.store.formats.{module}"), name)(*arguments)
    return found


def _convertible(kind: Kind) -> Convertible:
    return SortedSetFormat() if kind is Kind.REDIS else file_format(kind)


def convert(ranking: Ranking, kind: Kind, order_only: bool) -> tuple[Ranking, Loss]:
    """The ranking as a store of `kind` would read it back, and what that kind cannot hold.

    The result is the same object if nothing changes. `order_only` leaves the values out, which is no loss.

    Raises:
        RefusedError: the kind cannot hold the items themselves.
    """
    layout = Layout.unpack(ranking.layout)
    source, target = _convertible(layout.kind), _convertible(kind)
    if ranking.layout and layout.kind is kind:
        if not order_only:
            return ranking, Loss.NONE
        converted, loss = source.without_values(ranking, layout), Loss.NONE
    elif layout.kind in _JSON and kind in _JSON:
        converted, loss = cast("JsonFormat", target).from_json(ranking, layout, not order_only)
    else:
        try:
            table = source.to_table(ranking, layout, not order_only)
        except LimitError:
            if kind not in (Kind.LINES, Kind.M3U, Kind.REDIS):  # these leave the columns out anyway
                raise
            table = source.to_table(ranking, layout, False)
            table = replace(table, loss=table.loss | Loss.VALUES)
        converted, loss = target.from_table(table)
    if order_only:
        loss &= ~Loss.NAMES
    if ranking.is_plain and converted.is_plain:
        return ranking, loss
    is_same = converted.layout == ranking.layout and converted.digest == ranking.digest
    return ranking if is_same else converted, loss


def to_table(ranking: Ranking) -> Grid:
    layout = Layout.unpack(ranking.layout)
    return _convertible(layout.kind).to_table(ranking, layout, True)


def render(ranking: Ranking, kind: Kind, limits: Limits) -> Iterator[bytes]:
    """The UTF-8 text of a file of this kind, in blocks. The ranking may come from a peer."""
    layout = layout_for(ranking, kind)
    # The layout's text is repeated for every row, so a small ranking could ask for a vast file.
    limits.check_ranking_bytes((len(layout.template) + len(layout.joint)) * len(ranking))
    return file_format(kind).render(ranking, layout)


def describe_loss(loss: Loss | int, kind: Kind) -> str:
    """One line that tells the user what the copy lacks."""
    *most, last = [text for flag, text in _LOST.items() if flag & loss] or ["all that the source has"]
    reasons = [text for flag, text in _WHY_POSITIONS.items() if flag & loss]
    why = "".join(f"; its scores are the positions, as {text}" for text in reasons)
    return f"{TITLES[kind]} cannot hold {', '.join(most)}{' or ' if most else ''}{last}{why}"


def describe(ranking: Ranking) -> str:
    """One line that names the format, and the columns taken for the item and the rank."""
    layout = Layout.unpack(ranking.layout)
    return _convertible(layout.kind).describe(ranking, layout)
