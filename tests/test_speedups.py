"""Each C loop against its numpy twin. They must agree to the bit, since peers may run either."""

import dataclasses
import itertools
import json
import os
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranksync import speedups
from ranksync.arrays import sort_spread
from ranksync.errors import RanksyncError
from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.changes import staying
from ranksync.model.keys import Index, hash_strings, mix, short_keys
from ranksync.model.ranking import Ranking
from ranksync.model.scan.delimited import Quoting, cut_records
from ranksync.model.scan.json import are_values, find_outside_strings
from ranksync.model.strings import Strings, count_byte, find_byte, gather
from ranksync.model.table.columns import Field
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.fields import labelled_cuts
from ranksync.model.table.numbers import read_numbers, spell_numbers
from ranksync.model.table.scanner import Scanner
from ranksync.model.table.schema import Cuts, NumberStyle, Records, Schema, Sign, TextStyle
from ranksync.model.table.table import Table
from ranksync.model.table.wire_constants import CLOCKS, POINTS, THOUSANDS
from ranksync.protocol.coding import text_model
from ranksync.protocol.coding.numbers import bit_lengths
from ranksync.protocol.coding.range_coder import RangeReader, RangeWriter
from ranksync.protocol.reconcile.syndromes import reed_solomon
from ranksync.protocol.reconcile.syndromes.field import field_of
from ranksync.store.base import Kind
from ranksync.store.formats.conversion import file_format
from ranksync.store.formats.json.rows import Splitter
from ranksync.store.formats.layout import Layout, Shape
from ranksync.wire.bits import BitReader, BitWriter

_IS_REQUIRED = os.environ.get("CI") and not os.environ.get("RANKSYNC_NO_SPEEDUPS")
pytestmark = pytest.mark.skipif(not speedups.loops and not _IS_REQUIRED, reason="the C loops are not built")


def plain(value):
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, Strings):
        return value.buffer, value.offsets.tolist()
    if dataclasses.is_dataclass(value):
        return [plain(getattr(value, field.name)) for field in dataclasses.fields(value)]
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def agreed(work):
    """What both ways give, or the error that both raise."""

    def outcome():
        try:
            return plain(work())
        except RanksyncError as error:
            return str(error)

    assert speedups.loops
    compiled = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(speedups, "loops", None)
        assert compiled == outcome()
    return compiled


def texts(*pieces, most=40):
    return st.lists(st.sampled_from(pieces), max_size=most).map(b"".join)


@given(st.lists(texts(b"a", b"\0", b"\n", b"\xff", b"0123456789" * 3, most=5), min_size=1), st.randoms())
def test_strings(items, rng):
    strings = Strings.of(items)
    rows = np.array(rng.choices(range(len(items)), k=2 * len(items)))[::2]
    starts, ends = strings.offsets[rows], strings.offsets[rows + 1] - 1
    agreed(lambda: [strings.take(rows), Strings.of_lines(strings.buffer), count_byte(strings.buffer * 9)])
    agreed(lambda: [each(strings.buffer, starts, ends) for each in (gather, Strings.of_spans)])
    agreed(lambda: find_byte(b"".join(items), 0xFF))
    agreed(lambda: [strings.argsort(), strings.argsort(descending=True)])


def test_bit_lengths():
    values = np.array(
        [[sign * (1 << bits) + step for bits in range(63) for step in (-1, 0)] for sign in (1, -1)]
    )
    agreed(lambda: [bit_lengths(values), bit_lengths(values.T)])


@pytest.mark.parametrize("seed", [0, 1, 0xFEDCBA9876543210])
def test_keys_of_every_length(seed):
    strings = Strings.of(map(random.Random(seed).randbytes, [*range(260), *range(9, -1, -1)]))
    agreed(lambda: [keys := hash_strings(strings, seed), short_keys(strings), mix(keys, seed)])


@pytest.mark.parametrize("top", [1, 300, 1 << 40, 1 << 63])
@pytest.mark.parametrize("outlier", [0, 1 << 62])
def test_sorting_numbers_however_they_are_spread(top, outlier):
    numbers = np.append(np.random.default_rng(top).integers(0, top, 20_000), outlier)
    sort_spread(ascending := numbers.copy())
    assert ascending.tolist() == sorted(numbers.tolist())
    agreed(lambda: Index.of_keys(numbers.astype(np.uint64)))


