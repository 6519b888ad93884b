"""The roster (`wire/roster.py`), served as a ranking. It is kept current only while a mirror is there."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from weakref import WeakKeyDictionary

from ranksync.errors import RanksyncError
from ranksync.limits import Limits
from ranksync.metrics import Metrics
from ranksync.server.shelf import Shelf
from ranksync.server.snapshot import Snapshot
from ranksync.server.source import Source
from ranksync.server.workers import Workers
from ranksync.store.base import Kind
from ranksync.store.memory import list_document
from ranksync.store.version import Version
from ranksync.store.view import Wanted
from ranksync.tasks import all_of
from ranksync.wire.roster import RosterRow, fingerprint_of, note_of, roster_limits

_NAME = "*"  # in the log and the metrics
_GATHERING = 0.05  # seconds in which changes gather, so that files that are written together go together


class Roster:
    def __init__(self, shelf: Shelf, limits: Limits, workers: Workers) -> None:
        self.limits = roster_limits(limits)
        self._shelf, self._workers = shelf, workers
        self._source = Source(_NAME, "", self.limits, workers, Metrics(None), max_age=None)
        self._fingerprints = WeakKeyDictionary[Snapshot, str]()
        self._mirrors, self._is_outdated, self._making = 0, True, asyncio.Lock()
        shelf.on_change = self._outdate

    @asynccontextmanager
    async def in_use(self) -> AsyncIterator[Source]:
        self._mirrors += 1
        try:
            await asyncio.shield(self._workers.start(self._refresh(0)))
            yield self._source
        finally:
            self._mirrors -= 1

    def _outdate(self) -> None:
        if not self._is_outdated and self._mirrors:
            self._workers.start(self._refresh(_GATHERING))
        self._is_outdated = True

    async def _refresh(self, delay: float) -> None:
        await asyncio.sleep(delay)
        async with self._making:
            if not self._is_outdated:
                return
            self._is_outdated = False
            states = {
                file: (source.snapshot if source.is_loaded else None, note_of(source.health(is_exact=True)))
                for file, source in self._shelf.by_file().items()
            }
            new = [each for each, _ in states.values() if each and each not in self._fingerprints]
            await all_of(map(self._fingerprint, new))
            rows = (
                RosterRow(self._fingerprints[snapshot] if snapshot else "", note).encode(file)
                for file, (snapshot, note) in states.items()
            )
            await self._source.take(Version.of(list_document(sorted(rows), self.limits)))

    async def _fingerprint(self, snapshot: Snapshot) -> None:
        try:
            document = (await snapshot.view(Wanted(Kind.BYTES, as_file=True))).document
            self._fingerprints[snapshot] = fingerprint_of(document.digest, len(document.data))
        except RanksyncError:  # a list that no file can hold; whoever asks for it is told why
            self._fingerprints[snapshot] = ""
