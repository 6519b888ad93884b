"""What the links found so far suggest about the buckets that have not been decoded yet.

The three links that a move breaks lie in different buckets. One of them shows that a second is broken, which
makes that an erasure; two give the third's value. Either lightens a bucket, which may then decode and tell of
further links. A wrong guess only makes its bucket harder. This saves 16 to 22% on published rankings of
single moves; the figures below say what each rule is worth there.

Node 0 is the start and end of the list, and nodes 1..n are the items in the copy's order. A link leads from
its tail to its head, so in the copy tail t has the head t + 1.
"""

import numpy as np

from ranksync.arrays import Ints
from ranksync.protocol.reconcile.order.relink import Splicer, SuccessorTags
from ranksync.protocol.reconcile.syndromes.buckets import UNKNOWN

_RISKY = 0.5  # a right guess removes an error and a wrong one adds one, so even odds break even
_LONGEST_CHAIN = 4  # splices followed back; a move takes two, and longer chains are rare


def infer(known: SuccessorTags) -> tuple[Ints, Ints, Ints]:
    """Tails with a likely new successor, those successors, and tails that are only known to be broken."""
    nodes, unknown = len(known.tags), known.told == UNKNOWN
    broken = ~unknown & (known.told != np.roll(known.tags, -1))
    splicer = Splicer(broken.copy(), np.roll(broken | unknown, 1), _RISKY)
    splicer.splice_skips([known])  # saves up to 3%
    splicer.splice_moves([known])  # saves 2 to 13%
    splicer.splice_singly([known])
    made = splicer.made()
    taker = np.full(nodes, UNKNOWN)
    taker[made.heads] = made.tails

    # A tail whose old successor was taken is broken. Follow the takers back to the head that is left over,
    # which is then its likely successor. That saves 3 to 9%.
    taken = made.heads[unknown[made.heads - 1]]
    robbed, robber = (taken - 1) % nodes, taker[taken]
    left_over, chained = (robber + 1) % nodes, np.zeros(len(taken), np.bool_)
    for _ in range(_LONGEST_CHAIN):
        goes_on = taker[left_over] != UNKNOWN
        left_over, chained = np.where(goes_on, (taker[left_over] + 1) % nodes, left_over), chained | goes_on
    closes = chained & (left_over != robbed)

    # One splice alone has two readings: its head moved behind its tail, or its tail before its head. Where
    # the solved buckets rule one out, the other is guessed. That saves up to 3.5%.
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
    # The other broken tails are erasures, which saves up to 4%.
    return tails, heads, np.setdiff1d(robbed, tails)
