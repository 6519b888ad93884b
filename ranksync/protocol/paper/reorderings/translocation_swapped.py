"""One moved symbol, where forward bits are the dear ones.

The ends run the translocation protocol backwards, so that the transmitter learns the copy. It then knows
the move, and names it.
"""

import numpy as np

from ranksync.arrays import Ints
from ranksync.protocol.paper.codes.symbols import moved
from ranksync.protocol.paper.reorderings import translocation
from ranksync.wire.link import Link, Steps


def transmitter(link: Link, x: Ints) -> Steps[None]:
    y = yield from translocation.receiver(link, x)
    for index in _move_between(y, x):
        link.speak().bounded(index, len(x))


def receiver(link: Link, y: Ints) -> Steps[Ints]:
    yield from translocation.transmitter(link, y)
    message = yield from link.listen()
    source, target = (message.bounded(max(len(y), 1)) for _ in range(2))
    return moved(y, source, target)


def _move_between(y: Ints, x: Ints) -> tuple[int, int]:
    """The index in `y` of the moved symbol, and its index in `x`. Of two neighbours, the first moved."""
    differing = np.flatnonzero(x != y)
    if not len(differing):
        return 0, 0
    first, last = int(differing[0]), int(differing[-1])
    return (first, last) if y[first] == x[last] else (last, first)
