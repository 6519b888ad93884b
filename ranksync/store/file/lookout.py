"""Waiting for any number of files to change, with no thread for each and no work but a rare look.

All the watches of an event loop share one lookout, which ends with the last of them. It wakes a watch on a
file event, or when its patrol finds that the file's status has changed. Files with no events are patrolled
often. The others are patrolled too, but seldom: no event tells of a new mount or of a write through mmap.

Each file system has its own threads and patrols, so one that hangs holds up only the files that are on it.
"""

import asyncio
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, TypeVar

from ranksync.store.file.events import NOWHERE, FileEvents, Whereabouts

POLL = 0.025
"""The fewest seconds between looks at a file, whether polls or events prompt them."""
SAFETY_POLL = 2.0
"""Seconds between looks at a file that has events. For 1,000 files that takes under 0.5% of a core."""

T = TypeVar("T")
Work = Literal["patrol", "status", "small read", "large read"]
"""Each has its own threads, so that quick work never queues behind slow."""

_POLL_PER_FILE = (
    0.001  # seconds that each polled file adds to the pause, which keeps polling near 1% of a core
)
_SLOWEST_POLL = 0.4  # seconds; with the time to settle, a change is still served within one
_THREADS = 4  # for each kind of work, so that a file or two that block leave some for the rest
_BATCH = 0.1  # seconds after which a patrol of a slow file system reports what it has found so far
_STUCK = 1.0  # seconds after which work that should take a batch at most is no longer waited for


class Sentry:
    """One watch's part of the lookout. `has_changed` compares the status with the last seen, and blocks."""

    def __init__(self, has_changed: Callable[[], bool]) -> None:
        self.has_changed = has_changed
        loop = asyncio.get_running_loop()
        self._lookout = _lookouts[loop] = _lookouts.get(loop) or _Lookout(loop)
        self._lookout.sentries.add(self)
        self._woken, self._is_stirred = asyncio.Event(), False
        self._paths: list[Path] = []
        self._where = NOWHERE
        self._subscribing: asyncio.Future[Whereabouts] | None = None
        self._job: Future[Any] | None = None

    @property
    def watches(self) -> int:
        """How many share the lookout."""
        return len(self._lookout.sentries)

    def stir(self) -> None:
        self._is_stirred = True
        self._woken.set()

    async def wait(self, paths: list[Path], seconds: float) -> None:
        """Until one of the paths may have changed, or that long. The caller must then look at them."""
        if paths != self._paths:
            self._paths = paths
            self.stir()
        with self._lookout.patrolled(self, self._where), suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._woken.wait()
        self._woken.clear()
        if self._is_stirred and self._subscribing is None:  # the paths may lead elsewhere now
            self._is_stirred, self._where = False, self._where._replace(has_events=False)
            self._subscribing = job = self._lookout.subscribe(self, paths)
            job.add_done_callback(self._subscribed)
            if not (await asyncio.wait([job], timeout=_STUCK))[0]:
                job.add_done_callback(lambda _: self._woken.set())

    def run(self, kind: Work, work: Callable[[], T]) -> asyncio.Future[T]:
        """Do blocking work on the file system. It must be over before the next begins."""
        self._job = job = self._lookout.threads[self._where.device, kind].submit(work)
        return asyncio.wrap_future(job)

    def close(self, clean_up: Callable[[], None]) -> None:
        """`clean_up` may block. It runs once the work under way has ended, and is not waited for."""
        if self._job is None or self._job.cancel() or self._job.done():
            self._lookout.threads[self._where.device, "status"].submit(clean_up)
        else:
            self._job.add_done_callback(lambda _: clean_up())
        self._lookout.remove(self)

    def _subscribed(self, job: asyncio.Future[Whereabouts]) -> None:
        self._subscribing = None
        self._where = job.result()


class _Lookout:
    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.sentries: set[Sentry] = set()
        self.threads: defaultdict[tuple[str, Work], ThreadPoolExecutor] = defaultdict(
            lambda: ThreadPoolExecutor(_THREADS, "ranksync-watch")
        )
        self._loop = loop
        self._events, self._events_thread = FileEvents[Sentry](), ThreadPoolExecutor(1, "ranksync-events")
        self._listening: tuple[int, asyncio.Task[None]] | None = None
        self._patrols: dict[Whereabouts, tuple[set[Sentry], asyncio.Task[None]]] = {}

    def subscribe(self, sentry: Sentry, paths: list[Path]) -> asyncio.Future[Whereabouts]:
        job = asyncio.wrap_future(self._events_thread.submit(self._events.subscribe, sentry, paths))
        job.add_done_callback(lambda _: self._begin_to_listen())
        return job

    @contextmanager
    def patrolled(self, sentry: Sentry, where: Whereabouts) -> Iterator[None]:
        if where not in self._patrols:
            self._patrols[where] = set(), self._loop.create_task(self._patrol(where))
        (sentries := self._patrols[where][0]).add(sentry)
        try:
            yield
        finally:
            sentries.remove(sentry)

    def remove(self, sentry: Sentry) -> None:
        self.sentries.remove(sentry)
        self._events_thread.submit(self._events.unsubscribe, sentry)
        if self.sentries:
            return
        del _lookouts[self._loop]
        for _, patrol in self._patrols.values():
            patrol.cancel()
        if self._listening is not None:
            descriptor, listener = self._listening
            self._loop.remove_reader(descriptor)
            listener.cancel()
        self._events_thread.submit(self._events.close)
        for threads in (self._events_thread, *self.threads.values()):
            threads.shutdown(wait=False)

    def _begin_to_listen(self) -> None:
        if self.sentries and self._listening is None and (descriptor := self._events.descriptor) is not None:
            self._listening = descriptor, self._loop.create_task(self._listen(descriptor))

    async def _listen(self, descriptor: int) -> None:
        while True:
            readable = asyncio.Event()
            self._loop.add_reader(descriptor, readable.set)
            await readable.wait()
            self._loop.remove_reader(descriptor)
            for sentry in await asyncio.wrap_future(self._events_thread.submit(self._events.read)):
                sentry.stir()
            await asyncio.sleep(POLL)  # meanwhile the kernel merges a writer's events

    async def _patrol(self, where: Whereabouts) -> None:
        """Look at the files of the sentries that wait, round after round, until none does."""
        sentries, threads = self._patrols[where][0], self.threads[where.device, "patrol"]
        while sentries:
            pause = min(max(POLL, _POLL_PER_FILE * len(sentries)), _SLOWEST_POLL)
            await asyncio.sleep(SAFETY_POLL if where.has_events else pause)
            ahead = deque(sentries)
            while ahead:
                try:
                    async with asyncio.timeout(_STUCK):
                        stirred = await asyncio.wrap_future(threads.submit(_changed_among, ahead))
                except TimeoutError:  # each finds out for itself whether its file answers
                    stirred, ahead = list(sentries), deque()
                for sentry in stirred:
                    sentry.stir()
        del self._patrols[where]


_lookouts: dict[asyncio.AbstractEventLoop, _Lookout] = {}


def _changed_among(ahead: deque[Sentry]) -> list[Sentry]:
    """Take one batch from the queue."""
    changed, end = [], time.monotonic() + _BATCH
    while ahead and time.monotonic() < end:
        if (sentry := ahead.popleft()).has_changed():
            changed.append(sentry)
    return changed
