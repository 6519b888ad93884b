"""The quick way through a plain table gives just what the way by rows does."""

from unittest import mock

from hypothesis import example, given, settings
from hypothesis import strategies as st

from ranksync.store import Kind
from ranksync.store.formats.delimited import tables
from ranksync.store.formats.delimited.plain_rows import split_rows
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.layout import Layout, Shape

cells = st.sampled_from([b"1", b"2", b"30", b"-4", b"7", b"ann", b"", b" ", b"07", b"-0", b"9" * 18, b"a,b"])


@st.composite
def texts(draw):
    width = draw(st.integers(1, 4))
    rows = draw(st.lists(st.lists(cells, min_size=width, max_size=width), min_size=1, max_size=4))
    return b"".join(b",".join(row) + b"\n" for row in rows)


def read_and_written(data, shape):
    csv = tables.Delimited(Kind.CSV)
    ranking = csv.parse(data, ParseOptions(is_copy=True, shape=shape))
    return ranking.digest, b"".join(csv.render(ranking, Layout.unpack(ranking.layout)))


@given(texts(), st.integers(0, 3), st.none() | st.integers(0, 3), st.integers(0, 1))
@example(b"rank,name,score\n1,ann,5\n2,bo,4\n", 1, 0, 1)
@settings(max_examples=250)
def test_both_ways_agree(data, item, rank, skip):
    shape = Shape(item, None if rank == item else rank, skip)
    quick = read_and_written(data, shape)
    with mock.patch.multiple(tables, split_rows=lambda *_: None, join_rows=lambda *_: None):
        assert read_and_written(data, shape) == quick


def test_the_usual_table_takes_the_quick_way():
    ranking = split_rows(b"rank,name,a,b\n1,ann,5,x\n3,bo,4,\n", b",", Shape(1, 0, 1))
    assert (ranking.items, ranking.ranks.tolist(), ranking.values) == (
        [b"ann", b"bo"],
        [1, 3],
        [b"5\xffx", b"4\xff"],
    )
