"""The strategies that sync a document as a ranking: its items, and then any ranks, values and layout."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ranksync.arrays import Ints
from ranksync.errors import ProtocolError
from ranksync.lazy import LazyModule
from ranksync.model.document import Document
from ranksync.model.keys import index_of
from ranksync.model.ranking import Header, Ranking
from ranksync.protocol import names
from ranksync.protocol.strategies.base import Outcome, Reply, Side, Strategy
from ranksync.protocol.strategies.fitness import SMALL_FILE, has_cells, is_short_list
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps
from ranksync.wire.peer import Peer

if TYPE_CHECKING:
    from ranksync.protocol import delta, paper, reconcile, whole
else:
    delta, paper, reconcile, whole = (
        LazyModule(f"ranksync.protocol.{name}") for name in ("delta", "paper", "reconcile", "whole")
    )


class _OnLists(Strategy[Header]):
    def write_opening(self, out: BitWriter, side: Side) -> None:
        header = Header.of(side.document.ranking)
        out.signed(header.length - side.request.length)
        out.flag(not header.is_plain)
        for has in () if header.is_plain else (header.has_ranks, header.has_values, header.has_layout):
            out.flag(has)

    def read_opening(self, message: BitReader, side: Side) -> Header:
        length = side.request.length + message.signed(1 << 62)
        if length < 0:
            raise ProtocolError("the server announced a ranking of negative length")
        side.limits.check_items(length)
        return Header(length, *([message.flag() for _ in range(3)] if message.flag() else []))


def _outcome(side: Side, ranking: Ranking, name: str, sources: Ints | None = None) -> Outcome:
    return Outcome(side.document, Document(side.document.format, ranking=ranking), name, sources)


class Paper(_OnLists):
    """The protocol of the paper that the client has asked for."""

    number = 1

    def applies(self, side: Side) -> bool:
        return side.request.protocol != names.AUTO

    def send(self, link: Link, side: Side) -> Steps[str]:
        ranking, request = side.document.ranking, side.request
        yield from paper.transmitter(link, request.protocol, ranking.items, request.length, side.catalog)
        yield from reconcile.columns_transmitter(link, ranking, side.salt)
        return request.protocol

    def receive(self, link: Link, side: Side, opening: Header) -> Steps[Outcome]:
        if not self.applies(side):
            raise ProtocolError("the server chose one of the paper's protocols unasked")
        copy, name = side.document.ranking, side.request.protocol
        items = yield from paper.receiver(link, name, copy.items, opening.length, side.catalog)
        ranking = yield from reconcile.columns_receiver(link, copy, items, opening, side.limits)
        return _outcome(side, ranking, name)


class ListDelta(_OnLists):
    number = 2
    is_light = True

    def propose(self, new: Document, old: Document | None, rival: Reply | None, peer: Peer) -> Reply | None:
        if old is None or old.is_missing or (rival and rival.is_decisive):
            return None
        if peer.can_mix and len(new.data) > SMALL_FILE and not is_short_list(new):
            return None  # the mixed delta does the same better, and sooner
        return Reply(self, delta.encode(old.ranking, new.ranking), names.DELTA)

    def receive(self, link: Link, side: Side, opening: Header) -> Steps[Outcome]:
        message = yield from link.listen()
        ranking, sources = delta.decode(message, side.document.ranking, opening, side.limits)
        return _outcome(side, ranking, names.DELTA, sources)


class _Reconciling(_OnLists):
    _rehashes = _has_further_commands = False

    def applies(self, side: Side) -> bool:
        return reconcile.may_pay(side.document.ranking, side.request.length)

    def send(self, link: Link, side: Side) -> Steps[str]:
        ranking, request, salt = side.document.ranking, side.request, side.salt + self.number
        if (yield from reconcile.transmitter(link, ranking, request.length, self._options(side), salt)):
            return names.reconciled(request.low_feedback)
        return names.WHOLE

    def receive(self, link: Link, side: Side, opening: Header) -> Steps[Outcome]:
        copy, options = side.document.ranking, self._options(side)
        ranking, sources = yield from reconcile.receiver(link, copy, opening, options, side.limits)
        name = names.WHOLE if sources is None else names.reconciled(side.request.low_feedback)
        return _outcome(side, ranking, name, sources)

    def _options(self, side: Side) -> reconcile.ReconcileOptions:
        return reconcile.ReconcileOptions(
            side.request.low_feedback, self._rehashes, self._has_further_commands
        )


class ListReconcile(_Reconciling):
    """The first try on a list with no history."""

    def __init__(self, *, has_further_commands: bool) -> None:
        """Those commands came with the second release."""
        self.number, self._has_further_commands = 6 if has_further_commands else 3, has_further_commands

    def suits(self, peer: Peer) -> bool:
        return peer.is_extended == self._has_further_commands

    def propose(self, new: Document, old: Document | None, rival: Reply | None, peer: Peer) -> None:
        if old is None and not self._leaves_to_cells(new):
            _ = index_of(new.ranking).key_ranks, whole.estimated_items_bits(new.ranking)

    def applies(self, side: Side) -> bool:
        return not self._leaves_to_cells(side.document) and super().applies(side)

    def _leaves_to_cells(self, document: Document) -> bool:
        return self._has_further_commands and has_cells(document)


class Rehashed(_Reconciling):
    """A second try, with the items hashed anew in case two of them shared a key."""

    number = 4
    _rehashes = True


class WholeList(_OnLists):
    number = 5

    def propose(self, new: Document, old: Document | None, rival: Reply | None, peer: Peer) -> Reply | None:
        """A short list's first copy has no rival. It is left to `send`, which a search may end in."""
        if (old and not old.is_missing) or (
            rival.is_decisive if rival else old is None or is_short_list(new)
        ):
            return None
        whole.write(message := BitWriter(), new.ranking)
        return Reply(self, message, names.WHOLE)

    def applies(self, side: Side) -> bool:
        return True

    def send(self, link: Link, side: Side) -> Steps[str]:
        whole.write(link.speak(), side.document.ranking)
        yield from ()
        return names.WHOLE

    def receive(self, link: Link, side: Side, opening: Header) -> Steps[Outcome]:
        return _outcome(side, whole.read((yield from link.listen()), opening, side.limits), names.WHOLE)
