"""Both ends cut a file into the same records, fields and numbers.

Cutting loses nothing, so a difference shows only in a cell that changes. The cases change them all.
"""

import json
from pathlib import Path

import pytest

from tests import boards
from tests.release.peers import Pair, Peer, with_second_release
from tests.release.tables import (
    added,
    binary,
    csv,
    drawn,
    leaderboards,
    players,
    reconcile,
    send_delta,
    send_whole,
)

pytestmark = with_second_release

OLD, NEW = leaderboards(2)

RECORDS = {
    "plain.csv": ["records: lines", "cuts: quoted delimiter", "delimiter: ','"],
    "no-header.tsv": ["delimiter: '\\t'"],
    "laps.csv": ["delimiter: ';'", "clock: ':'"],
    "table.md": ["delimiter: '|'"],
    "notes.csv": ["records: quoted lines"],
    "fixed.txt": ["records: lines", "cuts: none"],
    "triples.txt": ["records: periodic", "delimiter: '\\n'"],
    "stanzas.txt": ["records: marked", "cuts: markup"],
    "minified.xml": ["records: marked", "cuts: markup"],
    "flat.xml": ["records: lines", "cuts: markup"],
    "objects.json": ["records: json", "cuts: json"],
    "objects.jsonl": ["records: lines", "cuts: json"],
}
"""A layout for each way of cutting records and fields."""


@pytest.mark.parametrize("layout", RECORDS)
def test_a_delta_in_each_kind_of_record(pair: Pair, tmp_path: Path, layout: str) -> None:
    old, new = boards.written(layout, OLD), boards.written(layout, NEW)
    send_delta(pair, tmp_path, old, new, ["cells: delta", *RECORDS[layout]], layout)


@pytest.mark.parametrize("layout", [layout for layout in boards.LAYOUTS if layout not in RECORDS])
def test_a_delta_in_each_other_layout(released: Peer, today: Peer, tmp_path: Path, layout: str) -> None:
    """Both ends cut the old version, so one pair of roles is enough."""
    old, new = boards.written(layout, OLD), boards.written(layout, NEW)
    send_delta(Pair(today, released, released), tmp_path, old, new, ["cells: delta"], layout)


@pytest.mark.parametrize("layout", RECORDS)
def test_reconciling_each_kind_of_record(pair: Pair, tmp_path: Path, layout: str) -> None:
    old, new = boards.written(layout, OLD), boards.written(layout, NEW)
    reconcile(pair, tmp_path, old, new, RECORDS[layout], layout)


@pytest.mark.parametrize("layout", ["notes.csv", "triples.txt", "list.xml", "objects.json"])
def test_a_whole_table(pair: Pair, tmp_path: Path, layout: str) -> None:
    send_whole(pair, tmp_path, boards.written(layout, NEW[:40]), name=layout)


@pytest.mark.parametrize("order", ["le", "be"])
def test_utf_16(pair: Pair, tmp_path: Path, order: str) -> None:
    old, new = (
        ("\ufeff" + boards.LAYOUTS["plain.csv"](rows)).encode(f"utf-16-{order}") for rows in (OLD, NEW)
    )
    send_delta(pair, tmp_path, old, new, [f"encoding: utf 16 {order}"], "top.csv")


@pytest.mark.parametrize("sync", [send_delta, reconcile])
def test_pieces_of_a_binary_file(pair: Pair, tmp_path: Path, sync) -> None:
    sync(pair, tmp_path, binary(OLD), binary(NEW), ["records: pieces"], "top.bin")


ROWS = 60
NAMES, BEFORE = players(ROWS), drawn(ROWS, 9_000_000)
AFTER = added(BEFORE, (1 + step for step in drawn(ROWS, 99, 1)))


def test_stray_quotes_enclose_nothing(pair: Pair, tmp_path: Path) -> None:
    names = [f'{name[:4]}"{name[4:]}' for name in NAMES]
    send_delta(pair, tmp_path, csv(names, BEFORE), csv(names, AFTER), ["cuts: delimiter"])


@pytest.mark.parametrize(
    "separator", [" ", "  ", "\t", "](", '":', '",', "=", ",", "/", "-", ":", "(", " - ", "|", ";", ">"]
)
def test_each_separator_is_read(released: Peer, today: Peer, tmp_path: Path, separator: str) -> None:
    released("probe", "use_splits", separator.encode())
    old, new = (csv(scores, NAMES, scores[::-1], delimiter=separator) for scores in (BEFORE, AFTER))
    send_delta(Pair(released, today, released), tmp_path, old, new, [f"split: {separator!r}"])


