"""Accepts TCP connections, with TLS if it is on."""

import asyncio
import ipaddress
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import suppress

from ranksync import logs
from ranksync.errors import NetworkError
from ranksync.limits import Limits
from ranksync.wire.transport.address import Address
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.tls import reason
from ranksync.wire.wire_constants import MAGIC

_BACKLOG = 4096  # every follower comes back within a second of a restart
_PAUSE = 0.5  # seconds without accepting, when the process is out of file descriptors or memory


class Listener:
    def __init__(self, address: Address) -> None:
        try:
            found = socket.getaddrinfo(*address, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
            family, *_, endpoint = min(found, key=lambda entry: entry[0] != socket.AF_INET)
            both = address.host == "::" and socket.has_dualstack_ipv6()
            self._socket = socket.create_server(
                endpoint, family=family, backlog=_BACKLOG, dualstack_ipv6=both
            )
        except OSError as error:
            raise NetworkError(f"cannot listen on {address}: {reason(error)}") from error
        self._socket.setblocking(False)
        self.address = Address(*self._socket.getsockname()[:2])

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.address.host).is_loopback

    async def accepted(self) -> AsyncIterator[tuple[socket.socket, Address]]:
        while True:
            await _readable(self._socket)
            for _ in range(_BACKLOG):
                try:
                    client, peer = self._socket.accept()
                except (BlockingIOError, ConnectionError):
                    break
                except OSError as error:
                    logs.warning("cannot-accept", reason=reason(error))
                    await asyncio.sleep(_PAUSE)
                    break
                client.setblocking(False)
                yield client, Address(*peer[:2])

    def close(self) -> None:
        self._socket.close()


async def open_connection(
    client: socket.socket, tls: ssl.SSLContext | None, limits: Limits
) -> Connection | None:
    """Take charge of the socket. None if the peer left without a word, as a port probe does.

    A ranksync client that does not start TLS gets a plain connection, on which to be told that it must.
    """
    first = b""
    try:
        async with asyncio.timeout(limits.hello_seconds):
            await _readable(client)
        with suppress(ConnectionError):
            first = client.recv(1, socket.MSG_PEEK)
    except OSError as error:
        raise NetworkError(f"no hello within {limits.hello_seconds:g} s") from error
    finally:
        if not first:
            client.close()
    if not first:
        return None
    if first == MAGIC:
        tls = None
    connection = Connection(limits, is_server=True)  # with TLS, uvloop hands back its wrapper instead
    try:
        await asyncio.get_running_loop().connect_accepted_socket(
            lambda: connection,
            client,
            ssl=tls,
            ssl_handshake_timeout=limits.hello_seconds if tls else None,
        )
    except OSError as error:
        step = "TLS handshake" if tls else "connection"
        raise NetworkError(f"the {step} failed: {reason(error)}") from error
    return connection


async def _readable(sock: socket.socket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(sock.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(sock.fileno())


def raise_file_limit() -> None:
    """Allow as many descriptors as the system lets this process have; the usual 1,024 is too few."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
