"""An event loop clock that skips the time in which nothing would happen.

Sockets, files and threads stay real, and timers fire in their usual order. But when the loop has nothing
to do except wait for a timer, and no thread works for it, its clock jumps ahead. A time-out of seconds then
takes milliseconds. The loop cannot see another process at work, so a test that awaits one must not use this.
"""

import asyncio
import selectors
import time

import pytest

_GRACE = 0.001  # real seconds before each jump, in which bytes that are on their way can arrive
_LONGEST_JUMP = 0.1  # seconds, so that bytes which are late by one grace do not miss a time-out


class Clock:
    def __init__(self):
        self._skipped = 0.0
        self._jobs = set()
        self._sleeping_threads = []

    def time(self):
        return time.monotonic() + self._skipped

    def sleep_in_thread(self, loop, seconds):
        """Block a thread that works for the loop until the clock has moved that far."""

        async def sleep():
            self._sleeping_threads.append(seconds)
            await asyncio.sleep(seconds)
            self._sleeping_threads.pop()

        asyncio.run_coroutine_threadsafe(sleep(), loop).result()

    def install(self, monkeypatch):
        real_select, real_wrap = selectors.DefaultSelector.select, asyncio.wrap_future

        def select(selector, timeout=None):
            if timeout is None or timeout <= _GRACE or len(self._jobs) > len(self._sleeping_threads):
                return real_select(selector, timeout)
            if not (ready := real_select(selector, _GRACE)):
                self._skipped += min(timeout - _GRACE, _LONGEST_JUMP)
            return ready

        def wrap_future(future, **options):
            """Every result that a loop awaits from a thread comes through here."""
            self._jobs.add(job := real_wrap(future, **options))
            job.add_done_callback(self._jobs.discard)
            return job

        monkeypatch.setattr(asyncio.BaseEventLoop, "time", lambda loop: self.time())
        monkeypatch.setattr(selectors.DefaultSelector, "select", select)
        for module in (asyncio, asyncio.futures):
            monkeypatch.setattr(module, "wrap_future", wrap_future)


@pytest.fixture
def skipping_clock(monkeypatch):
    (clock := Clock()).install(monkeypatch)
    return clock
