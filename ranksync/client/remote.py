"""A server as a client reaches it: the connection, TLS, the token, and the server's notices."""

import asyncio
import copy
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, closing
from typing import Any, TypeVar

from aiohappyeyeballs import start_connection

from ranksync.client.resume import ResumingConnection
from ranksync.errors import NetworkError, ProtocolError, RanksyncError, RefusedError
from ranksync.limits import Limits
from ranksync.wire.frames import ABANDON, Frame
from ranksync.wire.hello import check_name
from ranksync.wire.notices import Tag, decode_notice
from ranksync.wire.seal import LEAST_SEAL, Seal
from ranksync.wire.token import Token, encode_proof, token_key
from ranksync.wire.transport.address import Address, parse_address
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.tls import Tls, client_context, reason

T = TypeVar("T")

_MOST_NOTICES = 16  # in a row; an honest server sends half as many
_STAGGER = 0.25  # seconds before the next address is tried alongside, as RFC 8305 recommends


class Remote:
    def __init__(self, location: str, tls: Tls | None, token: Token | None, limits: Limits) -> None:
        """`location` is HOST:PORT[/NAME]."""
        address, _, self.name = location.partition("/")
        self.address = parse_address(address)
        check_name(self.name)
        self.label = str(self.address)
        self.limits, self._tls, self._token = limits, tls, token
        self._context: ssl.SSLContext | None = None
        self._key: bytes | None = None

    async def load_credentials(self) -> None:
        if self._token is not None:
            self._key = await asyncio.to_thread(token_key, self._token)
        if self._tls is not None:
            self._context = await asyncio.to_thread(client_context, self._tls)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[ResumingConnection]:
        seconds = self.limits.hello_seconds * (2 if self._context else 1)
        connection = ResumingConnection(self.limits)
        try:
            async with asyncio.timeout(seconds):
                await asyncio.get_running_loop().create_connection(
                    lambda: connection,
                    sock=await _dial(self.address),
                    ssl=self._context,
                    server_hostname=self.address.host if self._context else None,
                    ssl_handshake_timeout=2 * seconds if self._context else None,
                )
        except ssl.SSLCertVerificationError as error:
            raise RefusedError(
                f"the certificate of {self.address} is not trusted: {reason(error)}"
            ) from error
        except ssl.SSLError as error:
            raise ProtocolError(f"{self.address} does not answer in TLS 1.3: {reason(error)}") from error
        except OSError as error:
            why = f"no answer within {seconds:g} s" if isinstance(error, TimeoutError) else reason(error)
            raise NetworkError(f"cannot connect to {self.address}: {why}") from error
        with closing(connection):
            yield connection

    def naming(self, name: str) -> "Remote":
        """The same server, for another of its rankings."""
        other = copy.copy(self)
        other.name = name
        return other

    async def answer(self, connection: Connection, opening: Frame, seal: Seal) -> Frame | tuple[int, Any]:
        """The next frame of an exchange, or notice for the caller. Other notices are dealt with here."""
        for _ in range(_MOST_NOTICES):
            frame = await self._heard(connection, connection.receive())
            if not frame.control or frame == ABANDON:
                return frame
            if notice := self._heed(connection, frame, opening, seal):
                return notice
        raise ProtocolError("the server sends notices without end")

    async def heed_trunk(self, connection: Connection, opening: Frame) -> None:
        """Wait for a notice about the connection itself, and deal with it."""
        if await self._heard(connection, connection.idle()):
            self._heed(connection, await connection.receive(), opening, Seal(opening))

    def _heed(
        self, connection: Connection, frame: Frame, opening: Frame, seal: Seal
    ) -> tuple[int, Any] | None:
        tag, body = decode_notice(frame)
        if tag >= LEAST_SEAL:
            seal.check(frame)
        elif tag not in (Tag.CHALLENGE, Tag.RESHAPE):  # damage to these two cannot give a wrong result
            seal.add(frame)
        if tag == Tag.CHALLENGE:
            if self._key is None:
                raise RefusedError("the server needs a token (--token-file, or RANKSYNC_TOKEN)")
            connection.send(encode_proof(self._key, body, opening))
        elif tag == Tag.TIMEOUT:
            connection.set_peer_timeout(body)
        elif body is not None:
            return tag, body
        return None

    async def _heard(self, connection: Connection, waiting: Awaitable[T]) -> T:
        try:
            return await waiting
        except NetworkError as error:
            if connection.heard:
                raise
            raise await self._unanswered(error) from error

    async def _unanswered(self, error: NetworkError) -> RanksyncError:
        guess = "it may not accept the client certificate" if self._context else "it may not be ranksync"
        return NetworkError(f"{self.label} did not answer the hello ({error}); {guess}")


async def _dial(address: Address) -> socket.socket:
    """A socket to the first of the host's addresses to answer. uvloop would wait on each in turn."""
    try:
        found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:  # a name, whose look-up blocks
        found = await asyncio.to_thread(socket.getaddrinfo, *address, type=socket.SOCK_STREAM)
    return await start_connection(found, happy_eyeballs_delay=_STAGGER)
