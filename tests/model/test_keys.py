import numpy as np

from ranksync.model import keys
from ranksync.model.keys import Index


def test_repeats_are_matched_in_turn():
    old, new = Index.of([b"a", b"b", b"a"]), Index.of([b"a", b"a", b"c", b"a", b"b"])
    assert new.positions_in(old).tolist() == [0, 2, -1, -1, 1]


def test_keys_that_tie_in_their_high_bits_are_still_sorted(monkeypatch):
    close = np.array([7, 2, 1 << 63, 5, 0, 3], np.uint64)
    monkeypatch.setattr(keys, "hash_strings", lambda items, seed: close.copy())
    assert Index.of([b""] * 6).by_key.tolist() == [4, 1, 5, 3, 0, 2]
