"""The writer rests searches that do not pay on a wide sheet."""

import numpy as np

from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.table.guess import guess_table
from ranksync.protocol.coding.cells import message, predictors, quotes, read_table, write_table
from ranksync.protocol.coding.cells.trials import Trials
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.session import own_peer
from ranksync.wire.bits import BitReader, BitWriter
from tests.tables import sync


def test_a_search_that_fails_is_rested_until_it_pays():
    trials = Trials(patience=4)
    due = [trials.is_due("search") for _ in range(2000)]
    assert all(due[:4]) and 10 <= sum(due[1000:]) <= 20
    trials.note("search", 999, 1000)
    assert sum(trials.is_due("search") for _ in range(4)) <= 1
    trials.note("search", 900, 1000)
    assert all(trials.is_due("search") for _ in range(4))


def test_a_wide_table_keeps_the_predictor_that_pays_and_drops_the_others(monkeypatch):
    rng, tried, ratios = np.random.default_rng(1), [], predictors._ratios
    cells = rng.integers(10**5, 10**6, (60, 1)) + rng.integers(0, 16, (60, 300)).cumsum(axis=1)
    data = spelt(cells)
    monkeypatch.setattr(
        predictors, "_ratios", lambda left, terms: tried.append(len(terms)) or ratios(left, terms)
    )
    write_table(out := BitWriter(), table := guess_table(data))
    assert (
        read_table(BitReader(out.to_bytes()), table.schema, 60, DEFAULT_LIMITS).join(DEFAULT_LIMITS) == data
    )
    assert len(out) < 5.5 * cells.size  # a step holds 4 bits, and a cell alone 20
    assert np.mean(tried[-100:]) < np.mean(tried[50:100]) / 3


def counted(monkeypatch, module, name):
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *given: calls.append(1) or real(*given))
    return calls


def spelt(cells):
    return "".join(f"item{row}x,{','.join(map(str, each))}\n" for row, each in enumerate(cells)).encode()


def test_a_delta_searches_only_the_columns_that_changed(monkeypatch):
    cells = np.random.default_rng(1).integers(0, 1000, (40, 100))
    old, cells[7, 50] = spelt(cells), 1234
    searches = counted(monkeypatch, predictors, "_likely_terms")
    assert sync(old, spelt(cells), history=True)[0] == "delta"
    assert len(searches) <= 2


def test_a_wide_table_of_texts_is_planned_once_and_seldom_searched_for_quotes(monkeypatch):
    letters = np.random.default_rng(1).choice(list("abcdefghijklmnop"), (40, 300, 8))
    table = guess_table(spelt(letters.view("U8")[:, :, 0]))
    plans, tries = counted(monkeypatch, message, "_plan"), counted(monkeypatch, quotes, "_saving")
    write_table(BitWriter(), table, Codes.of(own_peer()))
    assert len(plans) == 2 * 301
    assert len(tries) < 300 * 30 / 4  # ten columns in three cases, for each that is searched