@given(st.lists(st.integers(0, 9)), st.lists(st.integers(0, 9)))
def test_matching_keys_even_if_they_collide(mine, theirs):
    first, second = (
        Index(np.array(each, np.uint64), np.argsort(each, kind="stable"), 0) for each in (mine, theirs)
    )
    agreed(lambda: first.positions_in(second))


def test_the_same_items_stay():
    for length in range(7):
        for order in itertools.permutations(range(length)):
            agreed(lambda order=order: staying(np.array(order, np.int64)))


@st.composite
def number_styles(draw):
    clock = draw(st.sampled_from([b"", b"", *CLOCKS]))
    scale = draw(st.just(0) | st.integers(0, 16 - 2 * len(clock)))
    return NumberStyle(
        skip=draw(st.sampled_from([0, 0, 1, 2])),
        sign=draw(st.sampled_from(Sign)),
        width=draw(st.sampled_from([0, 0, 3, 63])),
        digits=draw(st.sampled_from([1, 1, 2, 5, 17])),
        thousands=draw(st.sampled_from([b"", *THOUSANDS])),
        clock=clock,
        point=draw(st.sampled_from(POINTS)),
        scale=scale,
        decimals=draw(st.integers(0, scale)),
    )


@settings(max_examples=200)
@given(number_styles() | st.sampled_from([NumberStyle(sign=sign) for sign in Sign]), st.integers())
def test_numbers_and_near_misses(style, seed):
    rng = random.Random(seed)
    values = np.array([rng.choice([-1, 1]) * rng.randrange(10 ** rng.randrange(19)) for _ in range(60)])
    agreed(lambda: spell_numbers(values, style))
    cells = []
    for text in spell_numbers(values, style):
        at, odd = (
            rng.randrange(len(text) + 1),
            rng.choice([b"", b"", b"0", b"-", b"+", b".", b",", b" ", b"7:"]),
        )
        cells.append(
            b"x1" * style.skip + rng.choice([b"", b"="]) + text[:at] + odd + text[at + rng.randrange(2) :]
        )
    bounds = np.cumsum([0, *map(len, cells)])
    agreed(lambda: read_numbers(Scanner(b"".join(cells)), bounds[:-1], bounds[1:], style))


@given(
    texts(b",", b",", b'"', b"\n", b"\r\n", b" ", b" " * 70, b"12", b"-", b"0", b"name", b"x" * 260),
    st.sampled_from([Records.LINES, Records.QUOTED_LINES]),
    st.sampled_from([Cuts.DELIMITER, Cuts.QUOTED_DELIMITER]),
    st.lists(
        st.sampled_from([NumberStyle(sign=Sign.MINUS), TextStyle(), TextStyle(1, 2)]), min_size=1, max_size=4
    ),
)
def test_cutting_and_joining_cells(data, records, cuts, styles):
    schema = Schema(
        records=records, cuts=cuts, delimiter=b",", splits=((),) * len(styles), styles=tuple(styles)
    )
    agreed(lambda: [Table.of(fields := CutFile(data, schema, is_copy=True), schema), fields.surplus])
    assert agreed(lambda: Table.of(CutFile(data, schema), schema).join(DEFAULT_LIMITS)) == data


@given(st.lists(st.tuples(texts(b"\0", b"\1", b"\3", b"\xff", b"ab", most=4), st.binary(max_size=4))))
def test_joining_the_forms_of_a_faulty_peer(cells):
    table = Table(Schema(), [Field(*(Strings.of(cell[part] for cell in cells) for part in range(2)))])
    agreed(lambda: table.join(DEFAULT_LIMITS))


