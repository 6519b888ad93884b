"""Scattered deletions, where feedback is costly.

The transmitter sends the centre symbol of each piece that has lost several, and the receiver says how the
losses fall either side of this anchor. A piece that has lost just one is repaired. A piece whose anchor
is itself lost stays whole, less that position, so neighbouring deletions can take a round each.
"""

import numpy as np

from ranksync.arrays import MISSING, Ints
from ranksync.errors import ProtocolError
from ranksync.protocol.paper.codes import repair
from ranksync.protocol.paper.codes.pieces import MANY, ONE, SPLITS, OpenPiece, check_claims, split_code
from ranksync.protocol.paper.codes.symbols import differs_otherwise, indices, merged
from ranksync.wire.link import Link, Steps

_CODE_BITS = 3
_LOST_LEAVES_ONE, _LOST_LEAVES_MANY = 6, 7  # the codes after `SPLITS`: the anchor itself is lost


def transmitter(link: Link, x: Ints, d: int, size: int) -> Steps[None]:
    pieces = [OpenPiece.of(range(len(x)), min(d, MANY))]
    while True:
        message = link.speak()
        anchored = []
        for piece in pieces:
            if piece.errors == ONE:
                repair.write(message, piece.symbols(x), size)
                d -= 1
            else:
                left, centre, right = piece.cut()
                message.bounded(x[centre], size)
                anchored.append((left, right))
        if not anchored:
            return

        reply = yield from link.listen()
        pieces = []
        for left, right in anchored:
            code = reply.uint(_CODE_BITS)
            if code < len(SPLITS):
                halves = map(OpenPiece.of, (left, right), SPLITS[code])
                pieces += [half for half in halves if half.errors]
            else:
                pieces.append(OpenPiece(left, right, ONE if code == _LOST_LEAVES_ONE else MANY))
                d -= 1
        check_claims(pieces, d)
        if any(piece.errors > piece.length for piece in pieces):
            raise ProtocolError("the peer reports more items lost from a piece than it holds")


def receiver(link: Link, y: Ints, d: int, size: int) -> Steps[Ints]:
    index_in_copy = indices(y, size)
    restored: dict[int, int] = {}  # symbols by position
    pieces = [OpenPiece.of(range(len(y) + d), d)]
    while pieces:
        message = yield from link.listen()
        codes, still_open = [], []
        for piece in pieces:
            start, lost = piece.copy_start, piece.errors
            if lost == ONE:
                slot, symbol = repair.read(message, y[start : start + piece.length - 1], size)
                restored[piece.position(slot)] = symbol
                continue

            left, centre, right = piece.cut()
            anchor = message.bounded(size)
            found = int(index_in_copy[anchor])
            if found == MISSING:
                restored[centre] = anchor
                codes.append(_LOST_LEAVES_ONE if lost == 2 else _LOST_LEAVES_MANY)
                still_open.append(OpenPiece(left, right, lost - 1, start))
                continue

            left_lost = len(left) - (found - start)
            right_lost = lost - left_lost
            if not (0 <= left_lost <= len(left) and 0 <= right_lost <= len(right)):
                raise differs_otherwise("deleted items")
            codes.append(split_code(left_lost, right_lost))
            halves = OpenPiece.of(left, left_lost, start), OpenPiece.of(right, right_lost, found + 1)
            still_open += [half for half in halves if half.errors]

        for code in codes:
            link.speak().uint(code, _CODE_BITS)
        pieces = still_open
    return merged(y, np.fromiter(restored, np.int64), np.fromiter(restored.values(), np.int64))
