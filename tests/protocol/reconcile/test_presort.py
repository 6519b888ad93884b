"""A table that is sorted by a column gets its order from that column, where that is cheaper."""

import contextlib
import random
from statistics import median

import pytest

from ranksync.errors import LimitError, ProtocolError
from ranksync.protocol.reconcile.cells import presort
from ranksync.wire.frames import Frame
from ranksync.wire.memory import run
from tests.boards import made_up_name
from tests.tables import ends, sync

ORDERS = {
    "ties by name": lambda row: (-row[1], row[0]),
    "ties by name, all ascending": lambda row: (row[1], row[0]),
    "ties as before": lambda row: -row[1],
}


def versions(order, *, spread=250, step=30, changed=400, footer=""):
    """Some of 6,000 players get a new rating, and have played more games."""
    rng = random.Random(1)
    names = dict.fromkeys(made_up_name(rng) for _ in range(6000))
    rows = [[name, round(rng.gauss(6 * spread, spread)), rng.randrange(900)] for name in names]

    def written():
        rows.sort(key=order)
        lines = ("{},{},{},{}\n".format(rank, *row) for rank, row in enumerate(rows, 1))
        return ("rank,player,rating,games\n" + "".join(lines) + footer).encode()

    old = written()
    for row in rng.sample(rows, changed):
        row[1:] = row[1] + rng.randint(-step, step), row[2] + rng.randint(1, 4)
    return old, written()


def cost_beside_usual(pair, monkeypatch):
    """The median bytes over a few salts, as a share of those with no presorting."""
    with_it = [sync(*pair, salt=salt) for salt in (1, 2, 3)]
    assert max(round_trips for _, _, round_trips in with_it) <= 10
    monkeypatch.setattr(presort, "_DENSE", 0)
    return median(size for _, size, _ in with_it) / median(sync(*pair, salt=salt)[1] for salt in (1, 2, 3))


@pytest.mark.parametrize("order", ["ties by name", "ties by name, all ascending"])
def test_the_order_follows_from_the_mended_column(order, monkeypatch):
    assert cost_beside_usual(versions(ORDERS[order], footer="total,,,\n"), monkeypatch) < 0.75


def test_a_few_ties_with_no_rule_are_placed_one_by_one(monkeypatch):
    assert cost_beside_usual(versions(ORDERS["ties as before"], spread=9000, step=40), monkeypatch) < 1.0


@pytest.mark.parametrize(
    "change", [{"changed": 5900, "spread": 10**5, "step": 3}, {"changed": 5}, {"spread": 10**6, "step": 9}]
)
def test_it_is_left_alone_where_all_numbers_changed_or_few_rows_moved(change, monkeypatch):
    assert cost_beside_usual(versions(ORDERS["ties by name"], **change), monkeypatch) == 1


@pytest.mark.parametrize("step", [30, 10**4])
@pytest.mark.parametrize("order", [ORDERS["ties as before"], lambda row: (row[0][0] < "C", -row[1])])
def test_loose_rows_and_exceptions_come_out_exact(order, step, monkeypatch):
    monkeypatch.setattr(presort, "_MARGIN", 0)
    monkeypatch.setattr(presort, "_LOOSE_MARGIN", 0)
    assert sync(*versions(order, step=step))[2] <= 10


@pytest.mark.parametrize("seed", range(10))
def test_a_damaged_message_gives_an_error_or_an_exact_copy(seed, monkeypatch):
    monkeypatch.setattr(presort, "_LOOSE_MARGIN", 0)
    (old, new), rng, frames = versions(ORDERS["ties as before"]), random.Random(seed), []

    def tap(forward, frame):
        frames.append(frame)
        if len(frames) != 3 + seed % 5 or not frame.payload:
            return frame
        payload = bytearray(frame.payload)
        payload[rng.randrange(min(len(payload), 6))] ^= 1 << rng.randrange(8)
        return Frame(bytes(payload))

    with contextlib.suppress(ProtocolError, LimitError):
        assert run(*ends(old, new), tap)[0].document.data == new
    assert len(frames) >= 3 + seed % 5


def test_a_long_table_is_not_even_sorted_where_the_saving_would_not_pay_for_the_time(monkeypatch):
    monkeypatch.setattr(presort, "_FREE_ROWS", 0)
    monkeypatch.setattr(presort, "_TIME_BITS", 10)  # as if each row stood for 150
    monkeypatch.setattr(presort, "SortedRows", None)
    assert sync(*versions(ORDERS["ties by name"]))[0] == "reconcile"
