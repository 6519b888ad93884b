"""Weeding out the blocks that were found falsely, which costs no round trip.

The client adds syndromes of its new blocks' keys to its reply. From those the server sees which blocks are
false, and names them at the start of its next message. With none false, one syndrome is a plain check.
"""

import math

import numpy as np

from ranksync.model.keys import scale
from ranksync.model.pieces import Pieces
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.pieces.coverage import Coverage
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.plan import Plan
from ranksync.protocol.reconcile.wire_constants import WIDEST
from ranksync.wire.link import Steps

# One weeding in 2 to this power misses a false block. The try then ends in a wrong digest.
_SAFETY_BITS = 15
_BUCKET_LOAD = 64  # false blocks; decoding time is quadratic in them
# The syndromes allow for so many standard deviations, and some blocks more, since a top-up takes a round
# trip. False blocks come in runs, so they vary more than a Poisson count does.
_DEVIATIONS, _SPARE = 2.5, 0.6


def transmitter(context: Context, pieces: Pieces, found: Coverage) -> Steps[None]:
    link, keys = context.link, found.unweeded_keys(pieces, context.draw())
    plan = Plan.read((yield from link.listen()), len(keys))
    mine, costs = scale(keys, plan.prime), CostModel(context, lambda plan, false: 0)
    theirs = (yield from locate.decoder(link, plan, mine, costs)).vector
    write_subset(link.speak(), false := np.flatnonzero(theirs != mine), len(mine))
    found.weed(false)


def receiver(context: Context, pieces: Pieces, found: Coverage, false: float) -> Steps[None]:
    """About so many blocks are expected to be false."""
    link, keys = context.link, found.unweeded_keys(pieces, context.draw())
    plan = _plan(len(keys), min(false, len(keys)))
    plan.write(link.speak())
    yield from locate.encoder(link, plan, scale(keys, plan.prime))
    found.weed(read_subset((yield from link.listen()), len(keys)))


def _plan(blocks: int, false: float) -> Plan:
    bits = min(max(_SAFETY_BITS + int(false).bit_length(), blocks.bit_length() + 1), WIDEST)
    buckets = int(false // _BUCKET_LOAD) + 1
    load = false / buckets
    return Plan(bits, buckets, 2 * int(load + _DEVIATIONS * math.sqrt(load) + _SPARE) + 1)
