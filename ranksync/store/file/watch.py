"""Noticing that a file has changed, and that its writer has finished.

The lookout tells when to look, and the file's status tells whether it has changed. The status follows swapped
links and holds the ctime, which no writer can preserve. So a file is treated alike with events and without.

A version is finished once it has stood still for `SETTLE` seconds, or at once if it plainly came by rename.
Each version is held open while it settles, so a file that is replaced faster than that is still read.
An SQLite database that has a log beside it need not stand still, since SQLite gives a snapshot of it.
"""

import asyncio
import errno
import os
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeVar

from ranksync.store.file import sqlite
from ranksync.store.file.atomic import check_regular
from ranksync.store.file.lookout import POLL, Sentry, Work

COPY_POLL = 0.5
"""Seconds between looks at a copy. One machine may run a thousand followers, so the looks are rare, and use
no inotify instance, of which a user has 128 by default."""
SETTLE = 0.4
"""Longer than a writer's pause of 300 ms, and short enough to publish within a second."""
RECHECK = 2.5
"""Timestamps as coarse as 2 s can hide a second change, so each version is read once more after this."""
RESTLESS = 10.0
"""A file counts as unreadable once it has not stood still, or its status has not come, for this long."""

T = TypeVar("T")

_REREAD = 60.0  # seconds between later reads of a file whose status stays the same
_REREAD_PER_FILE = (
    0.6  # seconds; beyond 100 files, their later reads together take no more time than that many
)
_RETRY = 0.5  # seconds until a read that was due, but found the status changing, is tried again
_LARGE = 1 << 20  # bytes; a smaller file is parsed in a few hundredths of a second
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
    """The versions of a path that are waiting to settle, oldest first. Its methods may block."""

    def __init__(self, path: Path, clock: Callable[[], float]) -> None:
        self._path, self._clock = path, clock
        self.waiting: list[_PathState] = []
        self._latest: Stamp | None = None
        self._latest_log: Stamp | None = None
        self._has_begun = False
        self._recheck_at = float("inf")
        self._rechecked = False
        self._calm_at = clock()
        self._stamps: dict[Path, Stamp | None] = {path: None}
        self._settled: _PathState | None = None

    @property
    def paths(self) -> list[Path]:
        """The files that hold the content."""
        return list(self._stamps)

    @property
    def pause(self) -> float:
        """Seconds until the next poll is needed, if no file changes."""
        if self._settled or not self._has_begun:  # a database may have changed while that version waited
            return POLL
        if self.waiting:
            return min(version.due for version in self.waiting) - self._clock()
        return max(self._recheck_at - self._clock(), _RETRY)

    def has_changed(self) -> bool:
        """Since the last poll began. Unlike the other methods, it may run beside them."""
        return any(stamp_of(path) != stamp for path, stamp in self._stamps.items())

    def poll(self) -> _PathState | None:
        """The newest version that has settled. The caller closes it."""
        stamp = stamp_of(self._path)
        self._stamps = {self._path: stamp} | {wal: stamp_of(wal) for wal in sqlite.wal_files(self._path)}
        now, log = self._clock(), sqlite.live_log(self._path)
        logged = stamp_of(log) if log else None
        if logged:  # run by root, SQLite sets the log's owner, and so its ctime, even to take a snapshot
            logged = logged._replace(changed=0)
        if not self.waiting:
            self._calm_at = now
        if not self._has_begun:
            self.waiting.append(version := _PathState.open(self._path, now))
            version.due += SETTLE - age_of(version.stamp)
            self._latest, self._latest_log, self._has_begun = version.stamp, logged, True
        elif (stamp, logged) != (self._latest, self._latest_log) and not (log and self.waiting):
            version = _PathState.open(self._path, self._clock() + SETTLE)
            if version.came_by_rename(self._path, self._latest):
                version.due = now
            self.waiting.append(version)
            self._latest, self._latest_log, self._rechecked = version.stamp, logged, False
        elif not self.waiting and now >= self._recheck_at:
            self.waiting.append(_PathState.open(self._path, now))
            self._rechecked = True
            if self.waiting[0].stamp != self._latest:
                self.waiting.pop().close()
        self._settled = None
        for index in reversed(range(len(self.waiting))):
            if self.waiting[index].due <= now:
                if log or self.waiting[index].is_intact(self._path):
                    self._settled, self._calm_at = self.waiting.pop(index), now
                    self.discard(index)
                    break
                self.waiting.pop(index).close()
        if now - self._calm_at > RESTLESS:
            self._calm_at = float("inf")
            reason = "it is rewritten in place without a pause; write a new file and rename it"
            return _PathState(OSError(errno.EBUSY, reason), None, now)
        return self._settled

    def read(
        self, version: _PathState, load: Callable[[BinaryIO], tuple[bytes, bool]], watches: int
    ) -> bytes | OSError | None:
        """Its content, or None if it changed meanwhile. `watches` counts all the files that are watched."""
        started = self._clock()
        reread = max(_REREAD, _REREAD_PER_FILE * watches)
        try:
            if isinstance(version.file, OSError):
                raise version.file
            content, is_snapshot = load(version.file)
        except OSError as error:
            # Finding that a file exceeds a limit may take a pass over it, which gets a hundredth of the time.
            cost = self._clock() - started if error.errno == errno.EFBIG else 0
            is_missing = error.errno == errno.ENOENT and version.stamp is None  # its status will tell
            self._recheck_at = started + (reread if is_missing else max(RECHECK, 100 * cost))
            return error.with_traceback(None)
        # Some file systems cache status. Later reads catch what that hides, in a thousandth of the time.
        cost = self._clock() - started
        self._recheck_at = started + (max(reread, 1000 * cost) if self._rechecked else RECHECK)
        return content if is_snapshot or version.is_intact(self._path) else None

    def begin_again(self) -> None:
        self.close()
        self._has_begun = False

    def close(self) -> None:
        self.discard()
        if self._settled:
            self._settled.close()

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
    watcher = _Watcher(path, asyncio.get_running_loop().time)
    sentry = Sentry(watcher.has_changed)

    def look(version: _PathState) -> T | None:
        with closing(version):
            content = watcher.read(version, load, sentry.watches)
        return None if content is None else examine(content, version.stamp and version.stamp.modified / 1e9)

    try:
        while True:
            await sentry.wait(watcher.paths, watcher.pause)
            poll = sentry.run("status", watcher.poll)
            done, _ = await asyncio.wait([poll], timeout=RESTLESS)
            if not done:
                hung = OSError(errno.ETIMEDOUT, "its file system does not answer")
                if (change := examine(hung, None)) is not None:
                    yield change
                await poll
                await sentry.run("status", watcher.begin_again)
            elif version := poll.result():
                kind: Work = "large read" if version.stamp and version.stamp.size >= _LARGE else "small read"
                if change := await sentry.run(kind, partial(look, version)):
                    yield change
    finally:
        sentry.close(watcher.close)


async def touches(path: Path, seen: Stamp | None) -> AsyncGenerator[None, None]:
    """Yield whenever the file's status is not the one last seen."""
    while True:
        await asyncio.sleep(COPY_POLL)
        if (stamp := await asyncio.to_thread(stamp_of, path)) != seen:
            seen = stamp
            yield
