import lzma

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranksync.errors import LimitError
from ranksync.limits import Limits
from ranksync.model.strings import Strings
from ranksync.protocol.coding.text import read_strings, write_strings
from ranksync.wire.bits import BitReader, BitWriter
from tests.protocol.coding.support import through
from tests.protocol.exchange import edited, names


def strings_bits(strings, known=()):
    got, bits = through(
        lambda out: write_strings(out, Strings.of(strings), Strings.of(known)),
        lambda m: read_strings(m, len(strings), Limits(), Strings.of(known)),
    )
    assert got == strings
    return bits


@given(st.lists(st.binary(max_size=9) | st.sampled_from([b"\n", b"\\n", b"\\b", b""])), st.lists(st.binary()))
def test_any_strings_come_back(strings, known):
    strings_bits(strings, known)


def test_known_items_teach_the_model_what_new_ones_look_like():
    assert strings_bits(names(5, seed=1), names(2000)) < 5 * 40 * 1.1 + 40


def test_a_long_text_is_compressed_by_what_its_samples_suggest():
    assert strings_bits(names(45_000)) < 45_000 * 40 * 1.2


def test_lines_of_one_length_cost_no_more_than_by_plain_xz():
    items = edited([b"item-%06d" % number for number in range(10_000)], moves=5000, reach=50)
    assert strings_bits(items) <= 8 * len(lzma.compress(b"\n".join(items)))


@pytest.mark.parametrize("limits", [Limits(ranking_bytes=999), Limits(item_bytes=999)])
def test_text_that_exceeds_a_limit_is_refused(limits):
    write_strings(out := BitWriter(), Strings.of([b"x" * 1000, b"", b""]))
    with pytest.raises(LimitError):
        read_strings(BitReader(out.to_bytes()), 3, limits)
