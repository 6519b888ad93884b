"""The thing being synced: the bytes that a copy is to hold, their format, and a digest.

A document has two views. Its `Ranking` is what the digest covers and what the list strategies edit. Its
`Table` is what the cell strategies edit. A document is made from its bytes or from its ranking, whichever
is at hand, and derives each of the rest once, when it is first needed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.ranking import Ranking, digest_of_lines, once
from ranksync.model.strings import Strings

if TYPE_CHECKING:
    from ranksync.model.table.table import Table

LONG_FILE = 1 << 22
"""Bytes from which cutting a file into cells, or parsing it, takes a tenth of a second or more."""


class DocumentFormat(Protocol):
    """Turns a ranking into bytes and back. For all that a server serves, that keeps the digest."""

    def shape_of(self, ranking: Ranking) -> int:
        """How its rows were split into item, rank and value, packed as in the hello."""

    def render(self, ranking: Ranking, shape: int) -> bytes:
        """It also takes a copy that is damaged or of another shape, which need not come back."""

    def parse(self, data: bytes, shape: int) -> Ranking:
        """The bytes may come from a peer. It raises only RanksyncError."""


class _ExactFormat:
    """Any bytes, as a plain ranking of the pieces between their line feeds.

    An empty file is one empty piece, so it differs from a missing file, which has none.
    """

    def shape_of(self, ranking: Ranking) -> int:
        return 0

    def render(self, ranking: Ranking, shape: int) -> bytes:
        if not (len(ranking) and ranking.is_plain) or ranking.items.has_line_feeds:
            raise ProtocolError("the ranking has a malformed layout")
        return ranking.items.buffer[:-1]

    def parse(self, data: bytes, shape: int) -> Ranking:
        return Ranking(Strings.of_lines(data + b"\n"))


EXACT: DocumentFormat = _ExactFormat()


class Document:
    is_missing = False

    def __init__(
        self,
        format: DocumentFormat,
        data: bytes | None = None,
        shape: int = 0,
        *,
        ranking: Ranking | None = None,
        origin: Document | None = None,
    ) -> None:
        """Give it `data` with its `shape`, or a `ranking`.

        `origin` is the document that it was cleaned from. If cleaning changed no byte, the two share their
        bytes and their table.
        """
        self.format, self._origin = format, origin
        self._data, self._shape, self._ranking = data, shape, ranking
        self._is_unsplit = format is EXACT and ranking is None

    @classmethod
    def missing(cls, format: DocumentFormat) -> Document:
        """A copy that does not exist yet. A server takes any empty one for that."""
        document = cls(format, b"", ranking=Ranking([]))
        document.is_missing = True
        return document

    @property
    @once
    def shape(self) -> int:
        return self._shape if self._ranking is None else self.format.shape_of(self._ranking)

    @property
    @once
    def data(self) -> bytes:
        if self._data is not None:
            return self._data
        data = self.format.render(self.ranking, self.shape)
        return self._origin.data if self._origin and self._origin.data == data else data

    def data_as(self, shape: int) -> bytes:
        """Its bytes as a delta to a version of that shape starts from them."""
        if shape == self.shape or self.format is EXACT:
            return self.data
        return self.format.render(self.ranking, shape)

    @property
    @once
    def ranking(self) -> Ranking:
        return self.format.parse(self.data, self._shape) if self._ranking is None else self._ranking

    @property
    @once
    def table(self) -> Table:
        """Under the schema that this end guesses."""
        from ranksync.model.table.guess import guess_table

        origin = self._origin
        return origin.table if origin and origin.data is self.data else guess_table(self.data)

    @property
    def length(self) -> int:
        """The items of its ranking."""
        return self._lines[0] if self._is_unsplit else len(self.ranking)

    @property
    def digest(self) -> bytes:
        """That of its ranking. An exact copy gives it without being split."""
        return self._lines[1] if self._is_unsplit else self.ranking.digest

    @property
    def is_plain(self) -> bool:
        return self._is_unsplit or self.ranking.is_plain

    def hashed(self) -> Document:
        """Itself, with its digest worked out. A worker thread calls this, to spare the event loop."""
        _ = self.digest
        return self

    def check_limits(self, limits: Limits) -> None:
        if self._is_unsplit:
            limits.check_items(self.length)
            limits.check_ranking_bytes(len(self.data) + 1 - self.length)
        else:
            self.ranking.check_limits(limits)

    @property
    @once
    def _lines(self) -> tuple[int, bytes]:
        return digest_of_lines(self.data)
