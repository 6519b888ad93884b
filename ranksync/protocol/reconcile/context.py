"""What every stage of one reconciliation shares."""

from collections.abc import Iterator
from contextlib import contextmanager

from xxhash import xxh3_64_intdigest

from ranksync.errors import Mismatch, ProtocolError
from ranksync.protocol.reconcile.wire_constants import SALT_BITS
from ranksync.wire.link import Link, Steps


class Context:
    def __init__(self, link: Link, salt: int, low_feedback: bool, extended: bool = False) -> None:
        self.link, self.low_feedback, self.extended = link, low_feedback, extended
        self.rounds_to_come = 0
        """Round trips that later stages are expected to take. They make those of this stage dearer."""
        self._salt, self._drawn = salt, 0
        self._bits_before = link.bits_sent + link.bits_received
        self.edge_salt = self.draw()
        """For the sketches of the order, which the receiver may send at any of several points."""

    @classmethod
    def announce(cls, link: Link, salt: int, low_feedback: bool, extended: bool = False) -> "Context":
        """At the transmitter."""
        link.speak().uint(salt := salt % (1 << SALT_BITS), SALT_BITS)
        return cls(link, salt, low_feedback, extended)

    @classmethod
    def hear(cls, link: Link, low_feedback: bool, extended: bool = False) -> Steps["Context"]:
        """At the receiver."""
        return cls(link, (yield from link.listen()).uint(SALT_BITS), low_feedback, extended)

    def draw(self) -> int:
        """A fresh salt. Both ends draw at the same points."""
        self._drawn += 1
        return xxh3_64_intdigest(self._drawn.to_bytes(4, "big"), self._salt)

    @property
    def spent(self) -> int:
        """Bits so far, both ways."""
        return self.link.bits_sent + self.link.bits_received - self._bits_before


@contextmanager
def primed() -> Iterator[None]:
    """Around reading text that is primed with strings which only a short check has shown to be shared.

    If they are not, the text is garbled though the peer did nothing wrong.
    """
    try:
        yield
    except ProtocolError as error:
        raise Mismatch(str(error)) from None
