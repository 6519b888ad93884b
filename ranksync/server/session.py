"""One client, from its hello to its last frame."""

import secrets
import time
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from xxhash import xxh3_64_intdigest

from ranksync import logs
from ranksync.errors import LimitError, RefusedError
from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document
from ranksync.protocol import names
from ranksync.protocol.session import IN_SYNC, own_peer, transmitter
from ranksync.protocol.strategies.base import Request, Side
from ranksync.protocol.strategies.line_ends import has_crlf
from ranksync.released.clients import needs_first_reading, refusal_to_follow
from ranksync.server.briefing import Briefing
from ranksync.server.service import Service
from ranksync.server.snapshot import Snapshot
from ranksync.server.source import Source
from ranksync.server.transcripts import Transcript
from ranksync.store.base import Kind, Scoring
from ranksync.store.view import View, Wanted, check_wanted, file_format_of
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.hello import Flag, Hello, decode_hello
from ranksync.wire.hints import Hints
from ranksync.wire.notices import UNKNOWN_KIND, Stale, Tag, encode_notice
from ranksync.wire.peer import SHORT_STRATEGIES, Peer
from ranksync.wire.resume import Piece, decode_pieces
from ranksync.wire.transport.connection import Connection
from ranksync.wire.wire_constants import DEFAULT_TIMEOUT_MS

# No strategy sends more than a few bytes an item back, so a client need not be allowed the frame
# that carries a whole ranking.
_FEEDBACK_BYTES = 1 << 24
_FEEDBACK_BYTES_AN_ITEM = 32
_LIGHT_REPLY = 1 << 23  # bits; it is only copied


class _PlannedExchange(NamedTuple):
    """An exchange that is yet to be run."""

    snapshot: Snapshot
    view: View
    transcript: Transcript | None
    """None if the client is in sync."""
    after: Request
    """What the client holds after it."""


