"""Another server as a source: a relay follows it as an exact client, and serves the bytes that come.

A relay judges nothing. Its clients have their own guards, and hear what the upstream says of its health and
its source's age, as if they followed that themselves. While the link is down, the ranking is stale.
"""

import asyncio
import math
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import replace
from pathlib import Path
from urllib.parse import parse_qsl, quote, unquote

from ranksync.client import retries
from ranksync.client.copy import Copy
from ranksync.client.remote import Remote
from ranksync.client.roster import RosterSession, roster_session
from ranksync.client.session import ClientSession
from ranksync.client.status import listed_at
from ranksync.client.sync_options import SyncOptions
from ranksync.display import printable
from ranksync.errors import NetworkError, RanksyncError, RefusedError, UsageError, reworded, telling_clients
from ranksync.limits import Limits
from ranksync.model.document import Document
from ranksync.released.servers import TooOld, lacks_files, too_old
from ranksync.server.feeds.group import FeedGroup
from ranksync.store.base import Feed, Kind
from ranksync.store.file.disk_file import MemoryFile, names_for
from ranksync.store.location import Reading
from ranksync.store.version import Version
from ranksync.tasks import all_of, in_own_thread
from ranksync.values import MemoryDocument
from ranksync.wire.notices import RecordFormat
from ranksync.wire.roster import RosterRow, fingerprint_of, safe_file_name
from ranksync.wire.token import Token
from ranksync.wire.transport.tls import Tls

_FORM = "ranksync://HOST:PORT[/NAME][?OPTION=VALUE&...]"
_OPTIONS = ("token_file", "tls=yes", "tls_ca", "tls_cert", "tls_key")
_RECHECK = 2.0  # seconds until a member is asked for again whose version is not the roster's
_RETRY = 30.0  # seconds, likewise, after a failure of one member


def relay_remote(url: str, token: Token | None, limits: Limits) -> Remote:
    """The upstream. `token` is the relay's own, which serves unless the URL names another."""
    location, _, query = url.partition("://")[2].partition("?")
    options = dict(parse_qsl(query, keep_blank_values=True))
    if "@" in location.partition("/")[0] or not all(
        key in _OPTIONS or f"{key}={value}" in _OPTIONS for key, value in options.items()
    ):
        raise UsageError(f"a relay's source is {_FORM}, with no login, and the options {', '.join(_OPTIONS)}")
    files = {part: options.get(f"tls_{part}") for part in ("ca", "cert", "key")}
    tls = Tls(**files) if options.keys() - {"token_file"} else None
    return Remote(
        unquote(location), tls, Path(options["token_file"]) if "token_file" in options else token, limits
    )


def _label_of(remote: Remote) -> str:
    return printable(f"ranksync://{remote.label}" + f"/{quote(remote.name)}" * bool(remote.name))


def _failure(error: RanksyncError, label: str) -> RanksyncError:
    """The upstream's address is for the log alone."""
    if isinstance(error, RefusedError) and lacks_files(error):
        error = too_old("a relay of a list or a sorted set")
    public = (
        "its upstream cannot be reached"
        if isinstance(error, NetworkError)
        else "its upstream does not give it"
    )
    return telling_clients(reworded(error, f"cannot read {label}: {error}"), public)


class _Relayed:
    """One ranking, as the relay holds it."""

    names: tuple[str, ...]
    suffix = ""

    def __init__(self, label: str, options: SyncOptions, reading: Reading) -> None:
        self.label, self.file_name = label, ""
        self._options, self._reading = options, reading
        self._copy = Copy(MemoryDocument(), options, reading.limits)
        self._parsed: tuple[tuple[Document, RecordFormat], Version | RanksyncError] | None = None

    def close(self) -> None:
        """Its connection ends with its watch."""

    async def _load(self) -> None:
        if self._parsed is None:
            await self._copy.load()

    async def _outcome(self, session: ClientSession) -> Version | RanksyncError:
        """What the exchange has left it with."""
        if session.stale.is_withheld:
            return RefusedError(f"{self.label}: {session.stale.reason}", permanent=False)
        held = self._copy.held, self._copy.records.format
        if self._parsed is None or self._parsed[0] != held:
            self._parsed = held, await in_own_thread(lambda: self._read(*held))
        if isinstance(version := self._parsed[1], RanksyncError):
            return version
        return replace(version, upstream=session.stale, modified=session.changed_at)

    def _read(self, document: Document, format: RecordFormat) -> Version | RanksyncError:
        """As the upstream reads it, but for what the relay's own options say."""
        own = self._reading
        reading = Reading(
            own.format or Kind(format.kind).name,
            own.column or format.column,
            own.encoding or format.encoding,
            own.hints.over(format.hints),
            own.limits,
        )
        try:
            return reading.store_if_it_applies(MemoryFile("relayed", self.label, own.limits)).version_of(
                document.data
            )
        except RanksyncError as error:
            return error.with_traceback(None)


