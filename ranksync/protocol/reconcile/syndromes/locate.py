"""The one search that reconciling rests on: where do two vectors differ, and by how much?

The encoder sends Reed-Solomon syndromes of its vector, bucket by bucket. The decoder subtracts its own, which
leaves the syndromes of the difference, and decodes. Where that fails it asks for a top-up: more syndromes,
which add to those that it has. Or it leaves those buckets to a later pass, if that is cheaper.

Either end can take either role. Both hold the plan already, and the entries are below its prime.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Ints
from ranksync.errors import ProtocolError
from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.costs.schedule import Posterior, errors_if_open, next_step
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes.buckets import Buckets, SideInformation, Solver
from ranksync.protocol.reconcile.syndromes.plan import Plan
from ranksync.protocol.reconcile.wire_constants import DEEPEST, FEWEST_COUNTERS, MOST_TOP_UPS
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps

# The fewest bits that the first top-up asks for; the n-th asks for n times as many. On the smallest changes
# this costs 2 to 4% and saves up to 0.4 round trips.
_LEAST_TOP_UP = 256
_PLANNED_LOAD = 0.45  # errors that the encoder expects for each syndrome: a half, less its margin


@dataclass(frozen=True)
class Found:
    vector: Ints
    """The encoder's vector, with `UNKNOWN` in the buckets that were not solved."""
    positions: Ints
    """Where the two vectors are known to differ, ascending."""
    unseen: float
    """About how many more differences there are."""


def write_erasures(out: BitWriter, plan: Plan, erased: Ints) -> Ints:
    """Tell the encoder how many erasures each bucket has. Returns them, less those of overfull buckets."""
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
    for _ in range(MOST_TOP_UPS + 1):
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
    guess: Callable[[Ints], SideInformation] | None = None,
) -> Steps[Found]:
    """`erased` lists erasures that the encoder has been told of. `guess` is as for `Solver`."""
    solver = Solver(plan, vector, erased, guess)
    expected = Estimate(_PLANNED_LOAD * plan.depth * plan.buckets, FEWEST_COUNTERS)
    posterior = Posterior(expected, plan.buckets, plan.bits, cost_model.guided)
    asked, depth = np.arange(plan.buckets), plan.depth
    for top_ups in range(MOST_TOP_UPS + 1):
        solver.read((yield from link.listen()), asked, depth)
        open_ = np.flatnonzero(~solver.solved)
        if not len(open_):
            break
        posterior.observe(solver.errors()[solver.solved], len(open_), depth)
        costs = cost_model.costs(plan, len(vector), posterior.mean * plan.buckets)
        step, _ = next_step(posterior, costs, len(open_), depth)
        if step is None or top_ups == MOST_TOP_UPS or depth == DEEPEST:
            break
        least = _LEAST_TOP_UP * (top_ups + 1) // (plan.bits * len(asked if costs.lockstep else open_))
        step = min(max(step, depth + max(least, 1)), DEEPEST)
        request, everywhere = link.speak(), costs.lockstep or len(open_) == len(asked)
        request.flag(True)
        request.exp_golomb(step - depth - 1)
        request.flag(everywhere)
        if not everywhere:
            write_subset(request, np.searchsorted(asked, open_), len(asked))
            asked = open_
        depth = step
    link.speak().flag(False)
    theirs = solver.theirs()
    unseen = len(open_) * float(errors_if_open(depth, posterior.mean))
    return Found(theirs, np.flatnonzero((theirs != vector) & (theirs >= 0)), unseen)
