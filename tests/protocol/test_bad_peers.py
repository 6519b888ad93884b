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
from ranksync.protocol import names as protocols
from ranksync.wire.frames import ABANDON, Frame
from ranksync.wire.memory import run
from tests.protocol.exchange import as_ranking, assert_same, edited, ends, names, shuffled, sync
from tests.shortcuts import give_up_searches_early

pytestmark = pytest.mark.usefixtures("remembered_codes", "remembered_searches", "short_lanes")

LIMITS = Limits(items=100_000, ranking_bytes=100_000)
OLD = names(400)
LONG = [b"%d" % number for number in shuffled(range(80_000))]


def table(items, twist):
    values = [item[: 5 + (number % 40 == twist)] for number, item in enumerate(items)]
    return Ranking(items, np.arange(len(items)) * 2 // 3, values, b"layout")


def jittered(items):
    rng = random.Random(1)
    return [item for _, item in sorted((at + rng.gauss(0, 2), item) for at, item in enumerate(items))]


def case(old, new, strategy, **options):
    """The rankings are made once, so that what is derived from them is too."""
    return as_ranking(old), as_ranking(new), strategy, options


CASES = {
    "mixed": case(OLD, edited(OLD, moves=25, inserts=2, deletes=5), protocols.RECONCILE),
    "low feedback": case(OLD, edited(OLD, moves=5, deletes=2), protocols.LOW_FEEDBACK, low_feedback=True),
    "shuffled": case(OLD, shuffled(OLD), protocols.RECONCILE),
    "whole": case([], OLD[:40], protocols.WHOLE),
    "table": case(table(OLD, 1), table(edited(OLD, moves=2), 2), protocols.RECONCILE),
    "delta": case(
        table(OLD, 1), table(edited(OLD, moves=9, inserts=2, deletes=2), 2), protocols.DELTA, history=True
    ),
    "far": case(LONG, edited(LONG, moves=120), protocols.RECONCILE),
    "near": case(names(3000), jittered(names(3000)), protocols.RECONCILE),
}


def survive(name, tap):
    old, new, _, options = CASES[name]
    with contextlib.suppress(ProtocolError, LimitError):
        outcome, _ = run(*ends(old, new, limits=LIMITS, **options), tap)
        if outcome.protocol != protocols.UNCHANGED:
            assert_same(outcome.document.ranking, new)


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


@pytest.mark.parametrize("name", CASES)
def test_a_flipped_bit_in_any_frame(monkeypatch, searches, name):
    if name in ("mixed", "table", "far"):  # the other cases follow a garbled search to its real depth
        give_up_searches_early(monkeypatch)
    old, new, strategy, options = CASES[name]
    rng, rounds = random.Random(name), sync(old, new, by=strategy, **options)[1].round_trips
    assert searches == {name} & {"far", "near"}
    for attempt in range(40):
        survive(name, at_frame(attempt % (2 * rounds), lambda frame: flipped(frame, rng)))


@given(st.sampled_from(list(CASES)), st.integers(0, 7), st.integers(0, 30), st.binary(max_size=200))
def test_arbitrary_bytes_from_any_point_on(name, number, kept, junk):
    survive(name, at_frame(number, lambda frame: Frame(frame.payload[:kept] + junk)))


@pytest.mark.parametrize("forward", [False, True])
def test_a_peer_that_only_abandons_is_given_up_on(forward):
    with pytest.raises(ProtocolError):
        run(*ends(OLD, OLD[1:]), lambda goes_forward, frame: ABANDON if goes_forward == forward else frame)


@pytest.mark.parametrize(("old", "new"), [(OLD, OLD[:9]), (OLD[:9], OLD)])
def test_too_many_items_at_either_end_are_refused(old, new):
    with pytest.raises(LimitError, match="400 items"):
        sync(old, new, limits=Limits(items=399))
