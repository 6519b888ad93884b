"""The server has never seen the copy of a table: its summaries, and each of the client's requests."""

from pathlib import Path
from random import Random

import pytest

from tests.release.peers import Pair, Peer, with_second_release
from tests.release.tables import added, csv, drawn, players, put, reconcile

pytestmark = with_second_release

ROWS = 800
"""The fewest at which a column has two stretches."""

NAMES, NOTES, SCORES = players(ROWS), players(ROWS, 1), drawn(ROWS, 10**9)
GAINED = added(SCORES, drawn(ROWS, 20, 1))


def some(old: list, new: list, every: int) -> list:
    return [new[row] if row % every == 7 else old[row] for row in range(len(old))]


def links(size: str) -> list[str]:
    """Some have fewer than ten chunks of six bytes, and some are longer than that."""
    return [
        f"{name[::-1]}/{note}/{size}/{(name + note)[::-1]}" + note.upper() * 3 * (row % 2)
        for row, (name, note) in enumerate(zip(NAMES, NOTES, strict=True))
    ]


def in_order(scores: list[int]) -> bytes:
    order = sorted(range(ROWS), key=lambda row: -scores[row])
    return csv([NAMES[row] for row in order], [scores[row] for row in order], [GAINED[row] for row in order])


def grown(sizes: list[int]) -> list[int]:
    random = Random(0)
    return [size + random.randrange(size >> 10) for size in sizes]


CHANGES = {
    "a few numbers": lambda: (
        csv(NAMES, SCORES),
        csv(NAMES, some(SCORES, GAINED, 50)),
        ["summary: sketch", "request: search", "search: numbers"],
    ),
    "a few texts": lambda: (
        csv(NAMES, NOTES),
        csv(NAMES, some(NOTES, ["new"] * ROWS, 200)),
        ["request: search", "search: hashes"],
    ),
    "all numbers, by a little": lambda: (
        csv(NAMES, SCORES),
        csv(NAMES, GAINED),
        ["request: sample", "search: moduli"],
    ),
    "all numbers, in proportion": lambda: (
        csv(NAMES, sizes := [score + 10**6 << row % 24 for row, score in enumerate(SCORES)]),
        csv(NAMES, grown(sizes)),
        ["search: leading bits"],
    ),
    "all numbers, and so the order": lambda: (
        in_order(SCORES),
        in_order(added(SCORES, drawn(ROWS, 10**8, 2))),
        ["order: full permutation"],
    ),
    "a part of each long text": lambda: (
        csv(NAMES, links("small")),
        csv(NAMES, links("large")),
        ["request: patch"],
    ),
    "a part of some long texts": lambda: (
        csv(NAMES, links("small")),
        csv(NAMES, some(links("small"), links("large"), 9)),
        ["request: search", "request: patch"],
    ),
    "a cheap column": lambda: (
        csv(NAMES, SCORES, ["a"] * 400 + ["b"] * 400),
        csv(NAMES, some(SCORES, GAINED, 50), ["a"] * 500 + ["b"] * 300),
        ["summary: check"],
    ),
    "a column that is all new": lambda: (
        csv(NAMES, SCORES),
        csv(NAMES, drawn(ROWS, 1000, 3)),
        ["no search: moduli"],
    ),
    "rows come and go": lambda: (
        csv(NAMES[:-3], SCORES[:-3]),
        csv(NAMES[40:], some(SCORES, GAINED, 50)[40:]),
        ["membership pass", "request: search"],
    ),
    "a column comes": lambda: (
        csv(NAMES, SCORES),
        csv(NAMES, SCORES, range(ROWS)),
        [],
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_changes(pair: Pair, tmp_path: Path, change: str) -> None:
    reconcile(pair, tmp_path, *CHANGES[change]())


def test_low_feedback(pair: Pair, tmp_path: Path) -> None:
    reconcile(pair, tmp_path, *CHANGES["rows come and go"](), low_feedback=True)


def test_samples_come_unasked_with_a_dense_order(pair: Pair, tmp_path: Path) -> None:
    names, scores = players(3000), drawn(3000, 10**9)
    old = csv(names, scores)
    new = b"".join(
        sorted(csv(names, added(scores, drawn(3000, 20, 1))).splitlines(True), key=lambda line: line[::-1])
    )
    reconcile(pair, tmp_path, old, new, pair.if_released(pair.server, "summary: samples"))


def test_a_wide_table(pair: Pair, tmp_path: Path) -> None:
    """One column has an odd form, so that its forms are compared too, as a cheap column."""
    columns = [drawn(100, 10**6, seed) for seed in range(30)]
    columns[3][50] = "none"
    old = csv(NAMES[:100], *columns)
    columns[5][9], columns[20][70], columns[25] = 1, 2, drawn(100, 99)
    paths = pair.if_released(pair.server, "summary: 2 probes", "summary: 3 probes")
    reconcile(pair, tmp_path, old, csv(NAMES[:100], *columns), ["request: search", *paths])


def test_a_column_with_the_most_stretches(released: Peer, today: Peer, tmp_path: Path) -> None:
    """It is long enough for a sixth stretch, if there could be one."""
    rows = 200 * 4**5
    keys, scores = players(rows), drawn(rows, 10**4)
    old, new = csv(keys, scores), csv(keys, added(scores, drawn(rows, 3, 1)))
    reconcile(Pair(today, released, released), tmp_path, old, new, ["search: moduli"])


def test_a_copy_that_is_no_help(pair: Pair, tmp_path: Path) -> None:
    pair.serve(put(tmp_path / "top.csv", new := csv(NAMES[:80], SCORES[:80])))
    copy = put(tmp_path / "copy.csv", csv(NOTES[:80], GAINED[80:160]))
    pair.pull(copy, "whole", ["cells: reconcile"], exact=True)
    assert copy.read_bytes() == new
