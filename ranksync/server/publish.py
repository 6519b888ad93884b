"""Writes a version of a source into a folder, from which any static web host can serve it."""

import asyncio
import os
import time
from contextlib import aclosing, suppress
from functools import cache
from pathlib import Path

import zstandard

from ranksync import logs, progress
from ranksync.errors import InputError, ProtocolError, RanksyncError, RefusedError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.model.document import EXACT, Document
from ranksync.protocol import one_way
from ranksync.protocol.session import own_peer
from ranksync.server.daemon import check_hints
from ranksync.store import published
from ranksync.store.base import Kind
from ranksync.store.documents import document_of
from ranksync.store.file import atomic
from ranksync.store.file.lock import WriterLock
from ranksync.store.formats.conversion import convert
from ranksync.store.formats.doubts import describe_doubts
from ranksync.store.lists import Location, list_document
from ranksync.store.location import open_store
from ranksync.store.published import (
    EDITIONS,
    INDEX,
    NOTHING,
    RELEASED,
    FolderIndex,
    delta_name,
    editions_for,
    is_ours,
    whole_name,
)
from ranksync.store.version import Version
from ranksync.wire.hints import Hints
from ranksync.wire.notices import RecordFormat

_MOST_DELTAS = 10  # each takes as long as a pull, and adds 19 bytes to the index that every reader fetches
# A later edition takes up to 10 s a megabyte. So only as many of the newest deltas get one as keep the
# content that is coded again within this, though always the last.
_RECODED_BYTES = 1 << 20
_BEST_LEVEL_BYTES = 1 << 22  # zstd's level 19 takes a second a megabyte, so a larger file gets level 9


