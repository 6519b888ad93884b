"""One client, from its hello to its last frame."""

import asyncio
import secrets
import time
from contextlib import nullcontext
from dataclasses import dataclass, replace

from ranksync import logs
from ranksync.errors import LimitError, NetworkError, RefusedError
from ranksync.limits import Limits
from ranksync.metrics import Metrics
from ranksync.model.strings import Strings
from ranksync.protocol import names
from ranksync.protocol.offer import Offer
from ranksync.protocol.session import Request, transmitter
from ranksync.server.snapshot import Snapshot, View
from ranksync.server.source import Source
from ranksync.server.workers import Workers
from ranksync.store.base import Kind
from ranksync.wire import control, token
from ranksync.wire.hello import Flag, Hello, decode_hello
from ranksync.wire.link import Link
from ranksync.wire.notices import UNKNOWN_KIND, RecordFormat, Tag, encode_notice, encode_record_format
from ranksync.wire.transport.address import Address
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.driver import drive
from ranksync.wire.wire_constants import DEFAULT_TIMEOUT_MS

# No strategy sends more than a few bytes an item back, so a client need not be allowed the frame
# that carries a whole ranking.
_FEEDBACK_BYTES = 1 << 24
_FEEDBACK_BYTES_AN_ITEM = 32
_LIGHT_REPLY = 1 << 23  # bits; it is only copied
_NAMES_SHOWN = 10


@dataclass(frozen=True, kw_only=True)
class Service:
    """What all the sessions to one server share."""

    sources: dict[str, Source]
    aliases: dict[str, Source]
    """Other names, which are not listed: `top.csv` for the source `top.csv.gz`."""
    limits: Limits
    workers: Workers
    metrics: Metrics
    catalog: Strings | None
    token_key: bytes | None
    needs_tls: bool
    needs_certificate: bool


