"""Holding what is read to the limits."""

from ranksync.limits import Limits
from ranksync.model.ranking import Ranking


def check_limits(ranking: Ranking, limits: Limits) -> None:
    limits.check_items(len(ranking))
    for strings in (ranking.items, ranking.values or []):
        limits.check_item_bytes(max(map(len, strings), default=0))
        limits.check_ranking_bytes(sum(map(len, strings)))


def may_exceed_limits(lines: bytes, limits: Limits) -> bool:
    """False if the text is sure to be within the limits on bytes. It does not look at every line.

    A line that is too long covers a whole stretch of half the limit, which then holds no line feed.
    """
    step = max(1, limits.item_bytes // 2)
    starts = range(0, len(lines) - step + 1, step)
    return len(lines) > limits.ranking_bytes or any(lines.find(b"\n", at, at + step) < 0 for at in starts)
