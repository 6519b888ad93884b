"""64-bit keys that stand for items, so that bulk work runs on arrays.

Two items may share a key. That can mislead a sync, but not past its digest check, and the retry hashes
with another seed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from xxhash import xxh3_64_intdigest

from ranksync.arrays import MISSING, Flags, Ints, Keys, inverse, width
from ranksync.model.ranking import Ranking, once
from ranksync.model.wire_constants import MIX_FIRST, MIX_INCREMENT, MIX_SECOND

_BLOCK = 1 << 15  # keys that stay in the processor's cache while they are mixed


def hash_strings(strings: Sequence[bytes], seed: int = 0) -> Keys:
    hashes = map(xxh3_64_intdigest, strings, repeat(seed)) if seed else map(xxh3_64_intdigest, strings)
    return np.fromiter(hashes, np.uint64, len(strings))


def mix(keys: Keys | Ints, salt: int) -> Keys:
    """Scramble each key, one to one and differently for each salt (the SplitMix64 finaliser)."""
    mixed = keys.view(np.uint64) + np.uint64(salt * MIX_INCREMENT % (1 << 64))
    for start in range(0, len(mixed), _BLOCK):
        block = mixed[start : start + _BLOCK]
        block ^= block >> np.uint64(30)
        block *= np.uint64(MIX_FIRST)
        block ^= block >> np.uint64(27)
        block *= np.uint64(MIX_SECOND)
        block ^= block >> np.uint64(31)
    return mixed


def scale(keys: Keys, choices: int) -> Ints:
    """Each key's top 32 bits as a number below `choices`, which is at most 2**32."""
    return ((keys >> np.uint64(32)) * np.uint64(choices) >> np.uint64(32)).view(np.int64)


@dataclass(frozen=True)
class Index:
    """A key for each item of a list. A repeat is told apart by how many came before it."""

    keys: Keys
    by_key: Ints
    """The positions, in ascending order of key."""
    key_ranks: Ints
    """The reverse: for each position, how many keys are smaller."""
    repeats: int

    @classmethod
    def of(cls, items: Sequence[bytes], seed: int = 0) -> "Index":
        return cls.of_keys(hash_strings(items, seed))

    @classmethod
    def of_keys(cls, keys: Keys) -> "Index":
        """It takes the array over."""
        by_key, is_repeat = _sort(keys)
        if repeats := int(is_repeat.sum()):
            count = np.arange(len(keys))
            earlier = (count - np.maximum.accumulate(np.where(is_repeat, 0, count)))[is_repeat]
            keys[by_key[is_repeat]] = mix(keys[by_key[is_repeat]] + mix(earlier, 1), 2)
            by_key, _ = _sort(keys)
        return cls(keys, by_key, inverse(by_key), repeats)

    def positions_in(self, other: "Index") -> Ints:
        """For each item, where it stands in the other list, or `MISSING`. No position is given twice."""
        positions = np.full(len(self.keys), MISSING)
        if len(other.keys):
            mine, theirs = self.keys[self.by_key], other.keys[other.by_key]
            at = np.minimum(np.searchsorted(theirs, mine), len(theirs) - 1)
            found = (theirs[at] == mine) & np.append(True, mine[1:] != mine[:-1])[: len(mine)]
            positions[self.by_key[found]] = other.by_key[at[found]]
        return positions


def _sort(keys: Keys) -> tuple[Ints, Flags]:
    """A stable argsort, and for each of its places whether the key equals the one before.

    Sorting plain numbers is several times quicker than argsort, so each position rides in the low bits of
    its key. The few keys whose high bits tie are then sorted in full.
    """
    low = np.uint64((1 << width(len(keys))) - 1)
    packed = keys & ~low
    packed |= np.arange(len(keys), dtype=np.uint64)
    packed.sort()
    ties = np.flatnonzero(packed[1:] ^ packed[:-1] <= low)
    by_key, tied = (packed & low).view(np.int64), np.union1d(ties, ties + 1)
    by_key[tied] = by_key[tied][np.argsort(keys[by_key[tied]], kind="stable")]
    is_repeat = np.zeros(len(keys), np.bool_)
    is_repeat[ties + 1] = keys[by_key[ties]] == keys[by_key[ties + 1]]
    return by_key, is_repeat


@once
def index_of(ranking: Ranking) -> Index:
    return Index.of(ranking.items)
