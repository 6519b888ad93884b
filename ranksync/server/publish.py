"""Publishes a source into a folder, from which any static web host can serve it: once, or at each change."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import aclosing, suppress
from dataclasses import dataclass
from pathlib import Path

from ranksync import logs, progress
from ranksync.errors import GuardError, RanksyncError, UsageError, cause, first_of, reason_for_clients
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.server.feeds.fixed import FixedFeed, standard_input_feed
from ranksync.server.feeds.group import FeedGroup, member_names
from ranksync.server.feeds.opening import FeedOptions, check_hints, is_polled, open_feed
from ranksync.server.folder.update import Folder
from ranksync.server.listener import raise_file_limit
from ranksync.store.base import Feed
from ranksync.store.formats.doubts import describe_doubts
from ranksync.store.guard import FOLDER, FOLDER_OF_FETCHED, Guarded
from ranksync.store.location import Reading
from ranksync.store.version import Version
from ranksync.tasks import all_of, alongside, end, to_the_end
from ranksync.values import Origin
from ranksync.wire.hints import NO_HINTS, Hints
from ranksync.wire.roster import safe_file_name

_STANDARD_INPUT = "-"  # only the string: a Path of this name is a file
_RETRY = 5.0  # seconds until a folder that could not be written is tried again, as for a follower's copy


async def publish(
    source: Origin,
    directory: str | os.PathLike[str],
    *,
    guard: bool = False,
    allow_shrink: bool = False,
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

    A source of many rankings gives a folder for each. With `watch` it goes on to publish each change, until
    it is cancelled.
    """
    if interval is not None and not watch:
        raise UsageError("--interval applies only with --watch")
    reading = Reading(format, column, encoding, Hints.of(header, delimiter, quotes), limits)
    options = FeedOptions(reading=reading, interval=interval)
    is_piped = isinstance(source, str) and source == _STANDARD_INPUT
    feed = standard_input_feed(reading) if is_piped else await open_feed("", source, options)
    if watch and isinstance(feed, FixedFeed):
        what = "standard input" if is_piped else "a list, Scores or a Document"
        raise UsageError(f"{what} cannot be watched; call publish after each change")
    guarded = FOLDER if guard else FOLDER_OF_FETCHED if is_polled(source) and not allow_shrink else None
    # A source that is polled does its own resting.
    publisher = _Publisher(Path(directory), limits, guarded, watch, 0 if is_polled(source) else interval or 0)
    if isinstance(feed, FeedGroup):
        return await publisher.publish_group(feed)
    return await publisher.publish(feed, "", reading.hints)


