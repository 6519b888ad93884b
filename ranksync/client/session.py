"""The client's side of one connection: the hello, then one exchange or, when following, many."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from typing import Any

from ranksync import progress
from ranksync.client.copy import Copy
from ranksync.client.freshness import describe_stale
from ranksync.client.remote import Remote
from ranksync.client.report import Report
from ranksync.client.resume import ResumingConnection
from ranksync.client.sync_options import SyncOptions
from ranksync.errors import RefusedError
from ranksync.lazy import import_ahead
from ranksync.protocol.session import IN_SYNC, may_be_light, receiver
from ranksync.protocol.strategies.base import Side
from ranksync.released.servers import lacks_exact, needs_confirming, too_old
from ranksync.store.base import Kind
from ranksync.store.file.records import check_record_format
from ranksync.store.formats.conversion import describe_loss
from ranksync.store.formats.doubts import describe_doubts
from ranksync.values import Location
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.hello import encode_hello
from ranksync.wire.notices import FRESH, RecordFormat, Tag
from ranksync.wire.seal import Seal
from ranksync.wire.transport.driver import Stepper, drive

# Seconds in which a nearby server says that nothing has changed. A longer wait is spent on imports.
_PROMPT = 0.01
_LIGHT_ITEMS = 50_000  # a short delta of this many is applied in a few milliseconds
_LIGHT_BYTES = 1 << 23  # likewise, for an exact copy, whose items may have any size


class ServerUpstream:
    def __init__(self, remote: Remote) -> None:
        self.remote, self.label, self.name = remote, remote.label, remote.name
        self.load_credentials = remote.load_credentials

    def adapt(self, options: SyncOptions, copy: Location | None) -> SyncOptions:
        return options

    def rest(self) -> float:
        return 0.0

    @asynccontextmanager
    async def connect(self, copy: Copy, options: SyncOptions) -> AsyncIterator["ClientSession"]:
        is_list = copy.record_kind in (None, Kind.LINES)
        likely = "ranksync.protocol.reconcile" if is_list else "ranksync.protocol.tables"
        timer = asyncio.get_running_loop().call_later(_PROMPT, import_ahead, likely)
        try:
            async with self.remote.connected() as connection:
                yield ClientSession(self.remote, connection, copy, options)
        finally:
            timer.cancel()


class ClientSession:
    def __init__(
        self, remote: Remote, connection: ResumingConnection, copy: Copy, options: SyncOptions
    ) -> None:
        self._remote, self._connection, self._copy, self._options = remote, connection, copy, options
        self.idle, self.take_meter = connection.idle, connection.take_meter
        self._loss: str | None = None
        self._cleaned: str | None = None
        self._doubts: str | None = None
        self._records: int | None = None
        self.stale = FRESH
        self.changed_at: float | None = None
        self.names: tuple[str, ...] = ()
        """The ranking's and its file's, as a relay is told them."""
        self._is_synced = False
        if options.exact:
            copy.use_format(RecordFormat(copy.records.format.kind))
        self._say_hello(connection.begin_exchange(copy.partial.pieces))
        self._seal = Seal(self._opening)

    @property
    def has_news(self) -> bool:
        return self._connection.has_unread_frames or self._connection.decoder.pending > 0

    async def exchange(self) -> Report | None:
        async with self._copy.partial.downloading(self._connection.pieces):
            report = await self._exchange()
        self._connection.begin_exchange({})
        return report

    async def _exchange(self) -> Report | None:
        connection, options, freshness = self._connection, self._options, self._copy.freshness
        began = time.monotonic()
        with progress.stage(self._progress):
            first = await self._first_frame()
            self._heed_notices()
            freshness.is_fetching = first != IN_SYNC
            if first == IN_SYNC and (self._is_synced or self.stale.is_withheld):
                return None
            if first != IN_SYNC and self._copy.busy:
                raise self._copy.busy
            held = self._copy.held
            # The text around JSON's rows travels as one string, and is no item: it may have any size.
            is_json = self._copy.kind is Kind.JSON
            limits = connection.limits.with_long_items() if is_json else connection.limits
            limits = limits.for_pieces() if options.exact else limits
            side = Side(held, options.request(held), limits, options.catalog)
            stepper = Stepper(partial(receiver, side=side, strict=options.strict), limits.work_seconds)
            is_short = held.length <= _LIGHT_ITEMS and not (options.exact and len(held.data) > _LIGHT_BYTES)
            outcome = await drive(connection, stepper, first, is_light=is_short and may_be_light(first))
        new = outcome.document
        if is_json:
            new.check_limits(connection.limits)
        self._copy.held, self._is_synced, freshness.is_fetching = new, True, False
        return Report(
            **vars(connection.take_meter(stepper.link.bits_sent, stepper.link.bits_received)),
            seconds=time.monotonic() - began,
            loss=self._loss,
            cleaned=self._cleaned,
            ambiguous=self._doubts,
            stale=freshness.stale,
            _outcome=outcome,
            _before=held,
            _reader=self._copy.records,
            _scoring=self._copy.scoring,
            _length=self._records if new is held else None,
        )

    def _say_hello(self, resume: bytes = b"") -> None:
        remote, copy = self._remote, self._copy
        hello = self._options.hello(copy.held, copy.kind, copy.scoring)
        if self._options.exact:
            hello = hello._replace(shape=int(copy.records.format.kind))
        self._unconfirmed = needs_confirming(hello, self._options.fail_if_stale)
        timeout_ms = round(1000 * remote.limits.timeout)
        self._opening = encode_hello(hello._replace(name=remote.name, timeout_ms=timeout_ms, resume=resume))
        self._connection.send(self._opening)

    async def _first_frame(self) -> Frame:
        """The frame that opens an exchange. Each kind of notice may come once ahead of it."""
        store, heard = self._copy.store, set[int]()
        while not isinstance(answer := await self._answer(), Frame):
            tag, body = answer
            if tag in heard:
                raise control.malformed()
            heard.add(tag)
            if tag == Tag.STALE and (self._options.follow or not body.is_withheld):
                self.stale = body
            elif tag == Tag.DOUBTS:
                self._doubts = describe_doubts(body) if body else None
            elif tag == Tag.RECORDS and body >= 0:
                self._connection.limits.check_items(body)
                self._records = body
            elif tag == Tag.AGE and body >= 0:
                self.changed_at = max(time.time() - body / 1000, 0)
            elif tag == Tag.NAMES:
                self.names = body
            elif store is None:
                raise control.malformed()
            elif tag == Tag.RESHAPE and not self._is_synced:
                await self._copy.load(body)
                self._say_hello()
            elif tag == Tag.LOSS:
                self._loss = describe_loss(body, store.kind) if body else None
            elif tag == Tag.CLEANED:
                self._cleaned = self._copy.cleaning(body)
            elif tag == Tag.RECORD_FORMAT and self._options.exact:
                self._copy.use_format(check_record_format(body))
            else:
                raise control.malformed()
        return answer

    def _heed_notices(self) -> None:
        """Act on them only now, when any seal has been checked."""
        if self._unconfirmed and not self._seal.was_checked:
            raise too_old(self._unconfirmed)
        if self._options.max_age is not None and self.changed_at is None:
            raise too_old("--max-age")
        self._copy.freshness.hear(self._remote.label, describe_stale(self.stale), self.changed_at)

    async def _answer(self) -> Frame | tuple[int, Any]:
        try:
            return await self._remote.answer(self._connection, self._opening, self._seal)
        except RefusedError as error:
            if self._options.exact and lacks_exact(error):
                raise too_old("--exact") from None
            raise

    def _progress(self) -> str:
        connection = self._connection
        forward = connection.received + connection.decoder.pending
        return f"syncing with {self._remote.label}: {forward:,} B forward, {connection.sent:,} B feedback"
