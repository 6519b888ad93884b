"""The server's end of a trunk: a session for each channel that the client opens."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from dataclasses import replace

from ranksync.errors import NetworkError, ProtocolError
from ranksync.server.service import Service
from ranksync.server.session import ServerSession, timeout_notice
from ranksync.wire import control
from ranksync.wire.hello import decode_hello
from ranksync.wire.peer import FIRST_STRATEGIES, Peer
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.trunk import ROSTER_CHANNEL, Trunk, TrunkOpening
from ranksync.wire.wire_constants import MOST_CHANNELS

_MOST_SESSIONS = 3 * MOST_CHANNELS  # one that is over at the client may not yet be over here
# For the roster. Taken for a table it would save a few bytes of a delta, but take ten times as long over
# that, and twice the round trips without history.
_LISTS_ONLY = Peer(FIRST_STRATEGIES)

Attend = Callable[[ServerSession, Awaitable[None]], Awaitable[None]]
"""Runs a session's work, and tells its client and the log if that fails."""


class ChannelSessions:
    def __init__(self, service: Service, connection: Connection, peer: str, attend: Attend) -> None:
        self._service, self._connection, self._peer, self._attend = service, connection, peer, attend
        self._tasks: set[asyncio.Task[None]] = set()
        self._trunk = Trunk(connection, self._open)

    async def run(self, opening: TrunkOpening) -> None:
        """Until the client hangs up. That is no failure, but for an exchange that it cuts."""
        connection, trunk = self._connection, self._trunk
        if notice := timeout_notice(self._service.limits):
            connection.queue(notice)
        try:
            trunk.deliver(ROSTER_CHANNEL, opening.said)
            await trunk.run(self._refuse_control)
        except NetworkError as error:
            if type(error) is not NetworkError:
                raise
            await asyncio.gather(*self._tasks)
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)
            connection.sent -= min(trunk.carried_out, connection.sent)  # the sessions have counted those
            connection.received -= trunk.carried_in

    async def _refuse_control(self) -> None:
        if await self._connection.idle():
            raise control.malformed()

    def _open(self, number: int) -> None:
        if len(self._tasks) > _MOST_SESSIONS:
            raise ProtocolError(f"the client has over {MOST_CHANNELS} exchanges under way")
        service, is_roster, closing = self._service, number == ROSTER_CHANNEL, ExitStack()
        if is_roster:
            service = replace(service, limits=service.roster.limits, catalog=None)
        channel = closing.enter_context(
            self._trunk.channel(Connection(service.limits, is_server=True), number)
        )
        session = ServerSession(service, channel, self._peer, is_channel=True)
        self._tasks.add(task := asyncio.create_task(self._serve(session, is_roster)))
        task.add_done_callback(self._tasks.discard)
        task.add_done_callback(lambda _: closing.close())

    async def _serve(self, session: ServerSession, is_roster: bool) -> None:
        try:
            await self._attend(session, self._converse(session, is_roster))
        finally:
            self._service.metrics.traffic(session.ranking, "none", session.connection.take_meter())

    async def _converse(self, session: ServerSession, is_roster: bool) -> None:
        if (hello := decode_hello(opening := await session.connection.receive())) is None:
            raise control.malformed()
        if is_roster:
            async with self._service.roster.in_use() as roster:
                await session.run(hello, opening, roster, _LISTS_ONLY)
        else:
            await session.run(hello, opening, self._service.shelf.find_file(hello.name))
