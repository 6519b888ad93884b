"""Finding which pieces of the server's text the client has: rsync's search, in finer and finer rounds.

A *gap* is a run of the server's pieces that have not been found yet. Each round cuts the gaps into *blocks*
of one size, and the server sends a short hash of each, its *tag*. The client looks for them among its own
pieces (`lookup.py`), and says which it has found. The next round has smaller blocks, in the gaps that remain.

Tags are so short that a few blocks are found falsely. The last reply has a check of all that was found. If
that fails, syndromes show which blocks are false, at a cost for those alone.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ranksync.arrays import MISSING, Keys
from ranksync.errors import Mismatch, ProtocolError
from ranksync.model.keys import scale
from ranksync.model.pieces import Pieces
from ranksync.protocol.coding.subsets import read_marks, read_subset, write_marks, write_subset
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.pieces.coverage import Coverage
from ranksync.protocol.reconcile.pieces.lookup import Tags, find_blocks
from ranksync.protocol.reconcile.pieces.wire_constants import (
    FOUND_CHECK_BITS,
    MOST_BLOCK_ROUNDS,
    WIDEST_TAG,
)
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.plan import Plan, shapes
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Steps

_FALSE_A_MISS = 12  # places at which a block that is not there is tried, each with the chance of one tag
_LEAST_FIELD = 12  # bits; in a smaller one, too many false blocks would pass the syndromes by chance


class _BlockCommand(IntEnum):
    DONE = 0
    TAGS = 1
    WEED = 2
    """Syndromes of the blocks that were found follow."""
    CHECK = 3


class Round(NamedTuple):
    size: int
    """Pieces in a block."""
    tag_bits: int
    is_thorough: bool
    """Whether it tries the inside of long gaps too, or only their ends."""
    is_last: bool
    """Whether the reply is to have the check. It has one anyway once nothing is missing."""

    def write(self, out: BitWriter, largest: int) -> None:
        out.bounded(self.size - 1, largest)
        out.bounded(self.tag_bits - 1, WIDEST_TAG)
        out.flag(self.is_thorough)
        out.flag(self.is_last)

    @classmethod
    def read(cls, message: BitReader, largest: int) -> "Round":
        return cls(
            message.bounded(largest) + 1, message.bounded(WIDEST_TAG) + 1, message.flag(), message.flag()
        )


NextRound = Callable[[Coverage, float | None], Round | None]
"""From what is found, and the share of the inner blocks that the last try at them found. None is the end."""


def transmitter(context: Context, pieces: Pieces, next_round: NextRound) -> Steps[Coverage]:
    link, found, largest = context.link, Coverage(len(pieces)), len(pieces)
    inner_hits, false = None, 0.0
    is_sound: bool | None = True  # None until the blocks found have been checked
    link.speak().exp_golomb(len(pieces))
    for _ in range(MOST_BLOCK_ROUNDS):
        out, this, salt = link.speak(), next_round(found, inner_hits), context.draw()
        if this is not None:
            out.bounded(_BlockCommand.TAGS, len(_BlockCommand))
            this.write(out, largest)
            starts, is_inner = found.blocks(largest := this.size, this.is_thorough)
            out.uints(scale(pieces.run_keys(starts, this.size, salt), 1 << this.tag_bits), this.tag_bits)
            hits = read_marks((yield from link.listen()), len(starts))
            found.add(starts[hits], this.size, starts[hits])
            inner_hits = float(hits[is_inner].mean()) if is_inner.any() else inner_hits
            false += _FALSE_A_MISS * np.count_nonzero(~hits) / 2**this.tag_bits
        elif is_sound or not len(found.starts):
            out.bounded(_BlockCommand.DONE, len(_BlockCommand))
            return found
        elif is_sound is None:
            out.bounded(_BlockCommand.CHECK, len(_BlockCommand))
        else:
            out.bounded(_BlockCommand.WEED, len(_BlockCommand))
            options = shapes(len(found.starts), false, _LEAST_FIELD)
            plan = _cost_model(context).cheapest(options, Estimate(false + 1), len(found.starts))
            plan.write(out)
            yield from locate.encoder(link, plan, scale(found.keys(pieces, salt), plan.prime))
            found.drop(read_subset((yield from link.listen()), len(found.starts)))
            false = 0
        is_sound = None
        if _has_check(this, found):
            is_sound = (yield from link.listen()).uint(FOUND_CHECK_BITS) == _check(
                found.keys(pieces, salt + 1)
            )
    raise Mismatch("the pieces did not settle")


def receiver(context: Context, pieces: Pieces, most: int) -> Steps[Coverage]:
    """The server's text may have `most` pieces."""
    link = context.link
    found = Coverage(largest := (yield from link.listen()).exp_golomb(most))
    for _ in range(MOST_BLOCK_ROUNDS + 1):
        message, this, salt = (yield from link.listen()), None, context.draw()
        if (command := message.bounded(len(_BlockCommand))) == _BlockCommand.DONE:
            return found
        if command == _BlockCommand.TAGS:
            size, bits, is_thorough, _ = this = Round.read(message, largest)
            starts, _ = found.blocks(largest := size, is_thorough, message.remaining)
            sources = find_blocks(
                pieces, found, Tags(starts, size, message.uints(len(starts), bits), bits, salt)
            )
            write_marks(link.speak(), hits := sources != MISSING)
            found.add(starts[hits], size, sources[hits])
        elif not len(found.starts):
            break
        elif command == _BlockCommand.WEED:
            plan = Plan.read(message, len(found.starts))
            mine = scale(found.keys(pieces, salt), plan.prime)
            theirs = (yield from locate.decoder(link, plan, mine, _cost_model(context))).vector
            write_subset(link.speak(), false := np.flatnonzero(theirs != mine), len(mine))
            found.drop(false)
        if _has_check(this, found):
            link.speak().uint(_check(found.keys(pieces, salt + 1)), FOUND_CHECK_BITS)
    raise ProtocolError("the server's commands for the pieces are out of turn")


def _has_check(this: Round | None, found: Coverage) -> bool:
    return this is None or this.is_last or not found.missing


def _cost_model(context: Context) -> CostModel:
    return CostModel(context, lambda plan, false: false / plan.prime)


def _check(keys: Keys) -> int:
    """Each key counts with its place in the list, so that blocks that were found for each other fail it."""
    weights = 2 * np.arange(len(keys), dtype=np.uint64) + np.uint64(1)
    return int((keys * weights).sum(dtype=np.uint64)) >> 64 - FOUND_CHECK_BITS
