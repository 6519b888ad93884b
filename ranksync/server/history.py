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
        self._spares: dict[bytes, Packed] = {}

    def get(self, digest: bytes) -> Packed | None:
        return self._versions.get(digest) or self._spares.get(digest)

    def add(self, versions: list[Packed], spare: Packed | None = None) -> None:
        """Keep these, whatever their size, and drop the oldest of the others until the budget is met.

        A spare is a view that no client has asked for. It only takes room that the others leave.
        """
        if spare is not None and spare.digest not in self._versions:
            self._put(spare, self._spares)
        for version in versions:
            self._put(version, self._versions)
        while self.size > self.budget and (self._spares or len(self._versions) > len(versions)):
            self._drop(next(iter(self._spares or self._versions)))

    def _put(self, version: Packed, among: dict[bytes, Packed]) -> None:
        self._drop(version.digest)
        among[version.digest] = version
        self.size += version.size

    def _drop(self, digest: bytes) -> None:
        if version := self._versions.pop(digest, None) or self._spares.pop(digest, None):
            self.size -= version.size
