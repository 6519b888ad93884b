"""The writer rests searches that do not pay on a wide sheet."""

import numpy as np

from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.table.guess import guess_table
from ranksync.protocol.coding.cells import predictors, read_table, write_table
from ranksync.protocol.coding.cells.trials import Trials
from ranksync.wire.bits import BitReader, BitWriter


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
    data = "".join(f"item{row}x,{','.join(map(str, each))}\n" for row, each in enumerate(cells)).encode()
    monkeypatch.setattr(
        predictors, "_ratios", lambda left, terms: tried.append(len(terms)) or ratios(left, terms)
    )
    write_table(out := BitWriter(), table := guess_table(data))
    assert (
        read_table(BitReader(out.to_bytes()), table.schema, 60, DEFAULT_LIMITS).join(DEFAULT_LIMITS) == data
    )
    assert len(out) < 5.5 * cells.size  # a step holds 4 bits, and a cell alone 20
    assert np.mean(tried[-100:]) < np.mean(tried[50:100]) / 3