class RelayFeed(_Relayed):
    """One ranking, over a connection of its own."""

    def __init__(self, remote: Remote, reading: Reading) -> None:
        super().__init__(_label_of(remote), SyncOptions(follow=True, exact=True, is_relay=True), reading)
        self._remote, self.names = remote, (remote.name,)

    async def watch(self) -> AsyncGenerator[Version | RanksyncError, None]:
        remote, failures = self._remote, 0
        await self._load()
        while True:
            try:
                await remote.load_credentials()
                async with remote.connected() as connection:
                    session = ClientSession(remote, connection, self._copy, self._options)
                    while True:
                        await session.exchange()
                        self.file_name, failures = session.names[-1] if session.names else "", 0
                        yield await self._outcome(session)
                        await session.idle()
            except RanksyncError as error:
                failures += 1
                yield _failure(error, self.label)
                await asyncio.sleep(retries.retry_delay(failures))


class _RelayedMember(_Relayed):
    """One of all the rankings, which come over the group's connection."""

    def __init__(self, file: str, upstream: str, reading: Reading) -> None:
        super().__init__(f"{upstream}/{printable(file)}", SyncOptions(exact=True, is_relay=True), reading)
        self._file, self.file_name = file, safe_file_name(file)
        self.names = names_for(self.file_name)[0], self.file_name
        self.row: RosterRow | None = None
        """For which it was last fetched."""
        self.due_at = math.inf
        self.fetched: Version | RanksyncError
        self._told: Version | RanksyncError | None = None
        self._news = asyncio.Event()

    async def watch(self) -> AsyncGenerator[Version | RanksyncError, None]:
        while True:
            self._news.clear()
            yield self._told or self.fetched
            await self._news.wait()

    def tell(self, outcome: Version | RanksyncError) -> None:
        if outcome is not self._told:
            self._told = outcome
            self._news.set()

    async def fetch(self, roster: RosterSession, row: RosterRow, now: Callable[[], float]) -> None:
        async with roster.slot(row):
            try:
                with roster.channel() as channel:
                    await self._load()
                    await (
                        session := roster.session(channel, self._file, self._copy, self._options)
                    ).exchange()
            except RanksyncError as error:
                if error is roster.trunk.error:
                    raise
                self.fetched, wait = _failure(error, self.label), _RETRY if row.fingerprint else math.inf
            else:
                self.fetched, held = await self._outcome(session), self._copy.held
                if session.names and session.names[0].isprintable() and self._told is None:
                    self.names = session.names[0] or self.names[0], self.file_name
                wait = (
                    math.inf if fingerprint_of(held.digest, len(held.data)) == row.fingerprint else _RECHECK
                )
        self.row, self.due_at = row, now() + wait
        self.tell(self.fetched)


class RelayGroup(FeedGroup):
    """All the rankings of a server, over one connection."""

    def __init__(self, remote: Remote, reading: Reading) -> None:
        self.label, self._remote, self._reading = _label_of(remote), remote, reading
        self._members: dict[str, _RelayedMember] = {}
        self._rows: dict[str, RosterRow] | None = None

    async def watch(self) -> AsyncGenerator[list[Feed] | RanksyncError, None]:
        remote, failures = self._remote, 0
        while True:
            try:
                await remote.load_credentials()
                try:
                    async with aclosing(self._rounds()) as rounds:
                        async for members in rounds:
                            failures = 0
                            yield members
                except TooOld:
                    if self._rows is not None:
                        raise
                    yield [
                        RelayFeed(remote.naming(each.name), self._reading) for each in await listed_at(remote)
                    ]
                    return
            except RanksyncError as error:
                failures, failure = failures + 1, _failure(error, self.label)
                for member in self._members.values():
                    member.tell(failure)
                yield failure
                await asyncio.sleep(retries.retry_delay(failures))

    async def _rounds(self) -> AsyncGenerator[list[Feed], None]:
        now = asyncio.get_running_loop().time
        async with roster_session(self._remote, self._rows or {}, follow=True) as roster:
            while True:
                self._rows = rows = roster.rows
                self._members = members = {
                    file: self._members.get(file) or _RelayedMember(file, self.label, self._reading)
                    for file in rows
                }
                due = [
                    file for file, each in members.items() if each.row != rows[file] or now() >= each.due_at
                ]
                for file in members.keys() - due:
                    members[file].tell(members[file].fetched)  # the link may have been down
                await all_of(members[file].fetch(roster, rows[file], now) for file in due)
                yield list(members.values())
                soonest = min((each.due_at for each in members.values()), default=math.inf)
                await roster.await_rows(None if soonest == math.inf else max(soonest - now(), 0))


async def open_relay(url: str, token: Token | None, reading: Reading, *, is_named: bool) -> Feed | FeedGroup:
    """A URL that names no ranking stands for all; but if it `is_named`, for a server's only one."""
    remote = relay_remote(url, token, reading.limits)
    if not remote.name and is_named:
        try:
            await remote.load_credentials()
            listed = await listed_at(remote)
        except RanksyncError as error:
            raise _failure(error, _label_of(remote)) from None
        remote = remote.naming(listed[0].name) if len(listed) == 1 else remote
    return RelayFeed(remote, reading) if remote.name else RelayGroup(remote, reading)
