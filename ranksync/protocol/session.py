"""One exchange, from the hello to a copy whose digest matches.

The transmitter tries ways of syncing, cheapest first. Each try opens with the way, and the outline and
digest of the ranking. It closes with a data frame from the receiver if the digest matches, or an abandon
frame if not. Either end may also abandon a try halfway. The last way is the whole ranking, which assumes
nothing. So a short hash or a wrong assumption can cost bytes, but never gives a wrong copy.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

from ranksync.errors import GuardError, ProtocolError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.protocol import delta as deltas
from ranksync.protocol import names, paper, price, reconcile, whole
from ranksync.protocol.changes import Changes, changes
from ranksync.protocol.keys import index_of
from ranksync.protocol.mismatch import Mismatch
from ranksync.protocol.ranking import DIGEST_BYTES, Outline, Ranking
from ranksync.wire.bits import BitReader, BitWriter, Ints
from ranksync.wire.link import Abandoned, Link, Steps

__all__ = ["Changes", "Outcome", "Request", "prepare", "receiver", "transmitter"]

_OTHER_DAMAGE = "the copy is not damaged in that way"


class Way(IntEnum):
    """The number goes on the wire, in 3 bits."""

    UNCHANGED = 0
    PAPER = 1
    DELTA = 2
    RECONCILE = 3
    REHASHED = 4
    """Reconcile again, with the items hashed anew in case two of them shared a key."""
    WHOLE = 5


@dataclass(frozen=True)
class Request:
    """What the hello says of the copy, and how the client would like it synced."""

    length: int
    digest: bytes
    protocol: str = names.AUTO
    low_feedback: bool = False


@dataclass(frozen=True)
class Outcome:
    ranking: Ranking
    """The server's ranking. Its digest has been checked."""
    protocol: str
    """The one that finished the job."""
    fallback: str | None
    """Why the paper's protocol that was asked for did not do, if it did not."""
    _copy: Ranking
    _sources: Ints | None = None

    def changes(self) -> Changes:
        return Changes() if self.ranking is self._copy else changes(self._copy, self.ranking, self._sources)


def prepare(ranking: Ranking) -> None:
    """Do the work on a snapshot that most exchanges would need."""
    _ = ranking.digest, index_of(ranking), price.estimated_items_bits(ranking)


def transmitter(
    link: Link,
    ranking: Ranking,
    request: Request,
    *,
    salt: int,
    delta: BitWriter | None = None,
    catalog: Sequence[bytes] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Steps[str]:
    """Returns the name of the protocol that finished. `delta` leads from the client's version to this one."""
    limits.check_items(request.length)
    if request.digest == ranking.digest:
        with link.unmetered():
            link.speak().below(Way.UNCHANGED, len(Way))
        return names.UNCHANGED
    for way in _ways(ranking, request, delta is not None):
        _write_opening(link, way, ranking, request)
        try:
            if way is Way.PAPER:
                yield from paper.transmitter(link, request.protocol, ranking.items, request.length, catalog)
                yield from reconcile.columns_transmitter(link, ranking, salt)
            elif way is Way.DELTA and delta is not None:
                link.speak().extend(delta)
            elif way is Way.WHOLE:
                whole.write(link.speak(), ranking)
            else:
                mode = reconcile.Mode(request.low_feedback, rehash=way is Way.REHASHED)
                if not (yield from reconcile.transmitter(link, ranking, request.length, mode, salt + way)):
                    way = Way.WHOLE
            yield from link.listen()
            return _name(way, request)
        except Mismatch:
            yield from link.abandon()
        except Abandoned:
            pass
    raise ProtocolError("the client did not accept the whole ranking")


def receiver(
    link: Link,
    copy: Ranking,
    request: Request,
    *,
    strict: bool = False,
    catalog: Sequence[bytes] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Steps[Outcome]:
    fallback = None
    for _ in Way:
        try:
            with link.unmetered():
                message = yield from link.listen()
                way = Way(message.below(len(Way)))
                if way is Way.UNCHANGED:
                    return Outcome(copy, names.UNCHANGED, None, copy)
                outline, digest = _read_opening(message, request, limits)
            ranking, sources = yield from _receive(link, way, copy, outline, request, catalog, limits)
            if ranking.digest != digest:
                raise Mismatch(_OTHER_DAMAGE)
            link.speak()
            if sources is None and way is not Way.PAPER:
                way = Way.WHOLE
            return Outcome(ranking, _name(way, request), fallback, copy, sources)
        except (Mismatch, Abandoned) as cause:
            if request.protocol != names.AUTO and fallback is None:
                fallback = str(cause) or _OTHER_DAMAGE
                if strict:
                    raise GuardError(f"{request.protocol} cannot sync this copy: {fallback}") from None
            yield from link.abandon()
    raise ProtocolError("nothing that the server sent matches its digest")


def _receive(
    link: Link,
    way: Way,
    copy: Ranking,
    outline: Outline,
    request: Request,
    catalog: Sequence[bytes] | None,
    limits: Limits,
) -> Steps[tuple[Ranking, Ints | None]]:
    """The ranking that this way builds, and each item's position in the copy if it finds that out."""
    if way is Way.PAPER:
        if request.protocol == names.AUTO:
            raise ProtocolError("the server chose one of the paper's protocols unasked")
        items = yield from paper.receiver(link, request.protocol, copy.items, outline.length, catalog)
        return (yield from reconcile.columns_receiver(link, copy, items, outline, limits)), None
    if way is Way.DELTA:
        return deltas.decode((yield from link.listen()), copy, outline, limits)
    if way is Way.WHOLE:
        return whole.read((yield from link.listen()), outline, limits), None
    mode = reconcile.Mode(request.low_feedback, rehash=way is Way.REHASHED)
    return (yield from reconcile.receiver(link, copy, outline, mode, limits))


def _ways(ranking: Ranking, request: Request, has_delta: bool) -> Iterator[Way]:
    if request.protocol != names.AUTO:
        yield Way.PAPER
    if has_delta:
        yield Way.DELTA
    if reconcile.may_pay(ranking, request.length):
        yield from (Way.RECONCILE, Way.REHASHED)
    yield Way.WHOLE


def _name(way: Way, request: Request) -> str:
    reconciled = names.LOW_FEEDBACK if request.low_feedback else names.RECONCILE
    return {Way.PAPER: request.protocol, Way.DELTA: names.DELTA, Way.WHOLE: names.WHOLE}.get(way, reconciled)


def _write_opening(link: Link, way: Way, ranking: Ranking, request: Request) -> None:
    out, outline = link.speak(), Outline.of(ranking)
    with link.unmetered():
        out.below(way, len(Way))
        out.signed(outline.length - request.length)
        out.flag(not ranking.is_plain)
        if not ranking.is_plain:
            for has in (outline.has_ranks, outline.has_values, outline.has_layout):
                out.flag(has)
        out.raw(ranking.digest)


def _read_opening(message: BitReader, request: Request, limits: Limits) -> tuple[Outline, bytes]:
    length = request.length + message.signed(1 << 62)
    if length < 0:
        raise ProtocolError("the server announced a ranking of negative length")
    limits.check_items(length)
    has = [message.flag() for _ in range(3)] if message.flag() else []
    return Outline(length, *has), message.raw(DIGEST_BYTES)
