"""Whether a way of syncing is cheaper than sending all the items."""

import math

from ranksync.protocol import whole
from ranksync.protocol.coding.text import estimate_bits
from ranksync.protocol.keys import index_of
from ranksync.protocol.ranking import Ranking, once

_CLEARLY = 0.6  # of the estimate, which comes from a small sample and runs high
_PROBABLY = 0.92  # of an estimate from a larger sample
_SLOW_TO_COMPRESS = 1 << 19  # bits


@once
def estimated_items_bits(ranking: Ranking) -> float:
    return _with_repeats(estimate_bits(ranking.items), ranking)


@once
def _closer_estimate(ranking: Ranking) -> float:
    return _with_repeats(estimate_bits(ranking.items, stretch=8192), ranking)


def _with_repeats(bits: float, ranking: Ranking) -> float:
    """A sample misses repeats that stand far apart. A compressor only points back at those."""
    n, repeats = len(ranking), index_of(ranking).repeats
    return min(bits, bits * (n - repeats) / n + repeats * (math.log2(n - repeats) + 3)) if repeats else bits


def beats_whole(bits: float, ranking: Ranking, *, clearly: bool = False) -> bool:
    """Compressing a long ranking takes seconds, so that is done only if the race is close.

    With `clearly`, a close race on a long ranking counts as lost.
    """
    estimate = estimated_items_bits(ranking)
    if bits < _CLEARLY * estimate:
        return True
    if estimate > _SLOW_TO_COMPRESS and (clearly or bits > estimate):
        return False
    if estimate > 8 * _SLOW_TO_COMPRESS and bits < _PROBABLY * _closer_estimate(ranking):
        return True
    return bits < len(whole.encode_items(ranking))
