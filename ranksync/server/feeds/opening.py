"""From a source as the user gives it to its feed. A string is a path or a URL, and never a command."""

import asyncio
import os
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TypeGuard

from ranksync.durations import check_interval
from ranksync.errors import UsageError
from ranksync.server.feeds.directory import DirectoryFeeds
from ranksync.server.feeds.fixed import value_feed
from ranksync.server.feeds.group import FeedGroup
from ranksync.store.base import TABLES, Feed
from ranksync.store.location import REDIS_SCHEMES, Reading, open_store, scheme_of
from ranksync.store.version import Version
from ranksync.values import Command, Origin
from ranksync.wire.hints import NO_HINTS, Hints
from ranksync.wire.token import Token

_WEB = ("http", "https")
_RELAY = "ranksync"


@dataclass(frozen=True, kw_only=True)
class FeedOptions:
    reading: Reading
    interval: float | None = None
    """For a URL or a command."""
    is_guarded: bool = False
    """Likewise."""
    token: Token | None = None
    """For the upstream of a relay."""

    def __post_init__(self) -> None:
        self.reading.check()
        check_interval(self.interval)


def is_value(origin: Origin) -> bool:
    return not isinstance(origin, str | os.PathLike)


def is_polled(origin: Origin) -> bool:
    return isinstance(origin, Command) or scheme_of(origin) in _WEB


def is_directory(origin: Origin) -> TypeGuard[str | os.PathLike[str]]:
    """It blocks."""
    return isinstance(origin, str | os.PathLike) and not scheme_of(origin) and os.path.isdir(origin)  # noqa: PTH112 ("" is no Path)


def own_names(location: str) -> tuple[str, ...]:
    """Those to serve it under, best first. A group has only its location, by which it is then known."""
    if (scheme := _checked_scheme(location)) in _WEB:
        from ranksync.server.feeds.download import url_names

        return url_names(location)
    if scheme == _RELAY:
        from ranksync.server.feeds.relay import relay_remote

        return (relay_remote(location, None, Reading().limits).name or location,)
    if is_directory(location):
        return (location,)
    with closing(open_store(location)) as store:
        return store.names


def open_value(name: str, origin: Origin, options: FeedOptions) -> Feed:
    if isinstance(origin, Command):
        from ranksync.server.feeds.command import CommandFeed

        return CommandFeed(
            origin.text, name, options.reading, options.interval, is_guarded=options.is_guarded
        )
    return value_feed(origin, options.reading)


async def open_feed(name: str, origin: Origin, options: FeedOptions) -> Feed | FeedGroup:
    """`name` is the one that it is to have, or else its location. Nothing is read yet."""
    reading = options.reading
    if not isinstance(origin, str | os.PathLike):
        return open_value(name, origin, options)
    if (scheme := _checked_scheme(origin)) in _WEB:
        from ranksync.server.feeds.download import UrlFeed

        return UrlFeed(str(origin), name, reading, options.interval, is_guarded=options.is_guarded)
    if scheme == _RELAY:
        from ranksync.server.feeds.relay import open_relay

        return await open_relay(str(origin), options.token, reading, is_named=name != origin)
    if await asyncio.to_thread(is_directory, origin):
        return DirectoryFeeds(Path(origin), reading)
    return open_store(origin, **reading._asdict())


def check_hints(hints: Hints, versions: list[Version]) -> None:
    if hints != NO_HINTS and not any(each.format and each.format.kind in TABLES for each in versions):
        raise UsageError("--header, --delimiter and --quotes apply to CSV and TSV; --format names the format")


def _checked_scheme(location: object) -> str | None:
    if (scheme := scheme_of(location)) not in (None, *_WEB, _RELAY, *REDIS_SCHEMES):
        raise UsageError(
            f"{scheme}:// is not supported; a source is a path, or an http(s)://, ranksync:// or redis:// URL"
        )
    return scheme
