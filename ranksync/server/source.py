"""A named ranking as it changes: its current snapshot, its history, and the health of its source."""

import asyncio
import time
from collections.abc import AsyncIterator

from ranksync import logs
from ranksync.errors import RanksyncError
from ranksync.limits import Limits
from ranksync.metrics import Metrics
from ranksync.server.history import History
from ranksync.server.snapshot import Snapshot
from ranksync.server.workers import Workers
from ranksync.store import Version, describe
from ranksync.wire.notices import Listed


class Source:
    snapshot: Snapshot

    def __init__(self, name: str, label: str, limits: Limits, workers: Workers, metrics: Metrics) -> None:
        self.name, self.label = name, label
        self.history = History(limits.history_bytes)
        self.followers = 0
        self._limits, self._workers, self._metrics = limits, workers, metrics
        self._problem: str | None = None
        self._loaded_at = 0.0
        self._publishing = asyncio.Lock()

    @property
    def age(self) -> float:
        return time.monotonic() - self._loaded_at

    def listed(self) -> Listed:
        return Listed(
            self.name, len(self.snapshot.ranking), int(self.age), self._problem is None, self.followers
        )

    async def load(self, version: Version) -> None:
        """Take the first version, and make it ready for the first client."""
        await self._workers.run(len(version.ranking), lambda: version.identity)
        self._install(version, None)
        if not version.obstacle:
            await self.snapshot.prepare()
        for name, text, read in (
            ("items", "Items in the ranking", lambda: len(self.snapshot.ranking)),
            ("followers", "Connected followers", lambda: self.followers),
            ("source_age_seconds", "Time since the served version was loaded", lambda: self.age),
            ("source_readable", "0 while the source cannot be read", lambda: self._problem is None),
            ("history_bytes", "Memory held by past versions", lambda: self.history.size),
        ):
            self._metrics.gauge(name, text, read, ranking=self.name)

    async def publish(self, version: Version) -> None:
        """Serve a new version. Exchanges under way keep the snapshot that they began with."""
        async with self._publishing:
            old = self.snapshot
            if (
                await self._workers.run(len(version.ranking), lambda: version.identity)
                == old.version.identity
            ):
                return
            if budget := self.history.budget:
                self.history.add(await old.packed(), await old.spare(budget))
            self._install(version, old)
            old.superseded.set_result(None)

    async def track(self, changes: AsyncIterator[Version | RanksyncError]) -> None:
        async for change in changes:
            if isinstance(change, RanksyncError):
                self._complain(change)
                continue
            if change.obstacle and not self.snapshot.readable.obstacle:
                self._complain(type(change.obstacle)(f"{self.label}: {change.obstacle}"))
            elif self._problem is not None:
                self._problem = None
                logs.info("source-readable", ranking=self.name)
            await self.publish(change)

    def _complain(self, error: RanksyncError) -> None:
        self._metrics.failure(error)
        if self._problem != str(error):
            self._problem = str(error)
            logs.warning(
                "source-unreadable", ranking=self.name, reason=self._problem, serving="last good version"
            )

    def _install(self, version: Version, previous: Snapshot | None) -> None:
        self.snapshot, self._loaded_at = (
            Snapshot(version, self._limits, self._workers, previous),
            time.monotonic(),
        )
        if self.snapshot.readable.obstacle:
            reason = f"{self.label}: {version.obstacle}; only clients with --exact are served"
            logs.warning("exact-only", ranking=self.name, reason=reason)
        layout = "bytes, for exact copies only" if version.obstacle else describe(version.ranking)
        logs.info("loaded", ranking=self.name, source=self.label, items=len(version.ranking), layout=layout)
