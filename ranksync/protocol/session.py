"""One exchange, from the hello to a copy whose digest matches.

The transmitter tries strategies, cheapest first. Each try opens with the strategy's number, and the header
and digest of the ranking. It closes with a data frame from the receiver if the digest matches, or an
abandon frame if not. Either end may also abandon a try halfway. The last strategy is the whole ranking,
which assumes nothing. So a short hash or a wrong assumption can cost bytes, but never gives a wrong copy.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

from ranksync.arrays import Ints
from ranksync.errors import GuardError, Mismatch, ProtocolError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.model.changes import Changes, changes
from ranksync.model.keys import index_of
from ranksync.model.ranking import Header, Ranking
from ranksync.model.wire_constants import DIGEST_BYTES
from ranksync.protocol import delta as deltas
from ranksync.protocol import names, paper, reconcile, whole
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Abandoned, Link, Steps

__all__ = ["Changes", "Outcome", "Request", "prepare", "receiver", "transmitter"]

_OTHER_DAMAGE = "the copy is not damaged in that way"


class Strategy(IntEnum):
    """The number goes on the wire, in 3 bits."""

    UNCHANGED = 0
    PAPER = 1
    DELTA = 2
    RECONCILE = 3
    REHASHED = 4
    """Reconcile again, with the items hashed anew in case two of them shared a key."""
    WHOLE = 5
    RECONCILE_EXTENDED = 6
    """Reconcile, with the commands that only an `extended` client knows."""


@dataclass(frozen=True)
class Request:
    """What the hello says of the copy, and how the client would like it synced."""

    length: int
    digest: bytes
    protocol: str = names.AUTO
    low_feedback: bool = False
    extended: bool = False
    """Whether the client knows the strategies that were added after the first release."""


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
    _ = ranking.digest, index_of(ranking), whole.estimated_items_bits(ranking)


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
            link.speak().bounded(Strategy.UNCHANGED, len(Strategy))
        return names.UNCHANGED
    for strategy in _strategies(ranking, request, delta is not None):
        _write_opening(link, strategy, ranking, request)
        try:
            if strategy is Strategy.PAPER:
                yield from paper.transmitter(link, request.protocol, ranking.items, request.length, catalog)
                yield from reconcile.columns_transmitter(link, ranking, salt)
            elif strategy is Strategy.DELTA and delta is not None:
                link.speak().extend(delta)
            elif strategy is Strategy.WHOLE:
                whole.write(link.speak(), ranking)
            else:
                mode = _mode(strategy, request)
                if not (
                    yield from reconcile.transmitter(link, ranking, request.length, mode, salt + strategy)
                ):
                    strategy = Strategy.WHOLE
            yield from link.listen()
            return _name(strategy, request)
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
    for _ in Strategy:
        try:
            with link.unmetered():
                message = yield from link.listen()
                strategy = Strategy(message.bounded(len(Strategy)))
                if strategy is Strategy.UNCHANGED:
                    return Outcome(copy, names.UNCHANGED, None, copy)
                header, digest = _read_opening(message, request, limits)
            ranking, sources = yield from _receive(link, strategy, copy, header, request, catalog, limits)
            if ranking.digest != digest:
                raise Mismatch(_OTHER_DAMAGE)
            link.speak()
            if sources is None and strategy is not Strategy.PAPER:
                strategy = Strategy.WHOLE
            return Outcome(ranking, _name(strategy, request), fallback, copy, sources)
        except (Mismatch, Abandoned) as cause:
            if request.protocol != names.AUTO and fallback is None:
                fallback = str(cause) or _OTHER_DAMAGE
                if strict:
                    raise GuardError(f"{request.protocol} cannot sync this copy: {fallback}") from None
            yield from link.abandon()
    raise ProtocolError("nothing that the server sent matches its digest")


def _receive(
    link: Link,
    strategy: Strategy,
    copy: Ranking,
    header: Header,
    request: Request,
    catalog: Sequence[bytes] | None,
    limits: Limits,
) -> Steps[tuple[Ranking, Ints | None]]:
    """The ranking that this strategy builds, and each item's position in the copy if it finds that out."""
    if strategy is Strategy.PAPER:
        if request.protocol == names.AUTO:
            raise ProtocolError("the server chose one of the paper's protocols unasked")
        items = yield from paper.receiver(link, request.protocol, copy.items, header.length, catalog)
        return (yield from reconcile.columns_receiver(link, copy, items, header, limits)), None
    if strategy is Strategy.DELTA:
        return deltas.decode((yield from link.listen()), copy, header, limits)
    if strategy is Strategy.WHOLE:
        return whole.read((yield from link.listen()), header, limits), None
    mode = _mode(strategy, request)
    return (yield from reconcile.receiver(link, copy, header, mode, limits))


def _strategies(ranking: Ranking, request: Request, has_delta: bool) -> Iterator[Strategy]:
    if request.protocol != names.AUTO:
        yield Strategy.PAPER
    if has_delta:
        yield Strategy.DELTA
    if reconcile.may_pay(ranking, request.length):
        yield Strategy.RECONCILE_EXTENDED if request.extended else Strategy.RECONCILE
        yield Strategy.REHASHED
    yield Strategy.WHOLE


def _mode(strategy: Strategy, request: Request) -> reconcile.Mode:
    return reconcile.Mode(
        request.low_feedback, strategy is Strategy.REHASHED, strategy is Strategy.RECONCILE_EXTENDED
    )


def _name(strategy: Strategy, request: Request) -> str:
    reconciled = names.LOW_FEEDBACK if request.low_feedback else names.RECONCILE
    return {Strategy.PAPER: request.protocol, Strategy.DELTA: names.DELTA, Strategy.WHOLE: names.WHOLE}.get(
        strategy, reconciled
    )


def _write_opening(link: Link, strategy: Strategy, ranking: Ranking, request: Request) -> None:
    out, header = link.speak(), Header.of(ranking)
    with link.unmetered():
        out.bounded(strategy, len(Strategy))
        out.signed(header.length - request.length)
        out.flag(not ranking.is_plain)
        if not ranking.is_plain:
            for has in (header.has_ranks, header.has_values, header.has_layout):
                out.flag(has)
        out.raw(ranking.digest)


def _read_opening(message: BitReader, request: Request, limits: Limits) -> tuple[Header, bytes]:
    length = request.length + message.signed(1 << 62)
    if length < 0:
        raise ProtocolError("the server announced a ranking of negative length")
    limits.check_items(length)
    has = [message.flag() for _ in range(3)] if message.flag() else []
    return Header(length, *has), message.raw(DIGEST_BYTES)
