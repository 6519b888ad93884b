"""One writer at a time for each copy.

The copy itself cannot carry the lock, since it is replaced and may not exist yet. A small file beside it
does, while the writer runs. The lock dies with the process, so a file that a killed one left is harmless.
"""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path

from ranksync.display import printable

_ATTEMPTS = 100  # each is lost only to a writer that has just finished


class WriterLock:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None

    def acquire(self) -> None:
        """Take the lock, or take it again if its file was removed. Raises `busy` if another has it."""
        for _ in range(_ATTEMPTS):
            if self._is_held():
                return
            self.release()
            descriptor = self._open()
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
        raise busy("")

    def release(self) -> None:
        if self._is_held():
            with suppress(OSError):
                self._path.unlink()
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None

    def _is_held(self) -> bool:
        if self._descriptor is not None:
            with suppress(OSError):
                return os.path.samestat(os.fstat(self._descriptor), self._path.lstat())
        return False

    def _open(self) -> int:
        flags = os.O_NOFOLLOW | os.O_NONBLOCK
        try:
            descriptor = os.open(self._path, flags | os.O_RDWR | os.O_CREAT, 0o644)
        except PermissionError:  # another user's, which can be locked all the same
            return os.open(self._path, flags | os.O_RDONLY)
        if os.fstat(descriptor).st_nlink > 1:  # in a shared directory, a link could make us write any file
            os.close(descriptor)
            raise OSError(errno.EMLINK, f"its lock, {self._path.name}, is a hard link")
        return descriptor


def busy(holder: str) -> BlockingIOError:
    who = f" ({holder})" if holder else ""
    return BlockingIOError(
        errno.EAGAIN, f"another pull or follow{who} is writing it; a copy has one writer at a time"
    )
