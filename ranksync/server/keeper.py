"""Puts sources into service, keeps each current from its feed, and takes them out again."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine, Mapping
from contextlib import AsyncExitStack, aclosing, asynccontextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ranksync import logs, progress
from ranksync.errors import RanksyncError, UsageError
from ranksync.server.feeds.group import FeedGroup, member_names
from ranksync.server.feeds.opening import FeedOptions, is_value, open_feed, open_value
from ranksync.server.service import Service
from ranksync.server.source import Source
from ranksync.server.state import StateFolder
from ranksync.store.base import Feed
from ranksync.store.version import Version
from ranksync.tasks import all_of, alongside, end, to_the_end
from ranksync.values import Origin
from ranksync.wire.hello import check_name


@dataclass
class _Kept:
    """What was added under one name."""

    stack: AsyncExitStack = field(default_factory=AsyncExitStack)
    tracking: asyncio.Task[None] | None = None
    updatable: tuple[Source, Feed] | None = None
    lock: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def aclose(self) -> None:
        if self.tracking is not None:
            await end(self.tracking)
        await self.stack.aclose()


class Keeper:
    def __init__(
        self,
        service: Service,
        options: FeedOptions,
        state: Path | None,
        max_age: float | None,
        *,
        is_stdio: bool,
    ) -> None:
        self._service, self._options, self._state = service, options, state
        self._max_age, self._is_stdio = max_age, is_stdio
        self._kept: dict[str, _Kept] = {}
        self._watches: set[asyncio.Timeout] = set()
        self.has_groups = False
        self.fault: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        """Done if a task has failed in a way that no source can cause."""

    async def add_all(self, sources: Mapping[str, Origin]) -> None:
        """Each is loaded by the time that it returns. A group's members take the names that are left."""
        opened = {}
        for name, origin in sources.items():
            if not name or name in self._kept or name in self._service.shelf.sources:
                raise UsageError(
                    f"there is a ranking named '{name}' already" if name else "a ranking needs a name"
                )
            opened[name] = await open_feed(name, origin, self._options)
        for name, feed in sorted(opened.items(), key=lambda each: isinstance(each[1], FeedGroup)):
            if self._kept.setdefault(name, kept := _Kept()) is not kept:
                raise UsageError(f"there is a ranking named '{name}' already")
            try:
                async with kept.lock:
                    await self._load(kept, name, feed, is_value(sources[name]))
            except BaseException:
                self._kept.pop(name, None)
                await kept.aclose()
                raise

    async def update(self, name: str, origin: Origin) -> None:
        if (kept := self._kept.get(name)) is None or kept.updatable is None:
            raise UsageError(
                f"no ranking named '{name}' was given as a list, Scores, a Document or a Command"
            )
        feed = open_value(name, origin, self._options)
        async with kept.lock:
            if kept.tracking is None:
                raise UsageError(f"the ranking '{name}' has been removed")
            source, before = kept.updatable
            await end(kept.tracking)  # first, so that two commands never overlap
            try:
                kept.tracking = await self._begin(partial(self._track, source, feed))
                kept.updatable = source, feed
            except BaseException:
                kept.tracking = self._spawn(self._track(source, before, None))
                raise

    async def remove(self, name: str) -> None:
        if (kept := self._kept.pop(name, None)) is None:
            raise UsageError(f"nothing was added under the name '{name}'")
        async with kept.lock:
            await kept.aclose()
            kept.tracking = None
        logs.info("removed", ranking=name)

    def reload(self) -> None:
        """End every watch. A new one knows nothing of its source, and so reads it afresh."""
        while self._watches:
            self._watches.pop().reschedule(0)

    async def aclose(self) -> None:
        await all_of(self._kept.popitem()[1].aclose() for _ in range(len(self._kept)))

    async def _load(self, kept: _Kept, name: str, feed: Feed | FeedGroup, is_updatable: bool) -> None:
        with progress.stage(f"loading {feed.label}"):
            if isinstance(feed, FeedGroup):
                self.has_groups = True
                kept.tracking = await self._begin(partial(self._track_group, feed))
                return
            check_name(name)
            aliases = feed.names if name in feed.names else ()
            source = await kept.stack.enter_async_context(self._in_service(name, feed.label, aliases))
            kept.tracking = await self._begin(partial(self._track, source, feed))
            kept.updatable = (source, feed) if is_updatable else None
            if source.state is not None:
                await source.state.flush()
            # Over standard streams the only client is there already, so nothing can be done ahead of it.
            if not self._is_stdio and not source.snapshot.version.obstacle:
                await source.snapshot.prepare()

    @asynccontextmanager
    async def _in_service(self, name: str, label: str, aliases: tuple[str, ...]) -> AsyncIterator[Source]:
        service = self._service
        source = Source(name, label, service.limits, service.workers, service.metrics, self._max_age)
        async with AsyncExitStack() as stack:
            service.shelf.put(source, aliases)
            stack.callback(service.shelf.take_off, source, aliases)
            if self._state is not None:
                # Over ssh each client has a server of its own, and none may keep another from starting.
                source.state = StateFolder(self._state, name, service.limits.history_bytes, self._is_stdio)
                stack.callback(source.state.close)
                stack.push_async_callback(source.state.flush)
                await to_the_end(source.restore)
                stack.push_async_callback(end, self._spawn(source.state.keep_writing()))
            if self._max_age is not None:
                stack.push_async_callback(end, self._spawn(source.keep_judging_age(self._max_age)))
            yield source

    async def _begin(self, track: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> asyncio.Task[None]:
        """Start `track`, and wait until it has set the event that it is given; or raise what it raised."""
        task = asyncio.create_task(track(ready := asyncio.Event()))
        try:
            async with alongside(ready.wait()) as waiting:
                await asyncio.wait([task, waiting], return_when=asyncio.FIRST_COMPLETED)
            if not ready.is_set():
                task.result()
        except BaseException:
            await end(task)
            raise
        task.add_done_callback(self._note_end)
        return task

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        (task := asyncio.create_task(work)).add_done_callback(self._note_end)
        return task

    def _note_end(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) and not self.fault.done():
            self.fault.set_result(error)

    async def _track(
        self, source: Source, feed: Feed, ready: asyncio.Event | None, is_member: bool = False
    ) -> None:
        """A failure to read it is raised only at first, and not for a member of a group."""
        try:
            async with aclosing(feed.watch()) as changes:
                if ready is not None:
                    first = await anext(changes)
                    if isinstance(first, RanksyncError) and not is_member:
                        raise first
                    source.label = feed.label  # another, after an update
                    await source.take(first, feed.file_name)
                    del first  # or it would stay in memory for good
                    ready.set()
                is_reloaded = await self._follow(source, feed, changes)
            while is_reloaded:
                async with aclosing(feed.watch()) as changes:
                    is_reloaded = await self._follow(source, feed, changes)
        finally:
            await to_the_end(feed.close)

    async def _follow(
        self, source: Source, feed: Feed, changes: AsyncGenerator[Version | RanksyncError, None]
    ) -> bool:
        """Returns whether it was a reload that ended the watch."""
        try:
            async with asyncio.timeout(None) as watch:
                self._watches.add(watch)
                async for change in changes:
                    await source.take(change, feed.file_name)
        except TimeoutError:
            return True
        finally:
            self._watches.discard(watch)
        return False

    async def _track_group(self, group: FeedGroup, ready: asyncio.Event) -> None:
        members: dict[Feed, asyncio.Task[None] | None] = {}  # None for one that has no name
        try:
            async with aclosing(group.watch()) as listings:
                async for listing in listings:
                    if isinstance(listing, RanksyncError):
                        if not ready.is_set():
                            raise listing
                        continue  # each member finds out for itself that it cannot be read
                    await all_of(_dismiss(feed, members.pop(feed)) for feed in members.keys() - set(listing))
                    await self._take_in([feed for feed in listing if feed not in members], members, ready)
                    ready.set()
            await asyncio.Future()  # a group that has said all keeps its members until it is cancelled
        finally:
            await all_of(end(task) for task in members.values() if task)

    async def _take_in(
        self, feeds: list[Feed], members: dict[Feed, asyncio.Task[None] | None], group_ready: asyncio.Event
    ) -> None:
        """At the start it waits for each to be read. Later, a slow one is not to hold up the next."""
        firsts = []
        for feed, name in member_names(feeds, self._service.shelf.is_free).items():
            members[feed] = None
            if name is not None:
                firsts.append(first := asyncio.get_running_loop().create_future())
                members[feed] = task = self._spawn(self._keep_member(name, feed, first))
                task.set_name(name)
        await asyncio.sleep(0)  # in which each takes its name
        for first in () if group_ready.is_set() else firsts:
            if error := await first:
                raise error

    async def _keep_member(self, name: str, feed: Feed, first: asyncio.Future[RanksyncError | None]) -> None:
        try:
            async with self._in_service(name, feed.label, feed.names[-1:]) as source:
                tracking = await self._begin(partial(self._track, source, feed, is_member=True))
                try:
                    first.set_result(None)
                    await asyncio.Future()
                finally:
                    await end(tracking)
        except RanksyncError as error:  # its --state cannot be kept
            logs.warning("source-unreadable", ranking=name, reason=str(error))
            first.set_result(error)


async def _dismiss(feed: Feed, member: asyncio.Task[None] | None) -> None:
    if member is not None:
        await end(member)
        logs.info("removed", ranking=member.get_name(), source=feed.label)
