"""Linux's file events, for everything that could make a path give other bytes.

A path is resolved a step at a time, and each inode on the way is watched for what happens to itself:
a directory for being moved or removed, a symbolic link for being replaced too, and the file for being written
too. So a swap at any level is reported, and so is a write through another name or mount, while other files in
those directories cause no events at all. Each step is watched before it is read, which leaves no gap.

A path that cannot be watched to its end, such as that of a missing file, is left to be polled.
"""

import errno
import os
from collections.abc import Hashable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from ranksync import logs
from ranksync.store.file.mounts import UNKNOWN, mount_of, mount_table

if TYPE_CHECKING:
    from inotify_simple import INotify

K = TypeVar("K", bound=Hashable)

_MOST_LINKS = 40  # in one path, as in Linux


class Whereabouts(NamedTuple):
    """Where the paths of a subscriber lead."""

    device: str
    """The file system, as `Mount` names it."""
    has_events: bool
    """Whether events will tell of their changes."""


NOWHERE = Whereabouts(UNKNOWN.device, has_events=False)


class FileEvents(Generic[K]):
    """One inotify instance for any number of subscribers. Its methods belong on one thread.

    It never touches a network or FUSE file system, so one that hangs does not hold it up.
    """

    def __init__(self) -> None:
        self.descriptor: int | None = None
        """Readable when there are events. It is opened for the first path that can use it."""
        self._inotify: INotify | None = None
        self._has_tried = False
        self._watches: dict[K, set[int]] = {}
        self._subscribers: dict[int, set[K]] = {}
        self._said: set[str] = set()

    def subscribe(self, subscriber: K, paths: Iterable[Path]) -> Whereabouts:
        """Watch the paths as they resolve now, in the place of the subscriber's earlier ones."""
        watches: set[int] = set()
        found = [self._walk(path, watches) for path in paths]
        where = Whereabouts(found[0].device, all(each.has_events for each in found))
        for watch in watches:
            self._subscribers.setdefault(watch, set()).add(subscriber)
        before, self._watches[subscriber] = self._watches.get(subscriber, set()), watches
        self._release(subscriber, before - watches)
        return where

    def unsubscribe(self, subscriber: K) -> None:
        self._release(subscriber, self._watches.pop(subscriber, set()))

    def read(self) -> set[K]:
        """The subscribers for whom something has happened. They must subscribe again."""
        assert self._inotify is not None
        watches = {event.wd for event in self._inotify.read(timeout=0)}
        if -1 in watches:  # the mark of an overflow
            self._say("file events were lost (fs.inotify.max_queued_events), so every file is looked at")
            return set(self._watches)
        return {subscriber for watch in watches for subscriber in self._subscribers.get(watch, ())}

    def close(self) -> None:
        if self._inotify is not None:
            self._inotify.close()

    def _walk(self, path: Path, watches: set[int]) -> Whereabouts:
        table, here, links, has_events = mount_table(), "/", 0, True
        try:
            ahead = str(path.absolute()).split("/")[::-1]
        except OSError:  # the working directory is gone
            return NOWHERE
        while ahead and links <= _MOST_LINKS:
            step = os.path.normpath(f"{here.rstrip('/')}/{ahead.pop()}")
            if step == here:
                continue
            if not mount_of(step, table).is_local:
                return Whereabouts(mount_of("/".join([step, *ahead[::-1]]), table).device, has_events=False)
            has_events = has_events and self._watch(step, watches)
            try:
                target = os.readlink(step)  # noqa: PTH115 (a Path would cost more than the call)
            except (OSError, ValueError):
                here = step
            else:
                here, links = "/" if target.startswith("/") else here, links + 1
                ahead += target.split("/")[::-1]
        return Whereabouts(mount_of(here, table).device, has_events and not ahead)

    def _watch(self, step: str, watches: set[int]) -> bool:
        if (inotify := self._open()) is None:
            return False
        from inotify_simple import flags

        mask = flags.DONT_FOLLOW | flags.MOVE_SELF | flags.DELETE_SELF
        try:
            try:
                watches.add(inotify.add_watch(step, mask | flags.ONLYDIR))
            except NotADirectoryError:
                # ATTRIB tells that an open file has lost a name, and CLOSE_WRITE that mmap may have written.
                watches.add(inotify.add_watch(step, mask | flags.ATTRIB | flags.MODIFY | flags.CLOSE_WRITE))
        except OSError as error:
            if error.errno == errno.ENOSPC:
                self._say("fs.inotify.max_user_watches is used up, so further files are polled")
            return False
        return True

    def _open(self) -> "INotify | None":
        if not self._has_tried:
            self._has_tried = True
            try:
                from inotify_simple import INotify

                self._inotify = INotify()
                self.descriptor = self._inotify.fileno()
            except (ImportError, AttributeError, OSError) as error:  # AttributeError: libc has no inotify
                is_limit = isinstance(error, OSError) and error.errno == errno.EMFILE
                cause = "fs.inotify.max_user_instances or the limit on open files" if is_limit else error
                self._say(f"there are no file events ({cause}), so files are polled")
        return self._inotify

    def _release(self, subscriber: K, watches: set[int]) -> None:
        for watch in watches:
            self._subscribers[watch].remove(subscriber)
            if not self._subscribers[watch] and self._inotify is not None:
                del self._subscribers[watch]
                with suppress(OSError):  # it has gone with its inode
                    self._inotify.rm_watch(watch)

    def _say(self, reason: str) -> None:
        if reason not in self._said:
            self._said.add(reason)
            logs.warning("polling", reason=reason)
