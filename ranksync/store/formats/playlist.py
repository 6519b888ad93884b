"""M3U playlists. The item is an entry's path or URL; its value is the `#` lines above it."""

from collections.abc import Iterator
from itertools import takewhile

from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings
from ranksync.store.base import Kind
from ranksync.store.file.encoding import join_lines
from ranksync.store.formats.cleaning import SPACES, line_cleaning
from ranksync.store.formats.interface import Grid, GridColumn, Loss, ParseOptions, cannot_hold
from ranksync.store.formats.layout import Layout, Shape, malformed
from ranksync.store.formats.lines import check_lines

_SIGNATURE = b"#EXTM3U"
_ABOUT_THE_LIST = (
    _SIGNATURE,
    b"#PLAYLIST",
    b"#EXTENC",
    b"#EXT-X-VERSION",
    b"#EXT-X-TARGETDURATION",
    b"#EXT-X-MEDIA-SEQUENCE",
    b"#EXT-X-PLAYLIST-TYPE",
)
"""At the top of the file these stay in place when the first entry moves."""


class Playlist:
    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        if options.cleaned is not None:
            options.note(line_cleaning(data, SPACES))
        lines = [line for line in data.splitlines() if line.strip(SPACES)]
        head = list(takewhile(lambda line: line.startswith(_ABOUT_THE_LIST), lines))
        items, values, above = [], [], []
        for line in lines[len(head) :]:
            if line.startswith(b"#"):
                above.append(line)
            else:
                items.append(line)
                values.append(b"\n".join(above))
                above.clear()
        layout = Layout(Kind.M3U, Shape(), b"".join(join_lines(head)), b"".join(join_lines(above)))
        return Ranking(items, None, values if any(values) else None, layout.pack())

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        _check_entries(ranking.items)
        yield layout.head
        if ranking.values is None:
            yield from join_lines(ranking.items)
        else:
            yield from join_lines(map(_entry, ranking.values, ranking.items))
        yield layout.tail

    def describe(self, ranking: Ranking, layout: Layout) -> str:
        return "M3U, items are the entries' paths"

    def to_table(self, ranking: Ranking, layout: Layout, values: bool) -> Grid:
        has_more = layout.tail or layout.head.strip() not in (b"", _SIGNATURE)
        loss = Loss.SURROUNDINGS if has_more else Loss.NONE
        if not values or ranking.values is None:
            return Grid(ranking.items, loss=loss)
        directives = GridColumn(b"directives", list(ranking.values))
        return Grid(ranking.items, others=[directives], item_name=b"path", loss=loss)

    def from_table(self, table: Grid) -> tuple[Ranking, Loss]:
        _check_entries(table.items)
        layout = Layout(Kind.M3U, head=_SIGNATURE + b"\n")
        return Ranking(table.items, layout=layout.pack()), table.beyond_items()

    def without_values(self, ranking: Ranking, layout: Layout) -> Ranking:
        return Ranking(ranking.items, layout=ranking.layout)


def _entry(above: bytes, item: bytes) -> bytes:
    if not above:
        return item
    if not above.startswith(b"#") or above.count(b"\n") != above.count(b"\n#"):
        raise malformed("value")
    return above + b"\n" + item


def _check_entries(items: Strings) -> None:
    check_lines(items, Kind.M3U)
    for index, item in enumerate(items):
        if item.startswith(b"#"):
            raise cannot_hold(Kind.M3U, items, index, "a line that starts with # is not an entry")
        if b"\r" in item:
            raise cannot_hold(Kind.M3U, items, index, "it has a line break")
        if not item.strip(SPACES):
            raise cannot_hold(Kind.M3U, items, index, "a blank line is not an entry")
