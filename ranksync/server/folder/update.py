"""One change to a published folder, under its lock: a new version, or the news that there is none to be had.

The index goes last, and nothing is removed before that, so a reader finds all that it names.
"""

import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from ranksync import logs
from ranksync.errors import InputError, ProtocolError, RefusedError
from ranksync.limits import Limits
from ranksync.server.folder import hops
from ranksync.server.folder.deltas import MOST_DELTAS, DirectDeltas
from ranksync.server.folder.files import FolderFiles
from ranksync.store import guard, published
from ranksync.store.file import atomic
from ranksync.store.file.lock import WriterLock
from ranksync.store.file.records import check_record_format, read_records
from ranksync.store.published import INDEX, FolderIndex, is_ours, trail_name
from ranksync.store.trail import Trail
from ranksync.store.version import Version
from ranksync.store.view import file_format_of, file_of
from ranksync.wire.notices import FRESH, RecordFormat, Stale, short_reason

_NO_MTIME = 1  # Nix gives each file this mtime, and container images often 0


class Folder:
    """Its methods block."""

    def __init__(self, path: Path, limits: Limits, guarded: guard.Guarded | None) -> None:
        self._path, self._limits, self._guarded = path, limits.with_long_items(), guarded

    def update(self, version: Version, suffix: str) -> bool:
        """Returns whether that took a new index. The source's `suffix` tells the guard what to expect."""
        data, records = file_of(version, self._limits).data, file_format_of(version)
        stale = Stale(*(version.upstream or FRESH)[:2])
        sha256 = published.sha256_of(data)
        with self._locked() as files:
            previous = self._previous(files)
            same = previous if previous is not None and previous.sha256 == sha256 else None
            if self._guarded and same is None:
                self._guard(files, previous, data, records, suffix)
            not_before = self._last_publication(files, previous)
            index, named = _write_version(files, FolderIndex(sha256, len(data), records, {}), data, previous)
            if same is not None and _offer(same) == _offer(index) and same.stale == stale:
                index, named = same, set()
            else:
                changed = _change_time(version.modified, previous) if same is None else same.changed
                self._write_index(files, replace(index, changed=changed, stale=stale), previous, not_before)
            files.prune(named, max(MOST_DELTAS + 1, len(index.delta_names)))  # about one index's worth
        return index is not same

    def mark_stale(self, reason: str) -> None:
        """Tell the readers why the version is behind the source. The next update takes that back."""
        with self._locked() as files:
            previous, reason = self._previous(files), short_reason(reason)
            if previous is not None and previous.stale.reason != reason:
                index = replace(previous, stale=Stale(reason, previous.stale.since or int(time.time())))
                self._write_index(files, index, previous, self._last_publication(files, previous))

    @contextmanager
    def _locked(self) -> Iterator[FolderFiles]:
        lock = WriterLock(atomic.beside(self._path / INDEX, "lock"))
        try:
            with suppress(FileExistsError):  # if it is no directory, the next step says so
                self._path.mkdir(parents=True)
            lock.acquire()
            for leftover in self._path.glob(".ranksync-*-*"):
                with suppress(OSError):  # another user's may have to stay
                    leftover.unlink()
            yield FolderFiles(self._path, self._limits)
        except BlockingIOError:
            raise InputError(f"cannot write {self._path}: another publish is writing it") from None
        except OSError as error:
            name = Path(error.filename or "").name
            place = f"{name}: " if name == INDEX or is_ours(name) else ""
            raise InputError(f"cannot write {self._path}: {place}{error.strerror}") from None
        finally:
            lock.release()

    def _previous(self, files: FolderFiles) -> FolderIndex | None:
        path = self._path / INDEX
        try:
            return FolderIndex.decode(path.read_bytes())
        except FileNotFoundError:
            return None
        except (RefusedError, ProtocolError) as error:
            if isinstance(error, RefusedError) or not files.ours():
                raise InputError(f"cannot replace {path}: {error}") from None
            logs.warning("index-damaged", reason=f"{path} is damaged, so the history starts anew")
            return None

    def _guard(
        self,
        files: FolderFiles,
        previous: FolderIndex | None,
        data: bytes,
        records: RecordFormat,
        suffix: str,
    ) -> None:
        assert self._guarded is not None
        old = None
        if previous is not None and (last := files.content(previous.id)) is not None:
            old = read_records(last.data, check_record_format(previous.records), self._limits)
        guard.check_source(
            old, read_records(data, records, self._limits), records.kind, suffix, self._guarded
        )

    def _last_publication(self, files: FolderFiles, previous: FolderIndex | None) -> int:
        """In milliseconds. If the index is lost, or the second release has rewritten it, the mtimes tell."""
        if previous is not None and previous.published is not None:
            return previous.published
        paths = [*files.ours(), *self._path.glob(INDEX)]
        newest = max((path.stat().st_mtime for path in paths), default=0)
        # A lost index was written a moment after the other files, which matters if the clock is behind.
        return int(1000 * (newest if newest < time.time() else newest + 1))

    def _write_index(
        self, files: FolderFiles, index: FolderIndex, previous: FolderIndex | None, not_before: int
    ) -> None:
        """Each index also gets a later mtime in whole seconds, by which web servers tell versions apart."""
        milliseconds = max(int(1000 * time.time()), not_before + 1)
        series = (previous and previous.series) or secrets.token_hex(4)
        modified = milliseconds / 1000
        with suppress(FileNotFoundError):
            modified = max(modified, int((self._path / INDEX).stat().st_mtime) + 1)
        files.write(INDEX, replace(index, series=series, published=milliseconds).encode(), modified)


def _write_version(
    files: FolderFiles, index: FolderIndex, data: bytes, previous: FolderIndex | None
) -> tuple[FolderIndex, set[str]]:
    """Returns the index with the files that lead to its version, and the names that led to the last one."""
    deltas = DirectDeltas(files, data, index.id, previous)
    wholes = deltas.write_wholes()
    if previous is None:
        return replace(index, deltas=deltas.write_recent()), set()
    before = hops.previous_trail(files, previous)
    trail = hops.next_trail(files, deltas, before, wholes)
    index = replace(index, deltas=deltas.write_recent())
    index = replace(index, longer=deltas.longer(index.bases, wholes))
    if trail.hops.keys() - index.bases:
        index = replace(index, trail=_write_trail(files, trail))
        hops.keep_milestones(files, trail)
    named = previous.delta_names.union(*(hop.names for hop in before.hops.values()))
    return index, named | ({trail_name(previous.trail)} if previous.trail else set())


def _write_trail(files: FolderFiles, trail: Trail) -> str:
    digest = published.id_of(published.sha256_of(packed := trail.encode()))
    if files.read(name := trail_name(digest)) != packed:
        files.write(name, packed)
    files.keep({name}, is_free=True)
    return digest


def _offer(index: FolderIndex) -> object:
    return index.records, index.deltas, index.trail


def _change_time(modified: float | None, previous: FolderIndex | None) -> int:
    """The source's mtime, unless that cannot be when it took this content, as after a restore."""
    now, last = int(time.time()), (previous and previous.changed) or _NO_MTIME
    return int(modified) if modified is not None and last < int(modified) <= now else now
