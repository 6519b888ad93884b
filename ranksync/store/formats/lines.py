"""One item a line. Its ranking is plain: no ranks, no values, no layout."""

import re
from collections.abc import Iterator

from ranksync.model.ranking import Ranking
from ranksync.model.strings import BATCH, Strings
from ranksync.store.base import Kind
from ranksync.store.file.encoding import split_lines
from ranksync.store.formats.cleaning import line_cleaning
from ranksync.store.formats.interface import Grid, Loss, ParseOptions, cannot_hold, check_text
from ranksync.store.formats.layout import Layout, malformed

_INNER_CR = re.compile(rb"\r(?=[^\r\n])")


class Lines:
    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        if options.cleaned is not None:
            # In a file that has LFs, any other CR is part of its line.
            ends = _INNER_CR.sub(b" ", data) if b"\r" in data and b"\n" in data else data
            options.note(line_cleaning(ends, b""))
        return Ranking(split_lines(data))

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        if ranking.values is not None:
            raise malformed("layout")
        _check_breaks(ranking.items, Kind.LINES)
        for batch in ranking.items.batches(BATCH):
            yield batch.buffer

    def describe(self, ranking: Ranking, layout: Layout) -> str:
        return "lines"

    def to_table(self, ranking: Ranking, layout: Layout, values: bool) -> Grid:
        loss = Loss.VALUES if values and ranking.values is not None else Loss.NONE  # no layout explains them
        return Grid(ranking.items, ranking.ranks, item_at=1, loss=loss)

    def from_table(self, table: Grid) -> tuple[Ranking, Loss]:
        check_lines(table.items, Kind.LINES)
        return Ranking(table.items), table.beyond_items()

    def without_values(self, ranking: Ranking, layout: Layout) -> Ranking:
        return Ranking(ranking.items)


def check_lines(items: Strings, kind: Kind) -> None:
    """Refuse items that would not come back from a line of their own."""
    _check_breaks(items, kind)
    check_text(items, kind)


def _check_breaks(items: Strings, kind: Kind) -> None:
    has_crlf = b"\r" in items.buffer and b"\r\n" in items.buffer  # one byte is far quicker to look for
    if items.has_line_feeds or has_crlf or not items.lengths.all():
        index = next(i for i, item in enumerate(items) if b"\n" in item or item[-1:] in (b"", b"\r"))
        raise cannot_hold(kind, items, index, "it has a line break" if items[index] else "it is empty")
