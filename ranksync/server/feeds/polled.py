"""A source that has to be asked again and again: a URL or a command.

Nobody looks at what it gives before it is served. So a version that the guard would keep from a copy is kept
from the clients too, and the last good one stays in service.
"""

import asyncio
import math
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator
from dataclasses import replace
from typing import NamedTuple

from xxhash import xxh3_128_digest

from ranksync.errors import GuardError, RanksyncError, reworded
from ranksync.server.feeds.content import ContentReader
from ranksync.store import guard
from ranksync.store.location import Reading
from ranksync.store.version import Version
from ranksync.tasks import in_own_thread

_FIRST_RETRY = 60.0  # seconds, doubling up to the interval: one failure need not cost a daily list its day


class Content(NamedTuple):
    name: str
    """As of a file."""
    stored: bytes
    modified: float | None = None


class PolledFeed(ABC):
    label: str
    names: tuple[str, ...]

    def __init__(self, label: str, reading: Reading, interval: float, *, is_guarded: bool) -> None:
        self.label, self.file_name, self.suffix = label, "", ""
        self._reader, self._interval, self._is_guarded = ContentReader(label, reading), interval, is_guarded
        self._good: Version | None = None
        self._last: tuple[bytes, Version | RanksyncError] | None = None
        """The checksum of the last content, and what came of it."""
        self._not_before = -math.inf
        """On the loop's clock: when the source may be asked again, even by a reload."""

    @abstractmethod
    async def fetch(self) -> Content | None:
        """None if it is known to be what it was the last time."""

    def close(self) -> None:  # noqa: B027 (nothing is open between two fetches)
        pass

    async def watch(self) -> AsyncGenerator[Version | RanksyncError, None]:
        clock, failures = asyncio.get_running_loop().time, 0
        told: Version | RanksyncError | None = None
        while True:
            await asyncio.sleep(max(self._not_before - clock(), 0))
            try:
                outcome, failures = await self._outcome(await self.fetch()), 0
            except RanksyncError as error:
                outcome, failures = error.with_traceback(None), failures + 1
            if outcome is not told:
                yield (told := outcome)
            await asyncio.sleep(
                min(self._interval, _FIRST_RETRY * 2.0 ** min(failures - 1, 30) if failures else math.inf)
            )

    async def _outcome(self, content: Content | None) -> Version | RanksyncError:
        if content is not None:
            self._last = await in_own_thread(lambda: self._judge(content))
        assert self._last is not None
        return self._last[1]

    def _judge(self, content: Content) -> tuple[bytes, Version | RanksyncError]:
        checksum, reader = xxh3_128_digest(content.stored), self._reader
        if self._last is not None and checksum == self._last[0]:
            return self._last
        try:
            version = replace(reader.version(content.name, content.stored), modified=content.modified)
            assert version.format is not None
            if self._is_guarded:
                old = self._good.ranking if self._good else None
                guard.check_source(old, version.ranking, version.format.kind, reader.suffix, guard.SERVED)
        except GuardError as error:
            return checksum, reworded(error, f"{self.label}: {error}")
        except RanksyncError as error:
            return checksum, error.with_traceback(None)
        reader.confirm(version)
        self._good, self.suffix, self.file_name = version, reader.suffix, reader.file_name
        return checksum, version
