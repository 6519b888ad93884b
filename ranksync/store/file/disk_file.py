"""A file's content, whatever it means: loaded and decompressed, or compressed and replaced."""

import errno
import logging
import os
from collections.abc import AsyncGenerator, Callable, Iterable
from pathlib import Path, PurePosixPath
from typing import TypeVar

from ranksync.display import printable
from ranksync.errors import Busy, InputError, LimitError, RanksyncError
from ranksync.limits import Limits
from ranksync.store.base import EXTENSIONS, Kind
from ranksync.store.file import atomic, watch
from ranksync.store.file.compression import COMPRESSIONS, ZIP, Unsupported, member_name
from ranksync.store.file.encoding import Malformed, invalid_at
from ranksync.store.file.lock import WriterLock
from ranksync.store.file.sidecar import Sidecar

T = TypeVar("T")

_STANDARD_OUTPUT = 1  # its file descriptor

log = logging.getLogger("ranksync.store")


class DiskFile:
    def __init__(self, path: Path, limits: Limits) -> None:
        self.path, self.label = path, printable(str(path))
        self._compression = COMPRESSIONS.get(path.suffix.lower())
        self._inner_name = path.stem if self._compression else path.name
        self.names: tuple[str, ...] = (Path(self._inner_name).stem, path.stem)
        """To serve it under: `top`, or else `top.csv`, for `top.csv.gz`."""
        self.suffix = Path(self._inner_name).suffix.lower()
        """The inner extension: `.csv` for `top.csv.gz`."""
        self.is_archive = self._compression is ZIP
        self._member: str | None = None
        self._limits = limits
        self._most_bytes = 2 * limits.ranking_bytes  # the limit holds for items and for values
        self._lock: WriterLock | None = None
        self._seen: watch.Stamp | None = None
        self._warned: set[str] = set()
        self.is_too_large = False
        """Whether the copy, when it was last read, exceeded the limit on bytes."""

    @property
    def kind(self) -> Kind:
        """By the inner extension, or else by that of the archive's member when it was last read."""
        suffixes = (PurePosixPath(name).suffix.lower() for name in (self._inner_name, self._member or ""))
        return Kind[next(filter(None, map(EXTENSIONS.get, suffixes)), "lines").upper()]

    def load(self) -> bytes:
        """The bytes as they are on the disk. Raises OSError."""
        with watch.open_regular(self.path) as file:
            return watch.read_all(file, self._most_bytes)

    def source_content(self, stored: bytes, notes: list[str]) -> bytes:
        """Decompress a source, which must be whole. A download may have been decompressed on its way."""
        content, is_whole = self._decompress(stored, notes)
        if self._compression and not is_whole:
            if not self._is_plain_text(stored):
                raise Malformed(f"the {self._compression.title} data is cut short or damaged")
            notes.append(f"it is not {self._compression.title} data, and is read as it stands")
        return content

    def copy_content(self) -> tuple[bytes, bool] | None:
        """As much of a copy as can be read, and whether that is all of it. None if it is missing."""
        self._seen, self.is_too_large = watch.stamp_of(self.path), False
        try:
            return self._decompress(self.load(), [])
        except FileNotFoundError:
            return None
        except LimitError:
            self.is_too_large = True
            return b"", False
        except (OSError, Unsupported) as error:
            raise self.failure("read", error) from None

    def sidecar(self, suffix: str) -> Sidecar:
        return Sidecar(atomic.beside(self.path, suffix))

    def claim(self) -> None:
        try:
            atomic.check_replaceable(self.path)
            if self._lock is None:
                self._lock = WriterLock(atomic.beside(self.path, "lock"))
                atomic.remove_leftovers(self.path)
            self._lock.acquire()
        except OSError as error:
            raise self.failure("write", error) from None

    def write(self, blocks: Iterable[bytes]) -> None:
        if self._lock is not None:
            self.claim()  # in case the lock was removed, perhaps with its directory
        if self._compression:
            blocks = self._compression.deflate(blocks, self._member or self._inner_name)
        try:
            warnings = atomic.replace(self.path, blocks)
        except (OSError, InputError) as error:
            raise self.failure("write", error) from None
        for warning in set(warnings) - self._warned:
            self._warned.add(warning)
            log.warning("%s: %s", self.label, warning)

    def close(self) -> None:
        if self._lock is not None:
            self._lock.release()

    def watch(self, examine: Callable[[bytes | OSError, float | None], T | None]) -> AsyncGenerator[T, None]:
        """Yield what `examine` finds in each settled state of the bytes on the disk."""
        return watch.contents(self.path, self._most_bytes, examine)

    def touched(self) -> AsyncGenerator[None, None]:
        return watch.touches(self.path, self._seen)

    def failure(self, verb: str, error: OSError | InputError) -> RanksyncError:
        reason = getattr(error, "strerror", None) or str(error)
        too_large = verb == "read" and getattr(error, "errno", None) == errno.EFBIG
        kind = LimitError if too_large else Busy if isinstance(error, BlockingIOError) else InputError
        return kind(f"cannot {verb} {self.label}: {reason}")

    def _decompress(self, stored: bytes, notes: list[str]) -> tuple[bytes, bool]:
        if self._compression is None:
            return stored, True
        if self._is_plain_text(stored):
            return stored, False
        if self.is_archive:
            self._member = member_name(stored) or self._member
        return self._compression.decompress(stored, self._limits.ranking_bytes, notes)

    def _is_plain_text(self, stored: bytes) -> bool:
        signature = self._compression.signature if self._compression else b""
        is_signed = signature.startswith(stored[: len(signature)])
        return not is_signed and b"\0" not in stored and invalid_at(stored) is None


class StandardOutput(DiskFile):
    """The copy that is named `-`: always missing, and written to standard output."""

    def __init__(self, limits: Limits) -> None:
        super().__init__(Path("-"), limits)
        self.label = "standard output"

    def copy_content(self) -> None:
        return None

    def sidecar(self, suffix: str) -> Sidecar:
        return Sidecar(None)

    def claim(self) -> None:
        """Whoever started the process has settled who writes there."""

    def write(self, blocks: Iterable[bytes]) -> None:
        try:
            ready = list(blocks)  # so that a failure to encode leaves no half copy behind
            with os.fdopen(_STANDARD_OUTPUT, "wb", closefd=False) as output:
                output.writelines(ready)
        except (OSError, InputError) as error:
            raise self.failure("write to", error) from None
