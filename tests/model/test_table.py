"""The table model loses nothing, whatever the bytes and whatever the schema; and it reads real layouts."""

import itertools
import json
import random
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings

from ranksync.errors import Mismatch
from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.strings import Strings
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.guess import count_records, guess_table, is_bare_list, styles
from ranksync.model.table.scanner import following
from ranksync.model.table.schema import Cuts, NumberStyle, Records, Schema, Sign
from ranksync.model.table.table import Table, has_payload, row_index
from tests.boards import LAYOUTS, board, written
from tests.tables import files, schemas

ROWS = board(120)


@given(files())
@settings(max_examples=200)
def test_any_bytes_survive_the_guessed_schema(data):
    assert guess_table(data).join(DEFAULT_LIMITS) == data


@given(files(), schemas())
@settings(max_examples=200)
def test_any_bytes_survive_any_schema(data, schema):
    assert Table.of(CutFile(data, schema), schema).join(DEFAULT_LIMITS) == data


def test_every_short_text_survives():
    for size in range(4):
        for symbols in itertools.product(b'1,"\n[', repeat=size):
            assert guess_table(bytes(symbols)).join(DEFAULT_LIMITS) == bytes(symbols)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_rows_are_keyed_by_their_names(layout):
    table = guess_table(data := written(layout, ROWS))
    keys = b"".join(column.buffer for column in table.key_columns)
    assert all(row.name.encode() in keys for row in ROWS)
    assert not re.search(rb"\d{3}", keys)  # no rank or score
    assert table.join(DEFAULT_LIMITS) == data


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["7", "-12", "0"], [7, -12, 0]),
        (["+7", "-12", "0"], [7, -12, 0]),
        (["8.8", "8.81", "9"], [880, 881, 900]),
        (["1.50", "0.05"], [150, 5]),
        (["1.234,5", "17,0"], [12345, 170]),
        (["1,234,567", "999"], [1234567, 999]),
        (["007", "120"], [7, 120]),
        (["    7", "  120", "12345"], [7, 120, 12345]),
        (["#12", "T2", "1."], [12, 2, 1]),
        (["player-12", "player-7"], [12, 7]),
        (["2:20", "11:05"], [140, 665]),
        (["2026-01-31", "2026-02-01"], [(2026 * 32 + 1) * 32 + 31, (2026 * 32 + 2) * 32 + 1]),
        (['"top10": 5', '"top10": 61'], [5, 61]),
    ],
)
def test_spellings_of_numbers_are_read(cells, numbers):
    rows = zip(ROWS, itertools.cycle(cells))
    table = guess_table("".join(f"{row.name}\t{cell}\tx\n" for row, cell in rows).encode())
    assert table.fields[1].payloads[: len(numbers)].tolist() == numbers


def test_what_a_style_cannot_spell_stays_in_the_form():
    schema = Schema(styles=(NumberStyle(sign=Sign.MINUS, scale=1, decimals=1),))
    table = Table.of(CutFile(b"1.5\nscore\n-0.0\n2.25\n" + b"9" * 30 + b".0\n", schema), schema)
    assert has_payload(table.fields[0].forms).tolist() == [True, False, True, True, False]
    assert table.fields[0].payloads.tolist() == [15, 0, 0, 22, 0]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "cp1252"])
def test_other_encodings_are_cut_into_the_same_cells(encoding):
    text = "\ufeff" * encoding.startswith("utf") + LAYOUTS["plain.csv"](ROWS).replace("Otters", "Éiders")
    table = guess_table(text.encode(encoding))
    assert table.fields[2].payloads[1:].tolist() == [row.score for row in ROWS]
    assert table.join(DEFAULT_LIMITS) == text.encode(encoding)


def test_a_list_of_lists_by_date_is_keyed_by_date_and_id():
    ids = np.random.default_rng(1).permutation(300) + 100_000
    weeks = (f"{20260100 + day},{n},{each}\n" for day in (5, 12, 19) for n, each in enumerate(ids, 1))
    assert guess_table(("date,rank,player\n" + "".join(weeks)).encode()).schema.key == (0, 2)


