"""What a client can do, as its hello says. The server asks this one value, and never the flags."""

from dataclasses import dataclass

from ranksync.wire.hello import EXACT_KIND, FURTHER_STRATEGIES_SHIFT, Flag, Hello

FIRST_STRATEGIES = 6
"""The strategies of the first release are numbered below this."""

SHORT_STRATEGIES = 8
"""Those of the second release are numbered below this, and fill the 3 bits that open a try."""


@dataclass(frozen=True)
class Peer:
    strategies: int = SHORT_STRATEGIES
    """It knows those that are numbered below this."""
    is_checked: bool = True
    """Whether it knows seals, and the notices of staleness, doubts, records and resuming."""
    can_mix: bool = False
    """Whether it can read context mixing, which exists in C alone."""

    @classmethod
    def of(cls, hello: Hello) -> "Peer":
        if not hello.flags & Flag.EXTENDED and hello.kind != EXACT_KIND:
            return cls(FIRST_STRATEGIES, bool(hello.flags & Flag.CHECKED))
        if not hello.flags & Flag.CHECKED:
            return cls(SHORT_STRATEGIES, is_checked=False)
        further = hello.flags % Flag.CRLF >> FURTHER_STRATEGIES_SHIFT
        return cls(SHORT_STRATEGIES + further, can_mix=bool(hello.flags & Flag.MIXING))

    @property
    def flags(self) -> int:
        """How a checked client says this in its hello, beside `Flag.EXTENDED`."""
        further = self.strategies - SHORT_STRATEGIES << FURTHER_STRATEGIES_SHIFT
        return int(Flag.CHECKED) | int(Flag.MIXING) * self.can_mix | further

    def shared_with(self, other: "Peer") -> "Peer":
        """What both can do."""
        strategies = min(self.strategies, other.strategies)
        return Peer(strategies, self.is_checked and other.is_checked, self.can_mix and other.can_mix)

    @property
    def is_extended(self) -> bool:
        """Whether it knows the shapes of JSON objects, and the notice of what was cleaned."""
        return self.strategies > FIRST_STRATEGIES
