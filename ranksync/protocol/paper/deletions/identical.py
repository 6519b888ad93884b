"""Scattered deletions, where feedback costs the same as forward bits.

The receiver names the symbols that it lacks, and the transmitter says where they go. The true ranking must
hold the whole alphabet, or the receiver cannot tell what it lacks.
"""

from ranksync.arrays import Ints
from ranksync.protocol.paper.codes import lehmer, mixed_radix, set_rank
from ranksync.protocol.paper.codes.symbols import absent, indices, merged
from ranksync.wire.link import Link, Steps


def transmitter(link: Link, x: Ints, d: int, size: int) -> Steps[None]:
    lost = set_rank.read((yield from link.listen()), d, size)
    positions = indices(x, size)[lost]
    mixed_radix.write(link.speak(), lehmer.encode(positions), range(size, size - d, -1))


def receiver(link: Link, y: Ints, d: int, size: int) -> Steps[Ints]:
    lost = absent(y, size)
    set_rank.write(link.speak(), lost, size)
    digits = mixed_radix.read((yield from link.listen()), range(size, size - d, -1))
    return merged(y, lehmer.decode(digits), lost)
