"""The server has never seen the copy."""

from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest

from tests.release.peers import Pair, Peer, try_salts
from tests.release.samples import (
    blocks_shuffled,
    ids,
    jittered,
    moved,
    shuffled,
    table,
    with_new,
    without,
)


def reconcile(
    pair: Pair, old: list[bytes] | Path, new: list[bytes] | Path, paths: Sequence[str], **options: bool
) -> None:
    before = old.read_bytes() if isinstance(old, Path) else None

    def sync(salt: int) -> SimpleNamespace:
        pair.serve(new, salt=salt)
        report = pair.pull(old, "low-feedback" if options.get("low_feedback") else "reconcile", **options)
        if isinstance(old, Path):
            assert old.read_bytes() == new.read_bytes()
            old.write_bytes(before)
        else:
            assert report.items == new
        return report

    try_salts(sync, paths)


OLD = ids(2000, size=10)
# New items of two bytes keep the text short, and the text model quick.
SHORT = [b"%c%c" % (first, second) for first in range(48, 112) for second in range(48, 112)]

EDITS = {
    "one move": (lambda: moved(OLD, 1), ["adjacency"]),
    "top-ups and erasures": (lambda: moved(OLD, 100), ["adjacency", "top-up: some buckets", "erasures"]),
    "all buckets topped up": (lambda: moved(OLD, 10), ["adjacency", "top-up: all buckets"]),
    "moved blocks": (lambda: blocks_shuffled(OLD, 30), ["adjacency"]),
    "the client seeks": (lambda: without(OLD, 100), ["membership: client seeks"]),
    "the server seeks": (lambda: with_new(OLD, SHORT[:220]), ["membership: server seeks"]),
    "churn": (
        lambda: moved(with_new(without(OLD, 5), ids(5, 1, size=4)), 5),
        ["membership: client seeks", "text: primed model", "adjacency"],
    ),
    "repeats": (lambda: moved(with_new(OLD, OLD[:1] * 2), 5), ["adjacency"]),
    "a lost clump": (
        lambda: OLD[:700] + OLD[1500:],
        ["membership: survey", "membership: sample", "membership: client seeks"],
    ),
    "a new clump": (
        lambda: OLD[:700] + SHORT[:505] + OLD[700:],
        ["membership: survey", "membership: sample", "membership: server seeks"],
    ),
    "shuffled": (lambda: shuffled(OLD), ["order: survey", "sort rule: none", "permutation: stretches"]),
}


@pytest.mark.parametrize("edit", EDITS)
def test_edits(pair: Pair, edit: str) -> None:
    make, paths = EDITS[edit]
    reconcile(pair, OLD, make(), paths)


def test_repeats_at_both_ends(pair: Pair) -> None:
    old = with_new(OLD, OLD[:40] * 3)
    reconcile(pair, old, moved(old, 5), ["adjacency"])


def test_the_widest_field_is_read(released: Peer, today: Peer) -> None:
    """The release would choose it only for a billion items, so it is made to."""
    released("probe", "use_field", 31)
    reconcile(Pair(released, today, released), OLD, moved(OLD, 3), ["field: 31 bits"])


@pytest.mark.parametrize("count", [1229, 1230])
def test_either_side_of_a_step_in_the_width_of_a_sketch(pair: Pair, count: int) -> None:
    """A counter in the sketch of the order has 6 bits up to 1,229 items, and then 7."""
    reconcile(pair, OLD[:count], moved(OLD[:count], 3), ["adjacency"])


def test_near_moves(pair: Pair) -> None:
    old = ids(17_000, size=8)
    reconcile(pair, old, jittered(old, 3), ["order: survey", "near", "adjacency"])


def test_far_moves(pair: Pair) -> None:
    old = ids(60_000, size=6)
    reconcile(pair, old, moved(old, 100), ["anchors", "far"])


def test_landmarks_at_a_step_in_the_width_of_their_sketch(pair: Pair) -> None:
    """With blocks of about 500 items, room for one more difference an item would widen each counter."""
    old = ids(60_000, size=6)
    reconcile(pair, old, moved(old, 124), ["anchors", "far"])


def test_far_moves_that_leave_some_for_the_adjacencies(pair: Pair) -> None:
    old = ids(50_000, size=6)
    new = moved(old, 100)
    new[:10] = new[9::-1]
    reconcile(pair, old, new, ["anchors", "far", "adjacency"])


