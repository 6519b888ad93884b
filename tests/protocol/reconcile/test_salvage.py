"""With no history, new rows take their long texts from the rows that the client drops."""

import random

import pytest

from ranksync.errors import LimitError, Mismatch, ProtocolError
from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.table.guess import guess_table
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.reconcile import cells
from ranksync.protocol.reconcile.cells import salvage
from ranksync.protocol.reconcile.context import Context
from ranksync.wire.bits import BitReader
from ranksync.wire.memory import run


def row(rng):
    return [rng.randbytes(6).hex() + "x", "about" + rng.randbytes(100).hex(), rng.randrange(10**6)]


def file_of(rows):
    return "".join(f"{name},{text},{score}\n" for name, text, score in rows).encode()


def reconcile(old, new, salt, codes=Codes.FURTHER):
    old, new = file_of(old), file_of(new)
    table = guess_table(new)
    assert table.schema.key == (0,)

    def server(link):
        return cells.transmitter(
            Context.announce(link, salt, False, further_commands=True, codes=codes), table, True
        )

    def client(link):
        context = yield from Context.hear(link, False, further_commands=True, codes=codes)
        return (yield from cells.receiver(context, old, table.schema, len(table), DEFAULT_LIMITS))

    found, meter = run(server, client)
    if found is None or found[0].join(DEFAULT_LIMITS) != new:
        raise Mismatch("the digest would differ")
    return meter


@pytest.mark.parametrize("salt", range(1, 4))
def test_a_renamed_row_does_not_send_its_text_again(salt):
    rng = random.Random(salt)
    old = [row(rng) for _ in range(400)]
    new = [[name + "-2" * (n % 10 == 0), *rest] for n, (name, *rest) in enumerate(old)]
    new[5:8] = [row(rng) for _ in range(3)]
    meter, released = reconcile(old, new, salt), reconcile(old, new, salt, Codes.RELEASED)
    assert meter.total_bytes < 40 * 30 + 3 * 120 < released.total_bytes / 2  # a row takes 110 bytes
    assert meter.round_trips <= released.round_trips + 1


def test_rows_that_are_truly_new_pay_only_for_the_probes(monkeypatch):
    rng = random.Random(1)
    old = [row(rng) for _ in range(400)]
    new = [each if n % 10 else row(rng) for n, each in enumerate(old)]
    probed = reconcile(old, new, 1).total_bytes
    monkeypatch.setattr(salvage, "_DEAR", 1e9)
    assert 0 < probed - reconcile(old, new, 1).total_bytes <= 12


@pytest.mark.parametrize("step", ["read_probes", "read_matches"])
def test_the_client_refuses_random_probes_and_matches(step, monkeypatch):
    rng, real = random.Random(1), getattr(salvage.SalvageReceiver, step)
    old = [row(rng) for _ in range(60)]
    new = [[name + "-2" * (n % 6 == 0), *rest] for n, (name, *rest) in enumerate(old)]

    def garbled(self, *arguments):
        noise = BitReader(b"\xb0"[: rng.randrange(2)] + rng.randbytes(40))
        real(self, *(noise if isinstance(each, BitReader) else each for each in arguments))

    monkeypatch.setattr(salvage.SalvageReceiver, step, garbled)
    for salt in range(15):
        with pytest.raises((ProtocolError, Mismatch, LimitError)):
            reconcile(old, new, salt)
