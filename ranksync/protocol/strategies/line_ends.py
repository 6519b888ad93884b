"""The strategy for an exact copy that has CRLF where the source has LF, or the reverse.

That touches every line, so a search would find next to nothing in common. The client first gives its copy the
other line ends, which keeps the number of its lines, and then one of the usual searches runs on that.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ranksync.errors import ProtocolError
from ranksync.model.document import EXACT, Document
from ranksync.model.ranking import once
from ranksync.protocol.strategies.base import Outcome, Side, Strategy
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps

_SAMPLE = 1 << 16  # bytes from the start: hundreds of lines
_NEARLY_ALL = 0.9  # of the source's lines. In a more mixed file, the copy's majority may differ by chance.


def has_crlf(document: Document) -> bool:
    """What a hello says of its copy."""
    return document.format is EXACT and _crlf_share(document) > 1 / 2


@once
def _crlf_share(document: Document) -> float:
    return document.data.count(b"\r\n", 0, _SAMPLE) / max(document.data.count(b"\n", 0, _SAMPLE), 1)


class OtherLineEnds(Strategy[tuple[Strategy[Any], Any]]):
    number = 12

    def __init__(self, searches: Sequence[Strategy[Any]]) -> None:
        """It runs the first of them that applies."""
        self._searches = searches

    def applies(self, side: Side) -> bool:
        if side.document.format is not EXACT or not side.request.length:
            return False
        share = _crlf_share(side.document)
        is_other = (1 - share if side.request.has_crlf else share) >= _NEARLY_ALL
        return is_other and any(each.applies(side) for each in self._searches)

    def write_opening(self, out: BitWriter, side: Side) -> None:
        out.bounded(self._searches.index(search := self._search(side)), len(self._searches))
        search.write_opening(out, side)

    def read_opening(self, message: BitReader, side: Side) -> tuple[Strategy[Any], Any]:
        if side.document.format is not EXACT:
            raise ProtocolError("the server would change the line ends of a copy that is not exact")
        search = self._searches[message.bounded(len(self._searches))]
        return search, search.read_opening(message, side)

    def send(self, link: Link, side: Side) -> Steps[str]:
        return self._search(side).send(link, side)

    def receive(self, link: Link, side: Side, opening: tuple[Strategy[Any], Any]) -> Steps[Outcome]:
        (search, own_opening), copy = opening, side.document
        data = copy.data.replace(b"\r\n", b"\n")
        changed = Document(EXACT, data if has_crlf(copy) else data.replace(b"\n", b"\r\n"))
        outcome: Outcome = yield from search.receive(link, replace(side, document=changed), own_opening)
        # What the search has learnt of the rows is about the changed copy.
        return Outcome(copy, outcome.document, outcome.protocol)

    def _search(self, side: Side) -> Strategy[Any]:
        return next(each for each in self._searches if each.applies(side))
