"""One ranking's history on disk, so that a restart still gives deltas. Like the history, it is only a cache.

Each view has a file of its own, which appears by rename and carries a checksum. Its name holds the time when
its version was loaded, its digest, and whether it is a spare, which no client has asked for.

Only the server that holds the folder's lock changes it. So it lists the folder once, when it takes the lock.
"""

import asyncio
import os
import re
import time
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import msgpack
import numpy as np
import zstandard
from xxhash import xxh3_64_hexdigest

from ranksync import logs
from ranksync.errors import InputError
from ranksync.model.document import EXACT, Document
from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings
from ranksync.server.history import History, PastDocument
from ranksync.store.file import atomic
from ranksync.store.file.lock import WriterLock

_NAME = re.compile(r"([0-9a-f]{16})-([0-9a-f]{32})(\.spare)?\.v1")
_LOCK = "lock"
_LEVEL = 1  # of zstd: a source may change every second
_PENDING = 32  # views that wait to be written; beyond that the oldest is dropped
_BLOCK = 512  # bytes: the unit of st_blocks


class _Entry(NamedTuple):
    loaded_at: int
    digest: bytes
    is_spare: bool

    @property
    def name(self) -> str:
        return f"{self.loaded_at:016x}-{self.digest.hex()}{'.spare' * self.is_spare}.v1"


class _Files:
    """The entries in a folder, and the room that they take on the disk."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._room = folder, 0
        # By digest, oldest first, each with its room.
        self._spares: OrderedDict[bytes, tuple[_Entry, int]] = OrderedDict()
        self._asked: OrderedDict[bytes, tuple[_Entry, int]] = OrderedDict()

    def __iter__(self) -> Iterator[_Entry]:
        """In the order in which they are dropped: spares first, then the oldest."""
        return (entry for entry, _ in chain(self._spares.values(), self._asked.values()))

    def get(self, digest: bytes) -> _Entry | None:
        found = self._spares.get(digest) or self._asked.get(digest)
        return found and found[0]

    def is_latest(self, entry: _Entry) -> bool:
        """Whether it is one of the views of the last version that clients asked for."""
        return not entry.is_spare and entry.loaded_at == next(reversed(self._asked.values()))[0].loaded_at

    def add(self, entry: _Entry) -> None:
        """Count a file that is newer than the others, in the place of any with its digest."""
        room = _room(self._folder / entry.name)
        if (old := self.get(entry.digest)) is not None:
            self.remove(old, keep_file=old == entry)
        (self._spares if entry.is_spare else self._asked)[entry.digest] = entry, room
        self._room += room

    def remove(self, entry: _Entry, keep_file: bool = False) -> None:
        if not keep_file:
            (self._folder / entry.name).unlink(missing_ok=True)
        self._room -= (self._spares if entry.is_spare else self._asked).pop(entry.digest)[1]

    def prune(self, budget: int) -> None:
        """The folder's own blocks and its lock count too. The latest views stay, whatever their size."""
        room = budget - _room(self._folder) - _room(self._folder / _LOCK)
        while (
            self._room > room and (entry := next(iter(self), None)) and not (budget and self.is_latest(entry))
        ):
            self.remove(entry)


