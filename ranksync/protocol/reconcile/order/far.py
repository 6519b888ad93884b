"""Order, for a few items that moved a long way in a long list.

Such a move breaks three adjacencies, but changes only one entry if each item's entry is its block (see
`landmarks`). So `locate` shows the receiver the movers and their new blocks. It names the blocks, and the
paper's VT syndrome of each puts one newcomer in its place. Any further newcomer to a block has to be named,
and is told its offset. The adjacencies mend whatever is left.
"""

import math

import numpy as np

from ranksync.arrays import Ints, inverse, mask_of
from ranksync.protocol.coding import vt
from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.order import adjacency
from ranksync.protocol.reconcile.order.landmarks import Landmarks
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.plan import Plan, shapes
from ranksync.protocol.reconcile.wire_constants import FEWEST_COUNTERS
from ranksync.wire.link import Steps

_SYNDROMES_A_MOVER = 2.6  # two for each error, and the margin of a small search
_WIDENING = 3  # bits by which a syndrome, or a mover's block and place in it, exceeds log(items / movers)
# Standard deviations by which the movers are planned for below their estimate. A top-up costs less than a
# first message that is far too long: this saves 1.5% on 100 swaps in a million, and bounds the worst salts.
_LOW_START = -0.7


def _cost_model(context: Context) -> CostModel:
    return CostModel(context, lambda plan, movers: 0)


def bits_a_mover(items: int, movers: float, landmarks: int) -> float:
    """About what it costs to find and place one mover."""
    rarity = math.log2(items / max(movers, 1))
    return (_SYNDROMES_A_MOVER + 1) * (rarity + _WIDENING) + rarity * min(movers / landmarks, 1)


def transmitter(context: Context, order: Ints, landmarks: Landmarks, movers: Estimate) -> Steps[None]:
    link, blocks, n = context.link, landmarks.blocks(order), len(order)
    narrowest = (landmarks.count + 1).bit_length() + 1  # so that every block's number is below the prime
    movers = movers.bound(_LOW_START)
    plan = _cost_model(context).cheapest(shapes(n, movers.count, narrowest), movers, n)
    plan.write(link.speak())
    yield from locate.encoder(link, plan, blocks)

    reply = yield from link.listen()
    entered, further = read_subset(reply, landmarks.count + 1), read_subset(reply, n)
    rest, out = _without(order, further[~landmarks.include(further)]), link.speak()
    starts, ends = landmarks.bounds(rest)
    syndromes = [vt.syndrome(rest[starts[block] : ends[block]]) for block in entered]
    write_numbers(out, np.array(syndromes, np.int64))
    write_numbers(out, np.maximum(inverse(order)[further] - landmarks.bounds(order)[0][blocks[further]], 0))
    landmarks.sketcher(n).write(out, adjacency.edge_keys(order, context.edge_salt))
    if breaks := (yield from link.listen()).exp_golomb(n + 1):
        yield from adjacency.transmitter(context, order, Estimate(breaks, FEWEST_COUNTERS))


def receiver(context: Context, order: Ints, landmarks: Landmarks) -> Steps[Ints]:
    """Returns the transmitter's order."""
    link, n = context.link, len(order)
    plan = Plan.read((yield from link.listen()), n)
    found = yield from locate.decoder(link, plan, landmarks.blocks(order) % plan.prime, _cost_model(context))
    has_block = found.vector[found.positions] <= landmarks.count
    movers = found.positions[has_block & ~landmarks.include(found.positions)]
    entered, at = np.unique(found.vector[movers], return_index=True)
    firsts, further = movers[at], np.delete(movers, at)
    write_subset(link.speak(), entered, landmarks.count + 1)
    write_subset(link.speak(), further, n)

    message, order = (yield from link.listen()), _without(order, movers)
    starts, ends = (bound[entered] for bound in landmarks.bounds(order))
    syndromes = read_numbers(message, len(firsts), n) % (ends - starts + 1)
    slots = list(map(vt.slot, (order[each] for each in map(slice, starts, ends)), firsts, syndromes))
    order = np.insert(order, starts + np.array(slots, np.int64), firsts)
    offsets = read_numbers(message, len(further), n)
    order = _insert(order, further, landmarks.bounds(order)[0][found.vector[further]], offsets)
    breaks = adjacency.count_breaks(landmarks.sketcher(n).read(message), order, context.edge_salt)
    link.speak().exp_golomb(min(math.ceil(breaks.count), n + 1))
    return (yield from adjacency.receiver(context, order)) if breaks.count else order


def _without(order: Ints, numbers: Ints) -> Ints:
    return order[~mask_of(numbers, len(order))[order]]


def _insert(order: Ints, numbers: Ints, starts: Ints, offsets: Ints) -> Ints:
    """Put each number where it ends up that far past its block's start."""
    turn = np.lexsort((offsets, starts))
    starts = starts[turn]
    ahead_in_block = np.arange(len(starts)) - np.searchsorted(starts, starts)
    return np.insert(order, np.clip(starts + offsets[turn] - ahead_in_block, 0, len(order)), numbers[turn])
