"""A moved, new or dropped column, or another delimiter, costs little."""

import csv
import io
import json
import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranksync.arrays import MISSING
from ranksync.errors import Mismatch, ProtocolError
from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.table.grid import Quotes, Rewrite
from ranksync.model.table.guess import guess_table
from ranksync.model.table.guess.row_keys import guess_keys
from ranksync.model.table.schema import Cuts, Records, Schema
from ranksync.protocol.coding.cells.schemas import read_rewrite, write_rewrite
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.delta import tables as deltas
from ranksync.protocol.reconcile.cells import ColumnFinder, ColumnsMoved
from ranksync.wire.bits import BitReader, BitWriter
from tests.tables import files, sync

CSV = Schema(cuts=Cuts.QUOTED_DELIMITER, delimiter=b",")
JSON = Schema(records=Records.JSON, count=1, cuts=Cuts.JSON)


def word(rng):
    return "".join(rng.choices("etaoinshrdlucmfw", k=rng.randint(5, 9)))


def players(rows, measures=3):
    """A header, and rows of a rank, a name, a town that may need quotes, and some measures."""
    rng = random.Random(rows)
    table = [["rank", "name", "town", *(word(rng) for _ in range(measures))]]
    for rank in range(1, rows + 1):
        town = word(rng) + rng.choice(["", "", ", ", "; ", ' "x" ']) + word(rng)
        table.append([rank, word(rng), town, *(rng.randrange(10**6) for _ in range(measures))])
    return table


