"""Threads for work that must stay off the event loop."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import TypeVar

from ranksync.wire.frames import Frame
from ranksync.wire.transport.driver import Runner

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
        self.slotted: list[int] = []
        self.queue = asyncio.Lock()  # held by the first in line for a slot
        self.vacancy = asyncio.Event()


class Workers:
    """Two pools, so that work on a small ranking never queues behind work on a large one."""

    def __init__(self) -> None:
        self._small, self._large = _Pool(_SMALL_THREADS), _Pool(_LARGE_THREADS)

    def run(self, items: int, work: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.wrap_future(self._pool(items).threads.submit(work))

    def runner(self, items: int) -> Runner:
        """Runs the steps of one exchange.

        Only a few first steps may queue at once, so exchanges under way go ahead of a crowd of new ones.
        Otherwise the whole crowd would hold its working memory together, and all of it would finish last.
        """
        is_new = True

        async def run(step: Callable[[], Frame | None]) -> Frame | None:
            nonlocal is_new
            if not is_new:
                return await self.run(items, step)
            is_new = False
            async with self._pool(items).newcomers:
                return await self.run(items, step)

        return run

    @asynccontextmanager
    async def slot(self, items: int) -> AsyncIterator[None]:
        """Held through an exchange that searches, which keeps working memory while its client works.

        Slots go in order of arrival.
        """
        pool = self._pool(items)
        async with pool.queue:
            while len(pool.slotted) >= _SLOTS and sum(pool.slotted) + items > _ITEMS_IN_SLOTS:
                pool.vacancy.clear()
                await pool.vacancy.wait()
            pool.slotted.append(items)
        try:
            yield
        finally:
            pool.slotted.remove(items)
            pool.vacancy.set()

    def close(self) -> None:
        for pool in (self._small, self._large):
            pool.threads.shutdown(wait=False, cancel_futures=True)

    def _pool(self, items: int) -> _Pool:
        return self._large if items >= _LARGE else self._small
