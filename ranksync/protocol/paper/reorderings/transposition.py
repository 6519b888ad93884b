"""Two symbols swapped, mended by one message and no feedback.

The transmitter sends the moments M_k, the sums of i**k * x[i], for k = 1, 2, 3. A swap of positions a and b
changes M_k by a multiple of a**k - b**k, with the same factor for each k. The ratios of the changes give
a + b and a*a + a*b + b*b, and so a and b.
"""

from math import comb, isqrt

import numpy as np

from ranksync.arrays import Ints
from ranksync.protocol.paper.codes.symbols import differs_otherwise
from ranksync.wire.link import Link, Steps

_ORDERS = (1, 2, 3)
_ROW = 256  # moments within a row this long fit 63 bits for symbols below 2**33


def transmitter(link: Link, x: Ints) -> Steps[None]:
    for moment, bits in zip(moments(x), _widths(len(x)), strict=True):
        link.speak().uint(moment, bits)
    yield from ()


def receiver(link: Link, y: Ints) -> Steps[Ints]:
    message = yield from link.listen()
    changes = [own - message.uint(bits) for own, bits in zip(moments(y), _widths(len(y)), strict=True)]
    if not any(changes):
        return y

    if changes[0]:
        total, squares = changes[1] // changes[0], changes[2] // changes[0]
        gap = isqrt(max(4 * squares - 3 * total**2, 0))
        a, b = (total - gap) // 2, (total + gap) // 2
        # Working the changes out again from a and b rejects every inexact division and root above.
        if 0 <= a < b < len(y) and changes == [(a**k - b**k) * int(y[a] - y[b]) for k in _ORDERS]:
            x = y.copy()
            x[a], x[b] = y[b], y[a]
            return x
    raise differs_otherwise("two swapped items")


def moments(symbols: Ints) -> list[int]:
    """The exact moments. They exceed 64 bits, so each row's are shifted by the binomial theorem."""
    rows = np.concatenate([symbols, np.zeros(-len(symbols) % _ROW, np.int64)]).reshape(-1, _ROW)
    within = (rows @ np.vander(np.arange(_ROW), max(_ORDERS) + 1, increasing=True)).astype(object)
    starts = np.arange(0, len(symbols), _ROW).astype(object)
    return [sum(comb(k, j) * (starts ** (k - j) * within[:, j]).sum() for j in range(k + 1)) for k in _ORDERS]


def _widths(n: int) -> list[int]:
    """Ascending order has the largest moments: the sums of the squares, cubes and fourth powers below n."""
    squares = (n - 1) * n * (2 * n - 1) // 6
    return [total.bit_length() for total in (squares, comb(n, 2) ** 2, squares * (3 * n * (n - 1) - 1) // 5)]
