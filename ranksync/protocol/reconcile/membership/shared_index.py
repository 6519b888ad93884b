"""The shared index: the common items, sorted by key, have the same numbers at both ends."""

from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.model.keys import Index


@dataclass(frozen=True)
class SharedIndex:
    is_common: Flags
    """For each item of this end's list."""
    positions: Ints
    """Where in the list each shared number stands."""
    order: Ints
    """The shared numbers, in the list's order."""

    @classmethod
    def of(cls, index: Index, is_common: Flags) -> "SharedIndex":
        if is_common.all():
            return cls(is_common, index.by_key, index.key_ranks)
        is_common_by_key = is_common[index.by_key]
        numbers = np.cumsum(is_common_by_key) - 1
        return cls(is_common, index.by_key[is_common_by_key], numbers[index.key_ranks[is_common]])