class ServerSession:
    _source: Source
    _briefing: Briefing
    _wanted: Wanted
    _pieces: dict[int, Piece]
    _held: Request
    """What the client holds: as its hello says, and then as each exchange leaves it."""

    def __init__(self, service: Service, connection: Connection, peer: str, is_channel: bool = False) -> None:
        self.service, self.connection, self.peer = service, connection, peer
        self.ranking = ""
        """The name of the ranking, once the client has been given one."""
        self.following = False
        """Whether it is a follower between changes, which may leave without that being a failure."""
        self._is_follower = self._was_served = False
        self._is_channel = is_channel

    async def run(self, hello: Hello, opening: Frame, source: Source, own: Peer | None = None) -> None:
        """`own` narrows what the server may use."""
        service, self._source, self._own = self.service, source, own or own_peer()
        self._briefing = Briefing(self.connection, hello, opening, Peer.of(hello))
        if not self._is_channel and (notice := timeout_notice(service.limits)):
            self._briefing.queue(notice)
        self.ranking, self._is_follower = source.name, bool(hello.flags & Flag.FOLLOW)
        self._wanted, self._held = (
            _wanted(hello, self._is_channel),
            _request(hello, service.limits, self._own),
        )
        self._pieces = decode_pieces(hello.resume)
        await self._agree_on_shape()
        if not self._held.length:
            check_wanted(version := source.snapshot.version_for(self._wanted), self._wanted)
            self._briefing.tell_of_length(version, self._wanted)
        if not self._is_follower:
            await self._sync(is_first=True)
            return
        source.followers += 1
        try:
            await self._push()
        finally:
            source.followers -= 1

    async def _agree_on_shape(self) -> None:
        """If the client splits its rows otherwise than the server does, have it read its copy again.

        That holds for a version in the history too: a delta from another item column would resend it all.
        """
        held = self._held
        if not held.length or self._wanted.kind in (None, Kind.BYTES):
            return
        view = await self._view(self._source.snapshot)
        if (
            isinstance(view, Stale)
            or held.shape == view.document.shape
            or held.digest == view.document.digest
        ):
            return
        self.connection.send(encode_notice(Tag.RESHAPE, view.document.shape))
        if (hello := decode_hello(await self.connection.receive())) is None:
            raise control.malformed()
        again = _request(hello, self.service.limits, self._own)
        self._held = replace(held, length=again.length, digest=again.digest, shape=again.shape)

    async def _push(self) -> None:
        """Sync, then sync again after each change. Versions that came and went meanwhile are skipped."""
        source, plan, is_first = self._source, None, True
        kind = repr((self._wanted, replace(self._held, length=0, digest=b"", shape=0)))
        while True:
            announcements = source.crowd.announcements
            await self._sync(is_first, plan if plan and plan.snapshot is source.snapshot else None)
            self.following, plan, is_first = True, None, False
            if source.crowd.announcements == announcements:
                position = kind, self._held.length, self._held.digest, self._held.shape
                plan = await source.crowd.wait(self.connection, position, self._plan_ahead)
            self.following = False

    async def _plan(self) -> _PlannedExchange | Stale:
        view = await self._view(snapshot := self._source.snapshot)
        if isinstance(view, Stale):
            return view
        if (new := view.document).digest == self._held.digest:
            return _PlannedExchange(snapshot, view, None, self._held)
        after = replace(
            self._held, length=new.length, digest=new.digest, shape=new.shape, has_crlf=has_crlf(new)
        )
        return _PlannedExchange(snapshot, view, await self._transcript(snapshot, new), after)

    async def _plan_ahead(self) -> _PlannedExchange | None:
        """For a crowd, with its first frame ready."""
        if isinstance(plan := await self._plan(), Stale):
            return None
        if plan.transcript is not None:
            await plan.transcript.prepare()
        return plan

    async def _sync(self, is_first: bool, planned: _PlannedExchange | None = None) -> None:
        """One exchange, pinned to one snapshot. A follower has none if there is nothing to tell it."""
        source, briefing, began = self._source.available(), self._briefing, time.monotonic()
        is_exact = self._wanted.kind is Kind.BYTES
        stale, changed_at = source.health(is_exact), source.changed_at
        if isinstance(plan := planned or await self._plan(), Stale):
            briefing.tell_of_health(plan, changed_at)
            if briefing.seal():
                self.connection.send(IN_SYNC)
            return
        snapshot, view, transcript, after = plan
        if is_due := is_first or transcript is not None or briefing.stale.is_withheld:
            briefing.tell_of_view(view, file_format_of(snapshot.version))
            briefing.tell_of_names(source.name, source.file_name)
        is_counted = is_first and transcript is None and not self._is_follower
        if is_exact and (is_counted or after.length > 2 * self._held.length > 0):
            briefing.tell_of_records(snapshot.version)
        briefing.tell_of_health(stale, changed_at)
        if not briefing.seal() and not is_due:
            return
        if transcript is None:
            self.connection.send(IN_SYNC)
            protocol, meter = names.UNCHANGED, self.connection.take_meter()
        else:
            most_feedback = _FEEDBACK_BYTES + _FEEDBACK_BYTES_AN_ITEM * after.length
            self.connection.decoder.data_limit = min(most_feedback, self.service.limits.frame_bytes)
            last = await transcript.play(self.connection, self._pieces)
            protocol, meter = last.protocol or "", self.connection.take_meter(*last.bits)
        self._held, self._was_served, self._pieces = after, True, {}
        self.service.metrics.exchange(source.name, protocol, meter)
        logs.info(
            "sync",
            peer=self.peer,
            ranking=source.name,
            protocol=protocol,
            items=len(snapshot.version.ranking) if is_exact else after.length,
            **vars(meter),
            seconds=round(time.monotonic() - began, 3),
        )

    async def _transcript(self, snapshot: Snapshot, new: Document) -> Transcript:
        service = self.service
        # All empty copies are alike, whatever their digest.
        request = self._held if self._held.length else replace(self._held, digest=b"")
        is_auto = request.protocol == names.AUTO
        offer = await snapshot.offer(
            new, request, self._source.history.get(request.digest) if is_auto else None
        )

        def make() -> Transcript:
            limits = service.limits.for_pieces() if new.format is EXACT else service.limits
            is_repeatable = self._pieces or self._is_channel or request.peer.strategies > SHORT_STRATEGIES
            salt = _salt(new.digest + request.digest) if is_repeatable else secrets.randbits(64)
            start = partial(
                transmitter, side=Side(new, request, limits, service.catalog, salt), reply=offer.reply
            )
            reply, items = offer.reply if is_auto else None, max(offer.weight, request.length)
            is_light = reply is not None and len(reply.message) <= _LIGHT_REPLY
            searches = reply is None and request.length > 0
            return Transcript(start, service.workers, limits, items, is_light=is_light, searches=searches)

        return snapshot.transcripts.get((new, id(offer), request), make)

    async def _view(self, snapshot: Snapshot) -> View | Stale:
        """The view; or, for a follower whose format cannot hold this version, why it has to wait."""
        wanted, peer = self._wanted, self._held.peer
        if needs_first_reading(peer, snapshot.readable, wanted.kind):
            wanted = replace(wanted, as_released=True)
        check_wanted(snapshot.version_for(wanted), wanted)
        try:
            return await snapshot.view(wanted)
        except RefusedError as error:
            is_misnamed = type(error) is RefusedError and not self._was_served  # such as --score's column
            if not self._is_follower or is_misnamed:
                raise
            if not peer.is_checked:
                raise refusal_to_follow(error, wanted, snapshot.is_first) from None
            told = self._briefing.stale
            return Stale(str(error), told.since if told.is_withheld else int(time.time()), is_withheld=True)


