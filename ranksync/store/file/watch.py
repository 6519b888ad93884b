"""Noticing that a file has changed, and that its writer has finished.

The file's status is polled. That follows swapped links, outlives its directory and uses up no inotify
instance, and the status holds the ctime, which no writer can preserve.

A version is finished once it has stood still for `SETTLE` seconds, or at once if it plainly came by rename.
Each version is held open while it settles, so a file that is replaced faster than that is still read.
An SQLite database that has a log beside it need not stand still, since SQLite gives a snapshot of it.
"""

import asyncio
import errno
import os
import threading
import time
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

from ranksync.store.file import sqlite
from ranksync.store.file.atomic import check_regular

POLL = 0.025
COPY_POLL = 0.5
"""Seconds between looks at a copy. They are rare, as one machine may run a thousand followers."""
SETTLE = 0.4
"""Longer than a writer's pause of 300 ms, and short enough to publish within a second."""
RECHECK = 2.5
"""Timestamps as coarse as 2 s can hide a second change, so each version is read once more after this."""
RESTLESS = 10.0
"""A file counts as unreadable once it has not stood still, or its status has not come, for this long."""

T = TypeVar("T")

_CALM_POLL = 0.5  # seconds between full polls while nothing waits to settle
_ONE_INSTANT = 10_000_000  # nanoseconds: a tick of the coarsest clock that Linux stamps files with


class Stamp(NamedTuple):
    """The parts of a file's status that a change of its content alters."""

    inode: tuple[int, int]
    size: int
    modified: int
    changed: int


def stamp_of(file: Path | BinaryIO) -> Stamp | None:
    """None if the file cannot be reached."""
    try:
        status = file.stat() if isinstance(file, Path) else os.fstat(file.fileno())
    except OSError:
        return None
    return Stamp((status.st_dev, status.st_ino), status.st_size, status.st_mtime_ns, status.st_ctime_ns)


def age_of(stamp: Stamp | None) -> float:
    """Seconds since the last change."""
    return SETTLE if stamp is None else max(time.time() - stamp.changed / 1e9, 0)


def open_regular(path: Path) -> BinaryIO:
    """Open a file to read. A pipe or a device, which could block for ever, is an error."""
    check_regular(path.stat())
    return path.open("rb")


@dataclass
class _PathState:
    """One state of the path: an open file, or why there is none."""

    file: BinaryIO | OSError
    stamp: Stamp | None
    due: float

    @classmethod
    def open(cls, path: Path, due: float) -> "_PathState":
        try:
            file = open_regular(path)
        except OSError as error:
            return cls(error, stamp_of(path), due)
        return cls(file, stamp_of(file), due)

    def came_by_rename(self, path: Path, before: Stamp | None) -> bool:
        """A write sets the mtime and the ctime together. A rename sets the ctime alone, as chmod, chown and
        setfacl do too; but only a rename sets the mtime of the directory at the same instant."""
        if self.stamp is None or before is None:
            return False
        inode, size, modified, changed = self.stamp
        if inode == before.inode or not size or changed <= modified:
            return False
        directory = stamp_of(Path(os.path.realpath(path)).parent)
        return (
            directory is not None
            and directory.modified > modified
            and abs(directory.modified - changed) <= _ONE_INSTANT
        )

    def is_intact(self, path: Path) -> bool:
        """Whether nothing has written to it since it was opened."""
        at_path = stamp_of(path)
        if isinstance(self.file, OSError) or at_path == self.stamp:
            return at_path == self.stamp
        held = stamp_of(self.file)
        if held is None or at_path is None or self.stamp is None or at_path.inode == held.inode:
            return False
        return (held.size, held.modified) == (self.stamp.size, self.stamp.modified)  # unlinking set the ctime

    def close(self) -> None:
        if not isinstance(self.file, OSError):
            self.file.close()


