"""A file's content, whatever it means: loaded and decompressed, or compressed and replaced."""

import errno
from collections.abc import AsyncGenerator, Callable, Iterable
from pathlib import Path, PurePosixPath
from typing import TypeVar

from ranksync.display import printable
from ranksync.errors import InputError, LimitError, RanksyncError
from ranksync.limits import Limits
from ranksync.store.base import EXTENSIONS, Kind
from ranksync.store.file import atomic, watch
from ranksync.store.file.compression import COMPRESSIONS, ZIP, Unsupported, member_name
from ranksync.store.file.encoding import Malformed, invalid_at

T = TypeVar("T")


class DiskFile:
    def __init__(self, path: Path, limits: Limits) -> None:
        self.path, self.label = path, printable(str(path))
        self._compression = COMPRESSIONS.get(path.suffix.lower())
        self._inner_name = path.stem if self._compression else path.name
        self._member: str | None = None
        self._limits = limits
        self._most_bytes = 2 * limits.ranking_bytes  # the limit holds for items and for values
        self._swept = False
        self._seen = watch.stamp_of(path)

    @property
    def stem(self) -> str:
        """The name without its extensions: `top` for `top.csv.gz`."""
        return Path(self._inner_name).stem

    @property
    def is_archive(self) -> bool:
        return self._compression is ZIP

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
        content, is_whole = self._decompress(stored)
        if self._compression and not is_whole:
            if not self._is_plain_text(stored):
                raise Malformed(f"the {self._compression.title} data is cut short or damaged")
            notes.append(f"it is not {self._compression.title} data, and is read as it stands")
        return content

    def copy_content(self) -> tuple[bytes, bool] | None:
        """As much of a copy as can be read, and whether that is all of it. None if it is missing."""
        self._seen = watch.stamp_of(self.path)
        try:
            return self._decompress(self.load())
        except FileNotFoundError:
            return None
        except LimitError:
            return b"", False
        except (OSError, Unsupported) as error:
            raise self.failure("read", error) from None

    def check_writable(self) -> None:
        try:
            atomic.check_replaceable(self.path)
        except OSError as error:
            raise self.failure("write", error) from None
        self._sweep()

    def write(self, blocks: Iterable[bytes]) -> None:
        self._sweep()
        if self._compression:
            blocks = self._compression.deflate(blocks, self._member or self._inner_name)
        try:
            atomic.replace(self.path, blocks)
        except (OSError, InputError) as error:
            raise self.failure("write", error) from None

    def watch(self, examine: Callable[[bytes | OSError], T | None]) -> AsyncGenerator[T, None]:
        """Yield what `examine` finds in each settled state of the bytes on the disk."""
        return watch.contents(self.path, self._most_bytes, examine)

    def touched(self) -> AsyncGenerator[None, None]:
        return watch.touches(self.path, self._seen)

    def failure(self, verb: str, error: OSError | InputError) -> RanksyncError:
        reason = getattr(error, "strerror", None) or str(error)
        too_large = verb == "read" and getattr(error, "errno", None) == errno.EFBIG
        return (LimitError if too_large else InputError)(f"cannot {verb} {self.label}: {reason}")

    def _decompress(self, stored: bytes) -> tuple[bytes, bool]:
        if self._compression is None:
            return stored, True
        if self._is_plain_text(stored):
            return stored, False
        if self.is_archive:
            self._member = member_name(stored) or self._member
        return self._compression.decompress(stored, self._limits.ranking_bytes)

    def _is_plain_text(self, stored: bytes) -> bool:
        signature = self._compression.signature if self._compression else b""
        is_signed = signature.startswith(stored[: len(signature)])
        return not is_signed and b"\0" not in stored and invalid_at(stored) is None

    def _sweep(self) -> None:
        if not self._swept:
            self._swept = True
            atomic.remove_leftovers(self.path)