@given(texts(b"a", b"ab", b"\0", b" ", b"\n"), texts(b"a", b"b", b"\0", most=3).filter(bool), st.randoms())
def test_finding_and_stripping_texts(data, text, rng):
    agreed(lambda: Scanner(data).find(text))
    cuts = np.array([-1, *sorted(rng.sample(range(len(data)), len(data) // 4)), len(data)])
    agreed(lambda: Strings.of_stripped(data, cuts, b" \n"))


@given(texts(b",", b'"', b'"', b"a", b"b" * 9), st.sampled_from(Quoting), st.integers(0, 3))
def test_cutting_a_record_by_each_rule_of_quoting(data, quoting, wanted):
    agreed(lambda: cut_records(data, np.array([0, len(data)]), b",", quoting, wanted))


_PUNCTUATION = [bytes([byte]) for byte in b'[]{},,::""\\\\<>=/ \n']


@settings(max_examples=300)
@given(
    texts(*_PUNCTUATION, b'="', b"><", b"name", b"x" * 45, b"\xc3"),
    st.sampled_from([Cuts.JSON, Cuts.MARKUP]),
    st.integers(1, 60),
)
def test_cuts_and_labels_of_json_and_markup(data, cuts, step):
    records = np.append(np.arange(0, len(data), step), len(data))
    agreed(lambda: find_outside_strings(data, b"[]{},"))
    agreed(lambda: labelled_cuts(Scanner(data), records, Schema(cuts=cuts)))


_SCALARS = [
    *b"0 7 -3 -0 1.5 2e9 1E-2 true false null NaN -Infinity".split(),
    *(b"9" * digits for digits in (18, 19)),
    *(b'"%b"' % text for text in (b"", b"ann", b"4", b"\\u00e9\\/", b'\\"', b"\\ud800", "é".encode())),
]


def test_valid_json_and_its_near_misses():
    valid = b'{"a": [%b], "b" :{ }, "c":[[]]}' % b", ".join(_SCALARS)
    inserts = [b"", b"\0", b"\t", b"\f", b"0", b".", b"-", b"e", b"g", *_PUNCTUATION]
    texts = [
        valid[:at] + each + valid[at + gap :]
        for at in range(len(valid))
        for each in inserts
        for gap in (0, 1)
    ]
    texts += [valid[:end] for end in range(len(valid))] + [b"[" * 5000 + b"]" * n for n in (4999, 5000)]
    are_valid = agreed(lambda: are_values(Strings.of(texts)))
    assert are_valid[-2:] == [False, True]
    assert all(json.loads(text.decode("latin-1")) for text in itertools.compress(texts[:-1], are_valid))


@settings(max_examples=300)
@given(
    st.sampled_from([b'{"a": %b, "b":%b,"c": %b}', b"[%b,%b,%b]", b'"k": [%b, %b, [%b]]']),
    st.lists(st.tuples(*[st.sampled_from(_SCALARS)] * 3), max_size=6),
    st.builds(Shape, st.integers(0, 3), st.none() | st.integers(0, 3)),
)
def test_splitting_json_rows(form, cells, shape):
    rows = Strings.of(form % each for each in cells)
    agreed(lambda: Splitter(rows).split(Layout(Kind.JSON, Shape.unpack(shape.pack()))))


_KINDS = st.sampled_from([Kind.CSV, Kind.TSV])
_SHAPES = st.builds(
    Shape, st.integers(0, 2), st.none() | st.integers(0, 2), st.integers(0, 1), st.integers(0, 47)
)
_CELLS = (
    b",",
    b"\t",
    b"|",
    b'"',
    b'"',
    b"\n",
    b"\r",
    b" ",
    b"a",
    b"1",
    b"0",
    b"-",
    b'"7"',
    b"1152921504606846976",
)


@settings(max_examples=600)
@given(_KINDS, _SHAPES, texts(*_CELLS))
def test_splitting_rows(kind, shape, data):
    agreed(lambda: file_format(kind)._split(data, Shape.unpack(shape.pack())))


@settings(max_examples=250)
@given(
    st.lists(
        st.lists(
            st.sampled_from([b"1", b"30", b"-4", b"ann", b"", b" ", b"07", b"-0", b"9" * 18]), min_size=3
        ),
        min_size=1,
        max_size=4,
    ),
    _SHAPES,
)
def test_plain_rows_there_and_back(rows, shape):
    data, csv = b"".join(b",".join(row) + b"\n" for row in rows), file_format(Kind.CSV)
    shape = Shape.unpack(dataclasses.replace(shape, style=0).pack())
    agreed(
        lambda: [ranking := csv._split(data, shape)[0], list(csv.render(ranking, Layout(Kind.CSV, shape)))]
    )


def test_a_row_is_its_item_its_rank_and_its_other_cells():
    data = b"rank,name,a,b\n1,ann,5,x\n3,bo,4,\n"
    items, ranks, values, _ = agreed(lambda: file_format(Kind.CSV)._split(data, Shape(1, 0, 1))[0])
    assert (items[0], ranks, values[0]) == (b"ann\nbo\n", [1, 3], b"5\xffx\n4\xff\n")


@settings(max_examples=300)
@given(
    _KINDS,
    _SHAPES,
    st.lists(
        st.tuples(
            texts(*_CELLS, most=3),
            st.integers(-(1 << 60), 1 << 60),
            texts(b"a", b"\xff", b"\xff", b"\xf8", b"\xf9", b"\xfa", b"\xfc", b"\xfe", most=3),
        ),
        min_size=1,
        max_size=3,
    ),
    st.booleans(),
)
def test_joining_rows(kind, shape, rows, has_values):
    (items, ranks, values), shape = zip(*rows, strict=True), Shape.unpack(shape.pack())
    ranking = Ranking(items, None if shape.rank is None else np.array(ranks), values if has_values else None)
    agreed(lambda: b"".join(file_format(kind).render(ranking, Layout(kind, shape))))


@pytest.mark.parametrize("bits", [6, 13, 31])
def test_decoding_syndromes_within_and_beyond_their_capacity(bits):
    field, rng = field_of(bits), np.random.default_rng(bits)
    grid = rng.integers(0, field.prime, (200, 50)) * (rng.random((200, 50)) < 0.15)
    sums, counts = reed_solomon.syndromes(field, grid, 0, 24), rng.integers(0, 25, 200)
    erased = rng.random(grid.shape) < 0.05
    solved, *_ = agreed(lambda: reed_solomon.decode(field, sums, counts, erased))
    assert 0 < sum(solved) < len(solved)


@pytest.mark.parametrize("seed", range(8))
def test_the_range_coder_and_what_it_makes_of_noise(seed):
    rng = np.random.default_rng(seed)
    weights, choices = rng.random((3000, 7)) ** 20, rng.integers(1, 1 << rng.integers(1, 25), 3000)
    symbols, picks = rng.integers(0, 7, 3000), np.minimum(rng.integers(0, 2 * choices), choices - 1)

    def written():
        coder = RangeWriter()
        coder.weighted(symbols, weights)
        coder.uniform(picks, choices)
        coder.weighted(symbols, weights[0])
        coder.close(out := BitWriter())
        return out.to_bytes()

    def read(data):
        coder = RangeReader(BitReader(data))
        return coder.weighted(3000, weights), coder.uniform(choices), coder.weighted(3000, weights[0])

    message = agreed(written)
    assert agreed(lambda: read(message)) == plain([symbols, picks, symbols])
    for noise in (rng.bytes(len(message)), b"\xff" * len(message)):
        agreed(lambda noise=noise: read(message[:4] + noise))


@pytest.mark.parametrize("halve_at", [20, text_model.MODEL_HALVE_AT])
@pytest.mark.parametrize(("lines", "known"), [(1, 0), (2, 3000), (700, 50)])
def test_the_text_model(monkeypatch, halve_at, lines, known):
    monkeypatch.setattr(text_model, "MODEL_HALVE_AT", halve_at)
    monkeypatch.setattr(text_model, "MODEL_STEPS", 200)
    rng = random.Random(lines)
    words = [b"%b-%x.example\n" % (rng.choice([b"www", b"mail"]), rng.getrandbits(20)) for _ in range(3700)]
    text, primer = b"".join(words[:lines]), b"".join(words[700:][:known])

    def written():
        text_model.write_modelled(out := BitWriter(), text, primer)
        return out.to_bytes()

    message = agreed(written)
    assert agreed(lambda: text_model.read_modelled(BitReader(message), len(text), primer)) == text


@pytest.mark.parametrize("position", [-1, 2, 1 << 62])
def test_a_position_out_of_range_is_an_error(position):
    strings, at = Strings.of([b"", b""]), np.array([position])
    with pytest.raises(IndexError):
        strings.take(at)
    with pytest.raises(IndexError):
        Strings.of_spans(strings.buffer, at, at + 1)
