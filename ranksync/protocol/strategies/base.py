"""What a strategy is, and what it is given at each end."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from ranksync.arrays import Ints
from ranksync.errors import Mismatch, ProtocolError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.model.document import Document
from ranksync.protocol import names
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps
from ranksync.wire.peer import Peer

if TYPE_CHECKING:
    from ranksync.model.table.row_changes import RowChanges

Opening = TypeVar("Opening")

_MOST_SHAPE = (1 << 64) - 2


@dataclass(frozen=True)
class Request:
    """What the hello says of the copy, and how the client would like it synced."""

    length: int
    digest: bytes
    shape: int = 0
    protocol: str = names.AUTO
    low_feedback: bool = False
    peer: Peer = field(default_factory=Peer)
    has_crlf: bool = False


@dataclass(frozen=True)
class Side:
    """One end of an exchange."""

    document: Document
    """The new version at the transmitter, and the copy at the receiver."""
    request: Request
    limits: Limits = DEFAULT_LIMITS
    catalog: Sequence[bytes] | None = None
    salt: int = 0
    """The transmitter's."""


class Reply(NamedTuple):
    """A message that is all that a copy needs, after the strategy's opening."""

    strategy: Strategy[Any]
    message: BitWriter
    name: str
    is_decisive: bool = False
    """Whether the list's codes, which are slow on a table, are so unlikely to beat it as not to be tried."""


class Outcome(NamedTuple):
    """What came of an exchange, and what it showed."""

    copy: Document
    """What it started from."""
    document: Document
    protocol: str
    """The name of the way that the document came, for the report."""
    sources: Ints | None = None
    """Each item's place in the copy, if the strategy found that out."""
    rows: RowChanges | None = None
    """The same for the rows of a table."""
    fallback: str | None = None
    """Why the paper's protocol that was asked for did not do, if it did not."""


class Strategy(ABC, Generic[Opening]):
    """One way to sync. It may propose a single message, or search in rounds, or both."""

    number: int
    """It opens each try on the wire."""
    is_light = False
    """Whether a short copy is mended in milliseconds, so that the receiver needs no thread."""

    def suits(self, peer: Peer) -> bool:
        return self.number < peer.strategies

    def propose(self, new: Document, old: Document | None, rival: Reply | None, peer: Peer) -> Reply | None:
        """A message from `old`, which may be missing, or is None if the transmitter does not know the copy.

        It is asked once for all clients in that position, so work that their searches share belongs here
        too. `rival` is the shortest message so far.
        """
        return None

    def applies(self, side: Side) -> bool:
        """Whether to try `send`, if no proposed message has done the job."""
        return False

    def weight(self, document: Document) -> int:
        """The items of a bare list that would take about as much time and memory."""
        return document.length

    @abstractmethod
    def write_opening(self, out: BitWriter, side: Side) -> None:
        """The fields between the strategy's number and the digest."""

    @abstractmethod
    def read_opening(self, message: BitReader, side: Side) -> Opening: ...

    def send(self, link: Link, side: Side) -> Steps[str]:
        """Returns the name of the way that it took. It raises `Mismatch` to give up, as `receive` does."""
        raise NotImplementedError

    @abstractmethod
    def receive(self, link: Link, side: Side, opening: Opening) -> Steps[Outcome]:
        """The other end of `send`, and the reader of a proposed message."""


class OnBytes(Strategy[int]):
    """One that gives the document's bytes. Its opening is the shape in which they are to be parsed."""

    def write_opening(self, out: BitWriter, side: Side) -> None:
        out.flag(is_other := side.document.shape != side.request.shape)
        if is_other:
            out.exp_golomb(side.document.shape)

    def read_opening(self, message: BitReader, side: Side) -> int:
        return message.exp_golomb(_MOST_SHAPE) if message.flag() else side.request.shape

    def outcome(self, side: Side, data: bytes, shape: int, name: str) -> Outcome:
        document = Document(side.document.format, data, shape)
        try:
            document.check_limits(side.limits)
        except ProtocolError as error:  # a short check may pass by chance, and leave bytes that do not parse
            raise Mismatch(str(error)) from None
        return Outcome(side.document, document, name)


def best_reply(
    strategies: Sequence[Strategy[Any]], new: Document, old: Document | None, peer: Peer
) -> Reply | None:
    best = None
    for strategy in strategies:
        reply = strategy.propose(new, old, best, peer) if strategy.suits(peer) else None
        if reply and best:
            shorter = reply if len(reply.message) < len(best.message) else best
            best = shorter._replace(is_decisive=reply.is_decisive or best.is_decisive)
        best = best or reply
    return best
