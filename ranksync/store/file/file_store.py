"""A file as a store: a ranking in some format of text, or an exact copy."""

import logging
from collections.abc import AsyncGenerator
from dataclasses import replace

import numpy as np
from xxhash import xxh3_128_digest

from ranksync.errors import InputError, LimitError, RanksyncError
from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document
from ranksync.model.ranking import Ranking
from ranksync.model.strings import count_byte
from ranksync.store.base import Kind
from ranksync.store.documents import document_of
from ranksync.store.file import declaration, encoding
from ranksync.store.file.binary import UNNAMED, binary_name, is_damaged_text, signed_name
from ranksync.store.file.disk_file import NO_MEMORY, DiskFile
from ranksync.store.file.records import json_kind, read_version
from ranksync.store.formats.conversion import convert, file_format, render
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.layout import Shape, is_damaged, mark_damaged
from ranksync.store.version import ChangeFilter, Version
from ranksync.wire.hints import NO_HINTS, Hints
from ranksync.wire.notices import RecordFormat

log = logging.getLogger("ranksync.store")


class FileStore:
    """A `Store` for every format but Redis. With no `kind`, the file's name gives it."""

    is_ascending = False

    def __init__(
        self,
        file: DiskFile,
        kind: Kind | None,
        column: str | None,
        encoding: str | None,
        limits: Limits,
        hints: Hints = NO_HINTS,
    ) -> None:
        self.label, self.names, self.file_name = file.label, file.names, file.path.name
        self.sidecar, self.claim = file.sidecar, file.claim
        self.touched, self.close = file.touched, file.close
        self._file, self._kind, self._hints = file, kind, hints
        self._column, self._encoding, self._limits = column, encoding, limits
        self._notes: list[str] = []
        self.unread = 0
        self._was_written = False
        self._written: tuple[bytes, Ranking] | None = None
        """The checksum of a text whose declaration was rewritten, which reading may not reverse exactly."""

    @property
    def kind(self) -> Kind:
        return self._file.kind if self._kind is None else self._kind

    @property
    def suffix(self) -> str:
        return self._file.suffix if self._kind is None else ""

    @property
    def _declared(self) -> str | None:
        """The encoding that this copy must declare, if it declares any and that is not UTF-8."""
        is_other = self._encoding not in ("utf-8", "utf-8-sig")
        return self._encoding if is_other and self.kind in declaration.SELF_DECLARING else None

    def _format(self) -> RecordFormat:
        return RecordFormat(self.kind, self._column, self._encoding, self._hints)

    def read(self) -> Ranking:
        try:
            version = self.version_of(self._file.load(self._format()))
        except OSError as error:
            raise self._file.failure("read", error) from None
        if version.obstacle:
            raise self._named(version.obstacle)
        return version.ranking

    def read_copy(self, shape: int | None = None) -> Document | None:
        content = self._file.copy_content(self._format)
        self.unread = self._limits.items * self._file.is_too_large
        if content is not None:
            self._check_text(content[0] or self._file.opening())
        return content and self._as_copy(*content, shape)

    def _check_text(self, data: bytes) -> None:
        """Refuse to replace a binary file. Junk in the place of a copy that this end wrote is only damage."""
        name = binary_name(data, self._encoding)
        if name and (name != UNNAMED or not (self._was_written or is_damaged_text(data))):
            raise InputError(f"{self.label} is {name}, which text would ruin; remove it, or use --exact")

    def _as_copy(self, data: bytes, is_whole: bool, shape: int | None) -> Document:
        return document_of(self._salvaged(data, is_whole, shape), self.kind, self._limits)

    def _salvaged(self, data: bytes, is_whole: bool, shape: int | None) -> Ranking:
        parse = file_format(self.kind).parse
        asked = None if shape is None else Shape.unpack(shape)
        options = ParseOptions(self._column, is_copy=True, shape=asked, limits=self._limits)
        try:
            text, is_decoded = encoding.decode(data, self._encoding, salvage=True)
            if self._declared:
                if self._written and is_whole and is_decoded and self._written[0] == xxh3_128_digest(text):
                    return self._written[1]
                text = declaration.undeclare(text, self._declared)
            if self.kind is Kind.JSON and json_kind(text, None) is Kind.JSONL:  # it is to become an array
                lines = file_format(Kind.JSONL).parse(text, options)
                ranking, is_whole = convert(lines, Kind.JSON, order_only=False)[0], False
            else:
                ranking = parse(text, options)
            sound = _without_long_rows(ranking, self._limits.item_bytes)
            sound.check_limits(self._limits)
        except (LimitError, encoding.Malformed):
            self.unread = max(data.count(b"\n"), data.count(b"\r"), 1)
            return mark_damaged(parse(b"", options))
        self.unread += len(ranking) - len(sound)
        if is_damaged(ranking) and not len(ranking):  # it may be a ranking in another format
            self.unread += bool(data.strip())
        return ranking if is_whole and is_decoded and sound is ranking else mark_damaged(sound)

    def write(self, document: Document) -> None:
        """The text is rendered anew, since the digest vouches for the ranking and not for a peer's bytes."""
        blocks = render(ranking := document.ranking, self.kind, self._limits)
        if self._declared:
            text = declaration.declare(b"".join(blocks), self._declared)
            blocks = iter([text])
        if signed_name(opening := self._file.opening()):  # it may have come since the copy was read
            self._check_text(opening)
        self._file.write(encoding.encode(blocks, self._encoding))
        self._was_written = True
        if self._declared:
            self._written = xxh3_128_digest(text), ranking

    def size(self, document: Document) -> int:
        return len(document.data)

    def watch(self) -> AsyncGenerator[Version | RanksyncError, None]:
        change_filter = ChangeFilter()
        checksum: bytes | None = None

        def examine(stored: bytes | OSError, modified: float | None) -> Version | RanksyncError | None:
            nonlocal checksum
            previous, checksum = checksum, xxh3_128_digest(stored) if isinstance(stored, bytes) else None
            if checksum and checksum == previous:
                return None
            return change_filter.of(lambda: replace(self.version_of(stored), modified=modified))

        return self._file.watch(self._format(), examine)

    def version_of(self, stored: bytes | OSError) -> Version:
        """The source, from its bytes as they are stored."""
        if isinstance(stored, OSError):
            raise self._file.failure("read", stored)
        notes: list[str] = []
        try:
            data = self._file.source_content(stored, self._format, notes)
            is_open = self._kind is None and self.kind is Kind.JSON
            kind = json_kind(data, self._encoding) if is_open else self.kind
            version = read_version(data, self._format()._replace(kind=kind), self._limits, notes)
        except MemoryError:
            raise self._named(LimitError(NO_MEMORY)) from None
        except (encoding.Malformed, LimitError) as error:
            raise self._named(error) from None
        for note in dict.fromkeys(notes):
            if note not in self._notes:
                log.warning("%s: %s", self.label, note)
        self._notes = notes
        return version

    def _named(self, error: RanksyncError) -> RanksyncError:
        return (LimitError if isinstance(error, LimitError) else InputError)(f"{self.label}: {error}")


