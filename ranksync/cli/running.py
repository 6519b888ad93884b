"""Runs a command's coroutine: the event loop, signals, logging and the progress line."""

import asyncio
import ctypes
import gc
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from ranksync import logs, progress
from ranksync.cli.process import leave, signal_status, stop_signals
from ranksync.errors import RanksyncError, cause
from ranksync.lazy import import_all

T = TypeVar("T")

_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8  # from malloc.h
# By default each thread has a heap of its own, and none can reuse another's: a third more memory at the peak.
_ONE_HEAP = {_M_ARENA_MAX: 1}
# Memory that goes back to the system has to be faulted in again, which takes up to a third of a pull.
_KEEP_FREED = {_M_TRIM_THRESHOLD: -1, _M_MMAP_MAX: 0}
_YOUNG_OBJECTS = 50_000  # between two collections; Python's own 700 suits a small heap
_FOLLOWER_THREADS = 8  # enough for a mirror's waits on the disk to overlap
_COLLECT_EVERY = 10.0  # seconds, at least
_COLLECTING_SHARE = 0.002  # of the time, at most: a crowd's connections take long to walk


def run(work: Coroutine[Any, Any, T]) -> T:
    """Run a command that ends by itself. A signal ends it with the shell's usual status."""
    _tune_memory(_ONE_HEAP | _KEEP_FREED)
    logs.to_stderr(style="brief", level="warning")
    with progress.shown():
        return asyncio.run(_until_signal(work, is_daemon=False))


def run_daemon(work: Coroutine[Any, Any, None], log_format: str, log_level: str) -> None:
    """Run until SIGTERM or SIGINT, which is a clean end."""
    import uvloop

    import_all("ranksync.protocol", "ranksync.store.formats")
    _tune_memory(_ONE_HEAP)
    logs.to_stderr(style=log_format, level=log_level)
    try:
        with progress.shown():
            uvloop.run(_until_signal(_collecting(work), is_daemon=True))
    except RanksyncError as error:
        if log_format != "json":
            raise
        logs.error("failed", cause=cause(error), reason=str(error), exit_status=error.exit_status)
        leave(error.exit_status)


def _tune_memory(options: dict[int, int]) -> None:
    # By default the collector walks all that was imported, and a crowd's connections, again and again.
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    with suppress(AttributeError):  # only glibc has it
        for option, value in options.items():
            ctypes.CDLL(None).mallopt(option, value)


async def _collecting(work: Coroutine[Any, Any, None]) -> None:
    """Run a daemon's work, and collect garbage by the clock.

    The collector counts objects and not bytes. An error's traceback is a cycle of a few objects that may hold
    a whole ranking, so a follower that keeps failing would grow for hours between two collections.
    """

    async def keep_collecting() -> None:
        took = 0.0
        while True:
            await asyncio.sleep(max(_COLLECT_EVERY, took / _COLLECTING_SHARE))
            began = time.thread_time()
            gc.collect()
            took = time.thread_time() - began

    chore = asyncio.create_task(keep_collecting())
    try:
        await work
    finally:
        chore.cancel()


def limit_threads() -> None:
    """For a mirror. asyncio would give it up to 32, which only take turns at the interpreter's lock."""
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_FOLLOWER_THREADS, "ranksync"))


@asynccontextmanager
async def hangups(reload: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    """Call `reload` after each SIGHUP, one call at a time."""
    asked = asyncio.Event()

    async def obey() -> None:
        while await asked.wait():
            asked.clear()
            await reload()

    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
    task = asyncio.create_task(obey())
    try:
        yield
    finally:
        task.cancel()


async def _until_signal(work: Coroutine[Any, Any, T], *, is_daemon: bool) -> T:
    task = asyncio.ensure_future(work)
    signals: list[int] = []

    def stop(number: int) -> None:
        signals.append(number)
        task.cancel()

    for number in stop_signals(is_daemon=is_daemon):
        asyncio.get_running_loop().add_signal_handler(number, stop, number)
    await asyncio.wait([task])
    if task.cancelled() and signals:
        # The task has closed its connections and finished any write. A thread may still be a minute from
        # the end of a step that nobody wants, and a normal exit would wait for it.
        leave(signal_status(signals[0], is_daemon=is_daemon))
    return task.result()
