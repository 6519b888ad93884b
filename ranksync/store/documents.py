"""The format of a document for each kind of copy: how its ranking becomes bytes, and back."""

import re
from dataclasses import dataclass

from ranksync.errors import InputError, ProtocolError
from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document, DocumentFormat
from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings, count_byte
from ranksync.store.base import Kind
from ranksync.store.file.census import check_content
from ranksync.store.file.encoding import invalid_at
from ranksync.store.formats.conversion import file_format, render
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.layout import Shape, shape_of
from ranksync.store.formats.scores import with_scores
from ranksync.store.wire_constants import TEXT_ESCAPES
from ranksync.wire.notices import RecordFormat

_ESCAPES = dict(TEXT_ESCAPES)
_ESCAPED = re.compile(b"|".join(map(re.escape, _ESCAPES)))
_UNESCAPES = {escape: byte for byte, escape in TEXT_ESCAPES}
_ESCAPE = re.compile(rb"\\.?")


def format_of(kind: Kind | None, limits: Limits) -> DocumentFormat:
    """For a copy of this kind. A copy in memory has none."""
    if kind is Kind.BYTES:
        return EXACT
    return _EscapedLines(kind, limits) if kind in (None, Kind.REDIS) else _FileText(Kind(kind), limits)


def kind_of(document: Document) -> Kind | None:
    format = document.format
    return format.kind if isinstance(format, _FileText | _EscapedLines) else Kind.BYTES


def document_of(
    ranking: Ranking, kind: Kind | None, limits: Limits, origin: Document | None = None
) -> Document:
    return Document(format_of(kind, limits), ranking=ranking, origin=origin)


@dataclass(frozen=True)
class _FileText:
    """The UTF-8 text of the file."""

    kind: Kind
    limits: Limits
    shape_of = staticmethod(shape_of)

    def render(self, ranking: Ranking, shape: int) -> bytes:
        if ranking.is_plain and not len(ranking):
            return b""
        return b"".join(render(ranking, self.kind, self.limits))

    def parse(self, data: bytes, shape: int) -> Ranking:
        if invalid_at(data) is not None:
            raise ProtocolError("the peer sent text that is not UTF-8")
        if self.kind is not Kind.JSON:  # there the shape may name a short array beside a long one
            check_content(data, RecordFormat(self.kind), self.limits)
        options = ParseOptions(is_copy=True, shape=Shape.unpack(shape), limits=self.limits)
        try:
            return file_format(self.kind).parse(data, options)
        except InputError as error:
            raise ProtocolError(f"the peer sent malformed text: {error}") from None


@dataclass(frozen=True)
class _EscapedLines:
    """A line for each item. A sorted set's score follows it after a tab, unless the shape is 0."""

    kind: Kind | None
    limits: Limits
    shape_of = staticmethod(shape_of)

    def render(self, ranking: Ranking, shape: int) -> bytes:
        items = _escaped(ranking.items)
        if not (self.kind and shape) or ranking.values is None:
            return items.buffer
        return b"".join(b"%b\t%b\n" % row for row in zip(items, ranking.values, strict=True))

    def parse(self, data: bytes, shape: int) -> Ranking:
        if data[-1:] not in (b"", b"\n"):
            raise ProtocolError("the peer sent a line that has no end")
        self.limits.check_items(count_byte(data))
        lines = Strings.of_lines(data)
        if not (self.kind and shape):
            return Ranking(_unescaped(lines))
        rows = [line.partition(b"\t") for line in lines]
        return with_scores(_unescaped(Strings.of(row[0] for row in rows)), (row[2] for row in rows))


def _escaped(items: Strings) -> Strings:
    if not (items.has_line_feeds or b"\\" in items.buffer or b"\t" in items.buffer):
        return items
    return Strings.of(_ESCAPED.sub(lambda byte: _ESCAPES[byte[0]], item) for item in items)


def _unescaped(lines: Strings) -> Strings:
    if b"\\" not in lines.buffer:
        return lines
    try:
        return Strings.of(_ESCAPE.sub(lambda escape: _UNESCAPES[escape[0]], line) for line in lines)
    except KeyError:
        raise ProtocolError("the peer sent an unknown escape") from None
