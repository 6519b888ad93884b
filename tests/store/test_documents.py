"""Every view of a ranking as a document."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranksync.errors import InputError, LimitError, RanksyncError, RefusedError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.model.document import Document
from ranksync.model.ranking import Ranking
from ranksync.store.base import FORMATS, Kind
from ranksync.store.documents import document_of, format_of
from ranksync.store.formats.conversion import convert
from ranksync.store.formats.layout import shape_of
from ranksync.store.formats.scores import scored
from tests.store.files import read, read_copy
from tests.store.formats.test_formats import SAMPLES, TEXTS, every_format, noise, seeded

KINDS = [None, *Kind]
odd_bytes = st.lists(st.sampled_from([b"\\", b"\n", b"\t", b"\r", b"n", b"\xff", b"1"])).map(b"".join)


def comes_back(ranking, kind):
    document = document_of(ranking, kind, DEFAULT_LIMITS)
    again = Document(document.format, document.data, document.shape)
    return (again.length, again.digest, again.ranking.digest) == (
        len(ranking),
        ranking.digest,
        ranking.digest,
    )


@every_format
@seeded
@given(data=st.data())
def test_every_view_of_a_file_comes_back(tmp_path, format, data):
    try:
        source = read(tmp_path, format, data.draw(TEXTS.get(format, noise)))
    except InputError:
        return
    assert comes_back(Ranking(source.items), None)
    for kind in list(Kind)[: Kind.BYTES]:
        with suppress(RefusedError):
            assert comes_back(convert(source, kind, data.draw(st.booleans()))[0], kind)


@seeded
@given(rows=st.lists(st.tuples(odd_bytes, st.floats(allow_nan=False)), max_size=4), data=odd_bytes)
def test_any_bytes_come_back(rows, data):
    members = [member for member, _ in rows]
    assert comes_back(Ranking(members), None)
    assert comes_back(Ranking(members), Kind.REDIS)
    assert comes_back(scored(members, [score for _, score in rows]), Kind.REDIS)
    assert comes_back(Ranking(data.split(b"\n")), Kind.BYTES)


def test_the_text_of_a_sorted_set_is_part_of_the_wire_format():
    ranking = scored([b"a\tb\\", b"\n"], [2.5, 1])
    text = document_of(ranking, Kind.REDIS, DEFAULT_LIMITS).data
    assert text == b"a\\tb\\\\\t2.5\n\\n\t1\n"


@every_format
@seeded
@given(cut=st.integers(0, 90), length=st.integers(0, 90), junk=st.binary(max_size=3), shape=st.integers(0))
def test_damaged_text_is_our_error_and_a_damaged_copy_has_a_text(tmp_path, format, cut, length, junk, shape):
    clean, kind = SAMPLES[format].encode(), Kind[format.upper()]
    damaged, own = clean[:cut] + junk + clean[cut + length :], shape_of(read(tmp_path, format, clean))
    for each in (kind, None, Kind.REDIS, Kind.BYTES):
        with suppress(RanksyncError):
            format_of(each, DEFAULT_LIMITS).parse(damaged, shape)
    codec = format_of(kind, DEFAULT_LIMITS)
    assert isinstance(codec.render(read_copy(tmp_path, format, damaged, own), own), bytes)
    assert codec.render(Ranking([]), own) == b""


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("limits", [Limits(items=2), Limits(ranking_bytes=5)], ids=["items", "bytes"])
def test_bytes_from_a_peer_are_held_to_the_limits(kind, limits):
    ranking = Ranking([b"aa", b"bb", b"cc"])
    if kind is not None and kind.name.lower() in FORMATS:
        ranking = convert(ranking, kind, False)[0]
    sent = document_of(ranking, kind, DEFAULT_LIMITS)
    with pytest.raises(LimitError):
        Document(format_of(kind, limits), sent.data, sent.shape).check_limits(limits)
