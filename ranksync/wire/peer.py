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

    @classmethod
    def of(cls, hello: Hello) -> "Peer":
        if not hello.flags & Flag.EXTENDED and hello.kind != EXACT_KIND:
            return cls(FIRST_STRATEGIES, bool(hello.flags & Flag.CHECKED))
        if not hello.flags & Flag.CHECKED:
            return cls(SHORT_STRATEGIES, is_checked=False)
        return cls(SHORT_STRATEGIES + (hello.flags >> FURTHER_STRATEGIES_SHIFT & 0x7F))

    @property
    def flags(self) -> int:
        """How a checked client says this in its hello, beside `Flag.EXTENDED`."""
        return int(Flag.CHECKED) | self.strategies - SHORT_STRATEGIES << FURTHER_STRATEGIES_SHIFT

    @property
    def is_extended(self) -> bool:
        """Whether it knows the shapes of JSON objects, and the notice of what was cleaned."""
        return self.strategies > FIRST_STRATEGIES
