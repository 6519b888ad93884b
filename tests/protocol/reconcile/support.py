"""Kinds of change, and an exchange of membership and order alone."""

import contextlib
import random
from dataclasses import dataclass

import numpy as np

from ranksync.errors import Mismatch, ProtocolError
from ranksync.model.keys import index_of
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.membership import passes
from ranksync.protocol.reconcile.order import choice, survey
from ranksync.wire.frames import Frame
from ranksync.wire.memory import run
from tests.protocol.exchange import as_ranking

ITEM_BITS = 48


def shuffled_within(items, *stretches):
    items, rng = list(items), random.Random(1)
    for start, end in stretches:
        items[start:end] = rng.sample(items[start:end], end - start)
    return items


def jittered(items, spread):
    """`spread` gives the standard deviation of the move of the item at each position."""
    rng = random.Random(1)
    return [
        item for _, item in sorted((at + rng.gauss(0, spread(at)), item) for at, item in enumerate(items))
    ]


@dataclass(frozen=True)
class FlatPrice:
    length: int

    @property
    def bits(self):
        return ITEM_BITS * self.length

    def is_beaten_by(self, bits, *, clearly=False):
        return bits < self.bits


@dataclass(frozen=True)
class Result:
    size: int
    """In bytes, without the text of the items that have to be sent."""
    round_trips: int
    resent: int
    """Items that both ends hold, but that would be sent as new."""


def exchange(old, new, salt=1, *, extended=True, rounds_to_come=0, tap=lambda forward, frame: frame):
    """Run both stages as for a table, whose length the hello does not give.

    Returns the common items in each end's order, or None if all would be sent; and the meter.
    """
    old, new, sent = as_ranking(old), as_ranking(new), []

    def transmitter(link):
        context = Context.announce(link, salt, False, extended)
        context.rounds_to_come = rounds_to_come
        stage = passes.MembershipTransmitter(context, FlatPrice(len(new)), index_of(new), None)
        if settled := (yield from stage.run(may_be_equal=len(old) == len(new))):
            ordering = choice.OrderTransmitter(context, new.items, settled.shared)
            yield from ordering.choose(settled.summary, lambda bits: True)
            yield from ordering.send()
            sent.append(new.items.take(np.flatnonzero(settled.shared.is_common)))
        yield from link.listen()

    def receiver(link):
        context, common = (yield from Context.hear(link, False, extended)), None
        context.rounds_to_come = rounds_to_come
        price = FlatPrice(len(old))
        if shared := (yield from passes.receiver(context, price, index_of(old), len(new), tells_length=True)):
            agreed = yield from survey.answer(context, shared.order)
            order = yield from choice.receiver(context, old.items, shared, agreed)
            assert np.array_equal(np.sort(order), np.arange(len(shared.order)))
            common = old.items.take(shared.positions[order])
        link.speak()
        return common

    received, meter = run(transmitter, receiver, tap)
    return sent[0] if sent else None, received, meter


def cost(old, new, salt=1, **options):
    """The `Result` of an exchange, once both ends are seen to have the same items in the same order."""
    old, new = as_ranking(old), as_ranking(new)
    sent, received, meter = exchange(old, new, salt, **options)
    assert sent is not None
    assert sent == received
    return Result(meter.total_bytes, meter.round_trips, len(set(old.items) & set(new.items)) - len(sent))


def median_size(old, new, **options):
    old, new = as_ranking(old), as_ranking(new)
    return np.median([cost(old, new, salt, **options).size for salt in range(3)])


def refusals(old, new, tries, **options):
    """Flip a bit in each frame in turn. Returns how many exchanges ended in one of the protocol's errors.

    Any other error escapes, as does an order that is no permutation. A wrong order is for the digest to find.
    """
    old, new, rng, finished = as_ranking(old), as_ranking(new), random.Random(1), 0
    frames = 2 * cost(old, new, **options).round_trips - 1
    for number in range(tries):
        with contextlib.suppress(ProtocolError, Mismatch):
            exchange(old, new, tap=_flip_in(number % frames, rng), **options)
            finished += 1
    return tries - finished


def _flip_in(number, rng):
    seen = []

    def tap(forward, frame):
        seen.append(frame)
        if len(seen) != number + 1:
            return frame
        data = bytearray(frame.payload)
        data[rng.randrange(min(len(data), rng.choice([2, 6, len(data)])))] ^= 1 << rng.randrange(8)
        return Frame(bytes(data))

    return tap