def _without_long_rows(ranking: Ranking, most: int) -> Ranking:
    """Such a row may be a run of zeros, where the disk lost the text."""
    is_long = ranking.items.lengths > most
    if ranking.values is not None:
        is_long |= ranking.values.lengths > most
    return ranking.rows(np.flatnonzero(~is_long)) if is_long.any() else ranking


class ExactStore(FileStore):
    """A copy that holds its source's bytes."""

    def __init__(self, file: DiskFile, limits: Limits) -> None:
        super().__init__(file, Kind.BYTES, None, None, limits)
        self.likely_kind = file.kind
        """The source's format, as far as the copy's name tells it."""

    @property
    def suffix(self) -> str:
        return self._file.suffix

    def _check_text(self, data: bytes) -> None:
        """It may be any file."""

    def _as_copy(self, data: bytes, is_whole: bool, shape: int | None) -> Document:
        document = Document(EXACT, data)
        if len(data) > self._limits.ranking_bytes or document.length > self._limits.for_pieces().items:
            self.unread, document, is_whole = max(count_byte(data), 1), Document(EXACT, b""), False
        if is_whole:
            return document
        return Document(EXACT, document.data, ranking=mark_damaged(document.ranking))

    def write(self, document: Document) -> None:
        self._file.write([document.data])
