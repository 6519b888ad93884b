"""New rows as lines, and pools of literals, by context mixing."""

import random

import numpy as np
import pytest

from ranksync.errors import LimitError, Mismatch, ProtocolError
from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.table.guess import guess_table
from ranksync.protocol.coding import mixing
from ranksync.protocol.coding.cells.message import read_cells, write_cells
from ranksync.protocol.coding.cells.sheet import Sheet
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.delta import tables
from ranksync.wire.bits import BitReader, BitWriter

pytestmark = pytest.mark.skipif(not mixing.is_available(), reason="needs the C loops")


def word(rng, length=8):
    return "".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=length))


def file_of(rows):
    return "".join(f"{rank},{','.join(map(str, row))}\n" for rank, row in enumerate(rows, 1)).encode()


def delta_bytes(old, new, codes=Codes.MIXING):
    message = tables.encode(old, guess_table(new), codes).to_bytes()
    table, _ = tables.decode(BitReader(message), old, DEFAULT_LIMITS, min(codes, Codes.FURTHER))
    assert table.join(DEFAULT_LIMITS) == new
    return len(message)


def machines(count, seed=1):
    """Rows whose model decides five further cells."""
    rng = random.Random(seed)
    models = [
        [word(rng), rng.randrange(10**6), word(rng), rng.randrange(10**4), word(rng), word(rng)]
        for _ in range(60)
    ]
    return [[word(rng), *rng.choice(models)] for _ in range(count)]


def test_one_cell_of_a_new_row_predicts_the_next():
    rows = machines(500)
    old, new = file_of(rows[:400]), file_of(rows)
    assert delta_bytes(old, new) < 100 * 9  # a name takes 4.7 bytes, and a model 0.7
    assert delta_bytes(old, new, Codes.FURTHER) > 1.2 * delta_bytes(old, new)


def test_a_renamed_row_costs_about_its_edit():
    rng = random.Random(2)
    rows = [[word(rng, 20), word(rng, 100), rng.randrange(10**9)] for _ in range(400)]
    renamed = [[row[0] + "x" * (number % 10 == 0), *row[1:]] for number, row in enumerate(rows)]
    assert delta_bytes(file_of(rows), file_of(renamed)) < 40 * 12  # a row takes 75 bytes


def test_a_link_that_quotes_the_name_costs_little():
    rng = random.Random(3)
    names = [f"{word(rng).title()} {word(rng).title()}" for _ in range(300)]
    linked = [[name, f"https://example.org/{name.lower().replace(' ', '-')}/"] for name in names]
    plain = [row[:1] for row in linked]
    assert (
        delta_bytes(file_of(linked[:200]), file_of(linked))
        < delta_bytes(file_of(plain[:200]), file_of(plain)) + 60
    )


def test_changed_texts_are_mixed():
    rng = random.Random(4)
    words = [word(rng, 6) for _ in range(200)]
    rows = [[word(rng), " ".join(rng.choices(words, k=8))] for _ in range(400)]
    changed = [
        [name, text if n % 5 else " ".join(rng.choices(words, k=8))] for n, (name, text) in enumerate(rows)
    ]
    old, new = file_of(rows), file_of(changed)
    assert delta_bytes(old, new) < min(80 * 8 * 2, delta_bytes(old, new, Codes.FURTHER))


@pytest.mark.parametrize("seed", range(4))
def test_cells_may_hold_any_byte(seed):
    rng = random.Random(seed)
    odd = ["\t", "\n", "\x1b", "\x1bI", "\x01", "\x1f", "\\n", "é", ""]
    rows = [
        [word(rng), f'"{word(rng, 3)}{rng.choice(odd)}{rng.choice(odd)}"', rng.randint(-99, 99)]
        for _ in range(80)
    ]
    assert delta_bytes(file_of(rows[:60]), file_of(rows)) < 400


def test_the_primer_leaves_out_cells_that_the_reader_lacks():
    rows = machines(200)
    table = guess_table(file_of(rows))
    stale = guess_table(file_of([machines(1, n)[0] if n % 7 == 0 else row for n, row in enumerate(rows)]))
    numbers, ids = np.arange(200), Sheet(table.fields, np.ones(200, bool)).ids
    wanted = {each: (numbers % 7 == 0) & ((numbers > 99) | (each.field > 0)) for each in ids}
    write_cells(out := BitWriter(), Sheet(table.fields, wanted), Codes.MIXING)
    fields = read_cells(BitReader(out.to_bytes()), Sheet(stale.fields, wanted), DEFAULT_LIMITS, Codes.FURTHER)
    assert type(table)(table.schema, fields).join(DEFAULT_LIMITS) == file_of(rows)


def test_damaged_lines_are_refused_or_give_some_table():
    rows, rng, refused = machines(40), random.Random(5), 0
    table, is_new = guess_table(file_of(rows)), np.arange(40) >= 35
    write_cells(out := BitWriter(), Sheet(table.fields, is_new), Codes.MIXING)
    for _ in range(100):
        damaged = bytearray(out.to_bytes())
        damaged[rng.randrange(rng.choice([6, len(damaged)]))] ^= 1 << rng.randrange(8)
        try:
            read_cells(BitReader(bytes(damaged)), Sheet(table.fields, is_new), DEFAULT_LIMITS, Codes.FURTHER)
        except (ProtocolError, Mismatch, LimitError):
            refused += 1
    assert refused > 50