class ServerSession:
    def __init__(self, service: Service, connection: Connection, peer: Address) -> None:
        self.service, self.connection, self.peer = service, connection, peer
        self.ranking = ""
        """The name of the ranking, once the client has been given one."""
        self.following = False
        """Whether it is a follower between changes, which may leave without that being a failure."""
        self._loss = self._cleaned = 0
        self._record_format: RecordFormat | None = None

    async def run(self) -> None:
        hello = await self._admit()
        if hello is None:
            self.connection.send(
                encode_notice(Tag.LISTING, [each.listed() for each in self.service.sources.values()])
            )
            return
        source = self._source(hello.name)
        self.ranking = source.name
        if hello.kind == Kind.BYTES:
            hello = hello._replace(flags=hello.flags | Flag.EXTENDED)
            self._record_format = RecordFormat(hello.shape)  # the client's guess, which saves a notice
        else:
            hello = await self._agree_on_shape(source, hello)
        if not hello.flags & Flag.FOLLOW:
            await self._sync(source, source.snapshot, hello, self._request(hello))
            return
        source.followers += 1
        try:
            await self._push(source, hello)
        finally:
            source.followers -= 1

    async def _admit(self) -> Hello | None:
        """Read the first message and check the client's credentials. Nothing is given out before this."""
        service, connection = self.service, self.connection
        try:
            async with asyncio.timeout(service.limits.hello_seconds):
                opening = await connection.receive()
                if service.needs_tls and not connection.is_encrypted:
                    raise RefusedError("it needs TLS (--tls, or --tls-ca)")
                if service.needs_certificate and not connection.peer_is_certified:
                    raise RefusedError("it needs a client certificate (--tls-cert)")
                hello = decode_hello(opening)
                if service.token_key is not None:
                    nonce = secrets.token_bytes(token.NONCE_BYTES)
                    connection.send(encode_notice(Tag.CHALLENGE, nonce))
                    if not token.proof_holds(service.token_key, nonce, opening, await connection.receive()):
                        raise RefusedError("the token is wrong")
        except TimeoutError:
            raise NetworkError(f"no hello within {service.limits.hello_seconds:g} s") from None
        if hello is not None:
            connection.set_peer_timeout(hello.timeout_ms)
            if (timeout_ms := round(1000 * service.limits.timeout)) != DEFAULT_TIMEOUT_MS:
                connection.queue(encode_notice(Tag.TIMEOUT, timeout_ms))
        return hello

    def _source(self, name: str) -> Source:
        sources = self.service.sources
        if source := sources.get(name) or self.service.aliases.get(name):
            return source
        if not name and len(sources) == 1:
            return next(iter(sources.values()))
        served = ", ".join(list(sources)[:_NAMES_SHOWN]) + ", ..." * (len(sources) > _NAMES_SHOWN)
        problem = f"there is no ranking named '{name[:100]}'" if name else "name a ranking, as HOST:PORT/NAME"
        raise RefusedError(f"{problem} (it serves {served})")

    async def _agree_on_shape(self, source: Source, hello: Hello) -> Hello:
        """If the client splits its rows otherwise than the server does, have it read its copy again.

        That holds for a version in the history too: a delta from another item column would resend it all.
        """
        view = await self._view(source.snapshot, hello)
        is_current = hello.digest == view.ranking.digest
        if not hello.length or hello.shape == view.shape or is_current or hello.flags & Flag.ITEMS_ONLY:
            return hello
        self.connection.send(encode_notice(Tag.RESHAPE, view.shape))
        again = decode_hello(await self.connection.receive())
        if again is None:
            raise control.malformed()
        return hello._replace(length=again.length, digest=again.digest, shape=again.shape)

    async def _push(self, source: Source, hello: Hello) -> None:
        """Sync, then sync again after each change. Versions that came and went meanwhile are skipped."""
        request, is_first = self._request(hello), True
        while True:
            superseded = source.snapshot.superseded
            request = await self._sync(source, source.snapshot, hello, request, if_changed=not is_first)
            self.following, is_first = True, False
            if await self.connection.idle(superseded):
                raise control.malformed()
            self.following = False

    async def _sync(
        self, source: Source, snapshot: Snapshot, hello: Hello, request: Request, *, if_changed: bool = False
    ) -> Request:
        """One exchange, pinned to one snapshot. Returns what the client holds after it."""
        service, connection = self.service, self.connection
        began = time.monotonic()
        view = await self._view(snapshot, hello)
        ranking, offer = view.ranking, Offer()
        if request.digest != ranking.digest:
            old = source.history.get(request.digest) if request.protocol == names.AUTO else None
            offer = await snapshot.offer(view, request.length, old, request.extended)
        elif if_changed:
            return request
        self._queue_notices(snapshot, view, request.extended)

        most_feedback = _FEEDBACK_BYTES + _FEEDBACK_BYTES_AN_ITEM * len(ranking)
        connection.decoder.data_limit = min(most_feedback, service.limits.frame_bytes)
        link, salt = Link(), secrets.randbits(64)
        limits = service.limits.with_long_items() if hello.kind == Kind.BYTES else service.limits
        steps = transmitter(
            link, ranking, request, salt=salt, offer=offer, catalog=service.catalog, limits=limits
        )
        weight = max(len(ranking), offer.table.weight if offer.table else 0)
        reply = offer.reply if request.protocol == names.AUTO else None
        is_light = request.digest == ranking.digest or (
            reply is not None and len(reply.message) <= _LIGHT_REPLY
        )
        searches = request.length and request.digest != ranking.digest and reply is None
        async with service.workers.slot(weight) if searches else nullcontext():
            connection.check()  # the client may have left while it waited
            protocol = await drive(
                connection,
                link,
                steps,
                service.workers.runner(max(weight, request.length)),
                is_light=is_light,
            )

        meter = connection.take_meter(link)
        service.metrics.exchange(source.name, protocol, meter)
        logs.info(
            "sync",
            peer=str(self.peer),
            ranking=source.name,
            protocol=protocol,
            items=len(snapshot.version.ranking if hello.kind == Kind.BYTES else ranking),
            **vars(meter),
            seconds=round(time.monotonic() - began, 3),
        )
        return replace(request, length=len(ranking), digest=ranking.digest, shape=view.shape)

    def _queue_notices(self, snapshot: Snapshot, view: View, is_extended: bool) -> None:
        """Tell the client whatever it does not know yet about this view."""
        if view.loss != self._loss:
            self._loss = int(view.loss)
            self.connection.queue(encode_notice(Tag.LOSS, self._loss))
        if is_extended and view.cleaned != self._cleaned:
            self._cleaned = int(view.cleaned)
            self.connection.queue(encode_notice(Tag.CLEANED, self._cleaned))
        format = snapshot.version.format
        if self._record_format and format and format != self._record_format:
            self._record_format = format
            self.connection.queue(encode_record_format(format))

    async def _view(self, snapshot: Snapshot, hello: Hello) -> View:
        is_released = not hello.flags & Flag.EXTENDED
        if hello.flags & Flag.ITEMS_ONLY:
            return await snapshot.view(None, True, is_released)
        if hello.kind >= len(Kind):
            raise RefusedError(UNKNOWN_KIND)
        return await snapshot.view(Kind(hello.kind), bool(hello.flags & Flag.ORDER_ONLY), is_released)

    def _request(self, hello: Hello) -> Request:
        if hello.protocol >= len(names.CHOICES):
            raise RefusedError("it does not know the protocol that was asked for")
        if hello.length > self.service.limits.items:
            raise LimitError(
                f"the copy has {hello.length:,} items; the limit is {self.service.limits.items:,}"
            )
        low_feedback, extended = bool(hello.flags & Flag.LOW_FEEDBACK), bool(hello.flags & Flag.EXTENDED)
        shape = 0 if hello.kind == Kind.BYTES else hello.shape
        return Request(
            hello.length, hello.digest, names.CHOICES[hello.protocol], low_feedback, extended, shape
        )
