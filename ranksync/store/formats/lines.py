"""One item a line. Its ranking is plain: no ranks, no values, no layout."""

from collections.abc import Iterator

from ranksync.model.ranking import Ranking, chunks, line_feeds
from ranksync.store.base import Kind
from ranksync.store.file.encoding import invalid_at, split_lines
from ranksync.store.formats.interface import Loss, ParseOptions, Table, cannot_hold, check_text
from ranksync.store.formats.layout import Layout, malformed


class Lines:
    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        return Ranking(split_lines(data))

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        if not ranking.is_plain:
            raise malformed("layout")
        for block in _blocks(ranking.items, Kind.LINES):
            yield from (block, b"\n")

    def describe(self, ranking: Ranking, layout: Layout) -> str:
        return "lines"

    def to_table(self, ranking: Ranking, layout: Layout, values: bool) -> Table:
        loss = Loss.VALUES if values and ranking.values is not None else Loss.NONE  # no layout explains them
        return Table(ranking.items, ranking.ranks, item_at=1, loss=loss)

    def from_table(self, table: Table) -> tuple[Ranking, Loss]:
        check_lines(table.items, Kind.LINES)
        return Ranking(table.items), table.beyond_items()

    def without_values(self, ranking: Ranking, layout: Layout) -> Ranking:
        return Ranking(ranking.items)


def check_lines(items: list[bytes], kind: Kind) -> None:
    """Refuse items that would not come back from a line of their own."""
    if any(invalid_at(block) is not None for block in _blocks(items, kind)):
        check_text(items, kind)


def _blocks(items: list[bytes], kind: Kind) -> Iterator[bytes]:
    for chunk in chunks(items):
        block = b"\n".join(chunk)
        ends_in_return = b"\r" in block and b"\r\n" in block + b"\n"
        if line_feeds(block) >= len(chunk) or ends_in_return or not all(chunk):
            index = next(i for i, item in enumerate(items) if b"\n" in item or item[-1:] in (b"", b"\r"))
            raise cannot_hold(kind, items, index, "it has a line break" if items[index] else "it is empty")
        yield block
