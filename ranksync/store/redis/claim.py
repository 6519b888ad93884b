"""One writer at a time for each sorted set, on whatever machine.

A writer subscribes to a channel that is named for the set. That leaves no key behind, and ends with its
connection. Where the host refuses that, a lock file keeps apart at least one user's writers on this machine.
"""

import os
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from redis import exceptions
from xxhash import xxh3_64_hexdigest

from ranksync.display import printable
from ranksync.errors import Busy, InputError
from ranksync.store.file.lock import WriterLock, busy
from ranksync.store.redis.link import RedisLink
from ranksync.store.redis.route import UNREACHABLE, call, is_denial
from ranksync.store.redis.url import RedisUrl


class Claim:
    def __init__(self, url: RedisUrl, link: RedisLink) -> None:
        self._label, self._link = url.label, link
        self._prefix = f"ranksync:{url.db}:{xxh3_64_hexdigest(url.key)}:"
        self._channel = (
            f"{self._prefix}{secrets.token_hex(4)}:process {os.getpid()} on {os.uname().nodename}".encode()
        )
        self._subscriber: Any = None
        self._is_refused = False
        self._file: WriterLock | None = None

    def renew(self) -> None:
        """Take the claim, or take it again if a failover has ended it. Call it inside `RedisLink.attempt`."""
        try:
            if not self._is_refused:
                self._subscribe()
            if self._is_refused:
                self._lock()
        except BlockingIOError as error:
            self._unsubscribe()
            raise Busy(f"cannot write {self._label}: {error.strerror}") from None

    def release(self) -> None:
        self._unsubscribe()
        if self._file is not None:
            self._file.release()

    def _subscribe(self) -> None:
        try:
            if self._channel not in (channels := self._channels()) or self._subscriber is None:
                self._unsubscribe()
                self._subscriber = self._link.route.connect()
                call(self._subscriber, "SUBSCRIBE", self._channel)
                channels = self._channels()
                if others := channels - {self._channel}:
                    raise busy(printable(others.pop().split(b":", 4)[-1].decode(errors="replace")))
        except exceptions.ResponseError as error:
            if not is_denial(error):
                raise
            self._unsubscribe()
            self._is_refused = True

    def _lock(self) -> None:
        name = f"ranksync-{os.getuid()}-{xxh3_64_hexdigest(self._label.encode())}.lock"
        try:
            self._file = self._file or WriterLock(Path(tempfile.gettempdir(), name))
            self._file.acquire()
        except BlockingIOError:
            raise
        except OSError as error:  # which the link would take for a fault of the connection
            raise InputError(
                f"cannot write a temporary file, to lock {self._label}: {error.strerror}"
            ) from None

    def _channels(self) -> set[bytes]:
        return set(self._link.call("PUBSUB", "CHANNELS", f"{self._prefix}*"))

    def _unsubscribe(self) -> None:
        """It waits for the answer, so that the next writer cannot come before Redis knows."""
        subscriber, self._subscriber = self._subscriber, None
        if subscriber is not None:
            with suppress(exceptions.RedisError, *UNREACHABLE):
                call(subscriber, "UNSUBSCRIBE")
            subscriber.disconnect()
