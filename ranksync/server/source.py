"""A named ranking as it changes: its current snapshot, its history, and the health of its source."""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from ranksync import logs
from ranksync.errors import RanksyncError, RefusedError, reason_for_clients
from ranksync.limits import Limits
from ranksync.metrics import Metrics
from ranksync.server.crowd import Crowd
from ranksync.server.history import History
from ranksync.server.snapshot import Snapshot
from ranksync.server.state import StateFolder
from ranksync.server.workers import Workers
from ranksync.store.base import Kind, extension_of
from ranksync.store.formats.conversion import describe
from ranksync.store.formats.doubts import describe_doubts
from ranksync.store.version import Version
from ranksync.store.view import file_format_of
from ranksync.wire.notices import FRESH, Listed, Stale, aged, short_reason
from ranksync.wire.roster import safe_file_name

_LONGEST_NAP = 60.0  # seconds between looks at the source's age, since the clock may be set meanwhile
_LOADING_NAP = 0.5  # the same before the first version, which may be old already


class Source:
    snapshot: Snapshot
    """Once it `is_loaded`."""

    def __init__(
        self, name: str, label: str, limits: Limits, workers: Workers, metrics: Metrics, max_age: float | None
    ) -> None:
        """One task at a time gives it versions. With no `label` they are not logged."""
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
        self._loaded_at, self._modified = time.monotonic(), 0.0
        self._upstream, self._file_name = FRESH, ""
        self.is_loaded = self._is_withdrawn = False
        self.on_change: Callable[[], None] = lambda: None

    @property
    def age(self) -> float:
        return time.monotonic() - self._loaded_at

    @property
    def has_been_read(self) -> bool:
        return self.is_loaded or self.stale != FRESH

    @property
    def file_name(self) -> str:
        """What a mirror calls it: as its feed says, or else by its own name and format."""
        if self._file_name or not self.is_loaded:
            return safe_file_name(self._file_name or self.name)
        extension = extension_of(Kind(file_format_of(self.snapshot.version).kind))
        return safe_file_name(self.name.removesuffix(extension) + extension)

    def available(self) -> "Source":
        """Itself; or a refusal, which a follower will try again."""
        if self._is_withdrawn:
            raise RefusedError(f"it no longer serves '{self.name}'", permanent=False)
        if not self.is_loaded:
            why = f"cannot be read: {self.stale.reason}" if self.stale.reason else "is being loaded"
            raise RefusedError(f"the source of '{self.name}' {why}", permanent=False)
        return self

    def health(self, is_exact: bool = False) -> Stale:
        unreadable = self.stale_bytes if is_exact else self.stale
        return next((each for each in (unreadable, self._upstream) if each != FRESH), self._aged)

    def listed(self) -> Listed:
        health = self.health()
        return Listed(
            self.name,
            self._items,
            int(self.age),
            health == FRESH or health.is_aged,
            self.followers,
            max(int(self._modified), 0),
            short_reason(health.reason),
            health.since,
        )

    def restore(self) -> None:
        """Fill the history from --state. It blocks."""
        if self.state is not None:
            self.state.restore(self.history)

    async def take(self, change: Version | RanksyncError, file_name: str = "") -> None:
        """Serve a new version, or go on with the last as stale. Exchanges under way keep their snapshot."""
        is_first = not self.has_been_read
        if isinstance(change, RanksyncError):
            self._complain(change)
            self.stale_bytes = self.stale._replace(since=self.stale_bytes.since or int(time.time()))
        else:
            await self._publish(change)
        self._file_name = file_name
        if is_first:
            self._add_gauges()
        self._announce()

    def withdraw(self) -> None:
        """Its followers are refused, and its metrics dropped."""
        self._is_withdrawn = True
        self._metrics.forget(self.name)
        self._announce()

    @property
    def _items(self) -> int:
        return len(self.snapshot.ranking) if self.is_loaded else 0

    def _announce(self) -> None:
        self.crowd.announce()
        self.on_change()

    def _add_gauges(self) -> None:
        for name, text, read in (
            ("items", "Items in the ranking", lambda: self._items),
            ("followers", "Connected followers", lambda: self.followers),
            ("source_age_seconds", "Time since the served version was loaded", lambda: self.age),
            ("source_readable", "0 while the source cannot be read", lambda: self.stale == FRESH),
            ("stale", "1 while the source is unreadable or too old", lambda: self.health() != FRESH),
            ("history_bytes", "Memory held by past versions", lambda: self.history.size),
        ):
            self._metrics.gauge(name, text, read, ranking=self.name)

    async def _publish(self, version: Version) -> None:
        old = self.snapshot if self.is_loaded else None
        identity = await self._workers.run(len(version.ranking), lambda: version.identity)
        if old is None or identity != old.version.identity:
            if old is not None and self.history.budget:
                self.history.add(await old.for_history())
            self._install(version, old)
        self._upstream = version.upstream or FRESH
        if version.upstream is not None and version.modified is not None:
            self.changed_at = self._modified = version.modified
        self._judge_age()
        if version.obstacle and not self.snapshot.readable.obstacle:
            self._complain(type(version.obstacle)(f"{self.label}: {version.obstacle}"))
        elif self.stale != FRESH:
            self.stale = FRESH
            logs.info("source-readable", ranking=self.name)
        self.stale_bytes = FRESH

    async def keep_judging_age(self, max_age: float) -> None:
        """Run until cancelled. A change only puts the deadline off, so none need wake this."""
        while True:
            left = self.changed_at + max_age - time.time() if self.is_loaded else _LOADING_NAP
            await asyncio.sleep(min(left if self._aged == FRESH else max_age, _LONGEST_NAP))
            if self._judge_age():
                self._announce()

    def _judge_age(self) -> bool:
        """Returns whether the verdict has changed."""
        before, self._aged = self._aged, FRESH
        if self._max_age is not None and self.is_loaded and time.time() - self.changed_at > self._max_age:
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
        reason = reason_for_clients(error, self.label)
        if reason != self.stale.reason:
            self.stale = Stale(reason, self.stale.since or int(time.time()))
            serving = "last good version" if self.is_loaded else "nothing"
            logs.warning("source-unreadable", ranking=self.name, reason=str(error), serving=serving)

    def _install(self, version: Version, previous: Snapshot | None) -> None:
        state = self.state if self.history.budget else None
        on_view = state.keep if state else lambda _: None
        self.snapshot = Snapshot(version, self._limits, self._workers, previous, on_view)
        if state is not None:  # a client may hold the records, or the bytes, from elsewhere
            records = [] if version.obstacle else [version.ranking]
            state.begin_version([*records, version.document] if version.format else records)
        self._loaded_at, self.is_loaded = time.monotonic(), True
        now = time.time()
        self._modified = version.modified or (now if previous else 0)
        self.changed_at = now if previous or version.modified is None else min(max(version.modified, 0), now)
        if self.label:
            self._log_version(version)

    def _log_version(self, version: Version) -> None:
        if self.snapshot.readable.obstacle:
            reason = f"{self.label}: {version.obstacle}; only clients with --exact are served"
            logs.warning("exact-only", ranking=self.name, reason=reason)
        layout = "bytes, for exact copies only" if version.obstacle else describe(version.ranking)
        logs.info("loaded", ranking=self.name, source=self.label, items=len(version.ranking), layout=layout)
        if version.doubts:
            logs.info("ambiguous", ranking=self.name, reason=describe_doubts(version.doubts))
