"""How much either end lets a peer, or a file, ask of it."""

from dataclasses import dataclass

from ranksync.errors import LimitError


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

    def check_items(self, count: int) -> None:
        if count > self.items:
            raise LimitError(f"the ranking has {count:,} items; the limit is {self.items:,}")

    def check_item_bytes(self, size: int) -> None:
        if size > self.item_bytes:
            raise LimitError(f"an item or value has {size:,} bytes; the limit is {self.item_bytes:,}")

    def check_ranking_bytes(self, size: int) -> None:
        if size > self.ranking_bytes:
            raise LimitError(f"the ranking has {size:,} bytes; the limit is {self.ranking_bytes:,}")
