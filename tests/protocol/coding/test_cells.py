"""Any cells come back, and each predictor saves what it should."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Field, column_ids, put
from ranksync.model.table.numbers import LIMIT
from ranksync.protocol.coding.cells.edits import Replacement, likeliest_replacement, shared_ends
from ranksync.protocol.coding.cells.message import read_cells, write_cells
from ranksync.protocol.coding.cells.schemas import read_schema, write_schema
from ranksync.protocol.coding.cells.sheet import Baseline, Sheet
from ranksync.protocol.coding.permutations import log_factorial, read_within_groups, write_within_groups
from ranksync.wire.bits import BitReader, BitWriter
from tests.boards import board
from tests.tables import schemas

N = 2000
RNG = np.random.default_rng(1)
NOISE, OTHER_NOISE = RNG.integers(10**6, size=(2, N))
NAMES = [row.name.encode() for row in board(N)]


def fields_of(payloads):
    """Each with forms that are all alike."""
    cells = [each if isinstance(each, np.ndarray) else Strings.of(each) for each in payloads]
    return [Field(Strings.of([b",\1"] * len(each)), each) for each in cells]


def size(payloads, rows=None, old=None):
    """The bytes for the marked rows; by default, for all payloads of the last field."""
    fields, ids, length = fields_of(payloads), column_ids(len(payloads)), len(payloads[0])
    wanted = {column: np.full(length, column == ids[-1]) if rows is None else rows for column in ids}
    baseline = old and Baseline(fields_of(old), np.arange(length))
    write_cells(out := BitWriter(), Sheet(fields, wanted, None, baseline))
    holed = list(fields)
    for column, marked in wanted.items():
        cells, at = column.of(fields), np.flatnonzero(marked)
        blanks = Strings.of([b""] * len(at)) if isinstance(cells, Strings) else np.zeros_like(at)
        column.store(holed, put(cells, at, blanks))
    message = BitReader(out.to_bytes())
    got = read_cells(message, Sheet(holed, wanted, None, baseline), DEFAULT_LIMITS)
    message.end()
    assert [list(column.of(got)) for column in ids] == [list(column.of(fields)) for column in ids]
    return len(out) / 8


@st.composite
def sheets(draw):
    rows = draw(st.sampled_from([1, 2, 9, 70]))
    numbers = st.integers(-3, 3) | st.integers(1 - LIMIT, LIMIT - 1)
    texts = st.sampled_from(
        [b"", b"\n", b"\1", b"name", b"a/name/b", b"long enough to be edited"]
    ) | st.binary(max_size=9)
    rng = np.random.default_rng(draw(st.integers(0, 99)))

    def column(is_text):
        pool = draw(st.lists(texts if is_text else numbers, min_size=1, max_size=8))
        cells = [pool[at] for at in rng.integers(len(pool), size=rows)]
        return cells if is_text else np.array(sorted(cells) if draw(st.booleans()) else cells, np.int64)

    kinds = draw(st.lists(st.booleans(), min_size=1, max_size=4))
    if draw(st.booleans()):
        return [column(kind) for kind in kinds], np.ones(rows, np.bool_), [column(kind) for kind in kinds]
    return [column(kind) for kind in kinds], rng.random(rows) < draw(st.sampled_from([0.2, 1])), None


@given(sheets())
@settings(max_examples=120)
def test_any_cells_come_back(sheet):
    size(*sheet)


@pytest.mark.parametrize(
    ("name", "columns", "old", "most"),
    [
        ("the position", [np.arange(N) + 1], None, 6),
        ("a constant", [np.full(N, 20261220)], None, 8),
        ("a difference of two columns", [NOISE, OTHER_NOISE, NOISE - OTHER_NOISE], None, 8),
        ("a multiple of a column", [NOISE, 16 * NOISE], None, 10),
        ("the row above", [np.sort(NOISE)], None, 1.03 * N * np.log2(np.e * 10**6 / N) / 8),
        ("its old cell", [NOISE + 1], [NOISE], 6),
        ("another column's old cell", [OTHER_NOISE, NOISE], [NOISE, OTHER_NOISE // 2], 6),
        ("its old cell, grown", [NOISE + NOISE // 4], [NOISE], N / 8 + 30),
        ("an earlier list", [np.tile(NOISE[:200], 10)], None, 200 * 2.5 + 60),
        ("the same text", [NAMES, NAMES], None, 4),
        (
            "a text that it quotes",
            [NAMES, [b"/u/%b/" % n.lower().replace(b" ", b"-") for n in NAMES]],
            None,
            400,
        ),
        (
            "a recurring edit",
            [[b"%b/500px.png" % n for n in NAMES]],
            [[b"%b/640px.png" % n for n in NAMES]],
            20,
        ),
    ],
)
def test_a_column_follows_from(name, columns, old, most):
    assert size(columns, old=old) <= most


def test_an_edited_text_costs_its_edit_though_the_primer_lacks_it():
    rng = np.random.default_rng(2)
    old = [rng.bytes(40).hex().encode() for _ in range(3 * N)]
    new = [text[:30] + b"-" + text[31:] if row in (1, 1001, 2003) else text for row, text in enumerate(old)]
    assert size([new], old=[old]) <= 40  # one of them has 40 bytes of entropy


def test_ranks_with_ties_follow_from_the_scores():
    scores = np.sort(NOISE // 700)
    assert size([scores, np.searchsorted(scores, scores) + 1]) <= 25


def test_cells_that_change_together_are_placed_once():
    changed = RNG.random(N) < 0.3
    assert (
        size([NOISE + changed, OTHER_NOISE + 5 * changed + changed * (NOISE % 2)], old=[NOISE, OTHER_NOISE])
        <= 0.3 * N / 8 + 25
    )


def test_a_new_row_is_placed_between_its_neighbours():
    assert size([np.sort(NOISE)], np.arange(N) % 100 == 50) <= 20 * 11 / 8 + 8


def test_an_edit_is_learnt_from_its_words():
    pairs = [(b"a/640px-x6.png", b"a/500px-x6.png"), (b"640/b/640px-y", b"640/b/500px-y"), (b"c", b"d")]
    assert likeliest_replacement(pairs) == Replacement(b"640px", b"500px", True)
    assert likeliest_replacement(pairs[1:]) is None
    assert shared_ends(b"abXcd", b"abcd") == (2, 2)


@given(st.lists(st.sampled_from([1, 1, 2, 5, 256, 257]), min_size=1, max_size=6), st.integers(0, 9))
def test_ties_cost_their_orders_alone(sizes, seed):
    sizes = np.array(sizes)
    order = np.lexsort(
        (np.random.default_rng(seed).random(sizes.sum()), np.repeat(np.arange(len(sizes)), sizes))
    )
    write_within_groups(out := BitWriter(), order, sizes)
    assert read_within_groups(BitReader(out.to_bytes()), sizes).tolist() == order.tolist()
    assert len(out) <= 1.05 * sum(map(log_factorial, sizes)) + 48


@given(schemas())
def test_a_schema_keeps_all_that_it_cuts_by(schema):
    write_schema(out := BitWriter(), schema)
    got = read_schema(BitReader(out.to_bytes()))
    assert (got.records, got.cuts, got.splits, got.styles) == (
        schema.records,
        schema.cuts,
        schema.splits,
        schema.styles,
    )
