"""Threads for work that must stay off the event loop."""

import asyncio
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from math import inf
from typing import Any, TypeVar

T = TypeVar("T")

_LARGE = 100_000  # items; below this a step takes a fraction of a second
_SMALL_THREADS = 4
_LARGE_THREADS = 2  # more would only take turns at the interpreter lock, each with its own memory
_SLOTS = 4  # exchanges in a pool that may always search at once
_ITEMS_IN_SLOTS = 16_000_000  # more may, up to this many items in all: about 1 GB of working memory


class _Pool:
    def __init__(self, threads: int) -> None:
        self.threads = ThreadPoolExecutor(threads, "ranksync")
        self.newcomers = asyncio.Semaphore(threads)
        self.slotted: list[Slot] = []
        self.queue = asyncio.Lock()  # held by the first in line for a slot
        self.vacancy = asyncio.Event()


class Slot:
    """The right to keep the working memory of one search."""

    def __init__(self, pool: _Pool, items: int) -> None:
        self._pool, self.items = pool, items
        self.lapses_at = inf
        self._on_release: Callable[[], None] | None = None

    def park(self, seconds: float, on_release: Callable[[], None]) -> None:
        """The search waits for its client. After that long, one that is in line may take the slot."""
        self.lapses_at, self._on_release = asyncio.get_running_loop().time() + seconds, on_release
        self._pool.vacancy.set()

    def resume(self) -> None:
        self.lapses_at, self._on_release = inf, None

    def release(self) -> None:
        self._pool.slotted.remove(self)
        self._pool.vacancy.set()
        if self._on_release is not None:
            self._on_release()
        self.resume()


class Workers:
    """Two pools, so that work on a small ranking never queues behind work on a large one."""

    def __init__(self) -> None:
        self._small, self._large = _Pool(_SMALL_THREADS), _Pool(_LARGE_THREADS)
        self._tasks: set[asyncio.Task[None]] = set()

    def run(self, items: int, work: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.wrap_future(self._pool(items).threads.submit(work))

    async def run_first_step(self, items: int, step: Callable[[], T]) -> T:
        """Only a few first steps may queue at once, so exchanges under way go ahead of a crowd of new ones.

        Otherwise the whole crowd would hold its working memory together, and all of it would finish last.
        """
        async with self._pool(items).newcomers:
            return await self.run(items, step)

    async def slot(self, items: int) -> Slot:
        """Wait for a free slot. They go in order of arrival."""
        pool, clock = self._pool(items), asyncio.get_running_loop().time
        async with pool.queue:
            while (
                len(pool.slotted) >= _SLOTS
                and sum(each.items for each in pool.slotted) + items > _ITEMS_IN_SLOTS
            ):
                first = min(pool.slotted, key=lambda each: each.lapses_at)
                if first.lapses_at <= clock():
                    first.release()
                    continue
                pool.vacancy.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(None if first.lapses_at == inf else first.lapses_at):
                        await pool.vacancy.wait()
            pool.slotted.append(slot := Slot(pool, items))
        return slot

    def start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """A task that belongs to no one client, and ends with the server at the latest."""
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)
        return task

    def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        for pool in (self._small, self._large):
            pool.threads.shutdown(wait=False, cancel_futures=True)

    def _pool(self, items: int) -> _Pool:
        return self._large if items >= _LARGE else self._small
