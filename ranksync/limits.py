"""How much either end lets a peer, or a file, ask of it."""

from dataclasses import dataclass, replace

from ranksync.errors import LimitError, UsageError

SLOWEST_LINK = 30  # bytes a second: 300 baud. A deadline leaves a peer the time that its bytes need on it.
_SPARE_PIECES = 1000


@dataclass(frozen=True, kw_only=True)
class Limits:
    """The defaults lie above real use: 20 million items of 100 bytes each fit."""

    items: int = 50_000_000
    """Items in one ranking."""
    item_bytes: int = 1 << 20
    """Bytes in one item, or in one item's value."""
    ranking_bytes: int = 1 << 32
    """Bytes in all the items of a ranking, or in all its values. It caps decompression."""
    frame_bytes: int = 1 << 30
    """Bytes in one frame. A whole ranking, compressed, travels in one."""
    connections: int = 10_000
    """Connections that a server holds at once."""
    timeout: float = 60.0
    """Seconds without a byte from a peer that is waited for. A busy or idle peer sends keep-alives."""
    hello_seconds: float = 10.0
    """Seconds for each step of the opening: connecting, the TLS handshake, the hello with its token."""
    rounds: int = 50_000
    """Frames from the peer in one exchange. `limited-feedback` may take one for each of 10,000 deletions."""
    work_seconds: float = 600.0
    """Seconds that this end computes in one exchange, and that the peer may take over one answer."""
    history_bytes: int = 1 << 25
    """Bytes of past versions that a server keeps for each ranking. Unless 0, the last one always stays."""
    columns: int = 100_000
    """Cells in a row of a table, or members in a row of JSON. A spreadsheet has 16,384 at most."""
    nesting: int = 1024
    """Levels of arrays and objects in JSON. Python's own parser gives up a little before this."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not (0 < value < 1 << 53 or (value == 0 and name == "history_bytes")):
                raise UsageError(f"the limit '{name}' cannot be {value}")

    def with_long_items(self) -> "Limits":
        """For text in which one line may be the whole file."""
        return replace(self, item_bytes=self.ranking_bytes)

    def for_pieces(self) -> "Limits":
        """For the pieces between an exact copy's line feeds. An item may span any number of those, so a
        lowered limit on items binds only the records. The spare ones are for a header and the last piece."""
        return replace(self.with_long_items(), items=max(self.items, Limits.items) + _SPARE_PIECES)

    @property
    def text_bytes(self) -> int:
        """A file may hold the limit's worth of items, and as much of values."""
        return 2 * self.ranking_bytes

    def check_text_bytes(self, size: int) -> None:
        self.check_ranking_bytes(size // 2)

    def check_items(self, count: int) -> None:
        if count > self.items:
            raise LimitError(f"the ranking has {count:,} items; the limit is {self.items:,}")

    def check_item_bytes(self, size: int) -> None:
        if size > self.item_bytes:
            raise LimitError(f"an item or value has {size:,} bytes; the limit is {self.item_bytes:,}")

    def check_ranking_bytes(self, size: int) -> None:
        if size > self.ranking_bytes:
            raise LimitError(f"the ranking has {size:,} bytes; the limit is {self.ranking_bytes:,}")

    def check_nesting(self, levels: int) -> None:
        if levels > self.nesting:
            raise LimitError(
                f"the JSON has {levels:,} levels of nesting; the limit is {self.nesting:,} (--max-nesting)"
            )


def too_many_columns(most: int) -> LimitError:
    return LimitError(f"a row has more columns than the limit of {most:,} (--max-columns)")


DEFAULT_LIMITS = Limits()
