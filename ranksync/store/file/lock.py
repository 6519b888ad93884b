"""One writer at a time for each copy.

The copy itself cannot carry the lock, since it is replaced and may not exist yet. A small file beside it
does, while the writer runs. The lock dies with the process, so a file that a killed one left is harmless,
whichever user it belongs to.
"""

import errno
import fcntl
import os
import re
from contextlib import suppress
from pathlib import Path

from ranksync.display import printable

_ATTEMPTS = 100  # each is lost only to a writer that has just finished
_MODE = 0o644  # whatever the umask: another user must open the file to see whether it is locked


class WriterLock:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Take the lock, or take it again if its file was removed. Raises `busy` if another has it."""
        for _ in range(_ATTEMPTS):
            if self.is_held():
                return
            self.release()
            if (descriptor := self._open()) is None:
                continue
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                holder = printable(os.pread(descriptor, 100, 0).decode(errors="replace").strip())
                os.close(descriptor)
                raise busy(holder) from None
            except OSError:  # some network file systems have no locks
                pass
            self._descriptor = descriptor
            with suppress(OSError):
                os.ftruncate(descriptor, 0)
                os.pwrite(descriptor, f"process {os.getpid()} on {os.uname().nodename}\n".encode(), 0)
                os.fchmod(descriptor, _MODE)
        raise busy("")

    def release(self) -> None:
        if self.is_held():
            with suppress(OSError):
                self._path.unlink()
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def is_held(self) -> bool:
        if self._descriptor is not None:
            with suppress(OSError):
                return os.path.samestat(os.fstat(self._descriptor), self._path.lstat())
        return False

    def _open(self) -> int | None:
        """None if it is worth another try."""
        flags = os.O_NOFOLLOW | os.O_NONBLOCK
        with suppress(FileExistsError):
            return os.open(self._path, flags | os.O_RDWR | os.O_CREAT | os.O_EXCL, _MODE)
        try:
            descriptor = os.open(self._path, flags | os.O_RDWR)
        except FileNotFoundError:
            return None
        except PermissionError:
            return self._open_anothers(flags)
        except OSError as error:
            raise OSError(
                error.errno, f"its lock, {self._path.name}, cannot be opened: {error.strerror}"
            ) from None
        if os.fstat(descriptor).st_nlink > 1:  # in a shared directory, a link could make us write any file
            os.close(descriptor)
            raise OSError(errno.EMLINK, f"its lock, {self._path.name}, is a hard link")
        return descriptor

    def _open_anothers(self, flags: int) -> int | None:
        """Reading is enough to lock it. One that cannot be read is removed, unless the kernel lists a lock on
        it. A writer that the list misses finds its file gone before its next write, and gives way."""
        with suppress(FileNotFoundError):
            with suppress(PermissionError):
                return os.open(self._path, flags | os.O_RDONLY)
            if _is_listed_as_locked(status := self._path.lstat()):
                raise busy(f"of user {status.st_uid}")
            try:
                self._path.unlink()
            except PermissionError:  # in a directory such as /tmp, only its owner may
                self._path = self._path.with_name(f"{self._path.name}.{os.geteuid()}")
        return None


def _is_listed_as_locked(status: os.stat_result) -> bool:
    """By the inode alone, since on btrfs and overlays the list has another device than `stat` gives."""
    with suppress(OSError):
        return bool(re.search(rf"FLOCK .*:{status.st_ino} ", Path("/proc/locks").read_text()))
    return False


def busy(holder: str) -> BlockingIOError:
    who = f" ({holder})" if holder else ""
    return BlockingIOError(
        errno.EAGAIN, f"another pull or follow{who} is writing it; a copy has one writer at a time"
    )
