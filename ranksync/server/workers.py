"""Threads for work that must stay off the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")

_LARGE = 100_000  # items; below this a step takes a fraction of a second
_SMALL_THREADS = 4
_LARGE_THREADS = 2  # more would only take turns at the interpreter lock, each with its own memory


class Workers:
    """Two lanes, so that work on a small ranking never queues behind work on a large one."""

    def __init__(self) -> None:
        self._small = ThreadPoolExecutor(_SMALL_THREADS, "ranksync-small")
        self._large = ThreadPoolExecutor(_LARGE_THREADS, "ranksync-large")

    def run(self, items: int, work: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.wrap_future((self._large if items >= _LARGE else self._small).submit(work))

    def close(self) -> None:
        for lane in (self._small, self._large):
            lane.shutdown(wait=False, cancel_futures=True)
