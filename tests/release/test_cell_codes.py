"""The codes for a table's cells and for the order of its rows, in a delta or in the whole table.

Which code is best is the server's choice, so most are asserted only where the release serves.
"""

from pathlib import Path
from random import Random

import pytest

from tests import boards
from tests.release.peers import Pair, Peer, with_second_release
from tests.release.samples import names
from tests.release.tables import added, csv, drawn, players, put, send_delta, send_whole

pytestmark = with_second_release

ROWS = 400
NAMES, SCORES, STEPS = players(ROWS), drawn(ROWS, 10**7), drawn(ROWS, 200, 1)
GAINED, RANKS = added(SCORES, STEPS), range(1, ROWS + 1)
TEAMS = [NAMES[team] for team in drawn(ROWS, 6, 2)]
ORDER = sorted(range(ROWS), key=lambda row: row + STEPS[row] * (row % 4 == 0))
MOVED = [NAMES[row] for row in ORDER]


def links(host: str, tails: list[object]) -> list[str]:
    return [f"https://{host}/{name[::-1]}/avatar/{tail}.png" for name, tail in zip(NAMES, tails, strict=True)]


def tied_ranks(seed: int) -> list[int]:
    ranks = [1]
    for rank, is_tied in enumerate(drawn(ROWS - 1, 2, seed), 2):
        ranks.append(ranks[-1] if is_tied else rank)
    return ranks


def noise(limits: list[int]) -> list[int]:
    random = Random(3)
    return [random.randrange(limit) for limit in limits]


