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


PARTS = [b"0", b"7", b"00", b"9" * 7, b"a", b".", b":", b"\n"]


@given(st.lists(st.sampled_from(PARTS), max_size=30).map(b"".join))
def test_the_skeleton_and_its_numbers_give_the_text(data):
    skeleton = Skeleton(data)
    texts = iter(spell(skeleton.numbers, skeleton.has_two_digits))
    assert re.sub(rb"\d", lambda _: next(texts), skeleton.text) == data
    assert skeleton.in_data(np.append(skeleton.places, len(skeleton.text))).tolist() == [
        *skeleton.starts,
        len(data),
    ]


@pytest.mark.parametrize(
    ("old", "new", "changes"),
    [
        (b"on 09.12.2025 at 08:59", b"on 10.12.2025 at 11:02", [1, 0, 0, 3, -57]),
        (b"9.98k, 0.05", b"10.03k, 0.12", [5, 7]),
        (b"no. 007 and 99", b"no. 010 and 100", [-3, 1]),
    ],
)
def test_a_small_change_to_a_figure_is_a_small_change_to_its_number(old, new, changes):
    assert Skeleton(old).text == Skeleton(new).text
    assert (Skeleton(new).numbers - Skeleton(old).numbers).tolist() == changes


def test_a_figure_may_gain_or_lose_decimals_within_one_skeleton():
    assert Skeleton(b"3K 2.75K 1.5K").text == Skeleton(b"3.1K 2.8K 980K").text == b"0K 0K 0K"


@given(st.lists(st.integers(-(2**63), 2**63 - 1), max_size=5), st.booleans())
def test_any_number_can_be_spelt(numbers, has_two_digits):
    texts = spell(np.array(numbers, np.int64), np.full(len(numbers), has_two_digits))
    assert len(texts) == len(numbers) and all(re.fullmatch(rb"\d+(\.\d+)?", text) for text in texts)
