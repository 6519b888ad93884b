"""One block of d consecutive deletions.

A strand is every d-th symbol, so each has lost exactly one. Repairing a few strands tells the receiver where
the block was, but the transmitter only that position modulo d. That is enough to cut both rankings into the
same windows of d, one of which is the block. The transmitter sends a sum over all its windows, and the
receiver subtracts those that it has.

The sum is of each window's order if the receiver knows which symbols it lacks. If the alphabet is larger
than the ranking it does not, and the sum is of the symbols themselves.
"""

import numpy as np

from ranksync.arrays import Ints
from ranksync.protocol.paper.codes import checksum, lehmer, mixed_radix, repair, strands
from ranksync.protocol.paper.codes.symbols import absent, differs_otherwise
from ranksync.wire.link import Link, Steps


def transmitter(link: Link, x: Ints, d: int, size: int) -> Steps[None]:
    offset = yield from strands.send_probes(link, d, lambda message, k: repair.write(message, x[k::d], size))
    if d == 1:
        return

    windows = _windows(x, offset, d)
    if size == len(x):
        mixed_radix.write(link.speak(), _order_sum(windows) % np.arange(d, 0, -1), range(d, 0, -1))
    else:
        for column in windows.T:
            checksum.write(link.speak(), column, size)


def receiver(link: Link, y: Ints, d: int, size: int) -> Steps[Ints]:
    if d == 1:
        slot, symbol = repair.read((yield from link.listen()), y, size)
        return np.insert(y, slot, symbol)
    start = yield from strands.receive_probes(
        link, d, lambda message, k: repair.read(message, y[k::d], size).slot
    )
    if start > len(y):
        raise differs_otherwise("one deleted block")

    message = yield from link.listen()
    windows = _windows(y, start % d, d)
    if size == len(y) + d:
        digits = (mixed_radix.read(message, range(d, 0, -1)) - _order_sum(windows)) % np.arange(d, 0, -1)
        block = absent(y, size)[lehmer.decode(digits)]
    else:
        block = np.array([checksum.read_lost(message, column, size) for column in windows.T])
    return np.insert(y, start, block)


def _windows(symbols: Ints, offset: int, d: int) -> Ints:
    """The complete windows from `offset` on, one a row."""
    count = (len(symbols) - offset) // d
    return symbols[offset : offset + count * d].reshape(count, d)


def _order_sum(windows: Ints) -> Ints:
    total: Ints = lehmer.later_smaller(windows).sum(axis=0)
    return total
