import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ranksync.model import keys
from ranksync.model.changes import Changes, changes, staying
from ranksync.model.keys import Index
from ranksync.model.ranking import Ranking, once


def test_the_digest_covers_order_boundaries_and_every_part():
    lists = [[], [b""], [b"", b""], [b"\n"], [b"a", b"b"], [b"b", b"a"], [b"ab"], [b"a\nb"], [b"a\n", b"b"]]
    rankings = [Ranking(items) for items in lists] + [
        Ranking([b"a"]),
        Ranking([b"a"], values=[b""]),
        Ranking([b"a"], values=[b"b"]),
        Ranking([b"a"], layout=b"b"),
        Ranking([b"a"], ranks=np.array([1])),
        Ranking([b"a"], ranks=np.array([2])),
    ]
    assert len({ranking.digest for ranking in rankings}) == len(rankings)


def test_derived_work_is_done_once_for_each_ranking():
    calls = []
    length = once(lambda ranking: calls.append(ranking) or len(ranking))
    first, second = Ranking([b"a"]), Ranking([])
    assert [length(first), length(second), length(first)] == [1, 0, 1]
    assert calls == [first, second]


def test_repeats_are_matched_in_turn():
    old, new = Index.of([b"a", b"b", b"a"]), Index.of([b"a", b"a", b"c", b"a", b"b"])
    assert new.positions_in(old).tolist() == [0, 2, -1, -1, 1]


def test_keys_that_tie_in_their_high_bits_are_still_sorted(monkeypatch):
    close = np.array([7, 2, 1 << 63, 5, 0, 3], np.uint64)
    monkeypatch.setattr(keys, "hash_strings", lambda items, seed: close.copy())
    assert Index.of([b""] * 6).by_key.tolist() == [4, 1, 5, 3, 0, 2]


def longest_increasing(numbers):
    best = []
    for number in numbers:
        best.append(
            1 + max((length for length, n in zip(best, numbers, strict=False) if n < number), default=0)
        )
    return max(best, default=0)


def assert_stays_longest(order):
    kept = np.array(order, np.int64)[staying(np.array(order, np.int64))]
    assert (np.diff(kept) > 0).all()
    assert len(kept) == longest_increasing(order)


def test_the_fewest_moves_are_found_in_every_small_order():
    for n in range(7):
        for order in itertools.permutations(range(n)):
            assert_stays_longest(order)


@given(st.permutations(range(8)), st.lists(st.integers(1, 9), min_size=8, max_size=8))
def test_the_fewest_moves_are_found_among_runs(starts, lengths):
    assert_stays_longest([9 * start + step for start in starts for step in range(lengths[start])])


def test_changes_are_counted():
    old = Ranking([b"a", b"b", b"c", b"d"], values=[b"1", b"2", b"3", b"4"])
    new = Ranking([b"d", b"a", b"x", b"y", b"c"], values=[b"4", b"9", b"", b"", b"3"])
    assert changes(old, new) == Changes(added=2, removed=1, moved=1, revalued=1)
