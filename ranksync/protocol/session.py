"""One exchange, from the hello to a copy whose digest matches.

The transmitter tries strategies, cheapest first. Each try opens with the strategy's number, its own fields
and the document's digest. It closes with a data frame from the receiver if the digest matches, or an abandon
frame if not. Either end may also abandon a try halfway. The last strategy is the whole ranking, which
assumes nothing. So a short hash or a wrong assumption can cost bytes, but never gives a wrong copy.
"""

from typing import Any, NamedTuple

from ranksync import speedups
from ranksync.errors import GuardError, Mismatch, ProtocolError
from ranksync.model.document import Document
from ranksync.model.wire_constants import DIGEST_BYTES
from ranksync.protocol import names
from ranksync.protocol.strategies import STRATEGIES
from ranksync.protocol.strategies.base import Outcome, Reply, Side, Strategy, best_reply
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.frames import Frame
from ranksync.wire.link import Abandoned, Link, Steps
from ranksync.wire.peer import SHORT_STRATEGIES, Peer

IN_SYNC = Frame(b"\0")
"""The whole exchange, for a copy that is to stay as it is: the number 0, which no strategy has."""

_OTHER_DAMAGE = "the copy is not damaged in that way"


class Offer(NamedTuple):
    """What a server works out before an exchange begins, once for all clients in the same position."""

    reply: Reply | None = None
    weight: int = 0
    """The items of a bare list that would take about as much time and memory."""


def own_peer() -> Peer:
    """What this version can do."""
    return Peer(1 + max(strategy.number for strategy in STRATEGIES), can_mix=speedups.loops is not None)


def offer_for(new: Document, old: Document | None, peer: Peer) -> Offer:
    """`old` is the client's copy, or None if that is not known."""
    reply = best_reply(STRATEGIES, new, old, peer)
    return Offer(reply, max(strategy.weight(new) for strategy in STRATEGIES if strategy.suits(peer)))


def transmitter(link: Link, side: Side, reply: Reply | None = None) -> Steps[str]:
    """Returns the name of the protocol that finished."""
    request = side.request
    side.limits.check_items(request.length)
    if request.digest == side.document.digest:
        with link.unmetered():
            link.speak().raw(IN_SYNC.payload)
        return names.UNCHANGED
    tries: list[tuple[Strategy[Any], Reply | None]] = [
        (strategy, None) for strategy in STRATEGIES if strategy.suits(request.peer)
    ]
    if reply is not None:  # only the protocol that the client has asked for goes ahead of it
        tries.insert(int(request.protocol != names.AUTO), (reply.strategy, reply))
    for strategy, ready in tries:
        if ready is None and not strategy.applies(side):
            continue
        with link.unmetered():
            _write_number(link.speak(), strategy.number)
            strategy.write_opening(link.speak(), side)
            link.speak().raw(side.document.digest)
        try:
            if ready is not None:
                link.speak().extend(ready.message)
            name = (yield from strategy.send(link, side)) if ready is None else ready.name
            yield from link.hear_verdict()
            return name
        except Mismatch:
            yield from link.abandon()
        except Abandoned:
            pass
    raise ProtocolError("the client did not accept the whole ranking")


def receiver(link: Link, side: Side, *, strict: bool = False) -> Steps[Outcome]:
    copy, protocol, fallback = side.document, side.request.protocol, None
    for _ in range(len(STRATEGIES) + 1):
        try:
            with link.unmetered():
                message = yield from link.listen()
                if (strategy := _read_strategy(message)) is None:
                    return Outcome(copy, copy, names.UNCHANGED)
                opening, digest = strategy.read_opening(message, side), message.raw(DIGEST_BYTES)
            outcome = yield from strategy.receive(link, side, opening)
            if outcome.document.digest != digest:
                raise Mismatch(_OTHER_DAMAGE)
            link.speak()
            return outcome._replace(fallback=fallback)
        except (Mismatch, Abandoned) as cause:
            if protocol != names.AUTO and fallback is None:
                fallback = str(cause) or _OTHER_DAMAGE
                if strict:
                    raise GuardError(f"{protocol} cannot sync this copy: {fallback}") from None
            yield from link.abandon()
    raise ProtocolError("nothing that the server sent matches its digest")


def may_be_light(first: Frame) -> bool:
    """Whether an exchange that opens with this frame may take only milliseconds."""
    if not first.payload:
        return False
    strategy = _read_strategy(BitReader(first.payload))
    return strategy is None or strategy.is_light


def _write_number(out: BitWriter, number: int) -> None:
    """A number that does not fit 3 bits follows a 0 and a set bit. After `IN_SYNC`'s 0 come only zeros."""
    out.bounded(number if number < SHORT_STRATEGIES else 0, SHORT_STRATEGIES)
    if number >= SHORT_STRATEGIES:
        out.flag(True)
        out.exp_golomb(number - SHORT_STRATEGIES)


def _read_strategy(message: BitReader) -> Strategy[Any] | None:
    """None if the copy is in sync."""
    if not (number := message.bounded(SHORT_STRATEGIES)):
        if not message.flag():
            return None
        number = SHORT_STRATEGIES + message.exp_golomb(len(STRATEGIES))
    for strategy in STRATEGIES:
        if strategy.number == number:
            return strategy
    raise ProtocolError("the server chose a strategy that this client does not know")
