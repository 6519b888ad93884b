"""The files of a published folder on disk, and the budget for those of past versions."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ranksync.errors import InputError, ProtocolError
from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document
from ranksync.store import published
from ranksync.store.file import atomic


class FolderFiles:
    """For one publish. Whatever it has not been told to keep may be pruned at the end."""

    def __init__(self, path: Path, limits: Limits) -> None:
        self._path, self._limits = path, limits
        self._kept = set[str]()
        self.room = limits.history_bytes

    def ours(self) -> list[Path]:
        return [each for each in self._path.iterdir() if published.is_ours(each.name)]

    def size(self, name: str) -> int:
        """0 if it is missing."""
        try:
            return (self._path / name).stat().st_size
        except FileNotFoundError:
            return 0

    def read(self, name: str) -> bytes:
        """Empty if it is missing."""
        try:
            return (self._path / name).read_bytes()
        except FileNotFoundError:
            return b""

    def content(self, version: str) -> Document | None:
        with suppress(ProtocolError):
            data = published.unpack_whole(self.read(published.whole_name(version)), self._limits.text_bytes)
            if published.id_of(published.sha256_of(data)) == version:
                return Document(EXACT, data)
        return None

    def write(self, name: str, content: bytes, modified: float | None = None) -> None:
        try:
            atomic.replace(self._path / name, [content], modified=modified)
        except OSError as error:
            raise InputError(f"cannot write {self._path / name}: {error.strerror}") from None

    def cost(self, names: Iterable[str]) -> int:
        """The room that keeping these too would take."""
        return sum(map(self.size, set(names) - self._kept))

    def keep(self, names: set[str], *, is_free: bool = False) -> None:
        self.room -= 0 if is_free else self.cost(names)
        self._kept |= names

    def prune(self, named: set[str], least: int) -> None:
        """A cache may hand out an older index for a while, so other files stay as long as there is room.

        Those that the last index `named` come first. No more stay than those, or than `least`.
        """
        others = [each for each in self.ours() if each.name not in self._kept]
        others.sort(key=lambda each: (each.name in named, each.stat().st_mtime_ns), reverse=True)
        most = max(least, len(named - self._kept))
        for number, path in enumerate(others):
            self.room -= self.size(path.name)
            if self.room < 0 or number >= most:
                with suppress(PermissionError):  # another user's, in a directory such as /tmp
                    path.unlink()
