"""From a SOURCE or COPY as the user writes it to its store."""

import os
import re
from pathlib import Path
from typing import NamedTuple, TypeGuard

from ranksync.errors import InputError, UsageError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.store.base import TITLES, FileOrSet, Kind, kind_named
from ranksync.store.file.disk_file import DiskFile, MemoryFile, StandardOutput
from ranksync.store.file.encoding import check_encoding, quote
from ranksync.store.file.file_store import ExactStore, FileStore
from ranksync.wire.hints import NO_HINTS, Hints

STANDARD_OUTPUT = "-"
"""The copy that is standard output. Only the string means that: a Path of this name is a file."""

REDIS_SCHEMES = ("redis", "rediss", "redis+sentinel", "rediss+sentinel", "redis+unix", "unix")


class Reading(NamedTuple):
    """The options that say how to read a file, as `open_store` describes them."""

    format: str | None = None
    column: str | None = None
    encoding: str | None = None
    hints: Hints = NO_HINTS
    limits: Limits = DEFAULT_LIMITS

    def store_of(self, file: DiskFile) -> FileStore:
        """Raises UsageError for an option that is wrong, or does not apply to this file."""
        store = self.store_if_it_applies(file)
        if self.column is not None and not self._may_have_columns(file):
            name = quote(file.path.name)
            raise UsageError(f"--column does not apply to {name}: {TITLES[store.kind]} has no columns")
        return store

    def store_if_it_applies(self, file: DiskFile) -> FileStore:
        """For one file among many, where --column may be meant for the others."""
        named = None if self.format is None else kind_named(self.format)
        codec = None if self.encoding is None else check_encoding(self.encoding)
        column = self.column if self._may_have_columns(file) else None
        return FileStore(file, named, column, codec, self.limits, self.hints)

    def check(self) -> None:
        """Raise UsageError for a format or an encoding that is unknown."""
        self.store_if_it_applies(MemoryFile("", "", self.limits))

    def _may_have_columns(self, file: DiskFile) -> bool:
        kind = file.kind if self.format is None else kind_named(self.format)
        return kind not in (Kind.LINES, Kind.M3U) or (self.format is None and file.is_archive)


def open_store(
    location: str | os.PathLike[str],
    *,
    format: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
    hints: Hints = NO_HINTS,
    is_copy: bool = False,
) -> FileOrSet:
    """The store at a path or a `redis://HOST:PORT/DB?key=KEY` URL. Nothing is read or connected yet.

    Args:
        format: one of `FORMATS`, if the file's extension does not tell.
        column: the item column's name, or its number from 1.
        encoding: the file's encoding, if it is not UTF-8 and has no byte-order mark.
        hints: what is known of a source, if it is a table.

    Raises:
        UsageError: the location or an option is wrong.
    """
    if _is_redis(location):
        if (format, column, encoding) != (None, None, None):
            raise UsageError("--format, --column and --encoding do not apply to a sorted set")
        return _open_sorted_set(os.fspath(location), limits)
    return Reading(format, column, encoding, hints, limits).store_of(_file(location, limits, is_copy))


def is_file(location: object) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(location, str | os.PathLike) and not _is_redis(location)


def open_exact(location: str | os.PathLike[str], limits: Limits) -> ExactStore:
    """The exact copy at a path."""
    if _is_redis(location):
        raise UsageError("--exact copies a file's bytes, which a sorted set cannot hold")
    return ExactStore(_file(location, limits, is_copy=True), limits)


def scheme_of(location: object) -> str | None:
    """In lower case. None for anything but a string that is a URL."""
    url = isinstance(location, str) and re.match(r"([a-zA-Z][a-zA-Z0-9+.-]*)://", location)
    return url[1].lower() if url else None


def _is_redis(location: str | os.PathLike[str]) -> bool:
    if (scheme := scheme_of(location)) and scheme not in REDIS_SCHEMES:
        raise UsageError(f"{scheme}:// is not supported; give a path or a redis:// URL")
    return bool(scheme)


def _file(location: str | os.PathLike[str], limits: Limits, is_copy: bool) -> DiskFile:
    if location == STANDARD_OUTPUT and is_copy:
        return StandardOutput(limits)
    path = os.fspath(location)
    if path.lower().startswith(tuple(f"{each}:/" for each in REDIS_SCHEMES)):  # a Path drops one slash
        raise UsageError("a Redis URL is a string that starts with a scheme such as redis://")
    if not path or "\0" in path:
        raise UsageError(f"{quote(path)} is not a path")
    if path.endswith(("/", "/.")):  # a Path would drop that, and name a file
        raise InputError(f"{quote(path)} names a directory; give the name of a file")
    return DiskFile(Path(location), limits)


def _open_sorted_set(location: str, limits: Limits) -> FileOrSet:
    from ranksync.store.redis.url import RedisUrl

    url = RedisUrl.parse(location)
    try:
        from ranksync.store.redis.sorted_set import SortedSetStore
    except ModuleNotFoundError:
        raise UsageError(
            "Redis needs the extra ranksync[redis]; to add it: pip install redis hiredis"
        ) from None
    return SortedSetStore(url, limits)
