"""What every stage of one reconciliation shares: the link, the mode, and the sequence of salts."""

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
        """The salt of the order's sketches. It is drawn first, as they are sent at no fixed point."""

    @classmethod
    def announce(cls, link: Link, salt: int, low_feedback: bool, extended: bool = False) -> "Context":
        """Send the salt, and return the transmitter's context."""
        link.speak().uint(salt := salt % (1 << SALT_BITS), SALT_BITS)
        return cls(link, salt, low_feedback, extended)

    @classmethod
    def hear(cls, link: Link, low_feedback: bool, extended: bool = False) -> Steps["Context"]:
        """Read the salt, and return the receiver's context."""
        return cls(link, (yield from link.listen()).uint(SALT_BITS), low_feedback, extended)

    def draw(self) -> int:
        """A fresh salt. Both ends draw at the same points."""
        self._drawn += 1
        return xxh3_64_intdigest(self._drawn.to_bytes(4, "big"), self._salt)

    @property
    def spent(self) -> int:
        """The bits that this reconciliation has sent and received so far."""
        return self.link.bits_sent + self.link.bits_received - self._bits_before


@contextmanager
def primed() -> Iterator[None]:
    """Turn a `ProtocolError` into a `Mismatch`, while reading text whose model is primed with shared strings.

    Only a short check has shown that both ends hold those strings. If it agreed by chance, the text is
    garbled though the peer did nothing wrong, and another try will mend that.
    """
    try:
        yield
    except ProtocolError as error:
        raise Mismatch(str(error)) from None
