"""A file's content, whatever it means: loaded and decompressed, or compressed and replaced."""

import errno
import logging
import os
from collections.abc import AsyncGenerator, Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath
from typing import BinaryIO, TypeVar

from ranksync.display import printable
from ranksync.errors import Busy, InputError, LimitError, RanksyncError
from ranksync.limits import Limits
from ranksync.store.base import EXTENSIONS, Kind
from ranksync.store.file import atomic, census, sqlite, watch
from ranksync.store.file.binary import SAMPLE
from ranksync.store.file.compression import COMPRESSIONS, ZIP, Unsupported, member_name
from ranksync.store.file.encoding import Malformed, invalid_at
from ranksync.store.file.lock import WriterLock
from ranksync.store.file.sidecar import Sidecar
from ranksync.wire.notices import RecordFormat

T = TypeVar("T")

NO_MEMORY = "it does not fit in memory"

_STANDARD_OUTPUT = 1  # its file descriptor

log = logging.getLogger("ranksync.store")


def names_for(file_name: str) -> tuple[str, ...]:
    """To serve it under: `top`, or else `top.csv`, for `top.csv.gz`."""
    path = PurePosixPath(file_name)
    return PurePosixPath(path.stem).stem if path.suffix.lower() in COMPRESSIONS else path.stem, path.stem


class DiskFile:
    def __init__(self, path: Path, limits: Limits) -> None:
        self.path, self.label = path, printable(str(path))
        self._compression = COMPRESSIONS.get(path.suffix.lower())
        self._inner_name = path.stem if self._compression else path.name
        self.names = names_for(path.name)
        self.suffix = Path(self._inner_name).suffix.lower()
        """The inner extension: `.csv` for `top.csv.gz`."""
        self.is_archive = self._compression is ZIP
        self._member: str | None = None
        self._limits = limits
        self._lock: WriterLock | None = None
        self._seen: watch.Stamp | None = None
        self._warned: set[str] = set()
        self.is_too_large = False
        """Whether the copy, when it was last read, was found to exceed a limit."""

    @property
    def kind(self) -> Kind:
        """By the inner extension, or else by that of the archive's member when it was last read."""
        suffixes = (PurePosixPath(name).suffix.lower() for name in (self._inner_name, self._member or ""))
        return Kind[next(filter(None, map(EXTENSIONS.get, suffixes)), "lines").upper()]

    def load(self, format: RecordFormat) -> bytes:
        """A source's bytes as they are stored. Raises OSError."""
        with watch.open_regular(self.path) as file:
            return self._load_source(file, format)[0]

    def source_content(self, stored: bytes, format: Callable[[], RecordFormat], notes: list[str]) -> bytes:
        """Decompress a source, which must be whole. A download may have been decompressed on its way.

        `format` is asked late, since an archive's member may decide it.
        """
        content, is_whole = self._decompress(stored, format, notes)
        if self._compression and not is_whole:
            if not self._is_plain_text(stored):
                raise Malformed(f"the {self._compression.title} data is cut short or damaged")
            notes.append(f"it is not {self._compression.title} data, and is read as it stands")
        return content

    def copy_content(self, format: Callable[[], RecordFormat]) -> tuple[bytes, bool] | None:
        """As much of a copy as can be read, and whether that is all of it. None if it is missing."""
        self._seen, self.is_too_large = watch.stamp_of(self.path), False
        try:
            sqlite.check_unlogged(self.path)
            with watch.open_regular(self.path) as file:
                return self._decompress(self._read(file, format()), format, [])
        except FileNotFoundError:
            return None
        except LimitError:
            self.is_too_large = True
            return b"", False
        except (OSError, Unsupported) as error:
            raise self.failure("read", error) from None

    def opening(self) -> bytes:
        """The first bytes on the disk, unless they are those of its compression but for one damaged byte."""
        with suppress(OSError), watch.open_regular(self.path) as file:
            head, own = file.read(SAMPLE), self._compression.signature if self._compression else b""
            lost = sum(byte not in head[: len(own) + 1] for byte in own)
            return b"" if own and lost <= 1 else head
        return b""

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
            sqlite.check_closed(self.path)
            warnings = atomic.replace(self.path, blocks)
        except (OSError, InputError) as error:
            raise self.failure("write", error) from None
        for warning in set(warnings) - self._warned:
            self._warned.add(warning)
            log.warning("%s: %s", self.label, warning)

    def close(self) -> None:
        if self._lock is not None:
            self._lock.release()

    def watch(
        self, format: RecordFormat, examine: Callable[[bytes | OSError, float | None], T | None]
    ) -> AsyncGenerator[T, None]:
        """Yield what `examine` finds in each settled state of the bytes on the disk."""
        return watch.contents(self.path, partial(self._load_source, format=format), examine)

    def touched(self) -> AsyncGenerator[None, None]:
        return watch.touches(self.path, self._seen)

    def failure(self, verb: str, error: OSError | InputError) -> RanksyncError:
        reason = getattr(error, "strerror", None) or str(error)
        too_large = verb == "read" and getattr(error, "errno", None) == errno.EFBIG
        kind = LimitError if too_large else Busy if isinstance(error, BlockingIOError) else InputError
        return kind(f"cannot {verb} {self.label}: {reason}")

    def _load_source(self, file: BinaryIO, format: RecordFormat) -> tuple[bytes, bool]:
        """The bytes, and whether they are a database's snapshot."""
        if sqlite.live_log(self.path):
            return sqlite.snapshot(self.path, self._limits.ranking_bytes), True
        try:
            return self._read(file, format), False
        except LimitError as error:
            raise OSError(errno.EFBIG, str(error)) from None
        except MemoryError:
            raise OSError(errno.EFBIG, NO_MEMORY) from None

    def _read(self, file: BinaryIO, format: RecordFormat) -> bytes:
        def content() -> Iterator[bytes]:
            return (os.pread(file.fileno(), census.BLOCK, at) for at in range(0, size, census.BLOCK))

        if (size := os.fstat(file.fileno()).st_size) > (most := self._limits.text_bytes):
            raise OSError(errno.EFBIG, f"it is larger than the limit of {most:,} bytes")
        census.check_file(
            content, size, RecordFormat(Kind.BYTES) if self._compression else format, self._limits
        )
        return file.read()

    def _decompress(
        self, stored: bytes, format: Callable[[], RecordFormat], notes: list[str]
    ) -> tuple[bytes, bool]:
        if self._compression is None:
            return stored, True
        if self._is_plain_text(stored):
            return stored, False
        if self.is_archive:
            self._member = member_name(stored) or self._member
        return self._compression.decompress(stored, format(), self._limits, notes)

    def _is_plain_text(self, stored: bytes) -> bool:
        signature = self._compression.signature if self._compression else b""
        is_signed = signature.startswith(stored[: len(signature)])
        return not is_signed and b"\0" not in stored and invalid_at(stored) is None


