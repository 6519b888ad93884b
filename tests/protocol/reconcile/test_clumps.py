"""Runs of items that only one end holds."""

import random

import numpy as np
import pytest

from ranksync.protocol import names as protocols
from ranksync.protocol.reconcile.membership.clumps import zoom
from ranksync.protocol.reconcile.membership.clumps.alignment import Alignment
from tests.protocol.exchange import HELLO_BYTES, edited, names, sync
from tests.protocol.reconcile.support import cost, median_size, refusals
from tests.shortcuts import give_up_searches_early

ITEMS = names(20_000)


@pytest.fixture
def alignments(monkeypatch):
    """An entry for each search for clumps."""
    seen, decode = [], zoom.decode
    monkeypatch.setattr(zoom, "decode", lambda *given: seen.append(True) or decode(*given))
    return seen


def test_an_alignment_follows_the_offset_and_not_a_stray_tag():
    mine = np.array([0, 11, 12, 13, 90, 91, 15, 92, 14, 15, 16])
    aligned = Alignment.of_ends(7, 11).refined(np.arange(1, 7), np.arange(11, 17), mine, bits=7, stride=1)
    assert aligned.mine.tolist() == [0, 1, 2, 3, 8, 9, 10, 11]
    assert aligned.surpluses.tolist() == [0, 0, 0, 4, 0, 0, 0]


def test_one_lost_clump_costs_the_same_whatever_its_length():
    for length in (1000, 8000):
        _, meter = sync(ITEMS, ITEMS[:5000] + ITEMS[5000 + length :], by=protocols.RECONCILE)
        assert meter.total_bytes + HELLO_BYTES <= 500


@pytest.mark.parametrize("grown", [False, True])
@pytest.mark.parametrize(("clumps", "length", "most"), [(1, 3000, 500), (20, 200, 1300), (100, 20, 2600)])
def test_clumps_that_left_or_came(clumps, length, most, grown):
    pair = ITEMS, edited(ITEMS, deletes=clumps, clump=length)
    assert median_size(*(pair[::-1] if grown else pair)) <= most


@pytest.mark.parametrize("new", [ITEMS[3000:], ITEMS[:-3000], ITEMS[:5000] + names(1500, 1) + ITEMS[7000:]])
def test_a_clump_at_either_end_and_one_that_is_replaced(new):
    assert median_size(ITEMS, new) <= 900


def test_clumps_of_every_length_cost_a_byte_for_each_item_at_most():
    new, rng = list(ITEMS), random.Random(1)
    for _ in range(150):
        at = rng.randrange(len(new))
        del new[at : at + min(int(rng.paretovariate(0.7)), 1500)]
    assert median_size(ITEMS, new) <= len(ITEMS) - len(new)


def test_a_block_that_moved_is_not_sent_again(alignments):
    new = edited(ITEMS, deletes=5, clump=600)
    new = new[:500] + new[800:9000] + new[500:800] + new[9000:]
    assert cost(ITEMS, new).resent < 16
    assert alignments


def test_a_peer_that_is_not_extended_has_its_clumps_sampled(alignments):
    assert cost(ITEMS, edited(ITEMS, deletes=1, clump=8000), extended=False).size <= 3000
    assert not alignments


@pytest.mark.parametrize("grown", [False, True])
def test_a_flipped_bit_in_any_frame(monkeypatch, alignments, grown):
    give_up_searches_early(monkeypatch)
    pair = ITEMS[:4000], edited(edited(ITEMS[:4000], deletes=3, clump=200), inserts=1, clump=40)
    assert refusals(*(pair[::-1] if grown else pair), tries=40) > 0
    assert alignments
