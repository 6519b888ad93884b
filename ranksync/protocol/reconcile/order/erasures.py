"""What the links found so far suggest about the buckets that have not been decoded yet.

The three links that a move breaks lie in different buckets. One of them shows that a second is broken, and
two tell the third outright. Each such hunch lightens a bucket, which may then decode and give more hunches.
A wrong hunch only makes its bucket harder. Nodes are numbered as in `relink`.
"""

import numpy as np

from ranksync.arrays import Ints
from ranksync.protocol.reconcile.order.relink import SuccessorTags, Ties
from ranksync.protocol.reconcile.syndromes.buckets import UNKNOWN

_RISKY = 0.5
_LONGEST_CHAIN = 4


def hunches(clue: SuccessorTags) -> tuple[Ints, Ints, Ints]:
    """Tails with a likely new successor, those successors, and tails that are only known to be broken."""
    nodes, unknown = len(clue.tags), clue.told == UNKNOWN
    broken = ~unknown & (clue.told != np.roll(clue.tags, -1))
    ties = Ties(broken.copy(), np.roll(broken | unknown, 1), _RISKY)
    ties.tie_skips([clue])
    ties.tie_moves([clue])
    ties.tie_singly([clue])
    ties.free &= np.roll(broken, 1)  # with fewer rivals, a far head may do
    ties.tie_singly([clue])
    made = ties.made()
    taker = np.full(nodes, UNKNOWN)
    taker[made.heads] = made.tails

    # A tail whose old successor was taken is broken. Follow the takers back to the head that is left over.
    taken = made.heads[unknown[made.heads - 1]]
    robbed, robber = (taken - 1) % nodes, taker[taken]
    left_over, chained = (robber + 1) % nodes, np.zeros(len(taken), np.bool_)
    for _ in range(_LONGEST_CHAIN):
        goes_on = taker[left_over] != UNKNOWN
        left_over, chained = np.where(goes_on, (taker[left_over] + 1) % nodes, left_over), chained | goes_on
    closes = chained & (left_over != robbed)

    # One tie alone has two readings: its head moved behind its tail, or its tail before its head.
    alone = ~chained & (left_over != robbed)
    head_moved = alone & unknown[taken] & ~unknown[robber - 1]
    tail_moved = alone & unknown[robber - 1] & ~unknown[taken]
    guesses = (
        (closes, robbed, left_over),
        (head_moved, robbed, taken + 1),
        (head_moved, taken, robber + 1),
        (tail_moved, robbed, robber),
        (tail_moved, robber - 1, robber + 1),
    )
    tails = np.concatenate([tail[when] for when, tail, _ in guesses]) % nodes
    heads = np.concatenate([head[when] for when, _, head in guesses]) % nodes
    return tails, heads, np.setdiff1d(robbed, tails)
