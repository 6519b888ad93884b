"""Threads for work that must stay off the event loop."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import TypeVar

from ranksync.wire.driver import Runner
from ranksync.wire.frames import Frame

T = TypeVar("T")

_LARGE = 100_000  # items; below this a step takes a fraction of a second
_SMALL_THREADS = 4
_LARGE_THREADS = 2  # more would only take turns at the interpreter lock, each with its own memory
_SEATS = 4  # exchanges in a lane that may always search at once
_SEATED_ITEMS = 16_000_000  # more may, up to this many items in all: about 1 GB of working memory


class _Lane:
    def __init__(self, threads: int) -> None:
        self.pool = ThreadPoolExecutor(threads, "ranksync")
        self.newcomers = asyncio.Semaphore(threads)
        self.seated: list[int] = []
        self.queue = asyncio.Lock()  # held by the first in line for a seat
        self.vacancy = asyncio.Event()


class Workers:
    """Two lanes, so that work on a small ranking never queues behind work on a large one."""

    def __init__(self) -> None:
        self._small, self._large = _Lane(_SMALL_THREADS), _Lane(_LARGE_THREADS)

    def run(self, items: int, work: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.wrap_future(self._lane(items).pool.submit(work))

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
            async with self._lane(items).newcomers:
                return await self.run(items, step)

        return run

    @asynccontextmanager
    async def seat(self, items: int) -> AsyncIterator[None]:
        """Held through an exchange that searches, which keeps working memory while its client works.

        Seats go in order of arrival.
        """
        lane = self._lane(items)
        async with lane.queue:
            while len(lane.seated) >= _SEATS and sum(lane.seated) + items > _SEATED_ITEMS:
                lane.vacancy.clear()
                await lane.vacancy.wait()
            lane.seated.append(items)
        try:
            yield
        finally:
            lane.seated.remove(items)
            lane.vacancy.set()

    def close(self) -> None:
        for lane in (self._small, self._large):
            lane.pool.shutdown(wait=False, cancel_futures=True)

    def _lane(self, items: int) -> _Lane:
        return self._large if items >= _LARGE else self._small