def timeout_notice(limits: Limits) -> Frame | None:
    timeout_ms = round(1000 * limits.timeout)
    return None if timeout_ms == DEFAULT_TIMEOUT_MS else encode_notice(Tag.TIMEOUT, timeout_ms)


def _salt(digests: bytes) -> int:
    """With this salt the same change costs the same each time, and its exchange can be resumed, even in
    another process, as over ssh. The digests are hashes of all the content, so no file is always unlucky."""
    return xxh3_64_intdigest(digests)


def _wanted(hello: Hello, is_channel: bool) -> Wanted:
    hints = Hints.unpack(hello.hints)
    if hello.flags & Flag.ITEMS_ONLY:
        return Wanted(None, hints=hints, top=hello.top)
    if hello.kind >= len(Kind):
        raise RefusedError(UNKNOWN_KIND)
    if hello.kind == Kind.BYTES:
        return Wanted(Kind.BYTES, as_file=is_channel or hello.is_relay)
    is_ascending = bool(hello.flags & Flag.ASCENDING) and Peer.of(hello).is_checked
    is_set = hello.kind == Kind.REDIS
    scoring = Scoring(hello.score or None, is_ascending, hello.keeps_order) if is_set else Scoring()
    return Wanted(Kind(hello.kind), bool(hello.flags & Flag.ORDER_ONLY), hints, scoring, hello.top)


def _request(hello: Hello, limits: Limits, own: Peer) -> Request:
    if hello.protocol >= len(names.CHOICES):
        raise RefusedError("it does not know the protocol that was asked for")
    if hello.length > (limits.for_pieces() if hello.kind == Kind.BYTES else limits).items:
        raise LimitError(f"the copy has {hello.length:,} items; the limit is {limits.items:,}")
    shape, protocol = 0 if hello.kind == Kind.BYTES else hello.shape, names.CHOICES[hello.protocol]
    low_feedback = bool(hello.flags & Flag.LOW_FEEDBACK)
    peer, is_crlf = Peer.of(hello).shared_with(own), bool(hello.flags & Flag.CRLF)
    return Request(hello.length, hello.digest, shape, protocol, low_feedback, peer, is_crlf)
