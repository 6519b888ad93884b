"""The files of a mirror: what each holds, and which of them ranksync wrote. All of it blocks."""

import os
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from ranksync.client.hook import HOOK_SIDECAR
from ranksync.client.resume import PARTIAL_SIDECAR
from ranksync.display import printable
from ranksync.errors import Busy, InputError, RanksyncError, RefusedError
from ranksync.limits import Limits
from ranksync.store.file.lock import WriterLock
from ranksync.store.file.sidecar import Sidecar
from ranksync.store.file.watch import Stamp, stamp_of
from ranksync.store.location import open_exact
from ranksync.wire.roster import fingerprint_of, is_safe_file_name

_LOCK, _LEDGER = ".ranksync-all.lock", ".ranksync-all.written"


class _Seen(NamedTuple):
    stamp: Stamp
    fingerprint: str
    """As in the roster. Empty if the file cannot be read."""


class MirrorFiles:
    def __init__(self, path: Path, limits: Limits) -> None:
        self._path, self._limits, self._label = path, limits, printable(str(path))
        self._lock, self._ledger = WriterLock(path / _LOCK), Sidecar(path / _LEDGER)
        self._seen: dict[str, _Seen] = {}
        self.written: dict[str, str] = {}
        """The fingerprint of each file as ranksync left it. Losing these only keeps files from deletion."""
        self._saved: dict[str, str] = {}

    def open(self, *, is_writer: bool) -> None:
        """Look at every file. A writer makes the directory if need be, and keeps other mirrors out."""
        try:
            if is_writer:
                self.claim()
            with suppress(FileNotFoundError):
                self.look(filter(is_safe_file_name, os.listdir(self._path)))  # noqa: PTH208 (only names)
        except OSError as error:
            raise self._failure(error) from None
        self.written = dict(self._ledger.load() or {})
        self._saved = dict(self.written)

    def claim(self) -> None:
        """Again before each round of writes, in case the directory was removed."""
        try:
            with suppress(FileExistsError):  # if it is no directory, the next step says so
                self._path.mkdir(parents=True)
            self._lock.acquire()
        except OSError as error:
            raise self._failure(error) from None

    def close(self) -> None:
        self._lock.release()

    @property
    def fingerprints(self) -> dict[str, str]:
        return {name: seen.fingerprint for name, seen in self._seen.items()}

    def fingerprint(self, name: str) -> str | None:
        """As of the last look. None if there was no such file."""
        return self._seen[name].fingerprint if name in self._seen else None

    def path_of(self, name: str) -> Path:
        """The one way from a name, which may be the server's, to a path."""
        if not is_safe_file_name(name):
            raise RefusedError("that is not the name of a visible file in the directory, so it is left out")
        if (path := self._path / name).is_symlink():
            raise InputError("it is a symbolic link, which could lead out of the directory")
        return path

    def look(self, names: Iterable[str]) -> None:
        """Read those again whose status has changed."""
        for name in names:
            stamp, fingerprint = None, ""
            with suppress(RanksyncError, OSError):
                stamp = stamp_of(path := self.path_of(name))
                if stamp is not None and name in self._seen and stamp == self._seen[name].stamp:
                    continue
                if stamp is not None and (copy := open_exact(path, self._limits).read_copy()):
                    fingerprint = fingerprint_of(copy.digest, len(copy.data))
            if stamp is None:
                self._seen.pop(name, None)
            else:
                self._seen[name] = _Seen(stamp, fingerprint)

    def note_sync(self, name: str, *, was_written: bool) -> None:
        self._seen.pop(name, None)  # a file that was replaced within one tick may have the same status
        self.look([name])
        if (was_written or name in self.written) and (fingerprint := self.fingerprint(name)):
            self.written[name] = fingerprint

    def owing_hooks(self) -> set[str]:
        """Those whose last run of --on-change has yet to succeed."""
        return {
            name
            for name in self._seen
            if open_exact(self._path / name, self._limits).sidecar(HOOK_SIDECAR).load()
        }

    def is_as_written(self, name: str) -> bool:
        self.look([name])
        return self.fingerprint(name) == self.written[name]

    def delete(self, name: str) -> None:
        with closing(open_exact(path := self.path_of(name), self._limits)) as store:
            store.claim()
            try:
                path.unlink(missing_ok=True)
            except OSError as error:
                raise InputError(f"cannot delete {store.label}: {error.strerror}") from None
            for suffix in (PARTIAL_SIDECAR, HOOK_SIDECAR):
                store.sidecar(suffix).remove()
        del self.written[name], self._seen[name]

    def save(self) -> None:
        if (written := dict(self.written)) != self._saved:
            self._ledger.save(written)
            self._saved = written

    def _failure(self, error: OSError) -> InputError:
        reason = "it is not a directory" if self._path.is_file() else error.strerror
        return (Busy if isinstance(error, BlockingIOError) else InputError)(
            f"cannot mirror into {self._label}: {reason}"
        )
