"""One exchange, from the hello to a copy whose digest matches.

The transmitter tries strategies, cheapest first. Each try opens with the strategy's number, and the header
and digest of the ranking. It closes with a data frame from the receiver if the digest matches, or an
abandon frame if not. Either end may also abandon a try halfway. The last strategy is the whole ranking,
which assumes nothing. So a short hash or a wrong assumption can cost bytes, but never gives a wrong copy.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING

from ranksync.arrays import Ints
from ranksync.errors import GuardError, LimitError, Mismatch, ProtocolError
from ranksync.lazy import LazyModule
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.model.ranking import Header, Ranking
from ranksync.model.wire_constants import DIGEST_BYTES
from ranksync.protocol import names
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.frames import Frame
from ranksync.wire.link import Abandoned, Link, Steps

if TYPE_CHECKING:
    from ranksync.protocol import delta as deltas
    from ranksync.protocol import paper, reconcile, tables, whole
    from ranksync.protocol.offer import Offer, Reply
    from ranksync.protocol.tables import TextOfShape
else:
    deltas, paper, reconcile, tables, whole = (
        LazyModule(f"ranksync.protocol.{name}") for name in ("delta", "paper", "reconcile", "tables", "whole")
    )

__all__ = ["IN_SYNC", "Outcome", "Request", "receiver", "transmitter"]

_MOST_SHAPE = (1 << 64) - 2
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
    CELLS = 7
    """The bytes of the copy as a table, in any of three ways. It too needs an `extended` client."""


IN_SYNC = Frame(BitWriter.choice(Strategy.UNCHANGED, len(Strategy)).to_bytes())
"""The whole exchange, for a copy that is to stay as it is."""


@dataclass(frozen=True)
class Request:
    """What the hello says of the copy, and how the client would like it synced."""

    length: int
    digest: bytes
    protocol: str = names.AUTO
    low_feedback: bool = False
    extended: bool = False
    """Whether the client knows the strategies that were added after the first release."""
    shape: int = 0
    """How the copy's rows are split. A table's opening names the server's shape only if it is another."""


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

    def sources(self, old: Ranking) -> Ints | None:
        """Each item's place in that ranking, as far as the exchange found it."""
        return self._sources if old is self._copy else None


def may_be_light(first: Frame) -> bool:
    """Whether an exchange that opens with this frame may take only milliseconds. A table takes more."""
    strategy = BitReader(first.payload[:1]).bounded(len(Strategy)) if first.payload else None
    return strategy in (Strategy.UNCHANGED, Strategy.DELTA)


def transmitter(
    link: Link,
    ranking: Ranking,
    request: Request,
    *,
    salt: int,
    offer: Offer,
    catalog: Sequence[bytes] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Steps[str]:
    """Returns the name of the protocol that finished."""
    limits.check_items(request.length)
    if request.digest == ranking.digest:
        with link.unmetered():
            link.speak().bounded(Strategy.UNCHANGED, len(Strategy))
        return names.UNCHANGED
    for strategy, reply in _tries(ranking, request, offer):
        _write_opening(link, strategy, ranking, request, offer)
        try:
            name = names.WHOLE
            if reply is not None:
                link.speak().extend(reply.message)
                name = reply.name
            elif strategy is Strategy.PAPER:
                yield from paper.transmitter(link, request.protocol, ranking.items, request.length, catalog)
                yield from reconcile.columns_transmitter(link, ranking, salt)
                name = request.protocol
            elif strategy is Strategy.CELLS and offer.table is not None:
                may_be_equal = request.length == len(ranking)
                name = yield from offer.table.reconcile(link, salt, request.low_feedback, may_be_equal)
            elif strategy is Strategy.WHOLE:
                whole.write(link.speak(), ranking)
            elif (
                yield from reconcile.transmitter(
                    link, ranking, request.length, _mode(strategy, request), salt + strategy
                )
            ):
                name = names.reconciled(request.low_feedback)
            yield from link.hear_verdict()
            return name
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
    text: TextOfShape | None = None,
    strict: bool = False,
    catalog: Sequence[bytes] | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Steps[Outcome]:
    """An `extended` request needs `text`."""
    fallback = None
    for _ in Strategy:
        try:
            with link.unmetered():
                message = yield from link.listen()
                strategy = Strategy(message.bounded(len(Strategy)))
                if strategy is Strategy.UNCHANGED:
                    return Outcome(copy, names.UNCHANGED, None, copy)
                if strategy is Strategy.CELLS:
                    shape = message.exp_golomb(_MOST_SHAPE) if message.flag() else request.shape
                else:
                    header = _read_header(message, request, limits)
                digest = message.raw(DIGEST_BYTES)
            if strategy is Strategy.CELLS:
                ranking, name, sources = yield from _receive_cells(link, copy, request, text, shape, limits)
            else:
                ranking, name, sources = yield from _receive(
                    link, strategy, copy, header, request, catalog, limits
                )
            if ranking.digest != digest:
                raise Mismatch(_OTHER_DAMAGE)
            link.speak()
            return Outcome(ranking, name, fallback, copy, sources)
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
) -> Steps[tuple[Ranking, str, Ints | None]]:
    """The ranking that the strategy builds, its name, and each item's place in the copy if it finds that."""
    if strategy is Strategy.PAPER:
        if request.protocol == names.AUTO:
            raise ProtocolError("the server chose one of the paper's protocols unasked")
        items = yield from paper.receiver(link, request.protocol, copy.items, header.length, catalog)
        return (
            (yield from reconcile.columns_receiver(link, copy, items, header, limits)),
            request.protocol,
            None,
        )
    if strategy is Strategy.DELTA:
        ranking, sources = deltas.decode((yield from link.listen()), copy, header, limits)
        return ranking, names.DELTA, sources
    if strategy is Strategy.WHOLE:
        return whole.read((yield from link.listen()), header, limits), names.WHOLE, None
    ranking, found = yield from reconcile.receiver(link, copy, header, _mode(strategy, request), limits)
    return ranking, names.WHOLE if found is None else names.reconciled(request.low_feedback), found


