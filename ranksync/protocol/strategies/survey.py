"""The strategy for an unknown copy that lets evidence choose the view. See `protocol/survey/`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ranksync.errors import LimitError, Mismatch
from ranksync.lazy import LazyModule
from ranksync.model.document import Document
from ranksync.model.ranking import once
from ranksync.protocol import names
from ranksync.protocol.strategies.base import OnBytes, Outcome, Reply, Side, Strategy, best_reply
from ranksync.protocol.strategies.fitness import is_short_list
from ranksync.wire.link import Link, Steps
from ranksync.wire.peer import Peer

if TYPE_CHECKING:
    from ranksync.protocol import survey
else:
    survey = LazyModule("ranksync.protocol.survey")

_WORTH_SURVEYING = 8 * 300  # bits; a file that costs less whole cannot pay for a survey and a search


class Surveying(OnBytes):
    number = 11

    def __init__(self, first_copies: Sequence[Strategy[Any]]) -> None:
        """It falls back on what those propose for a missing copy, which spares a further try its digest."""
        self._first_copies = first_copies

    def propose(self, new: Document, old: Document | None, rival: Reply | None, peer: Peer) -> Reply | None:
        if old is None and not is_short_list(new) and survey.prepare(new) < _WORTH_SURVEYING:
            return self._first_copy(new, peer)
        return None

    def applies(self, side: Side) -> bool:
        return side.request.length > 0 and not side.request.low_feedback and not is_short_list(side.document)

    def send(self, link: Link, side: Side) -> Steps[str]:
        if (yield from survey.Surveyor(link, side).run()):
            return names.RECONCILE
        reply, out = self._first_copy(side.document, side.request.peer), link.speak()
        out.bounded(self._first_copies.index(reply.strategy), len(self._first_copies))
        reply.strategy.write_opening(out, side)
        out.extend(reply.message)
        return reply.name

    def receive(self, link: Link, side: Side, opening: int) -> Steps[Outcome]:
        try:
            found = yield from survey.receiver(link, side, opening)
        except LimitError as error:  # cells take more room than the ranking, which a later try may yet fit
            raise Mismatch(str(error)) from None
        if found is not None:
            return self.outcome(side, found.data, opening, names.RECONCILE)._replace(rows=found.rows)
        message = yield from link.listen()
        strategy = self._first_copies[message.bounded(len(self._first_copies))]
        return (yield from strategy.receive(link, side, strategy.read_opening(message, side)))

    def _first_copy(self, document: Document, peer: Peer) -> Reply:
        known = _first_copies_of(document)
        if peer not in known:
            reply = best_reply(self._first_copies, document, Document.missing(document.format), peer)
            assert reply is not None
            known[peer] = reply
        return known[peer]


@once
def _first_copies_of(document: Document) -> dict[Peer, Reply]:
    return {}
