"""An exchange of cells hands on the copy's table, and which of its rows each new row was."""

import numpy as np
import pytest

from ranksync.arrays import MISSING
from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.table.guess import guess_table
from ranksync.protocol.delta import tables as deltas
from ranksync.protocol.reconcile import cells
from ranksync.protocol.reconcile.context import Context
from ranksync.wire.bits import BitReader
from ranksync.wire.memory import run
from tests.boards import board, new_leader, played, written

OLD = board(400)
NEW = new_leader(played(OLD, 20))[:-3]


def by_delta(old, table):
    return deltas.decode(BitReader(deltas.encode(old, table).to_bytes()), old, DEFAULT_LIMITS)


def by_reconciling(old, table):
    def server(link):
        assert (
            yield from cells.transmitter(
                Context.announce(link, 1, False, further_commands=True), table, False
            )
        )

    def client(link):
        context = yield from Context.hear(link, False, further_commands=True)
        return (yield from cells.receiver(context, old, table.schema, len(table), DEFAULT_LIMITS))

    return run(server, client)[0]


@pytest.mark.parametrize("exchange", [by_delta, by_reconciling])
@pytest.mark.parametrize("layout", ["plain.csv", "objects.json", "list.xml"])
def test_the_lineage_has_both_versions_and_each_rows_source(exchange, layout):
    old, new = written(layout, OLD), written(layout, NEW)
    table, lineage = exchange(old, guess_table(new))
    assert lineage.new is table
    assert (lineage.old.join(DEFAULT_LIMITS), table.join(DEFAULT_LIMITS)) == (old, new)
    kept = np.flatnonzero(lineage.sources != MISSING)
    assert len(kept) == len(table) - 1
    assert table.take(kept).key_columns == lineage.old.take(lineage.sources[kept]).key_columns


@pytest.mark.parametrize("exchange", [by_delta, by_reconciling])
def test_a_copy_with_another_column_has_no_lineage(exchange):
    old, new = written("plain.csv", OLD).replace(b"\n", b",x\n"), written("plain.csv", NEW)
    table, lineage = exchange(old, guess_table(new))
    assert (table.join(DEFAULT_LIMITS), lineage) == (new, None)


def test_a_copy_that_its_cells_do_not_give_back_has_no_lineage():
    old, new = (("\ufeff" + written("plain.csv", rows).decode()).encode("utf-16-le") for rows in (OLD, NEW))
    assert by_delta(old, guess_table(new))[1] is not None
    assert by_delta(old + b"\0", guess_table(new))[1] is None


def test_a_delta_takes_another_key_if_the_guessed_one_has_changed():
    def listing(seed):
        pairs = zip(board(len(OLD), seed), OLD, strict=True)
        return "".join(f"{other.name}\t{row.name}\n" for other, row in pairs).encode()

    table = guess_table(listing(7))
    assert table.schema.key == (0,)
    assert by_delta(listing(8), table)[1].sources.tolist() == list(range(len(OLD)))
