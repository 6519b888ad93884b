"""A named ranking as it changes: its current snapshot, its history, and the health of its source."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Any

from ranksync import logs
from ranksync.errors import RanksyncError
from ranksync.limits import Limits
from ranksync.metrics import Metrics
from ranksync.server.crowd import Crowd
from ranksync.server.history import History
from ranksync.server.snapshot import Snapshot
from ranksync.server.state import StateFolder
from ranksync.server.workers import Workers
from ranksync.store.formats.conversion import describe
from ranksync.store.formats.doubts import describe_doubts
from ranksync.store.version import Version
from ranksync.wire.notices import FRESH, Listed, Stale, aged, short_reason

_LONGEST_NAP = 60.0  # seconds between looks at the source's age, since the clock may be set meanwhile


class Source:
    snapshot: Snapshot

    def __init__(
        self, name: str, label: str, limits: Limits, workers: Workers, metrics: Metrics, max_age: float | None
    ) -> None:
        self.name, self.label = name, label
        self.history = History(limits.history_bytes)
        self.state: StateFolder | None = None
        self.followers = 0
        self.crowd = Crowd[Any](workers)
        """The idle followers, who are woken when the snapshot or the source's health changes."""
        self.stale = self.stale_bytes = FRESH
        """Why clients are behind the source: cleaned copies, and exact ones, which need only its bytes."""
        self._limits, self._workers, self._metrics = limits, workers, metrics
        self.changed_at = 0.0
        """When the content last changed, in Unix time. A change that is seen counts from then, whatever
        the file's mtime says."""
        self._max_age, self._aged = max_age, FRESH
        self._loaded_at = self._modified = 0.0
        self._publishing = asyncio.Lock()

    @property
    def age(self) -> float:
        return time.monotonic() - self._loaded_at

    def health(self, is_exact: bool = False) -> Stale:
        unreadable = self.stale_bytes if is_exact else self.stale
        return self._aged if unreadable == FRESH else unreadable

    def listed(self) -> Listed:
        return Listed(
            self.name,
            len(self.snapshot.ranking),
            int(self.age),
            self.stale == FRESH,
            self.followers,
            max(int(self._modified), 0),
            short_reason(self.health().reason),
            self.health().since,
        )

    async def load(self, version: Version, prepare: bool = True) -> None:
        """Take the first version, and make it ready for the first client unless that is here already."""
        if self.state is not None:
            await asyncio.to_thread(self.state.restore, self.history)
        await self._workers.run(len(version.ranking), lambda: version.identity)
        self._install(version, None)
        if self.state is not None:
            await self.state.flush()
        if prepare and not version.obstacle:
            await self.snapshot.prepare()
        for name, text, read in (
            ("items", "Items in the ranking", lambda: len(self.snapshot.ranking)),
            ("followers", "Connected followers", lambda: self.followers),
            ("source_age_seconds", "Time since the served version was loaded", lambda: self.age),
            ("source_readable", "0 while the source cannot be read", lambda: self.stale == FRESH),
            ("stale", "1 while the source is unreadable or too old", lambda: self.health() != FRESH),
            ("history_bytes", "Memory held by past versions", lambda: self.history.size),
        ):
            self._metrics.gauge(name, text, read, ranking=self.name)

    async def publish(self, version: Version) -> None:
        """Serve a new version. Exchanges under way keep the snapshot that they began with."""
        async with self._publishing:
            old = self.snapshot
            identity = await self._workers.run(len(version.ranking), lambda: version.identity)
            if identity != old.version.identity:
                if self.history.budget:
                    self.history.add(await old.for_history())
                self._install(version, old)
            if version.obstacle and not self.snapshot.readable.obstacle:
                self._complain(type(version.obstacle)(f"{self.label}: {version.obstacle}"))
            elif self.stale != FRESH:
                self.stale = FRESH
                logs.info("source-readable", ranking=self.name)
            self.stale_bytes = FRESH
            self.crowd.announce()

    async def track(self, changes: AsyncIterator[Version | RanksyncError]) -> None:
        async for change in changes:
            if isinstance(change, RanksyncError):
                self._complain(change)
                since = self.stale_bytes.since or int(time.time())
                self.stale_bytes = self.stale._replace(since=since)
                self.crowd.announce()
            else:
                await self.publish(change)

    async def keep_judging_age(self, max_age: float) -> None:
        """Run until cancelled. A change only puts the deadline off, so none need wake this."""
        while True:
            left = self.changed_at + max_age - time.time()
            await asyncio.sleep(min(left if self._aged == FRESH else max_age, _LONGEST_NAP))
            if self._judge_age():
                self.crowd.announce()

    def _judge_age(self) -> bool:
        """Returns whether the verdict has changed."""
        before, self._aged = self._aged, FRESH
        if self._max_age is not None and time.time() - self.changed_at > self._max_age:
            self._aged = aged(self.changed_at, self._max_age)
        if self._aged == before:
            return False
        if self._aged == FRESH:
            logs.info("fresh", ranking=self.name)
        else:
            logs.warning("stale", ranking=self.name, reason=f"{self.label}: {self._aged.reason}")
        return True

    def _complain(self, error: RanksyncError) -> None:
        self._metrics.failure(error)
        # Where the source is kept is no business of a client.
        reason = str(error).removeprefix(f"{self.label}: ").removeprefix(f"cannot read {self.label}: ")
        reason = reason.replace(f" {self.label}:", " it:")
        if reason != self.stale.reason:
            self.stale = Stale(reason, self.stale.since or int(time.time()))
            logs.warning(
                "source-unreadable", ranking=self.name, reason=str(error), serving="last good version"
            )

    def _install(self, version: Version, previous: Snapshot | None) -> None:
        state = self.state if self.history.budget else None
        on_view = state.keep if state else lambda _: None
        self.snapshot = Snapshot(version, self._limits, self._workers, previous, on_view)
        if state is not None:  # a client may hold the records, or the bytes, from elsewhere
            records = [] if version.obstacle else [version.ranking]
            state.begin_version([*records, version.document] if version.format else records)
        self._loaded_at = time.monotonic()
        now = time.time()
        self._modified = version.modified or (now if previous else 0)
        self.changed_at = now if previous or version.modified is None else min(max(version.modified, 0), now)
        if self.snapshot.readable.obstacle:
            reason = f"{self.label}: {version.obstacle}; only clients with --exact are served"
            logs.warning("exact-only", ranking=self.name, reason=reason)
        layout = "bytes, for exact copies only" if version.obstacle else describe(version.ranking)
        logs.info("loaded", ranking=self.name, source=self.label, items=len(version.ranking), layout=layout)
        if version.doubts:
            logs.info("ambiguous", ranking=self.name, reason=describe_doubts(version.doubts))
        self._judge_age()
