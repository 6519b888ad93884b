"""Items of every supported kind reach the receiver, and the others are refused with their cause."""

import pytest

from ranksync.errors import Mismatch
from ranksync.protocol import names, paper
from ranksync.protocol.paper.dispatch import MAX_BLOCK, MAX_SCATTERED
from ranksync.wire.link import Link
from tests.protocol.paper.support import lines, sync_items

RESIZINGS, REORDERINGS = names.PAPER[:3], names.PAPER[3:]
WORDS = [b"pear", b"", b"fig", b"\xff\x00", b"07", b"apple", b"plum"]
LARGER = [*WORDS, b"kiwi", b"lime", b"sloe"]


@pytest.mark.parametrize("name", RESIZINGS)
@pytest.mark.parametrize(
    ("whole", "catalogs"),
    [
        (lines([3, 0, 6, 1, 5, 2, 4]), (None, None)),
        (lines([3, 7, 6, 1, 5, 2, 4]), (None, None)),
        (lines([3, 0, 6, 1, 5, 2, 4]), (None, LARGER)),
        (WORDS, (WORDS, WORDS)),
        (WORDS, (LARGER, LARGER)),
        (WORDS, (LARGER, LARGER[::-1] + WORDS)),
    ],
    ids=[
        "from-0",
        "from-1",
        "client-catalog-unused",
        "exact",
        "larger",
        "reordered",
    ],
)
def test_deletions_and_insertions(name, whole, catalogs):
    for start in range(len(whole)):
        for stop in range(start, len(whole) + 1):
            shorter = whole[:start] + whole[stop:]
            assert sync_items(name, whole, shorter, catalogs)[0] == whole
            assert sync_items(name, shorter, whole, catalogs)[0] == shorter


def test_integers_serve_where_the_catalog_is_for_another_ranking():
    items = lines([2, 3, 1])
    assert sync_items("identical", items, items[:1], (WORDS, None))[0] == items


@pytest.mark.parametrize("name", REORDERINGS)
def test_moves_and_swaps_need_no_catalog(name):
    items = [*WORDS, b"fig"]
    copy = [items[1], items[0], *items[2:]]
    assert sync_items(name, items, copy)[0] == items
    assert sync_items(name, items, copy, ([b"other"], None))[0] == items


@pytest.mark.parametrize("name", RESIZINGS)
def test_equal_lengths_send_nothing(name):
    result, meter = sync_items(name, WORDS, WORDS)
    assert (result, meter.total_bytes) == (WORDS, 0)


@pytest.mark.parametrize(
    ("items", "copy", "catalogs", "cause"),
    [
        (WORDS, WORDS[1:], (None, None), "the server's are neither"),
        (WORDS, WORDS[1:], (WORDS[1:], WORDS[1:]), "the server's are neither"),
        (lines([0, 1, 1]), lines([0, 1]), (None, None), "the server's are neither"),
        (lines([0, 1, 3]), lines([0, 1]), (None, None), "the server's are neither"),
        (lines([0, 1, "02"]), lines([0, 1]), (None, None), "the server's are neither"),
        (lines([0, 1, 10**30]), lines([0, 1]), (None, None), "the server's are neither"),
        (lines([0, 1, 2]), lines([0, -1]), (None, None), "not among the integers 0..2 or 1..3"),
        (lines([0, 1, 2]), lines([1, 1]), (None, None), "repeats an item"),
        (WORDS, WORDS[1:], (WORDS, None), "the client was given none"),
        (WORDS, WORDS[1:], (WORDS, LARGER), "catalog has 7 items, and the client's has 10"),
        (WORDS, [b"yam"], (WORDS, WORDS), "not in the catalog"),
    ],
)
def test_no_alphabet_in_common(items, copy, catalogs, cause):
    with pytest.raises(Mismatch, match=cause):
        sync_items("limited-feedback", items, copy, catalogs)


@pytest.mark.parametrize(
    ("name", "d", "cause"),
    [
        ("identical", MAX_SCATTERED + 1, "at most 10,000"),
        ("limited-feedback", MAX_SCATTERED + 1, "at most 10,000"),
        ("block", MAX_BLOCK + 1, "at most 100,000"),
        ("block", 1 << 62, "at most 100,000"),
        *((name, 1, "the same items at both ends") for name in REORDERINGS),
    ],
)
def test_lengths_that_do_not_fit_stop_both_ends_before_they_speak(name, d, cause):
    assert not list(paper.transmitter(link := Link(), name, lines(range(5)), 5 + d, None))
    assert link.finish() is None
    with pytest.raises(Mismatch, match=cause):
        next(paper.receiver(Link(), name, lines(range(5)), 5 + d, None))
