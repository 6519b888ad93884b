"""The one search that reconciling rests on: where do two vectors differ, and by how much?

The encoder sends syndromes of its vector, bucket by bucket. The decoder subtracts its own and decodes. It
asks for more where that failed, or leaves those buckets to a later pass. Either end can take either role.
Both hold the plan already, and the entries are below its prime.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Ints
from ranksync.errors import ProtocolError
from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.costs.schedule import Posterior, next_step
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes.buckets import Buckets, Erasure, Solver
from ranksync.protocol.reconcile.syndromes.plan import DEEPEST, Plan
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps

MOST_PASSES = 10
"""Searches in one stage. Each leaves a small share of the last, so more mean that something is amiss."""

_MOST_TOP_UPS = 12
_LEAST_TOP_UP = 256  # bits, and as many more each time: a round trip should not be spent on less


@dataclass(frozen=True)
class Found:
    vector: Ints
    """The encoder's, with `UNKNOWN` in the buckets that were not solved."""
    positions: Ints
    """Where it is known to differ from the decoder's, ascending."""
    unseen: float
    """About how many more differences there are."""


def write_erasures(out: BitWriter, plan: Plan, erased: Ints) -> Ints:
    """Tell the encoder how many suspects each bucket has. Returns those that were taken."""
    crowded = np.bincount(erased % plan.buckets, minlength=plan.buckets) > DEEPEST
    erased = erased[~crowded[erased % plan.buckets]]
    out.flag(len(erased) > 0)
    if len(erased):
        write_numbers(out, np.bincount(erased % plan.buckets, minlength=plan.buckets))
    return erased


def read_erasures(message: BitReader, plan: Plan) -> Ints | int:
    return read_numbers(message, plan.buckets, DEEPEST) if message.flag() else 0


def encoder(link: Link, plan: Plan, vector: Ints, erasures: Ints | int = 0) -> Steps[None]:
    buckets = Buckets(plan, vector, erasures)
    rows, depth = np.arange(plan.buckets), plan.depth
    for _ in range(_MOST_TOP_UPS + 1):
        link.speak().uints(buckets.advance(rows, depth)[2], plan.bits)
        request = yield from link.listen()
        if not request.flag():
            return
        depth += 1 + request.exp_golomb(DEEPEST - depth - 1)
        if not request.flag():
            rows = rows[read_subset(request, len(rows))]
        if not len(rows):
            break
    raise ProtocolError("the peer asks for syndromes without end")


def decoder(
    link: Link,
    plan: Plan,
    vector: Ints,
    cost_model: CostModel,
    erased: Ints | None = None,
    hunch: Callable[[Ints], Erasure] | None = None,
) -> Steps[Found]:
    """`erased` lists suspects that the encoder has been told of. `hunch` is as for `Solver`."""
    solver = Solver(plan, vector, erased, hunch)
    belief = Posterior(
        Estimate(0.45 * plan.depth * plan.buckets, 16), plan.buckets, plan.bits, cost_model.hunches
    )
    asked, depth = np.arange(plan.buckets), plan.depth
    for top_ups in range(_MOST_TOP_UPS + 1):
        solver.read((yield from link.listen()), asked, depth)
        open_ = np.flatnonzero(~solver.solved)
        if not len(open_):
            break
        belief.observe(solver.errors()[solver.solved], len(open_), depth)
        stakes = cost_model.stakes(plan, len(vector), belief.mean * plan.buckets)
        step, _ = next_step(belief, stakes, len(open_), depth)
        if step is None or top_ups == _MOST_TOP_UPS or depth == DEEPEST:
            break
        if not solver.solved.any():  # a guess in the dark: grow steadily, and faster with each miss
            step = int(
                min(
                    max(step, (1.1 + top_ups / 8) * depth), (1.4 + top_ups / 4) * cost_model.haste * depth + 6
                )
            )
        least = _LEAST_TOP_UP * (top_ups + 1) // (plan.bits * len(asked if stakes.lockstep else open_))
        step = min(max(step, depth + max(least, 1)), DEEPEST)
        request, everywhere = link.speak(), stakes.lockstep or len(open_) == len(asked)
        request.flag(True)
        request.exp_golomb(step - depth - 1)
        request.flag(everywhere)
        if not everywhere:
            write_subset(request, np.searchsorted(asked, open_), len(asked))
            asked = open_
        depth = step
    link.speak().flag(False)
    theirs = solver.theirs()
    unseen = len(open_) * max(0.6 * depth + 2, 1.1 * belief.mean)
    return Found(theirs, np.flatnonzero((theirs != vector) & (theirs >= 0)), unseen)
