"""What a ranking's layout holds. It travels to peers, so its encoding is part of the wire format."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import msgpack

from ranksync.errors import ProtocolError
from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind

_FIELD_BITS = 15
MAX_INDEX = (1 << _FIELD_BITS) - 2
"""The highest column, or array, that a shape can name."""

_DAMAGED = b"\xc1"  # no msgpack value starts with it


@dataclass(frozen=True)
class Shape:
    """Every guess that reading makes. Given the same shape, both ends split the same text alike."""

    item: int = 0
    """The item's column."""
    rank: int | None = None
    """The rank's column."""
    skip: int = 0
    """What comes before the ranking: rows in a table, other arrays in JSON."""
    style: int = 0
    """Flags that each format defines."""

    @property
    def item_among_the_rest(self) -> int:
        """The item's column in a row that has had its rank taken out."""
        return self.item - (self.rank is not None and self.rank < self.item)

    def pack(self) -> int:
        """The fields with their bits interleaved, so that small fields make a small number."""
        fields = (self.item, 0 if self.rank is None else self.rank + 1, self.skip, self.style)
        return sum(
            (value >> bit & 1) << (4 * bit + index)
            for index, value in enumerate(fields)
            for bit in range(_FIELD_BITS)
        )

    @classmethod
    def unpack(cls, number: int) -> Shape:
        """Every integer stands for some shape."""
        item, rank, skip, style = (
            sum((number >> (4 * bit + index) & 1) << bit for bit in range(_FIELD_BITS)) for index in range(4)
        )
        return cls(item, None if rank - 1 in (-1, item) else rank - 1, skip, style)


@dataclass(frozen=True)
class Layout:
    """The format, the shape, and the text that belongs to no item."""

    kind: Kind = Kind.LINES
    shape: Shape = field(default_factory=Shape)
    head: bytes = b""
    """The text before the first row."""
    tail: bytes = b""
    """The text after the last row."""
    template: bytes = b""
    """In JSON, what most rows have in common."""
    joint: bytes = b""
    """In JSON, the text between two rows."""

    @property
    def is_keyed(self) -> bool:
        """Whether the rows are members of a JSON object, `"name": value`. The name is the first column."""
        return self.head.rstrip().endswith(b"{")

    def pack(self) -> bytes:
        if self.kind is Kind.LINES:
            return b""
        texts = [self.head, self.tail, self.template, self.joint]
        while texts and not texts[-1]:
            texts.pop()
        return bytes(msgpack.packb([int(self.kind), self.shape.pack(), *texts]))

    @classmethod
    def unpack(cls, data: bytes) -> Layout:
        data = data.removeprefix(_DAMAGED)
        if not data:
            return cls()
        try:
            match msgpack.unpackb(data, max_array_len=6, max_map_len=0):
                case [int(kind), int(shape), *texts] if kind and all(type(text) is bytes for text in texts):
                    return cls(Kind(kind), Shape.unpack(shape), *texts)
        except (ValueError, msgpack.UnpackException):
            pass
        raise malformed("layout")


def malformed(part: str) -> ProtocolError:
    return ProtocolError(f"the ranking has a malformed {part}")


def layout_for(ranking: Ranking, kind: Kind) -> Layout:
    """The layout of a ranking that is about to be written as `kind`, once its parts are known to agree."""
    layout = Layout.unpack(ranking.layout)
    if layout.kind is not kind or (ranking.ranks is None) != (layout.shape.rank is None):
        raise malformed("layout")
    if any(part is not None and len(part) != len(ranking) for part in (ranking.ranks, ranking.values)):
        raise malformed("column")
    return layout


def mark_damaged(ranking: Ranking) -> Ranking:
    """What was saved of a copy, with a digest that no sound ranking has, so that it is written again."""
    return replace(ranking, layout=_DAMAGED + ranking.layout.removeprefix(_DAMAGED))


def is_damaged(ranking: Ranking) -> bool:
    return ranking.layout.startswith(_DAMAGED)


def is_split_alike(first: Ranking, second: Ranking) -> bool:
    """Whether equal rows of the two have equal items, ranks and values."""
    one, other = Layout.unpack(first.layout), Layout.unpack(second.layout)
    is_sound = not (is_damaged(first) or is_damaged(second))
    return is_sound and (one.shape, one.template) == (other.shape, other.template)


def shape_of(ranking: Ranking) -> int:
    """How its rows were split, for `Store.read_copy`. It is 0 for a plain list."""
    return Layout.unpack(ranking.layout).shape.pack()
