"""One ranking's history on disk, so that a restart still gives deltas. Like the history, it is only a cache.

Each view has a file of its own, which appears by rename and carries a checksum. Its name holds the time when
its version was loaded, its digest, and whether it is a spare, which no client has asked for.
"""

import asyncio
import re
import time
from collections.abc import Sequence
from contextlib import suppress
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

_NAME = re.compile(r"([0-9a-f]{16})-([0-9a-f]{32})(\.spare)?\.v1")
_LEVEL = 1  # of zstd: a source may change every second
_PENDING = 32  # views that wait to be written; beyond that the oldest is dropped


class _Entry(NamedTuple):
    loaded_at: int
    digest: bytes
    is_spare: bool

    @property
    def name(self) -> str:
        return f"{self.loaded_at:016x}-{self.digest.hex()}{'.spare' * self.is_spare}.v1"


class StateFolder:
    def __init__(self, directory: Path, ranking: str, budget: int) -> None:
        readable = re.sub(r"[^\w-]", "_", ranking, flags=re.ASCII)[:40]
        self._folder = directory / f"{readable}-{xxh3_64_hexdigest(ranking.encode())}"
        self._budget, self._loaded_at = budget, 0
        self._pending: list[tuple[int, Document | Ranking, bool]] = []
        self._is_due, self._is_failing = asyncio.Event(), False
        self._writing = asyncio.Lock()

    def restore(self, history: History) -> None:
        """Fill the history. It holds these files as they are, so what fits the disk fits there. It blocks."""
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            for leftover in self._folder.glob(".ranksync-*"):
                leftover.unlink()
            entries = self._prune()
        except OSError as error:
            raise InputError(f"cannot keep state in {self._folder.parent}: {error.strerror}") from None
        latest = _latest(entries)
        for entry in sorted(set(entries) - latest, key=lambda each: (not each.is_spare, each.loaded_at)):
            if past := self._read(entry):
                history.add({entry.digest: past})
        history.add({entry.digest: past for entry in latest if (past := self._read(entry))})
        self._loaded_at = max((entry.loaded_at for entry in entries), default=0)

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

    def _save(self, loaded_at: int, view: Document | Ranking, is_spare: bool) -> None:
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            old = next((each for each in self._entries() if each.digest == view.digest), None)
            entry = _Entry(loaded_at, view.digest, is_spare and (old is None or old.is_spare))
            if old is not None:
                (self._folder / old.name).replace(self._folder / entry.name)
            else:
                atomic.replace(self._folder / entry.name, [_pack(view)], 0o600)
            self._prune()
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                logs.warning("state-unwritable", reason=f"cannot write to {self._folder}: {error.strerror}")
            self._is_failing = True

    def _read(self, entry: _Entry) -> PastDocument | None:
        path = self._folder / entry.name
        with suppress(OSError, ValueError, TypeError, zstandard.ZstdError, msgpack.UnpackException):
            # As a stream, since a damaged header may announce any size.
            stream, stored = zstandard.ZstdDecompressor().decompressobj(), path.read_bytes()
            digest, length, _ = msgpack.unpackb(stream.decompress(stored))
            if stream.eof and digest == entry.digest:
                return PastDocument(stored, length, _unpack)
        logs.warning("state-damaged", reason=f"{path} cannot be read; clients on that version are reconciled")
        with suppress(OSError):
            path.unlink()
        return None

    def _entries(self) -> list[_Entry]:
        matches = (_NAME.fullmatch(path.name) for path in self._folder.iterdir())
        return [_Entry(int(each[1], 16), bytes.fromhex(each[2]), bool(each[3])) for each in matches if each]

    def _prune(self) -> list[_Entry]:
        """Meet the budget: spares go first, then the oldest. Returns what is left."""
        sizes = {entry: (self._folder / entry.name).stat().st_size for entry in self._entries()}
        latest = _latest(list(sizes)) if self._budget else set()
        for entry in sorted(set(sizes) - latest, key=lambda each: (not each.is_spare, each.loaded_at)):
            if sum(sizes.values()) <= self._budget:
                break
            (self._folder / entry.name).unlink()
            del sizes[entry]
        return list(sizes)


def _latest(entries: list[_Entry]) -> set[_Entry]:
    """The views of the last version that clients asked for. They stay, whatever their size."""
    asked = [entry for entry in entries if not entry.is_spare]
    newest = max((entry.loaded_at for entry in asked), default=0)
    return {entry for entry in asked if entry.loaded_at == newest}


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
