"""The client's side of one connection: the hello, then one exchange or, when following, many."""

import asyncio
import time

from ranksync import logs, progress
from ranksync.client.copy import Copy
from ranksync.client.remote import Remote
from ranksync.client.report import Report
from ranksync.client.sync_options import SyncOptions
from ranksync.protocol.session import receiver
from ranksync.store import describe_loss
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.hello import encode_hello
from ranksync.wire.link import Link
from ranksync.wire.notices import Tag
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.driver import drive

_LIGHT_ITEMS = 50_000  # a short delta of this many is applied in a few milliseconds


class ClientSession:
    def __init__(self, remote: Remote, connection: Connection, copy: Copy, options: SyncOptions) -> None:
        self._remote, self._connection, self._copy, self._options = remote, connection, copy, options
        self._loss: str | None = None
        self._is_synced = self._is_reshaped = False
        self._say_hello()

    async def exchange(self) -> Report:
        """Bring `copy.held` up to date. Nothing is written."""
        connection, options = self._connection, self._options
        began = time.monotonic()
        with progress.stage(self._progress):
            first = await self._first_frame()
            held, link = self._copy.held, Link()
            request = options.request(held)
            steps = receiver(
                link, held, request, strict=options.strict, catalog=options.catalog, limits=connection.limits
            )
            is_light = self._is_synced and len(held) <= _LIGHT_ITEMS  # a push, and so as a rule a delta
            outcome = await drive(connection, link, steps, asyncio.to_thread, first=first, is_light=is_light)
        self._copy.held, self._is_synced = outcome.ranking, True
        meter = connection.take_meter(link)
        return Report(**vars(meter), seconds=time.monotonic() - began, loss=self._loss, _outcome=outcome)

    def _say_hello(self) -> None:
        remote, store = self._remote, self._copy.store
        hello = self._options.hello(self._copy.held, store.kind if store else None)
        timeout_ms = round(1000 * remote.limits.timeout)
        self._opening = encode_hello(hello._replace(name=remote.name, timeout_ms=timeout_ms))
        self._connection.send(self._opening)

    async def _first_frame(self) -> Frame:
        store, may_tell_loss = self._copy.store, True
        while not isinstance(answer := await self._remote.answer(self._connection, self._opening), Frame):
            tag, body = answer
            if tag == Tag.RESHAPE and store is not None and not (self._is_synced or self._is_reshaped):
                self._is_reshaped = True
                await self._copy.load(body)
                self._say_hello()
            elif tag == Tag.LOSS and store is not None and may_tell_loss:
                may_tell_loss = False
                self._loss = describe_loss(body, store.kind) if body else None
                if self._loss:
                    logs.warning("converted", copy=store.label, reason=self._loss)
            else:
                raise control.malformed()
        return answer

    def _progress(self) -> str:
        connection = self._connection
        forward = connection.received + connection.decoder.pending
        return f"syncing with {self._remote.address}: {forward:,} B forward, {connection.sent:,} B feedback"