async def publish(
    source: Location,
    directory: str | os.PathLike[str],
    *,
    format: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quotes: bool | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> bool:
    """Bring the folder up to date with the source, and return whether that took a new index."""
    hints = Hints.of(header, delimiter, quotes)
    if isinstance(source, str | os.PathLike):
        store = open_store(
            source, format=format, column=column, encoding=encoding, hints=hints, limits=limits
        )
        try:
            with progress.stage(f"loading {store.label}"):
                async with aclosing(store.watch()) as changes:  # which waits for a writer to finish
                    version = await anext(changes)
        finally:
            await asyncio.to_thread(store.close)
        if isinstance(version, RanksyncError):
            raise version
        check_hints(hints, [store])
        if version.doubts:
            logs.warning("ambiguous", reason=f"{store.label} is ambiguous: {describe_doubts(version.doubts)}")
    else:
        version = Version.of(list_document(source, limits))
    with progress.stage(f"publishing to {directory}"):
        return await asyncio.to_thread(_Folder(Path(directory), limits).update, version)


def _as_file(version: Version, limits: Limits) -> tuple[bytes, RecordFormat]:
    """A list becomes lines, and a sorted set CSV."""
    if version.data is not None and version.format is not None:
        return version.data, version.format
    kind = Kind.LINES if version.ranking.is_plain else Kind.CSV
    document = document_of(convert(version.ranking, kind, False)[0], kind, limits)
    return document.data, RecordFormat(kind, None if kind is Kind.LINES else "member")


class _Folder:
    def __init__(self, path: Path, limits: Limits) -> None:
        self._path, self._limits = path, limits.with_long_items()

    def update(self, version: Version) -> bool:
        data, records = _as_file(version, self._limits)
        lock = WriterLock(atomic.beside(self._path / INDEX, "lock"))
        try:
            with suppress(FileExistsError):  # if it is no directory, the next step says so
                self._path.mkdir(parents=True)
            lock.acquire()
            for leftover in self._path.glob(".ranksync-*-*"):
                with suppress(OSError):  # another user's may have to stay
                    leftover.unlink()
            return self._update(data, records)
        except BlockingIOError:
            raise InputError(f"cannot write {self._path}: another publish is writing it") from None
        except OSError as error:
            name = Path(error.filename or "").name
            place = f"{name}: " if name == INDEX or is_ours(name) else ""
            raise InputError(f"cannot write {self._path}: {place}{error.strerror}") from None
        finally:
            lock.release()

    def _update(self, data: bytes, records: RecordFormat) -> bool:
        """The index goes last, and nothing is removed before that, so a reader finds all that it names."""
        sha256, previous = published.sha256_of(data), self._previous()
        current = published.id_of(sha256)
        if self._content(current) is None:
            level = 19 if len(data) <= _BEST_LEVEL_BYTES else 9
            compressor = zstandard.ZstdCompressor(level, write_checksum=True)
            self._write(whole_name(current), compressor.compress(data))
        index = FolderIndex(sha256, len(data), records, self._write_deltas(data, current, previous))
        if index != previous:
            self._write_index(index)
        self._prune(index, previous if index != previous else None)
        return index != previous

    def _write_deltas(self, data: bytes, current: str, previous: FolderIndex | None) -> dict[str, list[str]]:
        """From nothing, and from the newest versions that the budget has room for."""
        new, room = Document(EXACT, data), self._limits.history_bytes
        past = [] if previous is None else [previous.id, *previous.bases]
        past = [old for old in past if old not in (current, NOTHING)][: _MOST_DELTAS * bool(room)]
        recent = {NOTHING, *past[: max(_RECODED_BYTES // max(len(data), 1), 1)]}
        # If the version is not new, only lost files are made again: the others proved too long last time.
        settled = previous.delta_names if previous is not None and previous.id == current else None
        deltas: dict[str, list[str]] = {edition: [] for edition in EDITIONS}
        for old in [*past, NOTHING]:
            is_exempt = old == NOTHING or not any(deltas.values())
            if not is_exempt and self._size(whole_name(old)) > room:
                continue
            sizes = self._write_editions(old, new, current, old in recent, settled)
            room -= sum(sizes.values()) + self._size(whole_name(old)) if sizes else 0
            for edition in sizes if room >= 0 or is_exempt else ():
                deltas[edition].append(old)
        return deltas

    def _write_editions(
        self, old: str, new: Document, current: str, is_recent: bool, settled: set[str] | None
    ) -> dict[str, int]:
        """The size of the delta in each edition that beats the whole and the earlier editions."""
        base = cache(lambda: Document.missing(EXACT) if old == NOTHING else self._content(old))
        known, sizes, least = editions_for(own_peer()), dict[str, int](), self._size(whole_name(current))
        for edition, reader in EDITIONS.items():
            name = delta_name(old, current, edition)
            if settled is not None and name not in settled:
                continue
            # An edition in between is for a reader with no C loops that would otherwise have no delta.
            is_wanted = edition == known[-1] or (edition in known and not sizes and old != NOTHING)
            is_due = not self._size(name) and (edition == RELEASED or (is_wanted and is_recent))
            if is_due and (copy := base()) and len(message := one_way.encode(copy, new, reader)) < least:
                self._write(name, message)
            if 0 < self._size(name) < least:
                least = sizes[edition] = self._size(name)
        return sizes

    def _previous(self) -> FolderIndex | None:
        path = self._path / INDEX
        try:
            return FolderIndex.decode(path.read_bytes())
        except FileNotFoundError:
            return None
        except (RefusedError, ProtocolError) as error:
            is_newer = isinstance(error, RefusedError)
            if is_newer or not any(is_ours(each.name) for each in self._path.iterdir()):
                raise InputError(f"cannot replace {path}: {error}") from None
            logs.warning("index-damaged", reason=f"{path} is damaged, so the history starts anew")
            return None

    def _content(self, version: str) -> Document | None:
        with suppress(FileNotFoundError, ProtocolError):
            packed = (self._path / whole_name(version)).read_bytes()
            data = published.unpack_whole(packed, 2 * self._limits.ranking_bytes)
            if published.id_of(published.sha256_of(data)) == version:
                return Document(EXACT, data)
        return None

    def _write_index(self, index: FolderIndex) -> None:
        """Web servers tell versions apart by the mtime in whole seconds, so each index gets a later one."""
        least = 0
        with suppress(FileNotFoundError):
            least = int((self._path / INDEX).stat().st_mtime) + 1
        self._write(INDEX, index.encode(), max(time.time(), least))

    def _prune(self, index: FolderIndex, previous: FolderIndex | None) -> None:
        """A cache may hand out an older index for a while, so other files stay as long as there is room."""
        current = {whole_name(index.id), *(delta_name(NOTHING, index.id, edition) for edition in EDITIONS)}
        past = {*index.delta_names, *map(whole_name, index.bases)} - current
        room = self._limits.history_bytes - sum(map(self._size, past))
        named = set() if previous is None else previous.delta_names
        needed = current | past
        others = [each for each in self._path.iterdir() if is_ours(each.name) and each.name not in needed]
        others.sort(key=lambda each: (each.name in named, each.stat().st_mtime_ns), reverse=True)
        most = max(_MOST_DELTAS + 1, len(named), len(index.delta_names))  # about one index's worth
        for number, path in enumerate(others):
            room -= self._size(path.name)
            if room < 0 or number >= most:
                with suppress(PermissionError):  # another user's, in a directory such as /tmp
                    path.unlink()

    def _write(self, name: str, content: bytes, modified: float | None = None) -> None:
        try:
            atomic.replace(self._path / name, [content], modified=modified)
        except OSError as error:
            raise InputError(f"cannot write {self._path / name}: {error.strerror}") from None

    def _size(self, name: str) -> int:
        try:
            return (self._path / name).stat().st_size
        except FileNotFoundError:
            return 0
