"""A server's certificate and token, which can be replaced while it runs. Open connections keep theirs."""

import asyncio
import ssl
from collections.abc import Callable
from pathlib import Path

from ranksync import logs
from ranksync.errors import RanksyncError
from ranksync.store.file.watch import Stamp, stamp_of
from ranksync.wire.token import Token, token_key
from ranksync.wire.transport.tls import Tls, server_context

_POLL = 1.0  # seconds; a renewal comes weeks before the old certificate ends


class Credentials:
    context: ssl.SSLContext | None = None
    token_key: bytes | None = None

    def __init__(self, tls: Tls | None, token: Token | None) -> None:
        """Blocks, and raises if a file cannot be loaded."""
        self.tls, self._token = tls, token
        self._load_token()
        self._load_certificate()

    async def reload(self) -> None:
        """What cannot be loaded stays as it was."""
        for load in (self._load_token, self._load_certificate):
            await _attempt(load)

    async def pick_up_renewals(self) -> None:
        """Run until cancelled. A certificate whose key is yet to come is tried again when that does."""
        while True:
            await asyncio.sleep(_POLL)
            has_changed = await asyncio.to_thread(self._stamps) != self._loaded
            if has_changed and await _attempt(self._load_certificate):
                logs.info("certificate-renewed")

    def _load_token(self) -> None:
        self.token_key = token_key(self._token)

    def _load_certificate(self) -> None:
        self._loaded = self._stamps()
        self.context = server_context(self.tls) if self.tls else None

    def _stamps(self) -> list[Stamp | None]:
        return [stamp_of(Path(path)) for path in vars(self.tls or Tls()).values() if path is not None]


async def _attempt(load: Callable[[], None]) -> bool:
    try:
        await asyncio.to_thread(load)
    except RanksyncError as error:
        logs.warning("cannot-reload", reason=f"{error}; the one from before stays in use")
        return False
    return True
