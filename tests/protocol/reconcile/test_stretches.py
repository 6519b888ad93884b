"""Change that is dense in some stretches of the list, and sparse or absent elsewhere."""

import numpy as np
import pytest

from ranksync.errors import ProtocolError
from ranksync.protocol import names as protocols
from ranksync.protocol.coding.permutations import log_factorial
from ranksync.protocol.coding.subsets import write_subset
from ranksync.protocol.reconcile.order import stretches
from ranksync.protocol.reconcile.order.stretches import Stretches
from ranksync.wire.bits import BitReader, BitWriter
from tests.protocol.exchange import HELLO_BYTES, edited, names, sync
from tests.protocol.reconcile.support import cost, jittered, median_size, refusals, shuffled_within

ITEMS = names(40_000)


@pytest.fixture
def proposals(monkeypatch):
    """The stretches that receivers were asked to describe."""
    seen, describe = [], stretches.describe
    monkeypatch.setattr(stretches, "describe", lambda *given: seen.append(given[-1]) or describe(*given))
    return seen


def test_a_shuffled_tail_costs_little_more_than_its_order():
    _, meter = sync(ITEMS, shuffled_within(ITEMS, (36_000, 40_000)), by=protocols.RECONCILE)
    assert meter.total_bytes + HELLO_BYTES <= 6000
    assert meter.round_trips <= 4


@pytest.mark.parametrize(
    "bounds",
    [
        [(0, 3000)],
        [(13_000, 14_000)],
        [(8000, 40_000)],
        [(0, 2000), (38_000, 40_000)],
        [(start, start + 800) for start in range(700, 40_000, 8000)],
    ],
)
def test_shuffled_stretches_anywhere(bounds):
    least = sum(log_factorial(end - start) for start, end in bounds) / 8
    assert median_size(ITEMS, shuffled_within(ITEMS, *bounds)) <= 1.02 * least + 600 + 300 * len(bounds)


def test_a_dense_tail_under_a_sparse_head_with_items_that_come_and_go():
    new = shuffled_within(edited(ITEMS, moves=200, reach=40, inserts=10, deletes=10), (20_000, 40_000))
    assert median_size(ITEMS, new) <= log_factorial(20_000) / 8 + 3000


def test_a_stretch_of_near_moves_costs_less_than_its_order():
    new = jittered(ITEMS, lambda at: 6 * (at >= 20_000))
    assert median_size(ITEMS, new) <= 0.65 * log_factorial(20_000) / 8


def test_items_that_cross_the_edges_of_a_stretch_are_mended(proposals):
    new = edited(shuffled_within(ITEMS, (10_000, 16_000)), moves=60)
    assert cost(ITEMS, new).size <= log_factorial(6000) / 8 + 2500
    assert len(proposals) == 1


def test_scattered_moves_are_not_taken_for_stretches(proposals):
    for moves in (300, 3000):
        cost(ITEMS, edited(ITEMS, moves=moves, reach=50))
    assert not proposals


def test_a_peer_that_is_not_extended_is_offered_none(proposals):
    cost(ITEMS[:8000], shuffled_within(ITEMS[:8000], (7000, 8000)), extended=False)
    assert not proposals


@pytest.mark.parametrize("bounds", [[], [5], [1, 2, 3]])
def test_bounds_that_do_not_pair_up_are_refused(bounds):
    write_subset(out := BitWriter(), np.array(bounds, np.int64), 11)
    with pytest.raises(ProtocolError, match="pair up"):
        Stretches.read(BitReader(out.to_bytes()), 10)


def test_a_flipped_bit_in_any_frame(proposals):
    old = ITEMS[:6000]
    assert refusals(old, edited(shuffled_within(old, (3000, 4200)), moves=3), tries=50) > 0
    assert proposals
