"""Publishes a source into a folder, from which any static web host can serve it: once, or at each change."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from pathlib import Path

from ranksync import logs, progress
from ranksync.errors import GuardError, RanksyncError, UsageError, cause
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.server.daemon import check_hints
from ranksync.server.folder.update import Folder
from ranksync.store.base import Store
from ranksync.store.formats.doubts import describe_doubts
from ranksync.store.lists import Location, list_document
from ranksync.store.location import open_store
from ranksync.store.version import Version
from ranksync.wire.hints import Hints

_RETRY = 5.0  # seconds until a folder that could not be written is tried again, as for a follower's copy


async def publish(
    source: Location,
    directory: str | os.PathLike[str],
    *,
    guard: bool = False,
    watch: bool = False,
    interval: float | None = None,
    format: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quotes: bool | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> bool:
    """Bring the folder up to date with the source, and return whether that took a new index.

    With `watch` it goes on to publish each change, until it is cancelled.
    """
    if interval is not None and not watch:
        raise UsageError("--interval applies only with --watch")
    if interval is not None and not 0 < interval < 1 << 31:
        raise UsageError("--interval takes a number of seconds above 0")
    hints = Hints.of(header, delimiter, quotes)
    if isinstance(source, str | os.PathLike):
        store = open_store(
            source, format=format, column=column, encoding=encoding, hints=hints, limits=limits
        )
        folder = Folder(Path(directory), limits, is_guarded=guard, suffix=store.suffix)
        try:
            async with aclosing(store.watch()) as changes:
                version = await _first(changes, store, hints)
                if watch:
                    await _Watch(folder, store.label, version).run(changes, interval or 0)
        finally:
            await asyncio.to_thread(store.close)
    elif watch:
        raise UsageError("a list cannot be watched; call publish after each change")
    else:
        folder = Folder(Path(directory), limits, is_guarded=guard, suffix="")
        version = Version.of(list_document(source, limits))
    with progress.stage(f"publishing to {directory}"):
        return await asyncio.to_thread(folder.update, version)


async def _first(changes: AsyncIterator[Version | RanksyncError], store: Store, hints: Hints) -> Version:
    with progress.stage(f"loading {store.label}"):
        version = await anext(changes)  # which waits for a writer to finish
    if isinstance(version, RanksyncError):
        raise version
    check_hints(hints, [store])
    if version.doubts:
        logs.warning("ambiguous", reason=f"{store.label} is ambiguous: {describe_doubts(version.doubts)}")
    return version


class _Watch:
    """Publishes the newest state of the source. Those that pass while it writes or rests are skipped."""

    def __init__(self, folder: Folder, label: str, first: Version) -> None:
        self._folder, self._label = folder, label
        self._newest: Version | RanksyncError = first
        self._has_changed = asyncio.Event()

    async def run(self, changes: AsyncIterator[Version | RanksyncError], interval: float) -> None:
        """Until it is cancelled, or fails."""
        tasks = [asyncio.create_task(self._track(changes)), asyncio.create_task(self._keep_up(interval))]
        try:
            for ended in asyncio.as_completed(tasks):
                await ended
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    async def _track(self, changes: AsyncIterator[Version | RanksyncError]) -> None:
        async for self._newest in changes:
            self._has_changed.set()

    async def _keep_up(self, interval: float) -> None:
        await self._publish()  # a folder that cannot be written at the start is an error
        retry = None
        while True:
            await asyncio.sleep(interval)
            with suppress(TimeoutError):
                async with asyncio.timeout(retry):
                    await self._has_changed.wait()
            try:
                retry = None
                await self._publish()
            except RanksyncError as error:
                retry = _RETRY
                logs.warning("failed", cause=cause(error), reason=str(error), retry_in=interval + retry)

    async def _publish(self) -> None:
        self._has_changed.clear()
        folder, newest = self._folder, self._newest
        if isinstance(newest, RanksyncError):
            logs.warning("source-unreadable", reason=str(newest))
            # Where the source is kept is no business of a reader.
            reason = str(newest).removeprefix(f"{self._label}: ").removeprefix(f"cannot read {self._label}: ")
            await asyncio.to_thread(folder.mark_stale, reason.replace(self._label, "it"))
            return
        try:
            is_new = await asyncio.to_thread(folder.update, newest)
        except GuardError as error:
            logs.warning("guarded", source=self._label, reason=str(error))
            await asyncio.to_thread(folder.mark_stale, str(error))
        else:
            logs.info("published" if is_new else "up-to-date", source=self._label, items=len(newest.ranking))
