"""What every stage of one reconciliation shares: the link, the options, and the sequence of salts.

Strategies 6 and 7 have further commands that strategies 3 and 4 lack: the gauge, the search for clumps by
position, chasers and stretches. Only this module asks whether an exchange has them.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from xxhash import xxh3_64_intdigest

from ranksync.arrays import Ints
from ranksync.errors import Mismatch, ProtocolError
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.reconcile.wire_constants import (
    EXTENDED_SALT_BITS,
    GAUGE_MARGIN,
    GAUGE_SLACK,
    GAUGED_FROM,
    SALT_BITS,
)
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps

# An exchange takes about 8 bits for each changed pair of neighbours, and the gauge rounds their number up.
_BITS_A_CHANGE = 6


class Context:
    def __init__(
        self,
        link: Link,
        salt: int,
        low_feedback: bool,
        further_commands: bool = False,
        codes: Codes = Codes.RELEASED,
    ) -> None:
        self.link, self.low_feedback, self._further_commands = link, low_feedback, further_commands
        self.codes = codes
        self.interlude: Steps[None] | None = None
        """An exchange that rides along in the first round trip of membership. It may raise, to end that."""
        self.write_rider: Callable[[BitWriter, Ints], None] | None = None
        """Adds to each summary of the order in membership, given where each shared number stands."""
        self.read_rider: Callable[[BitReader, int], None] | None = None
        """Reads that, given how many shared numbers there are."""
        self.rounds_to_come = 0
        """Round trips that later stages are expected to take. They make those of this stage dearer."""
        self.early_turns = 0
        """Round trips that a survey took before the search began. The deadline is put off by as many."""
        self.stake: Callable[[float], float] | None = None
        """The bits that a search may take if that share of the rows is common, by what a survey has shown."""
        self.new_rows = 0.0
        """At the transmitter, by the first sketch of membership: about what share of its rows are new."""
        self.change: int | None = None
        """The gauge's reading, if one was taken: about how many pairs of neighbours only one end has.

        It is rounded up to a power of two, and is the same at both ends.
        """
        self._salt, self._drawn = salt, 0
        self._bits_before = link.bits_sent + link.bits_received
        self.edge_salt = self.draw()
        """The salt of the order's sketches. It is drawn first, as they are sent at no fixed point."""

    @classmethod
    def announce(
        cls,
        link: Link,
        salt: int,
        low_feedback: bool,
        further_commands: bool = False,
        codes: Codes = Codes.RELEASED,
    ) -> "Context":
        """Send the salt, and return the transmitter's context."""
        bits = EXTENDED_SALT_BITS if further_commands else SALT_BITS
        link.speak().uint(salt := salt % (1 << bits), bits)
        return cls(link, salt, low_feedback, further_commands, codes)

    @classmethod
    def hear(
        cls, link: Link, low_feedback: bool, further_commands: bool = False, codes: Codes = Codes.RELEASED
    ) -> Steps["Context"]:
        """Read the salt, and return the receiver's context."""
        salt = (yield from link.listen()).uint(EXTENDED_SALT_BITS if further_commands else SALT_BITS)
        return cls(link, salt, low_feedback, further_commands, codes)

    def start_over(self) -> None:
        """Forget what a search that was given up had planned and measured."""
        self.rounds_to_come, self.change = 0, None
        self.write_rider = self.read_rider = None

    def run_interlude(self) -> Steps[None]:
        interlude, self.interlude = self.interlude, None
        yield from interlude or ()

    def draw(self) -> int:
        """A fresh salt. Both ends draw at the same points."""
        self._drawn += 1
        return xxh3_64_intdigest(self._drawn.to_bytes(4, "big"), self._salt)

    def is_gauged(self, length: int) -> bool:
        """Whether the exchange opens with a gauge, for a ranking of that length."""
        return self._further_commands and not self.low_feedback and length >= GAUGED_FROM

    @property
    def may_align(self) -> bool:
        """Whether membership has the commands that search for clumps by position."""
        return self._further_commands

    @property
    def may_chase(self) -> bool:
        """Whether passes over the adjacencies have a flag for a chaser, and no check if tags are unique."""
        return self._further_commands

    @property
    def spent(self) -> int:
        """The bits that this reconciliation has sent and received so far."""
        return self.link.bits_sent + self.link.bits_received - self._bits_before

    @property
    def most_change(self) -> int | None:
        """The most keys in which sketches of the items or their order should differ, going by the gauge."""
        return None if self.change is None else GAUGE_MARGIN * self.change + GAUGE_SLACK

    @property
    def expected_bits(self) -> float:
        """A rough forecast of the bits of membership and order in all: at least twice those so far."""
        return max(_BITS_A_CHANGE * (self.change or 0), 2 * self.spent)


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
