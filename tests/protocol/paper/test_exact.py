"""Every protocol restores the ranking: on all small cases, and on a sample of larger ones."""

from itertools import combinations, permutations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ranksync.demo.damage import CASES
from ranksync.protocol.coding import vt
from ranksync.protocol.paper.codes import lehmer
from ranksync.protocol.paper.deletions import limited_feedback
from ranksync.protocol.paper.reorderings import transposition
from tests.protocol.paper.fields import run_fields
from tests.protocol.paper.support import VARIANTS, ends, sync_items, sync_symbols
from tests.shortcuts import remember


def without(whole, positions):
    return tuple(symbol for i, symbol in enumerate(whole) if i not in positions)


def with_move(whole, source, target):
    rest = without(whole, {source})
    return (*rest[:target], whole[source], *rest[target:])


def with_swap(whole, a, b):
    return tuple(whole[{a: b, b: a}.get(i, i)] for i in range(len(whole)))


def every_damage(kind, whole):
    """For moves and swaps this includes no damage at all."""
    n = len(whole)
    if kind == "scattered":
        return {without(whole, lost) for d in range(1, n + 1) for lost in combinations(range(n), d)}
    if kind == "block":
        return {whole[:start] + whole[stop:] for start, stop in combinations(range(n + 1), 2)}
    edit = with_move if kind == "move" else with_swap
    return {whole} | {edit(whole, a, b) for a, b in product(range(n), repeat=2)}


@pytest.fixture
def remembered_helpers(monkeypatch):
    """A quarter of a million exchanges of up to six symbols put only a few thousand questions to these."""
    for module, name in (
        (vt, "syndrome"),
        (vt, "slot"),
        (lehmer, "later_smaller"),
        (transposition, "moments"),
    ):
        remember(monkeypatch, module, name)


@pytest.mark.parametrize("variant", [variant for variant in VARIANTS if not variant.spare], ids=str)
def test_every_permutation_and_error_pattern_up_to_six(remembered_helpers, variant):
    for n in range(7):
        wholes = np.array(list(permutations(range(n))), np.int64)
        for pattern in every_damage(variant.damage, tuple(range(n))):
            for x, y in zip(*variant.pair(wholes, wholes[:, list(pattern)]), strict=True):
                assert run_fields(*ends(variant.module, x, y)).tolist() == x.tolist(), (x, y)


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(data=st.data(), n=st.integers(7, 600), seed=st.integers(0, 1 << 32))
def test_larger_rankings(variant, data, n, seed):
    whole = tuple(np.random.default_rng(seed).permutation(n + variant.spare)[:n].tolist())
    position = st.integers(0, n - 1)
    a, b = data.draw(position), data.draw(position)
    span = range(min(a, b), max(a, b) + 1)
    if variant.damage == "scattered":
        damaged = without(whole, {*span[:20], *data.draw(st.sets(position))})
    elif variant.damage == "block":
        damaged = without(whole, span)
    else:
        damaged = (with_move if variant.damage == "move" else with_swap)(whole, a, b)
    x, y = variant.pair(whole, damaged)
    assert sync_symbols(variant.module, x, y, variant.spare)[0] == list(x)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.title)
def test_the_demonstration_cases(case):
    n = 20_000
    items, copy = case.make(n, 300, np.random.default_rng(1))
    assert items != copy
    assert sync_items(case.protocol, items, copy, [case.catalog(n)] * 2)[0] == items


def test_a_block_lost_around_the_centre_takes_a_round_for_each_symbol():
    x = np.random.default_rng(2).permutation(200_000)
    result, meter = sync_symbols(limited_feedback, x, np.delete(x, slice(99_750, 100_250)))
    assert result == x.tolist()
    assert meter.round_trips == 500
