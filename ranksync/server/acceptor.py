"""Gives each connection a task, and sees that whatever goes wrong in it ends that connection alone."""

import asyncio
import socket
import traceback
from collections.abc import Awaitable

from ranksync import logs
from ranksync.errors import LimitError, NetworkError, RanksyncError, RefusedError, cause
from ranksync.server.admission import admit
from ranksync.server.channels import ChannelSessions
from ranksync.server.listener import Listener, open_connection
from ranksync.server.service import Service
from ranksync.server.session import ServerSession
from ranksync.wire.notices import Tag, encode_notice, encode_refusal
from ranksync.wire.transport.address import Address
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.trunk import TrunkOpening

_LINGER = 2.0  # seconds for a client to read its last frame and hang up
_REFUSALS_AT_ONCE = 256  # connections over the limit that are kept long enough to be told so
_INTERNAL_ERROR = RefusedError("internal error", permanent=False)  # all that a client hears of a bug


class Acceptor:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._tasks: set[asyncio.Task[None]] = set()
        self._admitted = 0
        service.metrics.gauge("connections", "Open connections", lambda: self._admitted)

    async def keep(self, listener: Listener) -> None:
        """Serve clients until cancelled, then drop them all."""
        try:
            async for client, peer in listener.accepted():
                if len(self._tasks) >= self._service.limits.connections + _REFUSALS_AT_ONCE:
                    client.close()
                    continue
                task = asyncio.create_task(self._receive(client, peer))
                self._tasks.add(task)
                task.add_done_callback(self._tasks.discard)
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _receive(self, client: socket.socket, peer: Address) -> None:
        service = self._service
        try:
            connection = await open_connection(client, service.credentials.context, service.limits)
        except NetworkError as error:
            self._report(str(peer), "", error)
            return
        if connection is not None:
            await self.serve(connection, str(peer))

    async def serve(self, connection: Connection, peer: str) -> None:
        session = ServerSession(self._service, connection, peer)
        try:
            await self._attend(session, self._converse(session))
            await connection.linger(_LINGER)
        finally:
            self._service.metrics.traffic(session.ranking, "none", connection.take_meter())
            connection.close()

    async def _converse(self, session: ServerSession) -> None:
        service, connection = self._service, session.connection
        self._admitted += 1
        try:
            if self._admitted > (most := service.limits.connections):
                raise LimitError(f"it has its limit of {most:,} connections", permanent=False)
            asked, opening = await admit(connection, service.credentials, service.limits)
            await service.loaded
            if asked is None:
                connection.send(encode_notice(Tag.LISTING, [source.listed() for source in service.shelf]))
            elif isinstance(asked, TrunkOpening):
                await ChannelSessions(service, connection, session.peer, self._attend).run(asked)
            else:
                await session.run(asked, opening, service.shelf.find(asked.name))
        finally:
            self._admitted -= 1

    async def _attend(self, session: ServerSession, work: Awaitable[None]) -> None:
        try:
            await work
        except Exception as error:
            if session.following and type(error) is NetworkError:
                logs.info("follower-left", peer=session.peer, ranking=session.ranking, reason=str(error))
                return
            self._report(session.peer, session.ranking, error)
            if type(error) is not NetworkError:
                told = error if isinstance(error, RanksyncError) else _INTERNAL_ERROR
                session.connection.send(encode_refusal(told))

    def _report(self, peer: str, ranking: str, error: Exception) -> None:
        self._service.metrics.failure(error)
        is_expected = isinstance(error, RanksyncError)
        reason = str(error) if is_expected else "".join(traceback.format_exception(error))
        logs.warning("failed", peer=peer, ranking=ranking, cause=cause(error), reason=reason)
