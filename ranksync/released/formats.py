"""How the first release reads a source, for its clients.

A client reads its copy with the shape that the server names, so it can only be given shapes that it knows.
The first release knows JSON arrays that are inside no other array, and tables that have the format's own
delimiter and standard quotes.
"""

from typing import TYPE_CHECKING

from ranksync.errors import LimitError, Unfit
from ranksync.limits import Limits
from ranksync.model.ranking import Ranking
from ranksync.store.base import TABLES, TITLES, Kind
from ranksync.store.file.encoding import Malformed, decode
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.layout import Layout
from ranksync.store.version import Version
from ranksync.store.wire_constants import LEVEL_SHIFT, STYLE_PIPES

if TYPE_CHECKING:
    from ranksync.store.formats.json.outline import Container, Outline


def is_extended(ranking: Ranking) -> bool:
    """Whether it has a shape that the first release does not know."""
    layout = Layout.unpack(ranking.layout)
    if layout.kind is Kind.JSON:
        return layout.shape.style >> LEVEL_SHIFT > 0
    return layout.kind in TABLES and layout.shape.style >= STYLE_PIPES


def read_as_released(version: Version, wanted: Kind | None, limits: Limits) -> Ranking:
    """The source as the first release reads it. If that cannot read it, today's reading will do for a copy
    in another format, and for one in the source's own format Unfit is raised."""
    if version.data is None or (format := version.format) is None or not is_extended(version.ranking):
        return version.ranking
    kind, text = Kind(format.kind), decode(version.data, format.encoding, salvage=False)[0]
    try:
        ranking = _parse(text, kind, ParseOptions(format.column, hints=format.hints, limits=limits))
        ranking.check_limits(limits)
    except (Malformed, LimitError):
        if wanted is kind:
            raise Unfit(f"this {TITLES[kind]} needs a newer client; upgrade ranksync") from None
        return version.ranking
    return ranking


def _parse(text: bytes, kind: Kind, options: ParseOptions) -> Ranking:
    if kind is Kind.JSON:
        from ranksync.store.formats.json.documents import JsonDocument

        return JsonDocument(choose=_longest_outer_array).parse(text, options)
    from ranksync.store.formats.delimited.tables import Delimited, without_sep_line

    table = Delimited(kind)
    return table.parse_as(without_sep_line(text)[0], table.standard, options)


def _longest_outer_array(outline: "Outline", outer: "Container | None", _: ParseOptions) -> "Container":
    if outer is None:
        raise Malformed("the JSON holds no array, neither at its top nor under a key")
    return outer
