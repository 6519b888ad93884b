"""`serve`, `pull`, `follow` and `publish` with no await, for scripts and notebooks.

Each call runs an event loop of its own in a thread of its own, so it does not matter whether the caller's
thread has one running. The caller only waits. Ctrl-C cancels the work, waits until that has cleaned up, and
then raises KeyboardInterrupt as usual.
"""

import asyncio
import sys
import threading
from collections.abc import AsyncGenerator, Awaitable, Callable, Generator
from concurrent.futures import Future
from contextlib import AbstractAsyncContextManager, AsyncExitStack, closing, suppress
from functools import wraps
from typing import ParamSpec, Self, TypeVar

from ranksync.client.follow import follow as _follow
from ranksync.client.pull import pull as _pull
from ranksync.errors import UsageError
from ranksync.server.daemon import Server
from ranksync.server.daemon import serve as _serve
from ranksync.server.publish import publish as _publish
from ranksync.tasks import all_of, end
from ranksync.values import Origin

__all__ = ["follow", "publish", "pull", "serve"]

P = ParamSpec("P")
T = TypeVar("T")

# Seconds that closing waits for the loop's threads. One may be a minute from the end of an unwanted step.
_THREADS_END = 1.0


class _LoopThread:
    def __init__(self) -> None:
        self.stack = AsyncExitStack()
        """It is closed on the loop, at the end."""
        self._calls: set[asyncio.Task[None]] = set()
        self._has_started, self._has_closed = threading.Event(), threading.Event()
        self._is_closing = False
        self._thread = threading.Thread(
            target=lambda: asyncio.run(self._main()), name="ranksync", daemon=True
        )
        self._thread.start()
        self._has_started.wait()

    def call(self, work: Callable[[], Awaitable[T]]) -> T:
        """Run it on the loop. Whatever interrupts the wait cancels it, and is raised once it has ended."""
        if self._is_closing:
            raise UsageError("the server is closed")
        result, tasks = Future[T](), list[asyncio.Task[None]]()

        async def run() -> None:
            try:
                result.set_result(await work())
            except Exception as error:
                result.set_exception(error)

        def start() -> None:
            tasks.append(task := self._loop.create_task(run()))
            self._calls.add(task)
            task.add_done_callback(finish)

        def finish(task: asyncio.Task[None]) -> None:
            self._calls.discard(task)
            if not result.done():
                result.set_exception(_Cancelled())

        self._loop.call_soon_threadsafe(start)
        try:
            result.exception()
        except BaseException:
            self._loop.call_soon_threadsafe(lambda: tasks[0].cancel())
            result.exception()
            raise
        return result.result()

    def close(self) -> None:
        # When the interpreter ends, it stops the thread where it stands.
        if not self._is_closing and not sys.is_finalizing():
            self._is_closing = True
            self._loop.call_soon_threadsafe(self._stop.set)
            if threading.current_thread() is not self._thread:  # the collector may close a follower anywhere
                self._has_closed.wait()
                self._thread.join(_THREADS_END)

    async def _main(self) -> None:
        self._loop, self._stop = asyncio.get_running_loop(), asyncio.Event()
        self._has_started.set()
        try:
            async with self.stack:
                await self._stop.wait()
                await all_of(map(end, list(self._calls)))
        finally:
            self._has_closed.set()


class _Cancelled(UsageError):
    def __init__(self) -> None:
        super().__init__("the server was closed by another thread")


class BlockingServer:
    """A `ranksync.Server` whose methods need no await. It serves until `close`, or the end of a `with`."""

    def __init__(self, serving: AbstractAsyncContextManager[Server]) -> None:
        self._loop = loop = _LoopThread()
        try:
            self._server = loop.call(lambda: loop.stack.enter_async_context(serving))
        except BaseException:
            loop.close()
            raise
        self.address = self._server.address

    def add(self, name: str, source: Origin) -> None:
        self._loop.call(lambda: self._server.add(name, source))

    def update(self, name: str, items: Origin) -> None:
        self._loop.call(lambda: self._server.update(name, items))

    def remove(self, name: str) -> None:
        self._loop.call(lambda: self._server.remove(name))

    def reload(self) -> None:
        self._loop.call(self._server.reload)

    def serve_forever(self) -> None:
        """Wait until Ctrl-C, or until another thread closes it. The server is closed either way."""
        with self, suppress(_Cancelled):
            self._loop.call(self._server.serve_forever)

    def close(self) -> None:
        self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _awaiting(function: Callable[P, Awaitable[T]]) -> Callable[P, T]:
    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        with closing(_LoopThread()) as loop:
            return loop.call(lambda: function(*arguments, **keywords))

    return call


def _iterating(function: Callable[P, AsyncGenerator[T, None]]) -> Callable[P, Generator[T, None, None]]:
    @wraps(function)
    def iterate(*arguments: P.args, **keywords: P.kwargs) -> Generator[T, None, None]:
        results = function(*arguments, **keywords)
        with closing(_LoopThread()) as loop:
            loop.stack.push_async_callback(results.aclose)
            while (result := loop.call(lambda: anext(results, None))) is not None:
                yield result

    return iterate


def _serving(
    function: Callable[P, AbstractAsyncContextManager[Server]],
) -> Callable[P, BlockingServer]:
    @wraps(function)
    def start(*arguments: P.args, **keywords: P.kwargs) -> BlockingServer:
        return BlockingServer(function(*arguments, **keywords))

    return start


serve = _serving(_serve)
pull = _awaiting(_pull)
follow = _iterating(_follow)
publish = _awaiting(_publish)