class _Watcher:
    """The versions of a path that are waiting to settle, oldest first. Its methods block."""

    def __init__(self, path: Path, clock: Callable[[], float]) -> None:
        self._path, self._clock = path, clock
        self.waiting: list[_PathState] = []
        self._latest: Stamp | None = None
        self._latest_log: Stamp | None = None
        self._has_begun = False
        self._recheck_at = float("inf")
        self._rechecked = False
        self._calm_at = clock()

    def poll(self) -> _PathState | None:
        """The newest version that has settled. The caller closes it."""
        now, log = self._clock(), sqlite.live_log(self._path)
        logged = stamp_of(log) if log else None
        if not self._has_begun:
            self.waiting.append(version := _PathState.open(self._path, now))
            version.due += SETTLE - age_of(version.stamp)
            self._latest, self._latest_log, self._has_begun = version.stamp, logged, True
        elif (stamp_of(self._path), logged) != (self._latest, self._latest_log) and not (
            log and self.waiting
        ):
            version = _PathState.open(self._path, self._clock() + SETTLE)
            if version.came_by_rename(self._path, self._latest):
                version.due = now
            self.waiting.append(version)
            self._latest, self._latest_log, self._rechecked = version.stamp, logged, False
        elif not self.waiting:
            self._calm_at = now
            if now >= self._recheck_at:
                self.waiting.append(_PathState.open(self._path, now))
                self._rechecked = True
                if self.waiting[0].stamp != self._latest:
                    self.waiting.pop().close()
        settled = None
        for index in reversed(range(len(self.waiting))):
            if self.waiting[index].due <= now:
                if log or self.waiting[index].is_intact(self._path):
                    settled, self._calm_at = self.waiting.pop(index), now
                    self.discard(index)
                    break
                self.waiting.pop(index).close()
        if now - self._calm_at > RESTLESS:
            self._calm_at = float("inf")
            reason = "it is rewritten in place without a pause; write a new file and rename it"
            return _PathState(OSError(errno.EBUSY, reason), None, now)
        return settled

    def read(
        self, version: _PathState, load: Callable[[BinaryIO], tuple[bytes, bool]]
    ) -> bytes | OSError | None:
        """Its content, or None if it changed meanwhile."""
        started = self._clock()
        try:
            if isinstance(version.file, OSError):
                raise version.file
            content, is_snapshot = load(version.file)
        except OSError as error:
            # Finding that a file exceeds a limit may take a pass over it, which gets a hundredth of the time.
            cost = self._clock() - started if error.errno == errno.EFBIG else 0
            self._recheck_at = started + max(RECHECK, 100 * cost)
            return error.with_traceback(None)
        # Some file systems cache status. Later reads catch what that hides, in a thousandth of the time.
        cost = self._clock() - started
        self._recheck_at = started + (max(60.0, 1000 * cost) if self._rechecked else RECHECK)
        return content if is_snapshot or version.is_intact(self._path) else None

    def begin_again(self) -> None:
        self.discard()
        self._has_begun, self._calm_at = False, self._clock()

    def discard(self, count: int | None = None) -> None:
        for version in self.waiting[:count]:
            version.close()
        del self.waiting[:count]


async def contents(
    path: Path,
    load: Callable[[BinaryIO], tuple[bytes, bool]],
    examine: Callable[[bytes | OSError, float | None], T | None],
) -> AsyncGenerator[T, None]:
    """Examine the content whenever it may have changed and has settled, and yield what is found.

    `load` gives the content, and whether it is whole even if the file changed meanwhile.
    `examine` also gets the file's mtime. It runs off the event loop, and returns None if nothing has changed.
    """
    loop = asyncio.get_running_loop()
    watcher = _Watcher(path, loop.time)
    thread = ThreadPoolExecutor(1, "ranksync-watch")  # its own, since a dead network mount blocks it for good

    def look(version: _PathState) -> T | None:
        with closing(version):
            content = watcher.read(version, load)
        return None if content is None else examine(content, version.stamp and version.stamp.modified / 1e9)

    stirred, stop = asyncio.Event(), threading.Event()

    def look_out() -> None:
        """Wake the loop when the status changes. Handing each look to a thread costs several times more."""
        seen = stamp_of(path)
        while not stop.wait(POLL):
            if (stamp := stamp_of(path)) != seen:
                seen = stamp
                with suppress(RuntimeError):  # the loop has closed
                    loop.call_soon_threadsafe(stirred.set)

    threading.Thread(target=look_out, name="ranksync-stat", daemon=True).start()
    try:
        while True:
            poll = loop.run_in_executor(thread, watcher.poll)
            done, _ = await asyncio.wait([poll], timeout=RESTLESS)
            if not done:
                hung = OSError(errno.ETIMEDOUT, "its file system does not answer")
                if (change := examine(hung, None)) is not None:
                    yield change
                if late := await poll:
                    thread.submit(late.close)
                thread.submit(watcher.begin_again)
            elif (version := poll.result()) and (change := await loop.run_in_executor(thread, look, version)):
                yield change
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL if watcher.waiting else _CALM_POLL):
                    await stirred.wait()
            stirred.clear()
    finally:
        stop.set()
        thread.submit(watcher.discard)
        thread.shutdown(wait=False)


async def touches(path: Path, seen: Stamp | None) -> AsyncGenerator[None, None]:
    """Yield whenever the file's status is not the one last seen."""
    while True:
        await asyncio.sleep(COPY_POLL)
        if (stamp := await asyncio.to_thread(stamp_of, path)) != seen:
            seen = stamp
            yield
