"""One block of d consecutive insertions.

A strand is every d-th symbol, so each has gained exactly one. Its checksum names that one, and so its place.
"""

import numpy as np

from ranksync.arrays import Ints
from ranksync.protocol.paper.codes import checksum, strands
from ranksync.protocol.paper.codes.symbols import differs_otherwise, index_of
from ranksync.wire.bits import BitReader
from ranksync.wire.link import Link, Steps

_ASSUMED = "one inserted block"


def transmitter(link: Link, x: Ints, d: int, size: int) -> Steps[None]:
    yield from strands.send_probes(link, d, lambda message, k: checksum.write(message, x[k::d], size))


def receiver(link: Link, y: Ints, d: int, size: int) -> Steps[Ints]:
    def probe(message: BitReader, k: int) -> int:
        return index_of(y[k::d], checksum.read_extra(message, y[k::d], size), _ASSUMED)

    start = yield from strands.receive_probes(link, d, probe)
    if start + d > len(y):
        raise differs_otherwise(_ASSUMED)
    return np.delete(y, slice(start, start + d))
