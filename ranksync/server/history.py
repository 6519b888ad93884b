"""Past versions of one ranking, by digest. It is a cache: losing a version costs bytes, nothing else."""

from dataclasses import dataclass

import msgpack
import numpy as np

from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings

_OVERHEAD = 512  # bytes of Python objects a version, so that tiny rankings are bounded too


@dataclass(frozen=True)
class Packed:
    """A version in one block, without the keys and other work that is kept with a ranking."""

    digest: bytes
    length: int
    data: bytes

    @property
    def size(self) -> int:
        return len(self.data) + _OVERHEAD


def pack(ranking: Ranking) -> Packed:
    ranks = None if ranking.ranks is None else ranking.ranks.astype(np.int64).tobytes()
    values = None if ranking.values is None else _pack_strings(ranking.values)
    parts = _pack_strings(ranking.items), ranks, values, ranking.layout
    return Packed(ranking.digest, len(ranking), msgpack.packb(parts))


def unpack(version: Packed) -> Ranking:
    items, ranks, values, layout = msgpack.unpackb(version.data)
    ranks = None if ranks is None else np.frombuffer(ranks, np.int64)
    return Ranking(_unpack_strings(*items), ranks, values and _unpack_strings(*values), layout)


def _pack_strings(strings: Strings) -> tuple[bytes, bytes | None]:
    """The offsets are left out if the line feeds give them."""
    return strings.buffer, strings.offsets.tobytes() if strings.has_line_feeds else None


def _unpack_strings(buffer: bytes, offsets: bytes | None) -> Strings:
    return Strings.of_lines(buffer) if offsets is None else Strings(buffer, np.frombuffer(offsets, np.int64))


class History:
    def __init__(self, budget: int) -> None:
        self.budget = budget
        self.size = 0
        self._versions: dict[bytes, Packed] = {}  # oldest first

    def get(self, digest: bytes) -> Packed | None:
        return self._versions.get(digest)

    def add(self, versions: list[Packed]) -> None:
        """Keep these, whatever their size, and drop the oldest of the others until the budget is met."""
        for version in versions:
            self._drop(version.digest)
            self._versions[version.digest] = version
            self.size += version.size
        while self.size > self.budget and len(self._versions) > len(versions):
            self._drop(next(iter(self._versions)))

    def _drop(self, digest: bytes) -> None:
        if digest in self._versions:
            self.size -= self._versions.pop(digest).size
