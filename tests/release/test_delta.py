"""The server remembers the copy's version, and sends the edits."""

from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from random import Random

import pytest

from tests.release.peers import Pair, Peer
from tests.release.samples import (
    blocks_shuffled,
    decimal,
    ids,
    jittered,
    moved,
    names,
    shuffled,
    table,
    with_new,
    without,
)

# Just over 16 stretches of 64, where the code for permutations goes to 32 stretches.
OLD = ids(1030, size=8)

EDITS = {
    "three moves": (lambda: moved(OLD, 3), ["delta order: moves", "subset: few"]),
    "four moves": (lambda: moved(OLD, 4), ["delta order: moves", "subset: gaps"]),
    "scattered losses": (lambda: without(OLD, 100), ["subset: gaps", "numbers: rice"]),
    "lost clumps": (lambda: OLD[:5] + OLD[90:500] + OLD[700:], ["subset: clumps"]),
    "a few new items": (lambda: with_new(OLD, ids(5, 1)), ["no text: primed model"]),
    "repeats": (lambda: with_new(OLD, OLD[:3] * 2), ["delta items: edits"]),
    "swapped runs": (
        lambda: [item for at in range(0, 1030, 40) for item in OLD[at + 20 : at + 40] + OLD[at : at + 20]],
        ["delta order: runs", "no permutation: stretches"],
    ),
    "shuffled runs": (lambda: blocks_shuffled(OLD, 10), ["delta order: runs", "permutation: stretches"]),
    "shuffled": (lambda: shuffled(OLD), ["delta order: outright", "permutation: stretches"]),
    "sorted": (lambda: sorted(OLD), ["delta order: outright", "sort rule: bytes"]),
}


def sync(pair: Pair, old: list[bytes], new: list[bytes], paths: Iterable[str]) -> list[bytes]:
    pair.serve(old)
    pair.server("update", "top", new)
    return pair.pull(old, "delta", paths).items


def sync_table(pair: Pair, folder: Path, old: bytes, new: bytes, paths: Iterable[str]) -> bytes:
    source, copy = folder / "source.csv", folder / "copy.csv"
    source.write_bytes(old)
    copy.write_bytes(old)
    pair.serve(source)
    pair.replace_source(source, new)
    pair.pull(copy, "delta", paths)
    return copy.read_bytes()


@pytest.mark.parametrize("edit", EDITS)
def test_edits(pair: Pair, edit: str) -> None:
    make, paths = EDITS[edit]
    assert sync(pair, OLD, new := make(), paths) == new


def test_edits_that_cost_more_than_the_items(pair: Pair) -> None:
    new = [b"player-%04d" % number for number in range(150)]
    assert sync(pair, shuffled(new[::2] + ids(300)), new, ["delta items: whole"]) == new


def test_a_long_ranking_that_moved_all_over(pair: Pair, tmp_path: Path) -> None:
    """Each of 34 * 512 ranks follows a gap. With that many numbers, the adaptive code's blocks grow to 34."""
    count = 34 * 512
    items, ranks = ids(count, size=5), accumulate(Random(0).choices([2, 3, 40], k=count))
    old, new = (
        table(items, range(1, count + 1), [b""] * count),
        table(jittered(items, 20), ranks, [b""] * count),
    )
    assert sync_table(pair, tmp_path, old, new, ["delta order: moves", "numbers: adaptive"]) == new


def test_99_new_items_are_not_primed(pair: Pair) -> None:
    items = names(400)
    new = with_new(items[99:], items[:99])
    assert sync(pair, items[99:], new, ["text: unprimed model"]) == new


def test_100_new_items_are_primed(pair: Pair) -> None:
    """The primer has 19,900 bytes, so the model passes the count at which it halves while it codes."""
    items = decimal(Random(0).sample(range(1000, 10_000), 4080))
    new = with_new(items[100:], items[:100])
    assert sync(pair, items[100:], new, ["text: primed model"]) == new


def uneven(size: int) -> list[bytes]:
    """A primer's length is judged from every 11th of these. Those are short, so it overflows its room."""
    return [item[:8] if place % 11 == 0 else item for place, item in enumerate(ids(2560, size=size))]


def test_a_primer_is_cut_to_suit_the_text(pair: Pair) -> None:
    old = uneven(36)
    assert sync(pair, old, new := old + ids(100, 1, size=2), ["text: primed model"]) == new


def test_the_longest_primer(released: Peer, today: Peer) -> None:
    """Priming takes long and is the same at both ends, so one pair of roles is enough."""
    pair, old = Pair(today, released, released), uneven(90)
    assert sync(pair, old, new := old + ids(100, 1, size=8), ["text: primed model"]) == new


ROWS = 300
ITEMS, RANKS, NOTES = ids(ROWS), range(1, ROWS + 1), ids(ROWS, 1, size=2)
TIED = list(accumulate(Random(0).choices([0, 1, 1, 2, 9], k=ROWS), initial=1))[:ROWS]


def renoted(count: int) -> list[bytes]:
    return ids(count, 2, size=2) + NOTES[count:]


TABLES = {
    "rows move": (
        table(moved(ITEMS, 5), TIED, moved(NOTES, 5)),
        ["delta values: by item", "delta ranks: by position", "delta layout: by position"],
    ),
    "items move alone": (table(moved(ITEMS, 5), TIED, NOTES), ["delta values: by position"]),
    "ranks move with their items": (
        table(
            moved(ITEMS, 5),
            accumulate(moved([b - a for a, b in zip([0, *TIED], TIED, strict=False)], 5)),
            moved(NOTES, 5),
        ),
        ["delta ranks: by item"],
    ),
    "new ranks": (table(ITEMS, RANKS, NOTES), ["delta ranks: whole"]),
    "new values and layout": (
        table(ITEMS[:20], RANKS[:20], ids(20, 2), title=b"a remark on each of the rows, under a long title"),
        ["delta values: whole", "delta layout: whole"],
    ),
    "99 new values": (table(ITEMS, TIED, renoted(99)), ["no text: primed model", "no delta values: whole"]),
    "100 new values": (table(ITEMS, TIED, renoted(100)), ["text: primed model"]),
}


@pytest.mark.parametrize("change", TABLES)
def test_columns(pair: Pair, tmp_path: Path, change: str) -> None:
    new, paths = TABLES[change]
    assert sync_table(pair, tmp_path, table(ITEMS, TIED, NOTES), new, paths) == new