def touched(table):
    table = [list(row) for row in table]
    for row in (1, 20, len(table) // 2):
        table[row][3] += 5
    return table


def delimited(table, delimiter=",", **options):
    csv.writer(text := io.StringIO(), delimiter=delimiter, **options).writerows(table)
    return text.getvalue().encode()


def objects(table):
    return [dict(zip(table[0], row, strict=True)) for row in table[1:]]


WRITERS = {
    "header": delimited,
    "no header": lambda table: delimited(table[1:]),
    "UTF-16": lambda table: delimited(table, "\t").decode().encode("utf-16"),
    "JSON": lambda table: json.dumps(objects(table), indent=1).encode(),
    "JSON Lines": lambda table: "".join(json.dumps(row) + "\n" for row in objects(table)).encode(),
}


def in_order(table, columns):
    return [[row[column] for column in columns] for row in table]


@pytest.mark.parametrize(("history", "most"), [(True, 150), (False, 450)])
@pytest.mark.parametrize("columns", [(1, 0, 2, 3, 4, 5), (0, 5, 3, 4, 2, 1), (2, 3, 5, 1)], ids=str)
@pytest.mark.parametrize("layout", WRITERS)
def test_moved_and_dropped_columns_cost_a_few_bytes(layout, columns, history, most):
    table, write = players(400), WRITERS[layout]
    assert sync(write(table), write(in_order(touched(table), columns)), history=history)[1] <= most


@pytest.mark.parametrize(("history", "most"), [(True, 200), (False, 700)])
@pytest.mark.parametrize("layout", ["header", "no header", "JSON"])
def test_a_new_first_column_costs_only_itself(layout, history, most):
    table, write = players(400), WRITERS[layout]
    itself = 400 * 20 // 8
    old, new = write(in_order(table, range(5))), write(in_order(table, (5, 0, 2, 1, 3, 4)))
    assert sync(old, new, history=history)[1] <= itself + most


@pytest.mark.parametrize(("history", "most"), [(True, 200), (False, 900)])
@pytest.mark.parametrize("layout", ["header", "no header"])
def test_a_wide_table_may_be_shuffled(layout, history, most):
    table, write = players(150, 37), WRITERS[layout]
    new = in_order(touched(table), random.Random(1).sample(range(40), 40))
    assert sync(write(table), write(new), history=history)[1] <= most


@pytest.mark.parametrize(("history", "most"), [(True, 120), (False, 350)])
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
@pytest.mark.parametrize(("before", "after"), [",\t", ",;", ";,", "\t|"])
def test_another_delimiter_costs_a_few_bytes(before, after, quoting, history, most):
    table = players(400)
    old, new = delimited(table, before, quoting=quoting), delimited(touched(table), after, quoting=quoting)
    assert sync(old, new, history=history)[1] <= most


@pytest.mark.parametrize(("history", "most"), [(True, 120), (False, 400)])
def test_quotes_go_where_the_new_delimiter_has_none(history, most):
    table = players(400)
    new = "".join("\t".join(map(str, row)) + "\r\n" for row in in_order(table, (1, 0, 2, 3, 4, 5)))
    assert sync(delimited(table), new.encode(), history=history)[1] <= most


def test_a_released_reader_gets_no_rewrite():
    table = players(100)
    old, new = delimited(table), delimited(in_order(table, (1, 0, 2, 3, 4, 5)), ";")
    message = BitReader(deltas.encode(old, guess_table(new), Codes.RELEASED).to_bytes())
    assert deltas.decode(message, old, DEFAULT_LIMITS, Codes.RELEASED)[0].join(DEFAULT_LIMITS) == new


def test_a_rewrite_leaves_other_lines_alone():
    rewrite = Rewrite(b";", Quotes.NEEDED, np.array([2, MISSING, 0]))
    assert rewrite.apply(b'title\r\n"a;b";1;c,d\r\ne;2;f', CSV) == b'title\r\n"c,d",,a;b\r\nf,,e'


@given(st.lists(st.integers(0, 30), min_size=1, unique=True), st.integers(0, 3), st.sampled_from(Quotes))
def test_a_rewrite_is_read_as_it_was_written(places, missing, quotes):
    places[1:1] = [MISSING] * missing
    write_rewrite(out := BitWriter(), Rewrite(b"|", quotes, np.array(places)), CSV)
    got = read_rewrite(BitReader(out.to_bytes()), CSV)
    assert (got.delimiter, got.quotes, got.places.tolist()) == (b"|", quotes, places)


@given(st.binary(max_size=12), files(), st.sampled_from([CSV, JSON]))
def test_any_rewrite_of_any_bytes_is_bounded_or_refused(message, data, schema):
    try:
        rewritten = read_rewrite(BitReader(message), schema).apply(data, schema)
    except (ProtocolError, Mismatch):
        return
    assert len(rewritten) <= 16 * len(data) + (1 << 16)


@given(st.binary(max_size=60), files(), st.sampled_from([CSV, JSON]))
def test_any_glance_and_marks_are_bounded_or_refused(noise, data, schema):
    message, out = BitReader(noise), BitWriter()
    try:
        finder = ColumnFinder(message, replace(schema, splits=((),) * 3), data)
        try:
            finder.answer(out)
        except ColumnsMoved:
            finder.read_marks(message)
    except ProtocolError:
        return
    assert len(out) <= 1
    assert len(finder.rewritten()) <= 16 * len(data) + (1 << 16)


def test_with_history_the_key_is_the_one_that_leaves_the_fewest_bytes():
    """The rank finds every row, and looks the likelier key."""
    rng = random.Random(1)
    numbers = [number for _ in range(100) for number in sorted(rng.sample(range(10**6), 25), reverse=True)]
    old, new = (delimited(enumerate(each, 1)) for each in (numbers[1:], numbers))
    assert guess_table(new).schema.key == (0,)
    assert sync(old, new, history=True)[1] <= 90


def test_the_keys_on_offer_share_no_field():
    keys = guess_keys(guess_table(delimited(players(300))))
    assert keys[:2] == [(1,), (2,)]
    assert len({field for key in keys for field in key}) == sum(map(len, keys))


def test_the_days_of_a_history_are_a_likelier_key_than_its_measures():
    rng = random.Random(1)
    rows = [[f"{rng.random():.6f}", f"2026-{1 + day // 28:02}-{1 + day % 28:02}"] for day in range(200)]
    assert guess_table(delimited(rows)).schema.key == (1,)
