"""The records in the versions of a copy. Counts, reports and the guard speak of those.

A cleaned copy's are its ranking. An exact copy is synced as bytes, and is parsed only when someone asks.
"""

from weakref import WeakKeyDictionary

from ranksync.arrays import Ints
from ranksync.limits import Limits
from ranksync.model.changes import Matching
from ranksync.model.document import EXACT, Document
from ranksync.model.ranking import Ranking
from ranksync.protocol.strategies.base import Outcome
from ranksync.store.base import Kind
from ranksync.store.file.records import json_kind, read_records
from ranksync.store.formats.layout import is_split_alike, shape_of
from ranksync.wire.notices import RecordFormat


class RecordReader:
    def __init__(
        self, limits: Limits, format: RecordFormat | None = None, is_named_json: bool = False
    ) -> None:
        """`format` says how the server finds the records in an exact copy's bytes."""
        self.format, self._limits = format or RecordFormat(Kind.LINES), limits
        self._is_named_json = is_named_json
        self._parsed = WeakKeyDictionary[Document, Ranking]()

    def of(self, document: Document, outcome: Outcome | None = None) -> Ranking:
        """It may block. If the document is where `outcome` began, what the exchange learnt spares work."""
        if document.format is not EXACT or document.is_missing:
            return document.ranking
        if document not in self._parsed:
            recalled = self._recalled(outcome) if outcome and outcome.copy is document else None
            self._parsed[document] = self._parse(document.data) if recalled is None else recalled
        return self._parsed[document]

    def before(self, old: Document, outcome: Outcome) -> Ranking:
        """The records of the version that `outcome` replaces. It may block."""
        reader = self._reader_of(old)
        return reader.of(old, outcome if reader is self else None)

    def compared(self, old: Document, outcome: Outcome) -> tuple[Ranking, Ranking, Matching]:
        """The records of both versions, and which is which."""
        before, after = self.before(old, outcome), self.of(outcome.document)
        is_reshaped = old.format is EXACT and len(before) and shape_of(before) != shape_of(after)
        if is_reshaped and self._reader_of(old) is self:
            # Under another item column, all would seem to have changed.
            before = read_records(old.data, self.format, self._limits, shape_of(after))
        known = _sources(outcome, before, after) if outcome.copy is old else None
        return before, after, Matching.of(before, after, known)

    def _reader_of(self, old: Document) -> "RecordReader":
        """A source named .json may since have changed from one document to JSON Lines, or back."""
        kind = self.format.kind
        if old.format is EXACT and (kind == Kind.JSON or (kind == Kind.JSONL and self._is_named_json)):
            kind = json_kind(old.data, self.format.encoding)
        return (
            self if kind == self.format.kind else RecordReader(self._limits, self.format._replace(kind=kind))
        )

    def _parse(self, data: bytes) -> Ranking:
        return read_records(data, self.format, self._limits)

    def _recalled(self, outcome: Outcome) -> Ranking | None:
        if (rows := outcome.rows) is None:
            return None
        old = rows.recall(new := self.of(outcome.document), self._parse)
        return old if old is not None and is_split_alike(old, new) else None


def _sources(outcome: Outcome, before: Ranking, after: Ranking) -> Ints | None:
    """Each new record's old place, as far as the exchange found it."""
    new, sources, rows = outcome.document, outcome.sources, outcome.rows
    if rows is not None:
        return rows.sources(before, after)
    if sources is None or new.format is not EXACT:
        return sources
    # Those are the sources of lines. In a clean list the records are the lines, but for the empty last one.
    is_clean = before.items.buffer == outcome.copy.data and after.items.buffer == new.data
    return sources[:-1] if is_clean and before.is_plain and after.is_plain else None
