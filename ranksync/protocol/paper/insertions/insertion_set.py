"""Scattered insertions, where the copy holds the whole alphabet: the transmitter names the extra symbols."""

import numpy as np

from ranksync.arrays import Ints
from ranksync.protocol.paper.codes import set_rank
from ranksync.protocol.paper.codes.symbols import absent, indices
from ranksync.wire.link import Link, Steps


def transmitter(link: Link, x: Ints, d: int, size: int) -> Steps[None]:
    set_rank.write(link.speak(), absent(x, size), size)
    yield from ()


def receiver(link: Link, y: Ints, d: int, size: int) -> Steps[Ints]:
    extra = set_rank.read((yield from link.listen()), d, size)
    return np.delete(y, indices(y, size)[extra])
