"""Finding where a block of d symbols starts, at p = q * d + r.

Strand k is every d-th entry from index k. The block takes exactly one entry of each strand: entry q + 1 of
the strands before r, and entry q of the others. A probe of a strand tells the receiver that index, and
one bit of feedback a probe steers a bisection for r. The transmitter never learns q.
"""

from collections.abc import Callable

from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps


def send_probes(link: Link, d: int, probe: Callable[[BitWriter, int], None]) -> Steps[int]:
    """Return r. `probe` writes what the receiver needs of strand k."""
    probe(link.speak(), 0)
    if d == 1:
        return 0
    probe(link.speak(), d - 1)
    if (yield from link.listen()).flag():
        return 0

    low, high = 0, d - 1
    while high - low > 1:
        middle = (low + high) // 2
        probe(link.speak(), middle)
        like_first = (yield from link.listen()).flag()
        low, high = (middle, high) if like_first else (low, middle)
    return high


def receive_probes(link: Link, d: int, probe: Callable[[BitReader, int], int]) -> Steps[int]:
    """Return p. `probe` reads what was sent of strand k, and gives the index of the block's entry in it."""
    message = yield from link.listen()
    first = probe(message, 0)
    if d == 1:
        return first
    last = probe(message, d - 1)
    link.speak().flag(last == first)
    if last == first:
        return last * d

    low, high = 0, d - 1
    while high - low > 1:
        middle = (low + high) // 2
        like_first = probe((yield from link.listen()), middle) == first
        link.speak().flag(like_first)
        low, high = (middle, high) if like_first else (low, middle)
    return last * d + high
