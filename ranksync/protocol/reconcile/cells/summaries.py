"""What the server says of each column before the client asks anything.

A column that costs next to nothing is left to the last message. A cheap one gets a short check. Any other
gets its price and a sketch, whose detail grows with what is at stake, and samples if it has likely changed.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Ints, Keys
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column
from ranksync.protocol.reconcile.cells.compared import placed_keys, stretch_edges
from ranksync.protocol.reconcile.cells.samples import MOST_SAMPLES, read_samples, write_samples
from ranksync.protocol.reconcile.cells.wire_constants import COLUMN_COUNTERS, PRICE_STEPS, SHORT_CHECK_BITS
from ranksync.protocol.reconcile.sketch import Estimate, Sketch, Sketcher
from ranksync.wire.bits import BitReader, BitWriter

_SENT, _CHECKED, _SKETCHED = range(3)
_CHECKED_FROM = 20  # bits that a column costs; a check and its flags take half as many
_SKETCHED_FROM = 5  # times the coarsest sketch; a search for even a few cells costs about as much
_SKETCH_FACTOR = (
    0.6  # bits of sketch for C**(2/3), where C bits are at stake: it then costs what its error does
)
_STAKE_FACTOR = 4  # the cells are reckoned to cost so many times what the rows and their order did
_LEAST_STAKE = 4000  # bits; a small change to a narrow table still gets fair sketches
_SAMPLE_SHARE = 0.05  # of a column's price that its samples may cost
_UNASKED_SAMPLE_SHARE = 0.04  # of the bits spent so far, for the samples of all columns together
_FEWEST_SAMPLES = 6  # in each stretch; fewer say nothing of the spread
_DENSE_ORDER = 3.0  # bits of order a row, from which the numbers behind it have probably all changed


@dataclass(frozen=True)
class _ColumnSketcher(Sketcher):
    def counters(self, grade: int) -> int:
        return COLUMN_COUNTERS << grade


@dataclass
class Summary:
    salt: int
    cell_bits: float = 0
    """What sending a cell costs, on average."""
    check: int | None = None
    sketch: Sketch | None = None
    samples: tuple[Ints, Ints] | None = None

    def wrong(self, guess: Column) -> Estimate:
        """About how many of the guess's cells are wrong. A check that fails can only say all."""
        keys = placed_keys(guess, self.salt)
        if self.sketch is None:
            return Estimate(0 if _check(keys) == self.check else len(guess))
        return self.sketch.distance(keys).scaled(0.5)


def _check_bits(rows: int) -> int:
    """The more rows a column has, the dearer it is to find out late that all of them changed."""
    return SHORT_CHECK_BITS + rows.bit_length()


def _check(keys: Keys) -> int:
    return int(keys.sum(dtype=np.uint64)) >> 64 - _check_bits(len(keys))


def samples_for(rows: int) -> int:
    """How many in each stretch are worth their cost."""
    return min(max(int(_SAMPLE_SHARE * rows / _stretches(rows)), _FEWEST_SAMPLES), MOST_SAMPLES)


def _stretches(rows: int) -> int:
    return len(stretch_edges(rows)) - 1


def write_summaries(
    out: BitWriter,
    columns: dict[int, Column],
    bits: dict[int, float],
    salt: int,
    spent: float,
    order_bits: float,
) -> dict[int, Column]:
    """`bits` is what each column costs to send. Returns the columns that are compared."""
    compared, rows = {}, len(next(iter(columns.values())))
    sketcher = _ColumnSketcher(2 * rows)
    dear = [number for number, price in bits.items() if price >= _SKETCHED_FROM * sketcher.bits(0)]
    # How much the rows have changed is the best sign there is of how much their cells have.
    stake = _STAKE_FACTOR * (spent + order_bits + _LEAST_STAKE) / max(len(dear), 1)
    sample_bits = sum(bits[number] / rows + 4 for number in dear if not isinstance(columns[number], Strings))
    count = min(
        samples_for(rows),
        int(_UNASKED_SAMPLE_SHARE * (spent + order_bits) / (sample_bits + 1) / _stretches(rows)),
    )
    out.exp_golomb(count := count if count >= _FEWEST_SAMPLES and order_bits >= _DENSE_ORDER * rows else 0)
    for number, column in columns.items():
        price = bits[number]
        mode = (
            _SKETCHED
            if price >= _SKETCHED_FROM * sketcher.bits(0)
            else _CHECKED
            if price >= _CHECKED_FROM
            else _SENT
        )
        out.flag(mode != _SENT)
        if mode == _SENT:
            continue
        compared[number], keys = column, placed_keys(column, salt + number)
        out.flag(mode == _SKETCHED)
        if mode == _CHECKED:
            out.uint(_check(keys), _check_bits(rows))
            continue
        out.bounded(min(max(round(2 * math.log2(price / rows) + 8), 0), PRICE_STEPS - 1), PRICE_STEPS)
        sketcher.write(out, keys, sketcher.grade_for(_SKETCH_FACTOR * min(2 * price, stake) ** (2 / 3)))
        if not isinstance(column, Strings):
            write_samples(out, column, count)
    return compared


def read_summaries(message: BitReader, are_text: dict[int, bool], rows: int, salt: int) -> dict[int, Summary]:
    summaries, sketcher = {}, _ColumnSketcher(2 * rows)
    count = message.exp_golomb(MOST_SAMPLES)
    for number, is_text in are_text.items():
        if not message.flag():
            continue
        summary = summaries[number] = Summary(salt + number)
        if not message.flag():
            summary.check = message.uint(_check_bits(rows))
            continue
        summary.cell_bits = 2 ** (message.bounded(PRICE_STEPS) / 2 - 4)
        summary.sketch = sketcher.read(message)
        if not is_text and count:
            summary.samples = read_samples(message, rows, count)
    return summaries