class MemoryFile(DiskFile):
    """Bytes that are read as a file of this name would be. No file is touched."""

    def __init__(self, name: str, label: str, limits: Limits, data: bytes | None = None) -> None:
        """`data` is its content as a copy, or None if that is missing."""
        super().__init__(Path(name), limits)
        self.label, self._data = label, data

    def source_content(self, stored: bytes, format: Callable[[], RecordFormat], notes: list[str]) -> bytes:
        self._limits.check_text_bytes(len(stored))
        if not self._compression:
            census.check_content(stored, format(), self._limits)
        return super().source_content(stored, format, notes)

    def copy_content(self, format: Callable[[], RecordFormat]) -> tuple[bytes, bool] | None:
        return None if self._data is None else (self._data, True)

    def opening(self) -> bytes:
        return b""

    def sidecar(self, suffix: str) -> Sidecar:
        return Sidecar(None)

    def claim(self) -> None:
        """No other writer can know of it."""

    def write(self, blocks: Iterable[bytes]) -> None:
        self._data = b"".join(blocks)


class StandardOutput(MemoryFile):
    """The copy that is named `-`: always missing, and written to standard output."""

    def __init__(self, limits: Limits) -> None:
        super().__init__("-", "standard output", limits)

    def write(self, blocks: Iterable[bytes]) -> None:
        try:
            ready = list(blocks)  # so that a failure to encode leaves no half copy behind
            with os.fdopen(_STANDARD_OUTPUT, "wb", closefd=False) as output:
                output.writelines(ready)
        except (OSError, InputError) as error:
            raise self.failure("write to", error) from None