def date(number: int) -> str:
    return f"{1990 + number // 336 % 40}-{1 + number // 28 % 12:02}-{1 + number % 28:02}"


def time(number: int) -> str:
    return f"{number // 60 % 24:02}:{number % 60:02}"


SPELLINGS = {
    "sign: minus": lambda number: f"{number - 4_000_000}",
    "sign: both": lambda number: f"{number - 4_000_000:+}",
    "width: 12": lambda number: f"{number:12}",
    "digits: 9": lambda number: f"{number:09}",
    "skip: 1": lambda number: f"top10={number}",
    "decimals: 2": lambda number: f"${number / 100:.2f}",
    "scale: 3": lambda number: f"{number // 10 * 10 / 10_000}%",
    "point: ','": lambda number: f"{number / 100:.2f}".replace(".", ","),
    "thousands: ','": lambda number: f"{number:,}",
    "thousands: '.'": lambda number: f"{number:,}".replace(",", "."),
    "thousands: ' '": lambda number: f"{number:,}".replace(",", " "),
    'thousands: "\'"': lambda number: f"{number:,}".replace(",", "'"),
    "clock: ':'": time,
    "clock: '::'": lambda number: f"{time(number // 60)}:{number % 60:02}",
    "clock: '--'": date,
    "clock: '--T:'": lambda number: f"{date(number // 1440)}T{time(number)}",
    "clock: '--T::'": lambda number: f"{date(number // 1440)}T{time(number)}:{number % 59:02}Z",
    "clock: '-- :'": lambda number: f"{date(number // 1440)} {time(number)}",
    "clock: '-- ::'": lambda number: f"{date(number // 1440)} {time(number)}:{number % 59:02}",
}


def test_each_spelling_of_numbers(pair: Pair, tmp_path: Path) -> None:
    old, new = (
        csv(NAMES, *(map(spell, scores) for spell in SPELLINGS.values()), delimiter="\t")
        for scores in (BEFORE, AFTER)
    )
    send_delta(pair, tmp_path, old, new, pair.if_released(pair.server, *SPELLINGS))


def test_numbers_of_17_digits_and_of_18(pair: Pair, tmp_path: Path) -> None:
    """The longer ones are in the top rows, from which no style is guessed."""
    old, new = (csv(NAMES, added(scores, [10**17] * 3 + [10**16] * (ROWS - 3))) for scores in (BEFORE, AFTER))
    send_delta(pair, tmp_path, old, new, ["sign: none"])


def test_blanks_beyond_the_64_of_a_form(pair: Pair, tmp_path: Path) -> None:
    old, new = (
        csv(NAMES, scores, (note + " " * 66 for note in [top, *players(ROWS - 1, 1)]))
        for top, scores in (("old", BEFORE), ("new", AFTER))
    )
    send_delta(pair, tmp_path, old, new)


def test_names_about_as_long_as_a_label(pair: Pair, tmp_path: Path) -> None:
    old, new = (
        "".join(
            json.dumps({"name": name} | {"n" * size: score + size for size in range(42, 48)}) + "\n"
            for name, score in zip(NAMES, scores, strict=True)
        ).encode()
        for scores in (BEFORE, AFTER)
    )
    send_delta(pair, tmp_path, old, new, ["cuts: json"], "top.jsonl")


def test_a_key_of_two_fields(pair: Pair, tmp_path: Path) -> None:
    firsts, lasts = NAMES[:20] * 20, sorted(NAMES[20:40] * 20)
    old, new = (csv(firsts, lasts, [top, *drawn(399, 50)]) for top in (0, 1))
    reconcile(pair, tmp_path, old, new, pair.if_released(pair.server, "key fields: 2"))


def test_rows_with_one_key(pair: Pair, tmp_path: Path) -> None:
    """Four twins are told apart in one way and five in another. Ends that agree find no row missing."""
    names, scores = players(300), drawn(300, 9)
    names[10:50:10], names[100:150:10] = ["four"] * 4, ["five"] * 5
    scores[10:50:10], scores[100:150:10] = [4] * 4, [5] * 5
    old, new = (csv(names, [top, *scores[1:]]) for top in (0, 1))
    reconcile(pair, tmp_path, old, new, ["no membership pass"])
