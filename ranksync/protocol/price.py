"""Whether a way of syncing is cheaper than sending all the items."""

from ranksync.protocol import whole
from ranksync.protocol.coding.text import estimate_bits
from ranksync.protocol.ranking import Ranking, once

_CLEARLY = 0.6  # of the estimate, which comes from a small sample and runs high


@once
def estimated_items_bits(ranking: Ranking) -> float:
    return estimate_bits(ranking.items)


def beats_whole(bits: float, ranking: Ranking) -> bool:
    """Compressing a long ranking takes seconds, so that is done only if the race is close."""
    return bits < _CLEARLY * estimated_items_bits(ranking) or bits < len(whole.encode_items(ranking))
