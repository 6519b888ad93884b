"""A ranking kept in a file of text."""

import logging
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace

import numpy as np
from xxhash import xxh3_128_digest

from ranksync.errors import InputError, LimitError, RanksyncError
from ranksync.limits import Limits
from ranksync.model.document import Document
from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind
from ranksync.store.change_filter import ChangeFilter
from ranksync.store.documents import document_of
from ranksync.store.file import declaration, encoding
from ranksync.store.file.binary import WORKBOOK, binary_name
from ranksync.store.file.disk_file import DiskFile
from ranksync.store.file.records import read_version
from ranksync.store.file.sidecar import Sidecar
from ranksync.store.formats.conversion import file_format, render
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.layout import Shape, is_damaged, mark_damaged
from ranksync.store.version import Version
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
        self.label = file.label
        self.names = (file.stem, file.path.stem)
        self._file, self._kind, self._hints = file, kind, hints
        self._column, self._encoding, self._limits = column, encoding, limits
        self._notes: list[str] = []
        self.unread = 0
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

    def read(self) -> Ranking:
        try:
            version = self._read_version(self._file.load())
        except OSError as error:
            raise self._file.failure("read", error) from None
        if version.obstacle:
            raise self._named(version.obstacle)
        return version.ranking

    def read_copy(self, shape: int | None = None) -> Document | None:
        content = self._file.copy_content()
        self.unread = self._limits.items * self._file.is_too_large
        return content and self._as_copy(*content, shape)

    def _as_copy(self, data: bytes, is_whole: bool, shape: int | None) -> Document:
        return document_of(self._salvaged(data, is_whole, shape), self.kind, self._limits)

    def _salvaged(self, data: bytes, is_whole: bool, shape: int | None) -> Ranking:
        if binary_name(data, self._encoding) == WORKBOOK:
            raise InputError(f"{self.label} is {WORKBOOK}, which text would ruin; only --exact replaces it")
        parse = file_format(self.kind).parse
        options = ParseOptions(
            self._column, True, None if shape is None else Shape.unpack(shape), limits=self._limits
        )
        try:
            text, is_decoded = encoding.decode(data, self._encoding, salvage=True)
            if self._declared:
                if self._written and is_whole and is_decoded and self._written[0] == xxh3_128_digest(text):
                    return self._written[1]
                text = declaration.undeclare(text, self._declared)
            ranking = parse(text, options)
            sound = _without_long_rows(ranking, self._limits.item_bytes)
            sound.check_limits(self._limits)
        except (LimitError, encoding.Malformed):
            self.unread = _lines_in(data)
            return mark_damaged(parse(b"", options))
        self.unread += len(ranking) - len(sound)
        if is_damaged(ranking) and not len(ranking):  # it may be a ranking in another format
            self.unread += bool(data.strip())
        return ranking if is_whole and is_decoded and sound is ranking else mark_damaged(sound)

    def sidecar(self, suffix: str) -> Sidecar:
        return self._file.sidecar(suffix)

    def claim(self) -> None:
        self._file.claim()

    def write(self, document: Document) -> None:
        """The text is rendered anew, since the digest vouches for the ranking and not for a peer's bytes."""
        blocks = render(ranking := document.ranking, self.kind, self._limits)
        if self._declared:
            text = declaration.declare(b"".join(blocks), self._declared)
            blocks = iter([text])
        self._file.write(encoding.encode(blocks, self._encoding))
        if self._declared:
            self._written = xxh3_128_digest(text), ranking

    def size(self, document: Document) -> int:
        return len(document.data)

    async def watch(self) -> AsyncGenerator[Version | RanksyncError, None]:
        change_filter = ChangeFilter()
        checksum: bytes | None = None

        def examine(stored: bytes | OSError, modified: float | None) -> Version | RanksyncError | None:
            nonlocal checksum
            previous, checksum = checksum, xxh3_128_digest(stored) if isinstance(stored, bytes) else None
            if checksum and checksum == previous:
                return None
            return change_filter.of(lambda: replace(self._read_version(stored), modified=modified))

        async with aclosing(self._file.watch(examine)) as results:
            async for result in results:
                yield result

    def touched(self) -> AsyncGenerator[None, None]:
        return self._file.touched()

    def close(self) -> None:
        self._file.close()

    def _read_version(self, stored: bytes | OSError) -> Version:
        if isinstance(stored, OSError):
            raise self._file.failure("read", stored)
        notes: list[str] = []
        try:
            data = self._file.source_content(stored, notes)
            format = RecordFormat(self.kind, self._column, self._encoding, self._hints)
            version = read_version(data, format, self._limits, notes)
        except (encoding.Malformed, LimitError) as error:
            raise self._named(error) from None
        for note in notes:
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


def _lines_in(data: bytes) -> int:
    return max(data.count(b"\n"), data.count(b"\r"), 1)
