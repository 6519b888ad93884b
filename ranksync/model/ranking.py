"""Items in order, with their ranks and values: a document as the digest and the list strategies see it."""

from __future__ import annotations

import hashlib
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import wraps
from itertools import pairwise
from typing import TypeVar, cast

from ranksync.arrays import Ints
from ranksync.limits import Limits
from ranksync.model.strings import NO_STRINGS, Strings, line_starts
from ranksync.model.wire_constants import DIGEST_BYTES, DIGEST_CHUNK

MAX_RANK = 1 << 60
"""No rank is further from zero, so that differences between ranks fit 63 bits."""

S = TypeVar("S")
T = TypeVar("T")


def once(derive: Callable[[S], T]) -> Callable[[S], T]:
    """Keep a function's result with its argument, so that a snapshot's work is done once for all clients."""
    name = f"{derive.__module__}.{derive.__qualname__}"

    @wraps(derive)
    def derived(subject: S) -> T:
        kept = vars(subject)
        if name not in kept:
            with kept.setdefault(f"{name}.lock", threading.Lock()):
                if name not in kept:
                    kept[name] = derive(subject)
        return cast(T, kept[name])

    return derived


@dataclass(frozen=True, eq=False, init=False)
class Ranking:
    """Items in order, best first. Nothing in it may be changed once it is made.

    Items are any bytes and may repeat. `ranks` and `values`, where present, have one entry an item.
    Values and the layout mean something to the store alone: the rest of a row, and what else it takes to
    write the file again.
    """

    items: Strings
    ranks: Ints | None
    values: Strings | None
    layout: bytes

    def __init__(
        self,
        items: Iterable[bytes],
        ranks: Ints | None = None,
        values: Iterable[bytes] | None = None,
        layout: bytes = b"",
    ) -> None:
        values = None if values is None else Strings.of(values)
        vars(self).update(items=Strings.of(items), ranks=ranks, values=values, layout=layout)

    def __len__(self) -> int:
        return len(self.items)

    @property
    def is_plain(self) -> bool:
        """Whether there is nothing but the items."""
        return Header.of(self).is_plain

    def rows(self, which: slice | Ints) -> Ranking:
        """Some of the rows, in the same layout."""

        def of(strings: Strings) -> Strings:
            return strings[which] if isinstance(which, slice) else strings.take(which)

        ranks = None if self.ranks is None else self.ranks[which]
        return Ranking(of(self.items), ranks, None if self.values is None else of(self.values), self.layout)

    def check_limits(self, limits: Limits) -> None:
        limits.check_items(len(self))
        for strings in (self.items, self.values or NO_STRINGS):
            limits.check_item_bytes(strings.longest)
            limits.check_ranking_bytes(strings.size)

    @property
    @once
    def digest(self) -> bytes:
        """The first 128 bits of a SHA-256 over every part, its order and its boundaries."""
        hasher = hashlib.sha256()
        for tag, strings in ((b"I", self.items), (b"V", self.values), (b"L", Strings.of([self.layout]))):
            if strings is not None:
                hasher.update(tag + len(strings).to_bytes(8, "big"))
                for block in _delimited(strings):
                    hasher.update(block)
        if self.ranks is not None:
            hasher.update(b"R")
            hasher.update(self.ranks.astype(">i8").data)
        return hasher.digest()[:DIGEST_BYTES]


@dataclass(frozen=True)
class Header:
    """What a receiver is told of a ranking before any of its content."""

    length: int
    has_ranks: bool = False
    has_values: bool = False
    has_layout: bool = False

    @property
    def is_plain(self) -> bool:
        return not (self.has_ranks or self.has_values or self.has_layout)

    @classmethod
    def of(cls, ranking: Ranking) -> Header:
        return cls(len(ranking), ranking.ranks is not None, ranking.values is not None, bool(ranking.layout))


def _delimited(strings: Strings) -> Iterator[bytes | memoryview]:
    """Blocks from which the strings could be recovered: as lines if none holds a line feed."""
    if not strings.has_line_feeds:
        yield from _line_blocks(strings.buffer, strings.offsets[:-1])
        return
    for chunk in strings.batches(DIGEST_CHUNK):
        if chunk.has_line_feeds:
            yield from (b"\1", chunk.lengths.astype(">u8").tobytes(), chunk.buffer[:-1])
        else:
            yield from (b"\0", chunk.buffer)


def _line_blocks(text: bytes, starts: Ints) -> Iterator[bytes | memoryview]:
    for start, end in pairwise([*starts[::DIGEST_CHUNK].tolist(), len(text)]):
        yield from (b"\0", memoryview(text)[start:end])


def digest_of_lines(data: bytes) -> tuple[int, bytes]:
    """The length and digest of the plain ranking whose items are the pieces between the line feeds."""
    starts = line_starts(data)
    hasher = hashlib.sha256(b"I" + len(starts).to_bytes(8, "big"))
    for block in _line_blocks(data, starts):
        hasher.update(block)
    hasher.update(b"\nL" + (1).to_bytes(8, "big") + b"\0\n")  # the last piece's end, and an empty layout
    return len(starts), hasher.digest()[:DIGEST_BYTES]
