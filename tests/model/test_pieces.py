"""Cutting by content, and taking the numbers out of a text."""

import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ranksync.model import pieces
from ranksync.model.pieces import Pieces
from ranksync.model.skeleton import Skeleton, spell

TEXT = random.Random(0).randbytes(20_000)


@given(st.binary(max_size=200) | st.text("ab", max_size=200).map(str.encode), st.sampled_from([1, 4, 32]))
def test_the_pieces_make_up_the_text(text, reach):
    edges = Pieces(text, reach).edges
    assert (edges[0], edges[-1]) == (0, len(text)) and (np.diff(edges) > 0).all()


@pytest.mark.parametrize("reach", [4, 16])
def test_an_edit_changes_only_the_pieces_beside_it(reach):
    old, new = Pieces(TEXT, reach), Pieces(TEXT[:9000] + b"!" + TEXT[9000:], reach)
    assert 1.5 * reach < len(TEXT) / len(old) < 2.5 * reach
    assert 5 <= np.count_nonzero(~np.isin(new.shingles(5), old.shingles(5))) <= 8


def test_the_cuts_do_not_depend_on_the_size_of_a_chunk(monkeypatch):
    edges = Pieces(TEXT, 4).edges
    monkeypatch.setattr(pieces, "_CHUNK", 7)
    assert np.array_equal(Pieces(TEXT, 4).edges, edges)


@given(st.lists(st.sampled_from([b"0", b"7", b"00", b"9" * 8, b"a", b".", b"\n"]), max_size=30).map(b"".join))
def test_the_skeleton_and_its_numbers_give_the_text(data):
    skeleton, number = Skeleton(data), re.compile(rb"(?<!\d)\d{1,16}(?!\d)")
    assert skeleton.text == number.sub(b"0", data)
    assert list(spell(skeleton.numbers)) == number.findall(data)
    assert skeleton.in_data(np.append(skeleton.places, len(skeleton.text))).tolist() == [
        *(match.start() for match in number.finditer(data)),
        len(data),
    ]


@given(st.lists(st.integers(-(2**63), 2**63 - 1), max_size=5))
def test_any_number_can_be_spelt(numbers):
    assert all(text.isdigit() for text in spell(np.array(numbers, np.int64)))
