"""A client's first message, and its credentials. Nothing is given out before these have been checked."""

import asyncio
import secrets

from ranksync.errors import NetworkError, RefusedError
from ranksync.limits import Limits
from ranksync.server.credentials import Credentials
from ranksync.wire import token
from ranksync.wire.frames import Frame
from ranksync.wire.hello import Hello, decode_hello
from ranksync.wire.notices import Tag, encode_notice
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.trunk import TrunkOpening, decode_trunk_opening
from ranksync.wire.wire_constants import NONCE_BYTES


async def admit(
    connection: Connection, credentials: Credentials, limits: Limits
) -> tuple[Hello | TrunkOpening | None, Frame]:
    """What it asks for, which is None for the list of rankings, and the frame that said so."""
    try:
        async with asyncio.timeout(limits.hello_seconds):
            opening = await connection.receive()
            if credentials.tls and not connection.is_encrypted:
                raise RefusedError("it needs TLS (--tls, or --tls-ca)")
            if credentials.tls and credentials.tls.ca is not None and not connection.peer_is_certified:
                raise RefusedError("it needs a client certificate (--tls-cert)")
            asked = decode_trunk_opening(opening) or decode_hello(opening)
            if (key := credentials.token_key) is not None:
                nonce = secrets.token_bytes(NONCE_BYTES)
                connection.send(encode_notice(Tag.CHALLENGE, nonce))
                if not token.proof_holds(key, nonce, opening, await connection.receive()):
                    raise RefusedError("the token is wrong")
    except TimeoutError:
        raise NetworkError(f"no hello within {limits.hello_seconds:g} s") from None
    if asked is not None:
        connection.set_peer_timeout(asked.timeout_ms)
    return asked, opening
