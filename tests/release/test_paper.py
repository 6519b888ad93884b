"""The paper's protocols and their duals, with each alphabet."""

from pathlib import Path

import pytest

from tests.release.peers import Pair, with_each_release
from tests.release.samples import decimal, ids, moved, shuffled, table, without

N = 1000
ALPHABETS = {
    "from zero": (shuffled(decimal(range(N))), None),
    "from one": (shuffled(decimal(range(1, N + 1))), None),
    "exact catalog": (ids(N, size=4), ids(N, size=4)),
    "wide catalog": (ids(N, size=4), ids(2 * N, size=4)),
}


def scattered(items: list[bytes]) -> list[bytes]:
    """Lone losses, and neighbours in the middle, where the search takes its first anchors."""
    return without(items[:498] + items[503:], 60)


def block(items: list[bytes]) -> list[bytes]:
    return items[:300] + items[350:]


def swapped(items: list[bytes]) -> list[bytes]:
    return [*items[:7], items[600], *items[8:600], items[7], *items[601:]]


@pytest.mark.parametrize("alphabet", ALPHABETS)
@pytest.mark.parametrize(
    ("protocol", "damage", "path"),
    [
        ("identical", scattered, "identical"),
        ("limited-feedback", scattered, "limited_feedback"),
        ("block", block, "block"),
    ],
)
def test_deletions(pair: Pair, alphabet: str, protocol: str, damage, path: str) -> None:
    items, catalog = ALPHABETS[alphabet]
    if (protocol, alphabet) == ("identical", "wide catalog"):
        path = "limited_feedback"  # the client cannot tell which items of the catalog it lacks
    pair.serve(items, catalog=catalog)
    paths = [path, "catalog" if catalog else "no catalog"]
    assert pair.pull(damage(items), protocol, paths, protocol=protocol, catalog=catalog).items == items


@pytest.mark.parametrize(
    ("protocol", "alphabet", "damage", "path"),
    [
        ("identical", "from zero", scattered, "insertion_set"),
        ("limited-feedback", "exact catalog", scattered, "insertion_set"),
        ("limited-feedback", "wide catalog", scattered, "insertion_anchors"),
        ("block", "from one", block, "insertion_block"),
        ("block", "wide catalog", block, "insertion_block"),
    ],
)
def test_insertions(pair: Pair, protocol: str, alphabet: str, damage, path: str) -> None:
    copy, catalog = ALPHABETS[alphabet]
    pair.serve(items := damage(copy), catalog=catalog)
    assert pair.pull(copy, protocol, [path], protocol=protocol, catalog=catalog).items == items


@pytest.mark.parametrize("protocol", ["translocation", "translocation-swapped"])
def test_one_move(pair: Pair, protocol: str) -> None:
    pair.serve(items := ids(N, size=4))
    for seed in range(8):
        copy = moved(items, 1, seed)
        assert pair.pull(copy, protocol, [protocol.replace("-", "_")], protocol=protocol).items == items


@pytest.mark.parametrize("count", [N, 17_000])
def test_one_swap(pair: Pair, count: int) -> None:
    pair.serve(items := ids(count, size=6))
    assert (
        pair.pull(swapped(items), "transposition", ["transposition"], protocol="transposition").items == items
    )


def test_columns_follow_the_order(pair: Pair, tmp_path: Path) -> None:
    items, notes, ranks = ids(N), ids(N, 1, size=4), range(1, N + 1)
    source, copy = tmp_path / "source.csv", tmp_path / "copy.csv"
    source.write_bytes(table(items, ranks, notes))
    copy.write_bytes(table(swapped(items), ranks, swapped(notes)))
    pair.serve(source)
    pair.pull(copy, "transposition", ["transposition", "column: guessed"], protocol="transposition")
    assert copy.read_bytes() == source.read_bytes()


@with_each_release
def test_items_without_an_alphabet_fall_back(pair: Pair) -> None:
    pair.serve(items := [b"ann", b"bob", b"cy"])
    report = pair.pull(items[1:], "whole", ["no identical"], abandons=1, protocol="identical")
    assert report.items == items
    assert "catalog" in report.fallback


@pytest.mark.parametrize(("protocol", "most"), [("identical", 10_000), ("block", 100_000)])
def test_both_ends_know_the_most_that_a_protocol_mends(pair: Pair, protocol: str, most: int) -> None:
    pair.serve(items := decimal(range(2)))
    assert pair.pull(decimal(range(2 + most)), protocol, protocol=protocol).items == items
    assert pair.pull(decimal(range(3 + most)), "whole", abandons=1, protocol=protocol).items == items