class StateFolder:
    def __init__(self, directory: Path, ranking: str, budget: int, may_only_read: bool = False) -> None:
        """With `may_only_read`, a folder that another server keeps is read, and written once it is free."""
        readable = re.sub(r"[^\w-]", "_", ranking, flags=re.ASCII)[:40]
        self._folder = directory / f"{readable}-{xxh3_64_hexdigest(ranking.encode())}"
        self._ranking, self._may_only_read = ranking, may_only_read
        self._budget, self._loaded_at = budget, 0
        self._lock, self._files = WriterLock(self._folder / _LOCK), _Files(self._folder)
        self._pending: list[tuple[int, Document | Ranking, bool]] = []
        self._is_due, self._is_failing = asyncio.Event(), False
        self._writing = asyncio.Lock()

    def restore(self, history: History) -> None:
        """Fill the history. It holds these files as they are, so what fits the disk fits there. It blocks."""
        try:
            self._claim()
        except OSError as error:
            is_taken = isinstance(error, BlockingIOError)
            # A folder that can only be read still gives deltas, and each failure to save is logged.
            if is_taken or not os.access(self._folder, os.R_OK | os.X_OK):
                raise InputError(self._complaint(error)) from None
        entries = self._entries()
        newest = max((entry.loaded_at for entry in entries if not entry.is_spare), default=0)
        latest: dict[bytes, PastDocument] = {}
        for entry in sorted(entries, key=lambda each: not each.is_spare):
            if past := self._read(entry):
                if entry.is_spare or entry.loaded_at < newest:
                    history.add({entry.digest: past})
                else:
                    latest[entry.digest] = past
        history.add(latest)
        self._loaded_at = entries[-1].loaded_at if entries else 0

    def close(self) -> None:
        self._lock.release()

    def begin_version(self, spares: Sequence[Document | Ranking]) -> None:
        """Spares that still wait are dropped, so that a source that changes fast cannot outrun the disk."""
        self._loaded_at = max(time.time_ns(), self._loaded_at + 1)
        self._pending = [each for each in self._pending if not each[2]]
        self._pending += [(self._loaded_at, spare, True) for spare in spares]
        self._is_due.set()

    def keep(self, view: Document) -> None:
        """A client has asked for this view of the current version."""
        self._pending = [*self._pending[-_PENDING:], (self._loaded_at, view, False)]
        self._is_due.set()

    async def keep_writing(self) -> None:
        """Run until cancelled."""
        while await self._is_due.wait():
            await asyncio.shield(self.flush())  # so that a last `flush` waits for the write under way

    async def flush(self) -> None:
        async with self._writing:
            self._is_due.clear()
            while self._pending:
                await asyncio.to_thread(self._save, *self._pending.pop(0))

    def _claim(self) -> bool:
        """Take the lock, again if the folder was removed. Returns whether this server may write."""
        if self._lock.is_held():
            return True
        self._folder.mkdir(0o700, parents=True, exist_ok=True)
        try:
            self._lock.acquire()
        except BlockingIOError:
            if self._may_only_read:
                return False
            raise
        self._files = _Files(self._folder)
        for entry in self._entries():
            self._files.add(entry)
        for leftover in self._folder.glob(".ranksync-*"):
            leftover.unlink()
        self._files.prune(self._budget)
        return True

    def _save(self, loaded_at: int, view: Document | Ranking, is_spare: bool) -> None:
        try:
            if not self._claim():
                return
            old = self._files.get(view.digest)
            entry = _Entry(loaded_at, view.digest, is_spare and (old is None or old.is_spare))
            if old is not None and (self._folder / old.name).exists():
                (self._folder / old.name).replace(self._folder / entry.name)
            else:
                atomic.replace(self._folder / entry.name, [_pack(view)], 0o600)
            self._files.add(entry)
            self._files.prune(self._budget)
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                logs.warning("state-unwritable", reason=self._complaint(error))
            self._is_failing = True

    def _complaint(self, error: OSError) -> str:
        taken = f"another server keeps '{self._ranking}' there; give each server a --state of its own"
        reason = taken if isinstance(error, BlockingIOError) else error.strerror
        return f"cannot keep state in {self._folder}: {reason}"

    def _read(self, entry: _Entry) -> PastDocument | None:
        path = self._folder / entry.name
        with suppress(OSError, ValueError, TypeError, zstandard.ZstdError, msgpack.UnpackException):
            # As a stream, since a damaged header may announce any size.
            stream, stored = zstandard.ZstdDecompressor().decompressobj(), path.read_bytes()
            digest, length, _ = msgpack.unpackb(stream.decompress(stored))
            if stream.eof and digest == entry.digest:
                return PastDocument(stored, length, _unpack)
        if self._lock.is_held():  # otherwise its server may just have renamed it
            reason = f"{path} cannot be read; clients on that version are reconciled"
            logs.warning("state-damaged", reason=reason)
            with suppress(OSError, KeyError):
                self._files.remove(entry)
        return None

    def _entries(self) -> list[_Entry]:
        """Oldest first."""
        matches = filter(None, (_NAME.fullmatch(path.name) for path in self._folder.iterdir()))
        return sorted(_Entry(int(each[1], 16), bytes.fromhex(each[2]), bool(each[3])) for each in matches)


def _room(path: Path) -> int:
    """Whole blocks, as `du` counts. Some file systems count none until they have flushed the file."""
    status = path.lstat()
    return max(status.st_blocks * _BLOCK, status.st_size)


def _pack(view: Document | Ranking) -> bytes:
    """A file of version 1: a ranking's digest, its length and its parts, compressed."""

    def packed(strings: Strings) -> tuple[bytes, bytes | None]:
        """The offsets are left out if the line feeds give them."""
        return strings.buffer, strings.offsets.tobytes() if strings.has_line_feeds else None

    if isinstance(view, Document):  # an exact one is split for the moment, so that it does not keep its lines
        ranking = EXACT.parse(view.data, 0) if view.format is EXACT else view.ranking
    else:
        ranking = view
    ranks = None if ranking.ranks is None else ranking.ranks.astype(np.int64).tobytes()
    values = None if ranking.values is None else packed(ranking.values)
    parts = msgpack.packb([packed(ranking.items), ranks, values, ranking.layout])
    compressor = zstandard.ZstdCompressor(_LEVEL, write_checksum=True)
    return compressor.compress(msgpack.packb([view.digest, len(ranking), parts]))


def _unpack(stored: bytes) -> Ranking:
    def strings(buffer: bytes, offsets: bytes | None) -> Strings:
        if offsets is None:
            return Strings.of_lines(buffer)
        return Strings(buffer, np.frombuffer(offsets, np.int64))

    items, ranks, values, layout = msgpack.unpackb(msgpack.unpackb(zstandard.decompress(stored))[2])
    ranks = None if ranks is None else np.frombuffer(ranks, np.int64)
    return Ranking(strings(*items), ranks, values and strings(*values), layout)
