"""One symbol taken out and put back elsewhere.

Both ends halve a segment until the move crosses its centre, which shows as a shift of the anchor, the
symbol there. While the anchor is in place, the VT syndrome of the left half says which half holds the move.
"""

from enum import IntEnum

from ranksync.arrays import Ints
from ranksync.protocol.coding import vt
from ranksync.protocol.paper.codes import checksum
from ranksync.protocol.paper.codes.symbols import index_of, moved
from ranksync.wire.link import Link, Steps

_ASSUMED = "one moved item"


class _Sighting(IntEnum):
    """What the receiver has seen of the move, in 3 bits."""

    WITHIN_LEFT = 0
    WITHIN_RIGHT = 1
    LEFT_TO_RIGHT = 2
    RIGHT_TO_LEFT = 3
    ANCHOR_ITSELF = 4


def transmitter(link: Link, x: Ints) -> Steps[None]:
    size, segment = len(x), x
    while len(segment) >= 2:
        centre = (len(segment) - 1) // 2
        left, right = segment[:centre], segment[centre + 1 :]
        link.speak().bounded(segment[centre], size)
        vt.write(link.speak(), left)

        match (yield from link.listen()).bounded(len(_Sighting)):
            case _Sighting.WITHIN_LEFT:
                segment = left
            case _Sighting.WITHIN_RIGHT:
                segment = right
            case _Sighting.LEFT_TO_RIGHT:
                checksum.write(link.speak(), right, size)
                return
            case _Sighting.RIGHT_TO_LEFT:
                checksum.write(link.speak(), left, size)
                vt.write(link.speak(), right)
                return
            case _Sighting.ANCHOR_ITSELF:
                return


def receiver(link: Link, y: Ints) -> Steps[Ints]:
    def answer(code: _Sighting) -> None:
        link.speak().bounded(code, len(_Sighting))

    size, start, segment = len(y), 0, y
    while len(segment) >= 2:
        centre = (len(segment) - 1) // 2
        message = yield from link.listen()
        found = index_of(segment, message.bounded(size), _ASSUMED)
        left_syndrome = vt.read(message, centre)
        left, right = segment[:found], segment[found + 1 :]
        right_start = start + found + 1

        if found == centre and vt.syndrome(left) != left_syndrome:
            answer(_Sighting.WITHIN_LEFT)
            segment = left
        elif found == centre:
            answer(_Sighting.WITHIN_RIGHT)
            start, segment = right_start, right
        elif found == centre - 1:
            answer(_Sighting.LEFT_TO_RIGHT)
            symbol = checksum.read_extra((yield from link.listen()), right, size)
            source = right_start + index_of(right, symbol, _ASSUMED)
            return moved(y, source, start + vt.slot(left, symbol, left_syndrome))
        elif found == centre + 1:
            answer(_Sighting.RIGHT_TO_LEFT)
            message = yield from link.listen()
            symbol = checksum.read_extra(message, left, size)
            source = start + index_of(left, symbol, _ASSUMED)
            slot = vt.slot(right, symbol, vt.read(message, len(right) + 1))
            return moved(y, source, right_start - 1 + slot)
        else:
            answer(_Sighting.ANCHOR_ITSELF)
            return moved(y, start + found, start + centre)
    return y
