"""From a SOURCE or COPY as the user writes it to its store."""

import os
import re
from pathlib import Path

from ranksync.errors import UsageError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.store.base import EXTENSIONS, FORMATS, Kind, Store
from ranksync.store.file.encoding import check_encoding, quote
from ranksync.store.file.file_store import FileStore
from ranksync.store.formats.interface import TITLES
from ranksync.store.redis.url import RedisUrl


def open_store(
    location: str | os.PathLike[str],
    *,
    format: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Store:
    """The store at a path or a `redis://HOST:PORT/DB?key=KEY` URL. Nothing is read or connected yet.

    Args:
        format: one of `FORMATS`, if the file's extension does not tell.
        column: the item column's name, or its number from 1.
        encoding: the file's encoding, if it is not UTF-8 and has no byte-order mark.

    Raises:
        UsageError: the location or an option is wrong.
    """
    if isinstance(location, str) and (url := re.match(r"([a-zA-Z][a-zA-Z0-9+.-]*)://", location)):
        if url[1].lower() not in ("redis", "rediss"):
            raise UsageError(f"{url[1]}:// is not supported; give a path or a redis:// URL")
        if (format, column, encoding) != (None, None, None):
            raise UsageError("--format, --column and --encoding do not apply to a sorted set")
        return _open_sorted_set(RedisUrl.parse(location), limits)
    if re.match("rediss?:/", os.fspath(location), re.IGNORECASE):  # a Path has lost one of the slashes
        raise UsageError("a Redis URL is a string that starts with redis:// or rediss://")
    if not os.fspath(location) or "\0" in os.fspath(location):
        raise UsageError(f"{quote(os.fspath(location))} is not a path")
    path = Path(location)
    name = EXTENSIONS.get(path.suffix.lower(), "lines") if format is None else format.lower()
    if name not in FORMATS:
        raise UsageError(f"unknown format {quote(name)}; choose from {', '.join(FORMATS)}")
    kind = Kind[name.upper()]
    if column is not None and kind in (Kind.LINES, Kind.M3U):
        raise UsageError(f"--column does not apply to {quote(path.name)}: {TITLES[kind]} has no columns")
    return FileStore(path, kind, column, None if encoding is None else check_encoding(encoding), limits)


def _open_sorted_set(url: RedisUrl, limits: Limits) -> Store:
    try:
        from ranksync.store.redis.sorted_set import SortedSetStore
    except ModuleNotFoundError:
        raise UsageError("Redis needs the extra ranksync[redis]; to add it: pip install redis") from None
    return SortedSetStore(url, limits)
