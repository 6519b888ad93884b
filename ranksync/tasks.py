"""Work in threads and tasks that must not be left half done, even by a cancellation."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from typing import Any, TypeVar

T = TypeVar("T")


async def to_the_end(work: Callable[[], T]) -> T:
    """Run it in a thread; a cancellation waits for it, so that no temporary file or lock is left behind."""
    return await _seen_through(asyncio.get_running_loop().run_in_executor(None, work), lambda: None)


async def in_own_thread(work: Callable[[], T], stop: Callable[[], None] | None = None) -> T:
    """For work that may block for minutes, and so would starve the loop's few threads.

    A cancellation calls `stop` and waits for the work to end. With no `stop`, the work is left to itself.
    """
    thread = ThreadPoolExecutor(1, "ranksync-source")
    job = asyncio.wrap_future(thread.submit(work))
    thread.shutdown(wait=False)
    return await (job if stop is None else _seen_through(job, stop))


async def _seen_through(job: asyncio.Future[T], stop: Callable[[], None]) -> T:
    try:
        return await asyncio.shield(job)
    except asyncio.CancelledError:
        stop()
        await asyncio.gather(job, return_exceptions=True)
        raise


async def all_of(jobs: Iterable[Awaitable[T]]) -> list[T]:
    """Run them side by side. All have ended by the time that it raises what the first one raised."""
    results: list[T] = []
    for result in await asyncio.gather(*jobs, return_exceptions=True):
        if isinstance(result, BaseException):
            raise result
        results.append(result)
    return results


async def end(task: asyncio.Task[Any]) -> None:
    """Cancel it, and wait until it has cleaned up. What it raised is dropped."""
    task.cancel()
    await asyncio.wait([task])
    if not task.cancelled():
        task.exception()


@asynccontextmanager
async def alongside(work: Coroutine[Any, Any, T]) -> AsyncIterator[asyncio.Task[T]]:
    """A task that lasts as long as the block, at most."""
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        await end(task)
