"""64-bit keys that stand for items, so that bulk work runs on arrays.

Two items may share a key. That can mislead a sync, but not past its digest check, and the retry hashes
with another seed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat

import numpy as np
from xxhash import xxh3_64_intdigest

from ranksync import speedups
from ranksync.arrays import MISSING, Flags, Ints, Keys, inverse, sort_spread, width
from ranksync.model.ranking import Ranking, once
from ranksync.model.strings import Strings
from ranksync.model.wire_constants import MIX_FIRST, MIX_INCREMENT, MIX_SECOND

_BLOCK = 1 << 15  # keys that stay in the processor's cache while they are mixed
_PACKED = 7  # bytes of a string that fit one key, beside its length
_LONGEST_COMPILED = 128  # bytes that the C loop hashes


def hash_strings(strings: Sequence[bytes], seed: int = 0) -> Keys:
    if speedups.loops and isinstance(strings, Strings):
        return _compiled_keys(strings, seed, packs=False)
    return _hash_each(strings, seed)


def short_keys(strings: Strings) -> Keys:
    """As `hash_strings`, except that a short string is its own key, which numpy can make in bulk."""
    if speedups.loops:
        return _compiled_keys(strings, 0, packs=True)
    lengths = strings.lengths
    words = np.ndarray(len(strings.buffer), "<u8", strings.buffer + bytes(_PACKED), strides=(1,))
    bits = np.minimum(lengths, _PACKED).astype(np.uint64) << np.uint64(3)
    keys = mix(words[strings.offsets[:-1]] & (np.uint64(1) << bits) - np.uint64(1) | bits << np.uint64(56), 1)
    longer = np.flatnonzero(lengths > _PACKED)
    keys[longer] = hash_strings(strings.take(longer))
    return keys


def _compiled_keys(strings: Strings, seed: int, packs: bool) -> Keys:
    keys, packing = np.empty(len(strings), np.uint64), (MIX_INCREMENT, _PACKED + 1) if packs else (seed, 0)
    if speedups.loops.hash_strings(keys, strings.buffer, strings.offsets, *packing):
        longer = np.flatnonzero(strings.lengths > _LONGEST_COMPILED)
        keys[longer] = _hash_each(strings.take(longer), seed)
    return keys


def _hash_each(strings: Sequence[bytes], seed: int) -> Keys:
    hashes = map(xxh3_64_intdigest, strings, repeat(seed)) if seed else map(xxh3_64_intdigest, strings)
    return np.fromiter(hashes, np.uint64, len(strings))


def mix(keys: Keys | Ints, salt: int) -> Keys:
    """Scramble each key, one to one and differently for each salt (the SplitMix64 finaliser)."""
    if (loops := speedups.loops) and keys.ndim == 1:
        loops.mix(mixed := np.empty(len(keys), np.uint64), keys.view(np.int64), salt * MIX_INCREMENT)
        return mixed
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
    scaled = keys >> np.uint64(32)
    scaled *= np.uint64(choices)
    scaled >>= np.uint64(32)
    return scaled.view(np.int64)


@dataclass(frozen=True)
class Index:
    """A key for each item of a list. A repeat is told apart by how many came before it."""

    keys: Keys
    by_key: Ints
    """The positions, in ascending order of key."""
    repeats: int

    @cached_property
    def key_ranks(self) -> Ints:
        """The reverse of `by_key`: for each position, how many keys are smaller."""
        return inverse(self.by_key)

    @classmethod
    def of(cls, items: Sequence[bytes], seed: int = 0) -> "Index":
        return cls.of_keys(hash_strings(items, seed))

    @classmethod
    def of_keys(cls, keys: Keys) -> "Index":
        """`keys` is changed in place, and kept."""
        by_key, is_repeat = _sort(keys)
        if repeats := int(np.count_nonzero(is_repeat)):
            count = np.arange(len(keys))
            earlier = (count - np.maximum.accumulate(np.where(is_repeat, 0, count)))[is_repeat]
            keys[by_key[is_repeat]] = mix(keys[by_key[is_repeat]] + mix(earlier, 1), 2)
            by_key, _ = _sort(keys)
        return cls(keys, by_key, repeats)

    def positions_in(self, other: "Index") -> Ints:
        """For each item, where it stands in the other list, or `MISSING`. No position is given twice."""
        positions = np.full(len(self.keys), MISSING)
        if loops := speedups.loops:
            loops.match_keys(positions, self.keys, self.by_key, other.keys, other.by_key)
        elif len(other.keys):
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
    sort_spread(packed)
    is_tied = packed[1:] ^ packed[:-1] <= low
    ties = np.flatnonzero(is_tied)
    tied = np.flatnonzero(np.append(is_tied, False) | np.append(False, is_tied))
    packed &= low
    by_key = packed.view(np.int64)
    by_key[tied] = by_key[tied][np.argsort(keys[by_key[tied]], kind="stable")]
    is_repeat = np.zeros(len(keys), np.bool_)
    is_repeat[ties + 1] = keys[by_key[ties]] == keys[by_key[ties + 1]]
    return by_key, is_repeat


@once
def index_of(ranking: Ranking) -> Index:
    return Index.of(ranking.items)
