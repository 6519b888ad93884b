"""Which codes a message may use. That depends on what its reader knows."""

from enum import IntEnum

from ranksync.wire.peer import Peer

FURTHER_CELLS = 10
"""The number of the strategy whose messages of cells have the further codes."""


class Codes(IntEnum):
    RELEASED = 0
    """Those of strategy 7, which the second release reads."""
    FURTHER = 1
    """Those of strategies 10 and 11."""
    MIXING = 2
    """The same, and context mixing. A message says where it uses that, so a reader treats the two alike."""

    @classmethod
    def of(cls, peer: Peer) -> "Codes":
        if peer.strategies <= FURTHER_CELLS:
            return cls.RELEASED
        return cls.MIXING if peer.can_mix else cls.FURTHER