@dataclass(frozen=True)
class _Publisher:
    directory: Path
    limits: Limits
    guarded: Guarded | None
    watches: bool
    rest: float

    async def publish(self, feed: Feed, name: str, hints: Hints = NO_HINTS) -> bool:
        """`name` is that of a group's member, whose watch outlasts a failure even at the start."""
        folder = self._folder(name)
        try:
            async with aclosing(feed.watch()) as changes:
                with progress.stage(f"loading {feed.label}"):
                    first = await anext(changes)  # which waits for a writer to finish
                if isinstance(first, Version):
                    check_hints(hints, [first])
                    _warn_of_doubts(feed, first)
                elif not (name and self.watches):
                    raise first
                if self.watches:
                    await _Watch(folder, feed, first, self.rest).run(changes, is_patient=bool(name))
        finally:
            await to_the_end(feed.close)
        assert isinstance(first, Version)
        with progress.stage(f"publishing to {self.directory / name}"):
            return await asyncio.to_thread(folder.update, first, feed.suffix)

    async def publish_group(self, group: FeedGroup) -> bool:
        raise_file_limit()
        async with aclosing(group.watch()) as listings:
            if isinstance(feeds := await anext(listings), RanksyncError):
                raise feeds
            if self.watches:
                await self._watch_group(feeds, listings)
        errors, is_new = {}, False
        for feed, name in member_names(feeds, lambda name: True).items():
            try:
                is_new |= name is not None and await self.publish(feed, name)
            except RanksyncError as error:
                errors[str(name)] = error
                logs.warning("failed", cause=cause(error), reason=f"{name}: {error}")
        if errors:
            raise first_of(errors, len(feeds))
        return is_new

    async def _watch_group(
        self, feeds: list[Feed], listings: AsyncIterator[list[Feed] | RanksyncError]
    ) -> None:
        """Until it is cancelled. The folder of a member that goes is left, and marked as stale."""
        members: dict[Feed, tuple[str, asyncio.Task[bool]] | None] = {}
        try:
            while True:
                for feed in members.keys() - set(feeds):
                    if member := members.pop(feed):
                        await end(member[1])
                        logs.info("removed", source=feed.label)
                        with suppress(RanksyncError):
                            await asyncio.to_thread(self._folder(member[0]).mark_stale, "it has been removed")
                taken = {member[0] for member in members.values() if member}
                new = [feed for feed in feeds if feed not in members]
                for feed, name in member_names(new, lambda name, taken=taken: name not in taken).items():  # type: ignore[misc]
                    members[feed] = (
                        None if name is None else (name, asyncio.create_task(self.publish(feed, name)))
                    )
                if (listing := await anext(listings, None)) is None:
                    await all_of(member[1] for member in members.values() if member)
                feeds = listing if isinstance(listing, list) else feeds
        finally:
            await all_of(end(member[1]) for member in members.values() if member)

    def _folder(self, name: str) -> Folder:
        return Folder(self.directory / (name and safe_file_name(name)), self.limits, self.guarded)


def _warn_of_doubts(feed: Feed, version: Version) -> None:
    if version.doubts:
        logs.warning("ambiguous", reason=f"{feed.label} is ambiguous: {describe_doubts(version.doubts)}")


class _Watch:
    """Publishes the newest state of the source. Those that pass while it writes or rests are skipped."""

    def __init__(self, folder: Folder, feed: Feed, first: Version | RanksyncError, rest: float) -> None:
        self._folder, self._feed, self._newest, self._rest = folder, feed, first, rest
        self._has_changed = asyncio.Event()

    async def run(self, changes: AsyncIterator[Version | RanksyncError], *, is_patient: bool) -> None:
        """Until it is cancelled, or fails. Unless it `is_patient`, the first write must succeed."""
        async with (
            alongside(self._track(changes)) as tracking,
            alongside(self._keep_up(is_patient)) as writing,
        ):
            for ended in (await asyncio.wait([tracking, writing], return_when=asyncio.FIRST_COMPLETED))[0]:
                ended.result()

    async def _track(self, changes: AsyncIterator[Version | RanksyncError]) -> None:
        async for self._newest in changes:
            self._has_changed.set()

    async def _keep_up(self, is_patient: bool) -> None:
        while True:
            try:
                retry = None
                await self._publish()
            except RanksyncError as error:
                if not is_patient:
                    raise
                retry = _RETRY
                logs.warning("failed", cause=cause(error), reason=str(error), retry_in=self._rest + retry)
            is_patient = True
            await asyncio.sleep(self._rest)
            with suppress(TimeoutError):
                async with asyncio.timeout(retry):
                    await self._has_changed.wait()

    async def _publish(self) -> None:
        self._has_changed.clear()
        folder, label, newest = self._folder, self._feed.label, self._newest
        if isinstance(newest, RanksyncError):
            logs.warning("source-unreadable", reason=str(newest))
            await asyncio.to_thread(folder.mark_stale, reason_for_clients(newest, label).replace(label, "it"))
            return
        try:
            is_new = await asyncio.to_thread(folder.update, newest, self._feed.suffix)
        except GuardError as error:
            logs.warning("guarded", source=label, reason=str(error))
            await asyncio.to_thread(folder.mark_stale, reason_for_clients(error, label))
        else:
            logs.info("published" if is_new else "up-to-date", source=label, items=len(newest.ranking))
