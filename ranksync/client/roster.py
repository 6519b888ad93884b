"""The client's end of a trunk: it learns the server's roster, and syncs any ranking in that."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import AbstractContextManager, asynccontextmanager, suppress
from functools import partial

from ranksync.client.copy import Copy
from ranksync.client.remote import Remote
from ranksync.client.resume import ResumingConnection
from ranksync.client.session import ClientSession
from ranksync.client.sync_options import SyncOptions
from ranksync.errors import RefusedError
from ranksync.protocol import names
from ranksync.released.servers import lacks_trunks, too_old
from ranksync.tasks import alongside
from ranksync.wire.roster import RosterRow, decode_row, roster_limits
from ranksync.wire.transport.trunk import Trunk
from ranksync.wire.wire_constants import MOST_CHANNELS

_LARGE_AT_ONCE = 2  # rankings of megabytes, each of which takes many times its size in memory


class RosterSession:
    def __init__(self, remote: Remote, trunk: Trunk, session: ClientSession) -> None:
        self._remote, self.trunk, self._session = remote, trunk, session
        self._slots, self._large_slots = asyncio.Semaphore(MOST_CHANNELS), asyncio.Semaphore(_LARGE_AT_ONCE)
        self.rows: dict[str, RosterRow] = {}
        """By the names of their files, which may be anything."""
        self.protocol = names.UNCHANGED
        """How the rows last came."""

    async def fetch_rows(self) -> None:
        try:
            report = await self._session.exchange()
        except RefusedError as error:
            raise too_old("--all") if lacks_trunks(error) else error from None
        if report is not None:
            self.rows, self.protocol = dict(map(decode_row, report.items)), report.protocol

    async def await_rows(self, seconds: float | None) -> None:
        """For a follower: until the server has pushed new rows, or for that long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._session.idle()
        if self._session.has_news:
            await self.fetch_rows()

    @asynccontextmanager
    async def slot(self, row: RosterRow) -> AsyncIterator[None]:
        """The right to hold one ranking in memory, and to open a channel for it."""
        if row.is_large:
            async with self._large_slots, self._slots:
                yield
        else:
            async with self._slots:
                yield

    def channel(self) -> AbstractContextManager[ResumingConnection]:
        """Open it before reading the copy, so that the trunk waits for its hello to go with the others."""
        return self.trunk.channel(ResumingConnection(self._remote.limits))

    def session(
        self, channel: ResumingConnection, file: str, copy: Copy, options: SyncOptions
    ) -> ClientSession:
        return ClientSession(self._remote.naming(file), channel, copy, options)


@asynccontextmanager
async def roster_session(
    remote: Remote, held: Mapping[str, RosterRow], *, follow: bool, low_feedback: bool = False
) -> AsyncIterator[RosterSession]:
    """Connect, and fetch the rows. `held` is the best guess at them, which saves bytes."""
    limits, options = roster_limits(remote.limits), SyncOptions(follow=follow, low_feedback=low_feedback)
    roster = Copy(sorted(row.encode(file) for file, row in held.items()), options, limits)
    async with remote.connected() as connection:
        trunk = Trunk(connection)
        with trunk.channel(ResumingConnection(limits)) as channel:
            session = RosterSession(remote, trunk, ClientSession(remote, channel, roster, options))
            connection.send(opening := trunk.opening())
            async with alongside(trunk.run(partial(remote.heed_trunk, connection, opening))):
                await session.fetch_rows()
                yield session
                trunk.flush()
