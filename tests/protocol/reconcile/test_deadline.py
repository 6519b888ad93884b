"""Membership and order when cells follow, so that both must be done in six round trips."""

import pytest

from ranksync.model.ranking import Ranking
from tests.protocol.exchange import edited, names, shuffled
from tests.protocol.reconcile.support import cost, exchange, jittered, refusals, shuffled_within
from tests.shortcuts import give_up_searches_early

ITEMS = names(15_000)
OLD = Ranking(ITEMS)


@pytest.mark.parametrize(
    ("new", "most"),
    [
        (edited(ITEMS, moves=3), 2),
        (edited(ITEMS, moves=3, inserts=2, deletes=1), 3),
        (edited(ITEMS, moves=300, reach=200, inserts=18, deletes=3), 6),
        (edited(ITEMS, moves=2000, reach=20, inserts=6, deletes=1), 6),
        (jittered(edited(ITEMS, inserts=800, deletes=800), lambda at: at / 10), 6),
        (shuffled(edited(ITEMS, inserts=1500, deletes=600)), 6),
        (shuffled_within(edited(ITEMS, moves=50, reach=40, inserts=5), (10_000, 15_000)), 6),
        (edited(ITEMS, deletes=10, clump=200), 6),
    ],
    ids=["moves", "edits", "ladder", "busy", "top list", "grown", "stretch", "clumps"],
)
def test_the_round_trips_of_each_kind_of_change(new, most):
    new = Ranking(new)
    round_trips = sorted(cost(OLD, new, salt, rounds_to_come=3).round_trips for salt in range(4))
    assert round_trips[-2] <= most
    assert round_trips[-1] <= most + 1


def test_a_busy_list_meets_the_deadline():
    new = Ranking(edited(ITEMS, moves=3000, reach=300, inserts=300, deletes=300))
    assert max(cost(OLD, new, salt, rounds_to_come=3).round_trips for salt in range(2)) <= 6


def test_a_copy_that_claims_to_be_vastly_longer_gets_the_whole_ranking():
    sent, received, meter = exchange(OLD, ITEMS[:100])
    assert (sent, received, meter.round_trips) == (None, None, 2)


def test_a_flipped_bit_in_any_frame(monkeypatch):
    give_up_searches_early(monkeypatch)
    old = ITEMS[:2100]
    new = edited(old, moves=120, reach=30, inserts=30, deletes=30)
    assert refusals(old, new, tries=30, rounds_to_come=3) > 0
