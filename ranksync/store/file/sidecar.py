"""What a client keeps between runs to save bytes. It is only a cache, so all failures are ignored."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgpack
from xxhash import xxh3_64_hexdigest

from ranksync.store.file import atomic, watch

_VERSION = 1


class Sidecar:
    def __init__(self, path: Path | None) -> None:
        """With no path, nothing is kept."""
        self._path = path

    @classmethod
    def in_cache(cls, label: str, suffix: str) -> "Sidecar":
        """For a copy that is no file."""
        with suppress(OSError, RuntimeError):
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "ranksync")
            return cls(folder / f"{xxh3_64_hexdigest(label.encode())}.{suffix}")
        return cls(None)

    def load(self) -> Any:
        """None if it is missing. One that is damaged or of another version is removed."""
        if self._path is not None:
            with (
                suppress(OSError, ValueError, TypeError, msgpack.UnpackException),
                watch.open_regular(self._path) as file,
            ):
                version, checksum, packed = msgpack.unpackb(file.read())
                if (version, checksum) == (_VERSION, xxh3_64_hexdigest(packed)):
                    return msgpack.unpackb(packed)
        self.remove()
        return None

    def save(self, content: object) -> None:
        if self._path is None or self._path.is_symlink():  # in a shared directory it could lead anywhere
            return
        packed = msgpack.packb(content)
        sealed = msgpack.packb([_VERSION, xxh3_64_hexdigest(packed), packed])
        with suppress(OSError):
            self._path.parent.mkdir(0o700, parents=True, exist_ok=True)
            atomic.remove_leftovers(self._path)
            atomic.replace(self._path, [sealed], 0o600)

    def remove(self) -> None:
        if self._path is not None:
            with suppress(OSError):
                self._path.unlink()