def _receive_cells(
    link: Link, copy: Ranking, request: Request, text: TextOfShape | None, shape: int, limits: Limits
) -> Steps[tuple[Ranking, str, None]]:
    if text is None:
        raise ProtocolError("the server sent a table unasked")
    try:
        data, name = yield from tables.receiver(
            link, lambda: text(shape).render(copy), request.low_feedback, limits
        )
    except LimitError as error:  # cells take more room than the ranking, which a later try may yet fit
        raise Mismatch(str(error)) from None
    try:
        return text(shape).parse(data), name, None
    except ProtocolError as error:  # a short check that passed by chance can leave bytes that do not parse
        raise Mismatch(str(error)) from None


def _tries(ranking: Ranking, request: Request, offer: Offer) -> Iterator[tuple[Strategy, Reply | None]]:
    if request.protocol != names.AUTO:
        yield Strategy.PAPER, None
    if reply := offer.reply:
        as_list = Strategy.DELTA if reply.name == names.DELTA else Strategy.WHOLE
        yield Strategy.CELLS if reply.in_cells else as_list, reply
    if offer.table is not None and request.length:
        yield Strategy.CELLS, None
    if reconcile.may_pay(ranking, request.length):
        if offer.table is None:
            yield Strategy.RECONCILE_EXTENDED if request.extended else Strategy.RECONCILE, None
        yield Strategy.REHASHED, None
    yield Strategy.WHOLE, None


def _mode(strategy: Strategy, request: Request) -> reconcile.ReconcileOptions:
    return reconcile.ReconcileOptions(
        request.low_feedback, strategy is Strategy.REHASHED, strategy is Strategy.RECONCILE_EXTENDED
    )


def _write_opening(link: Link, strategy: Strategy, ranking: Ranking, request: Request, offer: Offer) -> None:
    out, header = link.speak(), Header.of(ranking)
    with link.unmetered():
        out.bounded(strategy, len(Strategy))
        if strategy is Strategy.CELLS and offer.table is not None:
            out.flag(offer.table.shape != request.shape)
            if offer.table.shape != request.shape:
                out.exp_golomb(offer.table.shape)
        else:
            out.signed(header.length - request.length)
            out.flag(not ranking.is_plain)
            for has in () if ranking.is_plain else (header.has_ranks, header.has_values, header.has_layout):
                out.flag(has)
        out.raw(ranking.digest)


def _read_header(message: BitReader, request: Request, limits: Limits) -> Header:
    length = request.length + message.signed(1 << 62)
    if length < 0:
        raise ProtocolError("the server announced a ranking of negative length")
    limits.check_items(length)
    return Header(length, *([message.flag() for _ in range(3)] if message.flag() else []))