@pytest.mark.parametrize(
    ("header", "line"),
    [
        ("share,name", lambda row, number: f"{number % 97}.{row.score**4},{row.name}"),
        ("votes,entry", lambda row, number: f"{row.score * 7919 % 100_003},{number}"),
        ("laps,entry", lambda row, number: f"{row.score * 7919 % 100_003},car-{number}"),
    ],
)
def test_a_column_that_changes_is_no_key_though_it_comes_first(header, line):
    numbers = np.random.default_rng(1).permutation(len(ROWS)) + 1000
    table = guess_table("\n".join([header, *map(line, ROWS, numbers), ""]).encode())
    assert 0 not in table.schema.key


def test_many_equal_rows_are_told_apart_by_the_row_above():
    old = [text for row in ROWS for text in (row.name.encode(), b"")]
    sources = row_index([Strings.of(old[2:])]).positions_in(row_index([Strings.of(old)]))
    assert sources.tolist() == list(range(2, len(old)))


def test_a_bare_list_is_no_table():
    assert is_bare_list("".join(row.name + "\n" for row in ROWS).encode())


def test_a_schema_cannot_cut_a_file_into_far_more_cells_than_it_has_bytes():
    wide = Schema(cuts=Cuts.DELIMITER, delimiter=b",", splits=((),) * 4000)
    with pytest.raises(Mismatch):
        CutFile(b"\n" * 1000, wide)
    assert guess_table(b"," * 3_000_000).schema.records is Records.PIECES


@pytest.mark.parametrize("layout", ["list.xml", "minified.xml", "list.pls", "list.yaml", "minified.json"])
@pytest.mark.parametrize("left", [0, 1, 7])
def test_records_are_counted_and_not_lines(layout, left):
    assert count_records(written(layout, ROWS), written(layout, ROWS[:left])) == (len(ROWS), left)


def test_members_that_few_records_have_get_no_fields():
    rng = random.Random(1)
    tags = ["".join(rng.choices("etaoinshrdlu", k=6)) for _ in range(2000)]
    rows = ({"id": f"x{row}"} | dict.fromkeys(rng.sample(tags, 4), row) for row in range(1000))
    # One for the id; and for each place in a record, one for a member's name and one for its value.
    assert len(guess_table("".join(json.dumps(row) + "\n" for row in rows).encode()).fields) <= 1 + 2 * 4


def test_a_few_long_lines_do_not_widen_a_table():
    assert len(guess_table((b"a,1\n" * 19 + b"b," * 200 + b"\n") * 10).fields) <= 50


@pytest.mark.parametrize("line", [b"1," * 4800 + b"1\n", b"[" + b"1," * 4800 + b"1]\n"], ids=["CSV", "JSON"])
def test_records_wider_than_any_schema_are_cut_into_pieces(line):
    assert guess_table(line * 10).schema.records is Records.PIECES


def numbers(rows, columns, separator=","):
    cells = np.random.default_rng(1).integers(0, 1000, (rows, columns)).astype(str)
    lines = (",".join(map(separator.join, zip(row[::2], row[1::2], strict=True))) for row in cells)
    return "".join(f"{line}\n" for line in lines).encode()


@pytest.mark.parametrize(
    ("rows", "columns", "separator", "fields"),
    [(10, 600, ",", 600), (10, 700, ",", 1), (300, 700, ",", 700), (40, 600, "/", 600), (40, 700, "/", 350)],
)
def test_only_a_long_file_is_cut_into_very_many_fields(rows, columns, separator, fields):
    assert len(guess_table(numbers(rows, columns, separator)).fields) == fields


def test_a_column_of_numbers_is_looked_at_once(monkeypatch):
    looks, real = [], styles._guess_number_style
    monkeypatch.setattr(styles, "_guess_number_style", lambda cells: looks.append(1) or real(cells))
    guess_table(numbers(40, 50))
    assert len(looks) == 50


def test_finding_a_field_takes_no_pass_over_the_cuts_of_all_others():
    cuts = np.full(1 << 20, 5)
    tracemalloc.start()
    found = following(cuts, np.array([0, 6]), 9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.tolist() == [5, 9] and peak < cuts.nbytes / 10
