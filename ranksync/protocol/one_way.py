"""An exchange that needs no reply, as a message that can be stored: the one frame of a delta or a whole."""

from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.document import Document
from ranksync.protocol.session import offer_for, receiver, transmitter
from ranksync.protocol.strategies.base import Outcome, Request, Side
from ranksync.wire.frames import Frame
from ranksync.wire.link import Link
from ranksync.wire.peer import Peer


def encode(old: Document, new: Document, reader: Peer) -> bytes:
    """`old` may be missing."""
    side = Side(new, Request(old.length, old.digest, peer=reader))
    frame = next(transmitter(Link(), side, offer_for(new, old, reader).reply))
    assert frame is not None
    return frame.payload


def decode(message: bytes, old: Document, limits: Limits) -> Outcome:
    steps = receiver(Link(), Side(old, Request(old.length, b""), limits))
    next(steps)
    try:
        steps.send(Frame(message))
    except StopIteration as stop:
        outcome: Outcome = stop.value
        return outcome
    raise ProtocolError("it does not give the ranking that it promises")
