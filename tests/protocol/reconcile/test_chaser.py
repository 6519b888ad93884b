"""A client of commit fd1f1bd may ask for a chaser with a pass over the adjacencies. Today's never does."""

from itertools import pairwise

import numpy as np

from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.order import adjacency
from ranksync.protocol.reconcile.sketch import Estimate, read_check
from ranksync.protocol.reconcile.syndromes.buckets import Solver
from ranksync.protocol.reconcile.syndromes.plan import Plan
from ranksync.wire.memory import run
from tests.protocol.exchange import edited

ITEMS = 3000
OLD = np.random.default_rng(0).permutation(ITEMS)
NEW = np.array(edited(OLD, moves=5))
AGAIN, CHASER = Plan(8, 13, 1), Plan(13, 1, 40)


def test_the_transmitter_sends_a_chaser_ahead_of_its_pass():
    def solver_for(context, plan):
        places, tags = adjacency._hash(context, OLD, plan)
        return Solver(plan, adjacency._vector(places, np.roll(tags, -1)), None, None), places

    def transmitter(link):
        yield from adjacency.transmitter(Context(link, 1, False, further_commands=True), NEW, Estimate(15))

    def receiver(link):
        context, message = Context(link, 1, False, further_commands=True), (yield from link.listen())
        first = Plan.read(message, ITEMS + 1)
        if adjacency._is_checked(context, first, ITEMS + 1):
            read_check(message)
            context.draw()
        solver_for(context, first)[0].read(message, np.arange(first.buckets), first.depth)
        out = link.speak()
        out.flags(np.array([False, True]))  # no top-up, and another pass
        AGAIN.write(out)
        out.flags(np.array([False, True]))  # no erasures, and a chaser
        CHASER.write(out)

        (again, _), (chaser, places) = solver_for(context, AGAIN), solver_for(context, CHASER)
        message = yield from link.listen()
        chaser.read(message, np.arange(CHASER.buckets), CHASER.depth)
        again.read(message, np.arange(AGAIN.buckets), AGAIN.depth)
        link.speak().flags(np.array([False, False]))  # no top-up, and no more passes
        return chaser.theirs()[places]

    successors, _ = run(transmitter, receiver)
    ring = [ITEMS, *NEW.tolist(), ITEMS]
    assert dict(zip([ITEMS, *OLD.tolist()], successors.tolist(), strict=True)) == dict(pairwise(ring))
