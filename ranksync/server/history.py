"""Past versions of one ranking, by digest. It is a cache: losing a version costs bytes, nothing else."""

from dataclasses import dataclass

import msgpack
import numpy as np

from ranksync.model.ranking import Ranking

_OVERHEAD = 512  # bytes of Python objects a version, so that tiny rankings are bounded too


@dataclass(frozen=True)
class Packed:
    """A version in one block, which takes a third of the memory of a list of short items."""

    digest: bytes
    length: int
    data: bytes

    @property
    def size(self) -> int:
        return len(self.data) + _OVERHEAD


def pack(ranking: Ranking) -> Packed:
    ranks = None if ranking.ranks is None else ranking.ranks.astype(np.int64).tobytes()
    return Packed(
        ranking.digest, len(ranking), msgpack.packb((ranking.items, ranks, ranking.values, ranking.layout))
    )


def unpack(version: Packed) -> Ranking:
    items, ranks, values, layout = msgpack.unpackb(version.data)
    return Ranking(items, None if ranks is None else np.frombuffer(ranks, np.int64), values, layout)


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