CHANGES = {
    "a few numbers": lambda: (
        csv(NAMES, SCORES),
        csv(NAMES, [*GAINED[:9], *SCORES[9:]]),
        ["number column: plain", "term: old", "residuals: sparse"],
    ),
    "a change that another column shows": lambda: (
        csv(NAMES, SCORES, [0] * ROWS),
        csv(NAMES, GAINED, STEPS),
        ["term: change"],
    ),
    "a column in proportion to another": lambda: (
        csv(NAMES, SCORES, SCORES),
        csv(NAMES, fresh := drawn(ROWS, 10**4, 5), [round(score * 0.37) for score in fresh]),
        ["term: new", "scaled term"],
    ),
    "ranks and former ranks": lambda: (
        csv(STEPS, NAMES, RANKS),
        csv(RANKS, MOVED, [3 * row for row in ORDER]),
        ["term: position", "term: old position"],
    ),
    "cells that stay as their rows move": lambda: (
        csv(NAMES, SCORES, TEAMS),
        csv(MOVED, SCORES, TEAMS),
        ["term: slot", "text column: slot"],
    ),
    "tied ranks": lambda: (
        csv(tied_ranks(0), NAMES),
        csv(tied_ranks(1), NAMES),
        ["number column: ties"],
    ),
    "a smooth column": lambda: (
        csv(NAMES, SCORES),
        csv(NAMES, [sum(STEPS[:row]) - 100 * row for row in range(ROWS)]),
        ["number column: steps"],
    ),
    "changes in proportion to size": lambda: (
        csv(NAMES, sizes := [1 << 10 + step // 5 for step in STEPS]),
        csv(NAMES, added(sizes, noise([size >> 6 for size in sizes]))),
        ["number column: shifted"],
    ),
    "numbers that repeat": lambda: (
        csv(NAMES, SCORES),
        csv(NAMES, [GAINED[step % 9] for step in STEPS]),
        ["number column: repeats"],
    ),
    "changes that follow from the one above": lambda: (
        csv(NAMES, SCORES),
        csv(NAMES, added(SCORES, [(0, 3, 1, 7, 2)[row % 5] for row in range(ROWS)])),
        ["residuals: adaptive", "context: above"],
    ),
    "changes in the rows that moved": lambda: (
        csv(NAMES, SCORES),
        csv(MOVED, [SCORES[row] + (1 + row % 3) * (row % 4 == 0) for row in ORDER]),
        ["context: move"],
    ),
    "changes that go together": lambda: (
        csv(NAMES, SCORES, GAINED),
        csv(
            NAMES,
            added(SCORES, [(-1, 1, 2, -2)[step % 4] for step in STEPS]),
            added(GAINED, [(7, 6, 1, 2)[step % 4] for step in STEPS]),
        ),
        ["context: change"],
    ),
    "changes in the rows that changed elsewhere": lambda: (
        csv(NAMES, TEAMS, SCORES, SCORES),
        csv(
            NAMES,
            [team if step % 2 else "none" for team, step in zip(TEAMS, STEPS, strict=True)],
            added(SCORES, [step % 3 == 0 for step in STEPS]),
            added(SCORES, [(0, 7, 2)[(step % 2 == 0) + (step % 3 == 0)] for step in STEPS]),
        ),
        ["context: activity"],
    ),
    "changes where another column ties": lambda: (
        csv(ranks := tied_ranks(0), NAMES, SCORES),
        csv(ranks, NAMES, added(SCORES, [5 * (rank == row) for row, rank in enumerate(ranks, 1)])),
        ["context: step"],
    ),
    "new rows with fewer fields": lambda: (
        csv(NAMES, SCORES, STEPS, RANKS),
        csv(NAMES, GAINED, STEPS, RANKS) + csv(["a", "b", "c", "d"]) + b"e,1,2,3\nf\n",
        ["text column: ragged"],
    ),
    "changes by team": lambda: (
        csv(NAMES, teams := [NAMES[step % 20] for step in STEPS], SCORES),  # so many that some share a class
        csv(NAMES, teams, added(SCORES, [step % 20 for step in STEPS])),
        ["context: value"],
    ),
    "new teams": lambda: (
        csv(NAMES, TEAMS, SCORES),
        csv(NAMES, sorted(TEAMS), GAINED),
        ["text column: above"],
    ),
    "a column that copies another": lambda: (
        csv(NAMES, SCORES, TEAMS),
        csv(NAMES, GAINED, NAMES),
        ["text column: other"],
    ),
    "a recurring edit": lambda: (
        csv(NAMES, links("a.example", ["s"] * ROWS), SCORES),
        csv(NAMES, links("a.example", ["large"] * 300 + ["s"] * 100), GAINED),
        ["replacement"],
    ),
    "texts whose ends stay": lambda: (
        csv(NAMES, links("a.example", NAMES), SCORES),
        csv(NAMES, links("a.example", players(9, 1) + NAMES[9:]), GAINED),
        ["text column: usual"],
    ),
    "a column goes": lambda: (
        csv(RANKS, TEAMS, NAMES, SCORES),
        csv(RANKS, NAMES, GAINED),
        ["shifted fields"],
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_changed_cells(pair: Pair, tmp_path: Path, change: str) -> None:
    old, new, paths = CHANGES[change]()
    send_delta(pair, tmp_path, old, new, pair.if_released(pair.server, *paths))


def test_padding_that_follows_from_a_length(pair: Pair, tmp_path: Path) -> None:
    new = boards.written("fixed.txt", boards.board(150))
    send_whole(pair, tmp_path, new, pair.if_released(pair.server, "context: length"))


def test_new_rows_that_quote_their_own_cells(pair: Pair, tmp_path: Path) -> None:
    """Cells of three bytes are the shortest that are marked as quotes in the primer."""
    titles = [f"{name[:4]} {name[4:]}".title() for name in players(80)]
    codes, words = [name[: 3 + row % 2 * 6].upper() for row, name in enumerate(players(80, 1))], names(80)
    pages = [
        f"{word.decode()}/{title.lower().replace(' ', '-')}/{code.lower()}?{score}"
        for word, title, code, score in zip(words, titles, codes, SCORES, strict=False)
    ]
    old, new = (csv(titles[:rows], codes[:rows], SCORES[:rows], pages[:rows]) for rows in (60, 80))
    paths = ["quote: as is", "quote: lower", "quote: slug", "text: primed model"]
    send_delta(pair, tmp_path, old, new, pair.if_released(pair.server, *paths))


TIES = {
    "as before": lambda row: row,
    "by key": lambda row: NAMES[row],
    "by key descending": lambda row: [-ord(letter) for letter in NAMES[row]],
    "anyhow": lambda row: SCORES[row],
}


@pytest.mark.parametrize("rule", TIES)
def test_a_table_that_is_sorted_by_a_column(pair: Pair, tmp_path: Path, rule: str) -> None:
    """One tie has 257 rows, which is one more than a Lehmer code takes."""
    points = [0] * 257 + [1 + step % 30 for step in STEPS[257:]]
    order = sorted(range(ROWS), key=lambda row: (-points[row], TIES[rule](row)))
    old, new = csv(NAMES, points), csv([NAMES[row] for row in order], [points[row] for row in order])
    send_delta(pair, tmp_path, old, new, pair.if_released(pair.server, f"ties: {rule}"))


@pytest.mark.parametrize("bits", [1, 2, 3, 7])
def test_each_precision_is_read(released: Peer, today: Peer, tmp_path: Path, bits: int) -> None:
    released("probe", "use_precision", bits)
    old, new = csv(NAMES, SCORES), csv(NAMES, added(SCORES, STEPS))
    send_delta(Pair(released, today, released), tmp_path, old, new, ["residuals: adaptive"])


@pytest.mark.parametrize("rows", [2001, 10_001])
def test_the_fewest_rows_for_finer_classes_of_position(pair: Pair, tmp_path: Path, rows: int) -> None:
    keys, scores = players(rows), drawn(rows, 10**6)
    new = csv(keys, added(scores, noise([2 + 20 * rows // (row + 50) for row in range(rows)])))
    send_delta(pair, tmp_path, csv(keys, scores), new, pair.if_released(pair.server, "context: position"))


@pytest.mark.parametrize(("known", "fresh"), [(2050, 1), (50_000, 1000)])
def test_the_fewest_rows_that_are_thinned_for_a_primer(
    released: Peer, today: Peer, tmp_path: Path, known: int, fresh: int
) -> None:
    """The known rows have one of a few notes, which keeps the primer short. Odd and even rows share none."""
    words = [word.decode() for word in names(40)]
    notes = [words[row % 40] for row in range(known)]
    notes += [word.decode() for word in names(fresh, 1)]
    old, new = (csv(range(rows), notes[:rows]) for rows in (known, known + fresh))
    send_delta(Pair(released, today, released), tmp_path, old, new, ["text: primed model"])


def test_a_column_with_the_longest_blocks(released: Peer, today: Peer, tmp_path: Path) -> None:
    """A sixteenth of the rows is more than the 16,384 symbols that share one set of odds."""
    rows = 16 * 16_400
    new = csv(range(rows), Random(0).choices([1, 2, 3], [5, 1, 5], k=rows))
    send_whole(Pair(released, today, released), tmp_path, new, ["residuals: adaptive"])


def test_a_delta_in_a_window(pair: Pair, tmp_path: Path) -> None:
    """Each line differs in length from the next, so that a window that is one line off is noticed."""
    lines = [b"%d,%b\n" % (row, b"x" * (400 + row % 7)) for row in range(10_500)]
    old = b"#" * (4096 - len(b"".join(lines[:9]))) + b"\n" + b"".join(lines)
    send_delta(pair, tmp_path, old, old.replace(b"\n7000,", b"\n7000,y"), ["cells: delta in window"])


def test_a_cleaned_copy_in_another_format(pair: Pair, tmp_path: Path) -> None:
    old, new = (b"rank;name;score\r\n" + csv(RANKS, NAMES, each, delimiter=";") for each in (SCORES, GAINED))
    pair.serve(source := put(tmp_path / "top.csv", old))
    pair.pull(copy := tmp_path / "copy.tsv", "whole", ["cells: whole"])
    pair.replace_source(source, new)
    pair.pull(copy, "delta", ["cells: delta"])
    assert copy.read_bytes() == new.replace(b";", b"\t").replace(b"\r", b"")


def test_a_list_whose_items_have_fields_and_need_escapes(pair: Pair) -> None:
    old, new = (
        [f"{name}\t\\\n {score}".encode() for name, score in zip(NAMES, scores, strict=True)]
        for scores in (SCORES, GAINED)
    )
    new.append(b"back\\slash,line\nfeed,and\ttab")
    pair.serve(old)
    pair.server("update", "top", new)
    assert pair.pull(old, "delta", ["cells: delta"]).items == new
