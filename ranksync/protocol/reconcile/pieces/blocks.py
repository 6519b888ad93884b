"""Finding which pieces of the server's text the client has: rsync's search, in finer and finer rounds.

A *gap* is a run of the server's pieces that have not been found yet. Each round cuts the gaps into *blocks*
of one size, and the server sends a short hash of each, its *tag*. The client looks for them among its own
pieces (`lookup.py`), and says which it has found. The next round has smaller blocks, in the gaps that remain.

Tags are so short that a few blocks are found falsely. Those are weeded out (`weeding.py`) after each round
that asks for it, and at the end.
"""

from collections.abc import Callable
from typing import NamedTuple

from ranksync.arrays import MISSING
from ranksync.errors import ProtocolError
from ranksync.model.keys import scale
from ranksync.model.pieces import Pieces
from ranksync.protocol.coding.subsets import read_marks, write_marks
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.pieces import weeding
from ranksync.protocol.reconcile.pieces.coverage import Coverage
from ranksync.protocol.reconcile.pieces.lookup import Tags, find_blocks
from ranksync.protocol.reconcile.pieces.wire_constants import MOST_BLOCK_ROUNDS, WIDEST_TAG
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Steps


class Round(NamedTuple):
    size: int
    """Pieces in a block."""
    tag_bits: int
    is_thorough: bool
    """Whether it tries the inside of long gaps too, or only their ends."""
    is_weeded: bool
    """Whether the reply is to have the syndromes for that. It has them anyway once nothing is missing."""

    def write(self, out: BitWriter, largest: int) -> None:
        out.bounded(self.size - 1, largest)
        out.bounded(self.tag_bits - 1, WIDEST_TAG)
        out.flag(self.is_thorough)
        out.flag(self.is_weeded)

    @classmethod
    def read(cls, message: BitReader, largest: int) -> "Round":
        return cls(
            message.bounded(largest) + 1, message.bounded(WIDEST_TAG) + 1, message.flag(), message.flag()
        )


NextRound = Callable[[Coverage, float | None], Round | None]
"""From what is found, and the share of the inner blocks that the last try at them found. None is the end."""


def transmitter(context: Context, pieces: Pieces, next_round: NextRound) -> Steps[Coverage]:
    link, found, largest, inner_hits = context.link, Coverage(len(pieces)), len(pieces), None
    link.speak().exp_golomb(len(pieces))
    while True:
        out, this, salt = link.speak(), next_round(found, inner_hits), context.draw()
        out.flag(this is not None)
        if this is not None:
            this.write(out, largest)
            starts, is_inner = found.blocks(largest := this.size, this.is_thorough)
            out.uints(scale(pieces.run_keys(starts, this.size, salt), 1 << this.tag_bits), this.tag_bits)
            hits = read_marks((yield from link.listen()), len(starts))
            found.add(starts[hits], this.size, starts[hits])
            inner_hits = float(hits[is_inner].mean()) if is_inner.any() else inner_hits
        if _weeds(this, found):
            yield from weeding.transmitter(context, pieces, found)
        if this is None:
            return found


def receiver(context: Context, pieces: Pieces, most: int) -> Steps[Coverage]:
    """The server's text may have `most` pieces."""
    link, false = context.link, 0.0
    found = Coverage(largest := (yield from link.listen()).exp_golomb(most))
    for _ in range(MOST_BLOCK_ROUNDS + 1):
        message, salt = (yield from link.listen()), context.draw()
        if this := Round.read(message, largest) if message.flag() else None:
            size, bits, is_thorough, is_weeded = this
            starts, _ = found.blocks(largest := size, is_thorough, message.remaining)
            tags = Tags(starts, size, message.uints(len(starts), bits), bits, salt)
            sources, chances = find_blocks(pieces, found, tags, is_weeded)
            write_marks(link.speak(), hits := sources != MISSING)
            found.add(starts[hits], size, sources[hits])
            false += chances
        if _weeds(this, found):
            yield from weeding.receiver(context, pieces, found, false)
            false = 0
        if this is None:
            return found
    raise ProtocolError("the server sends tags without end")


def _weeds(this: Round | None, found: Coverage) -> bool:
    return (this is None or this.is_weeded or not found.missing) and bool(found.is_unweeded.any())
