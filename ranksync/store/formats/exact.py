"""Any bytes as a plain ranking, whose items are the pieces between line feeds.

An empty file is one empty item, so it differs from a missing file, which has none.
"""

from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings
from ranksync.store.formats.layout import malformed


def split_bytes(data: bytes) -> Ranking:
    return Ranking(Strings.of_lines(data + b"\n"))


def join_bytes(ranking: Ranking) -> bytes:
    return ranking.items.buffer[:-1]


def check_split(ranking: Ranking) -> None:
    """Refuse a peer's ranking that `split_bytes` cannot have made."""
    if not (len(ranking) and ranking.is_plain) or ranking.items.has_line_feeds:
        raise malformed("layout")
