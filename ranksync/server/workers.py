"""Threads for work that must stay off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ranksync.wire.driver import Runner
from ranksync.wire.frames import Frame

T = TypeVar("T")

_LARGE = 100_000  # items; below this a step takes a fraction of a second
_SMALL_THREADS = 4
_LARGE_THREADS = 2  # more would only take turns at the interpreter lock, each with its own memory


class _Lane:
    def __init__(self, threads: int) -> None:
        self.pool = ThreadPoolExecutor(threads, "ranksync")
        self.newcomers = asyncio.Semaphore(threads)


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

    def close(self) -> None:
        for lane in (self._small, self._large):
            lane.pool.shutdown(wait=False, cancel_futures=True)

    def _lane(self, items: int) -> _Lane:
        return self._large if items >= _LARGE else self._small
