import asyncio
import socket

from ranksync.limits import Limits
from ranksync.wire.transport.connection import Connection


async def test_an_accepted_connection_sends_small_frames_without_delay():
    with socket.create_server(("127.0.0.1", 0)) as server, socket.create_connection(server.getsockname()):
        accepted, _ = server.accept()
        _, connection = await asyncio.get_running_loop().connect_accepted_socket(
            lambda: Connection(Limits(), is_server=True), accepted
        )
        no_delay = accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
        connection.close()
    assert no_delay
