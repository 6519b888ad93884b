"""Scattered insertions, where the transmitter cannot tell which symbols the copy holds.

This is the limited-feedback search with gains for losses. An anchor is never missing, and a checksum is
enough to name the one extra symbol of a piece. Whatever the copy has in place of an empty piece is extra.
"""

import numpy as np

from ranksync.arrays import Ints
from ranksync.protocol.paper.codes import checksum
from ranksync.protocol.paper.codes.pieces import MANY, ONE, SPLITS, OpenPiece, check_claims, split_code
from ranksync.protocol.paper.codes.symbols import differs_otherwise, index_of, indices
from ranksync.wire.link import Link, Steps

_ASSUMED = "inserted items"


def transmitter(link: Link, x: Ints, d: int, size: int) -> Steps[None]:
    pieces = [OpenPiece.of(range(len(x)), min(d, MANY))]
    while pieces := [piece for piece in pieces if piece.errors and piece.length]:
        anchored = []
        for piece in pieces:
            if piece.errors == ONE:
                checksum.write(link.speak(), piece.symbols(x), size)
            else:
                left, centre, right = piece.cut()
                link.speak().bounded(x[centre], size)
                anchored.append((left, right))

        pieces = []
        for halves in anchored:
            code = (yield from link.listen()).bounded(len(SPLITS))
            pieces += map(OpenPiece.of, halves, SPLITS[code])
        check_claims(pieces, d)


def receiver(link: Link, y: Ints, d: int, size: int) -> Steps[Ints]:
    index_in_copy = indices(y, size)
    keep = np.ones(len(y), np.bool_)
    pieces = [OpenPiece.of(range(len(y) - d), d)]
    while pieces:
        codes, still_open = [], []
        for piece in pieces:
            start, gained = piece.copy_start, piece.errors
            run = y[start : start + piece.length + gained]
            if not piece.length:
                keep[start : start + gained] = False
            elif gained == ONE:
                extra = checksum.read_extra((yield from link.listen()), run, size)
                keep[start + index_of(run, extra, _ASSUMED)] = False
            else:
                left, _, right = piece.cut()
                found = int(index_in_copy[(yield from link.listen()).bounded(size)])
                left_gained = found - start - len(left)
                if not 0 <= left_gained <= gained:
                    raise differs_otherwise(_ASSUMED)
                gains = left_gained, gained - left_gained
                codes.append(split_code(*gains))
                halves = map(OpenPiece.of, (left, right), gains, (start, found + 1))
                still_open += [half for half in halves if half.errors]

        for code in codes:
            link.speak().bounded(code, len(SPLITS))
        pieces = still_open
    return y[keep]