def test_the_model_is_primed_from_the_first_50_000_common_items(pair: Pair) -> None:
    """The sizes make the primer take every tenth item, so that it would take the 50,001st too."""
    old = ids(50_100, size=6)
    reconcile(pair, old, with_new(old, ids(3, 1, size=6)), ["text: primed model"])


SORT_KEYS = {"bytes": bytes, "lower case": bytes.lower, "length": lambda item: (len(item), item)}


@pytest.mark.parametrize("direction", ["", ", descending"], ids=["ascending", "descending"])
@pytest.mark.parametrize("key", SORT_KEYS)
def test_ties_in_sorted_order(pair: Pair, key: str, direction: str) -> None:
    random = Random(0)
    old = [bytes(random.choices(b"abcdefABCDEF", k=random.randint(20, 40))) for _ in range(600)]
    ties = [sorted(old[start::3], key=SORT_KEYS[key], reverse=bool(direction)) for start in range(3)]
    new = [item for tie in ties for item in tie]
    reconcile(pair, old, new, [f"sort rule: {key}{direction}", "permutation: runs"])


LOW_FEEDBACK = {
    "moves": (lambda: moved(OLD, 100), ["adjacency", "top-up: all buckets"]),
    "churn": (lambda: with_new(without(OLD, 10), SHORT[:1]), ["membership: client seeks"]),
    "shuffled": (lambda: shuffled(OLD), ["outright"]),
}


@pytest.mark.parametrize("edit", LOW_FEEDBACK)
def test_low_feedback(pair: Pair, edit: str) -> None:
    make, paths = LOW_FEEDBACK[edit]
    reconcile(pair, OLD, make(), paths, low_feedback=True)


def test_a_copy_that_is_no_help(pair: Pair) -> None:
    """The server gives up on the copy inside the try, which needs no abandon frame."""
    new = ids(60)
    pair.serve(new)
    assert pair.pull(ids(60, 1), "whole", ["way: whole"]).items == new


def test_items_whose_keys_collide_are_hashed_anew(pair: Pair) -> None:
    """Unseeded XXH3 ignores bytes 8 to 15 of an item of this length that starts as its secret does.

    So the first try ends with the wrong item, and the client abandons it: the only abandon frame here.
    """
    secret = bytes.fromhex("b8fe6c3923a44bbe")
    old, new = ([*OLD[:500], secret + middle + b"0123456789abcdef"] for middle in (b"the copy", b"the true"))
    pair.serve(new)
    assert pair.pull(old, "reconcile", ["way: rehashed"], abandons=1).items == new


ROWS = 1000
ITEMS, NOTES = OLD[:ROWS], ids(ROWS, 1, size=4)
TIED = list(accumulate(Random(0).choices([0, 1, 1, 2, 9], k=ROWS - 1), initial=1))

TABLES = {
    "rows move": (table(moved(ITEMS, 5), TIED, moved(NOTES, 5)), ["column: guessed"]),
    "items move alone": (table(moved(ITEMS, 5), TIED, NOTES), ["column: guessed"]),
    "new values": (table(ITEMS, TIED, ids(5, 2, size=4) + NOTES[5:]), ["column: searched"]),
    "new ranks": (table(ITEMS, [rank + 7 * (rank > 900) for rank in TIED], NOTES), ["column: searched"]),
    "new columns": (table(ITEMS, range(1, ROWS + 1), [b""] * ROWS, title=b"remark"), []),
}


def reconcile_tables(pair: Pair, folder: Path, old: bytes, new: bytes, paths: list[str]) -> None:
    source, copy = folder / "source.csv", folder / "copy.csv"
    source.write_bytes(new)
    copy.write_bytes(old)
    reconcile(pair, copy, source, paths)


@pytest.mark.parametrize("change", TABLES)
def test_columns(pair: Pair, tmp_path: Path, change: str) -> None:
    reconcile_tables(pair, tmp_path, table(ITEMS, TIED, NOTES), *TABLES[change])


def test_a_new_value_is_primed_from_a_sample_of_20_000(pair: Pair, tmp_path: Path) -> None:
    """20,000 known values are the fewest that are thinned out."""
    items, notes = ids(20_001, size=6), ids(20_001, 1, size=1)
    old = table(items[1:], range(1, 20_001), notes[1:])
    new = table(items, range(1, 20_002), [b"0123456789abcdef" * 2, *notes[1:]])
    reconcile_tables(pair, tmp_path, old, new, ["column: guessed", "text: primed model"])
