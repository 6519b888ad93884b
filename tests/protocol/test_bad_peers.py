"""Whatever a peer sends, an exchange ends exact or with the protocol's own error, in bounded time."""

import contextlib
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranksync.errors import LimitError, ProtocolError
from ranksync.limits import Limits
from ranksync.model.ranking import Ranking
from ranksync.wire.frames import ABANDON, Frame
from ranksync.wire.memory import run
from tests.protocol.exchange import assert_same, edited, ends, names, shuffled, sync

LIMITS = Limits(items=100_000, ranking_bytes=100_000)
OLD = names(400)
LONG = [b"%d" % number for number in shuffled(range(80_000))]


def table(items, twist):
    values = [item[: 5 + (number % 40 == twist)] for number, item in enumerate(items)]
    return Ranking(items, np.arange(len(items)) * 2 // 3, values, b"layout")


def jittered(items):
    rng = random.Random(1)
    return [item for _, item in sorted((at + rng.gauss(0, 2), item) for at, item in enumerate(items))]


CASES = {
    "mixed": (OLD, edited(OLD, moves=25, inserts=2, deletes=5), {}),
    "low feedback": (OLD, edited(OLD, moves=5, deletes=2), {"low_feedback": True}),
    "shuffled": (OLD, shuffled(OLD), {}),
    "whole": ([], OLD[:40], {}),
    "table": (table(OLD, 1), table(edited(OLD, moves=2), 2), {}),
    "delta": (table(OLD, 1), table(edited(OLD, moves=9, inserts=2, deletes=2), 2), {"history": True}),
    "far": (Ranking(LONG), Ranking(edited(LONG, moves=120)), {}),
    "near": (names(3000), jittered(names(3000)), {}),
}


def survive(case, tap):
    old, new, options = CASES[case]
    with contextlib.suppress(ProtocolError, LimitError):
        outcome, _ = run(*ends(old, new, limits=LIMITS, **options), tap)
        if outcome.protocol != "unchanged":
            assert_same(outcome.ranking, new if isinstance(new, Ranking) else Ranking(new))


def at_frame(number, change):
    seen = []

    def tap(forward, frame):
        seen.append(frame)
        return change(frame) if len(seen) == number + 1 else frame

    return tap


def flipped(frame, rng):
    """The head of a message holds its counts, so most flips go there."""
    data = bytearray(frame.payload or b"\0")
    data[rng.randrange(min(len(data), rng.choice([2, 6, len(data)])))] ^= 1 << rng.randrange(8)
    return Frame(bytes(data))


@pytest.mark.parametrize("case", CASES)
def test_a_flipped_bit_in_any_frame(case):
    old, new, options = CASES[case]
    rng, rounds = random.Random(case), sync(old, new, **options)[1].round_trips
    for attempt in range(40):
        survive(case, at_frame(attempt % (2 * rounds), lambda frame: flipped(frame, rng)))


@given(st.sampled_from(list(CASES)), st.integers(0, 7), st.integers(0, 30), st.binary(max_size=200))
def test_arbitrary_bytes_from_any_point_on(case, number, kept, junk):
    survive(case, at_frame(number, lambda frame: Frame(frame.payload[:kept] + junk)))


@pytest.mark.parametrize("forward", [False, True])
def test_a_peer_that_only_abandons_is_given_up_on(forward):
    with pytest.raises(ProtocolError):
        run(*ends(OLD, OLD[1:]), lambda goes_forward, frame: ABANDON if goes_forward == forward else frame)


@pytest.mark.parametrize(("old", "new"), [(OLD, OLD[:9]), (OLD[:9], OLD)])
def test_too_many_items_at_either_end_are_refused(old, new):
    with pytest.raises(LimitError, match="400 items"):
        sync(old, new, limits=Limits(items=399))
