"""What the server says of each column before the client asks anything.

A column that costs next to nothing is left to the last message. A cheap one gets a short check. A dear one
gets its price and a sketch, whose detail grows with what is at stake, and samples if it has likely changed.

In a wide table that would cost more than the changes do. There a column gets only probes, the hashes of a few
cells, which tell one that has changed throughout from one that has not. One sketch covers all columns.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Ints, Keys
from ranksync.model.keys import mix, scale
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, ColumnId
from ranksync.model.table.schema import NumberStyle, Schema
from ranksync.protocol.reconcile.cells.compared import band_edges, placed_keys
from ranksync.protocol.reconcile.cells.samples import MOST_SAMPLES, read_samples, samples_for, write_samples
from ranksync.protocol.reconcile.cells.wire_constants import (
    COLUMN_COUNTERS,
    PRICE_STEPS,
    PROBE_BITS,
    PROBES,
    SHORT_CHECK_BITS,
)
from ranksync.protocol.reconcile.sketch import Estimate, Sketch, Sketcher
from ranksync.wire.bits import BitReader, BitWriter

_COMPARED_FROM = 20  # bits that a column costs to send; a check and its flags take half as many
_DEAR_FROM = 5  # coarsest sketches that a dear column costs; a search for a few cells costs about as much
_WIDE_FROM = 24  # dear columns, whose sketches would cost as much as a round trip or two
_JOINT_GRADE = 2  # of the one sketch of a wide table, which is then good to a quarter
# A sketch has this many bits for C**(2/3), where C bits are at stake. It then costs what its error does.
_SKETCH_FACTOR = 0.6
_STAKE_FACTOR = 4  # the cells are reckoned to cost so many times what the rows and their order did
_LEAST_STAKE = 4000  # bits; a small change to a narrow table still gets fair sketches
_SAMPLE_SHARE = 0.04  # of the bits spent so far, for the samples of all columns together
_SAMPLE_EXCESS = 4  # bits by which a sample costs more than a cell among its neighbours
_DENSE_ORDER = 3.0  # bits of order a row, from which the numbers behind it have probably all changed


@dataclass(frozen=True)
class ColumnSketcher(Sketcher):
    def counters(self, grade: int) -> int:
        return COLUMN_COUNTERS << grade


@dataclass
class ColumnSummary:
    """What the server has said of one column: a check, a sketch or probes."""

    salt: int
    cell_bits: float = 0
    """What sending a cell costs, on average; 0 if the column is cheap."""
    check: int | None = None
    sketch: Sketch | None = None
    probes: Ints | None = None
    samples: tuple[Ints, Ints] | None = None

    def wrong(self, guess: Column) -> Estimate:
        """About how many of the guess's cells are wrong. A check or probes can only say none or all."""
        if self.probes is not None:
            return Estimate(len(guess) if 2 * self.failed_probes(guess) >= len(self.probes) else 0)
        keys = placed_keys(guess, self.salt)
        if self.sketch is None:
            return Estimate(0 if _check(keys) == self.check else len(guess))
        return self.sketch.distance(keys).scaled(0.5)

    def failed_probes(self, guess: Column) -> int:
        return int((_probes(guess, self.salt, bool(self.cell_bits)) != self.probes).sum())


@dataclass(frozen=True)
class Summaries:
    columns: dict[ColumnId, ColumnSummary]
    joint: Sketch | None
    """One sketch of all the columns, which only a wide table has."""

    def scattered_errors(self, guesses: dict[ColumnId, Column], quiet: list[ColumnId]) -> Estimate:
        """In a wide table, about how many cells are wrong in the columns whose probes have mostly held."""
        if self.joint is None or not quiet:
            return Estimate(0)
        rows = len(guesses[quiet[0]])
        keys = [placed_keys(cells, self.columns[column].salt) for column, cells in guesses.items()]
        in_all = self.joint.distance(np.concatenate(keys)).scaled(0.5)
        if len(quiet) == len(guesses):
            return in_all
        dear = [column for column in quiet if self.columns[column].cell_bits]
        failed = sum(self.columns[column].failed_probes(guesses[column]) for column in dear)
        return Estimate((failed + 1) * rows / PROBES[True], 2 * failed + 2).within(1, in_all.count)


def _check_bits(rows: int) -> int:
    """The more rows a column has, the dearer it is to find out late that all of them changed."""
    return SHORT_CHECK_BITS + rows.bit_length()


def _check(keys: Keys) -> int:
    return int(keys.sum(dtype=np.uint64)) >> 64 - _check_bits(len(keys))


def _probes(cells: Column, salt: int, is_dear: bool) -> Ints:
    rows = scale(mix(mix(np.arange(PROBES[is_dear]), salt), salt), len(cells))
    return scale(placed_keys(cells.take(rows), salt, rows), 1 << PROBE_BITS)


def write_summaries(
    out: BitWriter,
    columns: dict[ColumnId, Column],
    bits: dict[ColumnId, float],
    salt: int,
    spent: float,
    order_bits: float,
) -> dict[ColumnId, Column]:
    """`bits` is what each column costs to send. Returns the columns that are compared."""
    compared = {column: cells for column, cells in columns.items() if bits[column] >= _COMPARED_FROM}
    rows = len(next(iter(columns.values())))
    sketcher = ColumnSketcher(2 * rows)
    dear = {column for column in compared if bits[column] >= _DEAR_FROM * sketcher.bits(0)}
    # How much the rows have changed is the best sign there is of how much their cells have.
    stake = _STAKE_FACTOR * (spent + order_bits + _LEAST_STAKE) / max(len(dear), 1)
    sample_bits = sum(bits[n] / rows + _SAMPLE_EXCESS for n in dear if not isinstance(columns[n], Strings))
    affordable = _SAMPLE_SHARE * (spent + order_bits) / (sample_bits + 1) / (len(band_edges(rows)) - 1)
    out.flag(is_wide := len(dear) >= _WIDE_FROM)
    if is_wide:  # a cheap payload mostly repeats another column, whose every error would be found twice
        compared = {each: columns[each] for each in compared if each in dear or not each.is_payload}
    out.exp_golomb(samples := samples_for(rows, affordable) if order_bits >= _DENSE_ORDER * rows else 0)
    for column, cells in columns.items():
        out.flag(column in compared)
        if column not in compared:
            continue
        out.flag(is_dear := column in dear)
        if is_dear:
            price_step = round(2 * math.log2(bits[column] / rows) + 8)
            out.bounded(min(max(price_step, 0), PRICE_STEPS - 1), PRICE_STEPS)
        if is_wide:
            out.uints(_probes(cells, salt + column.number, is_dear), PROBE_BITS)
        elif is_dear:
            grade = sketcher.grade_for(_SKETCH_FACTOR * min(2 * bits[column], stake) ** (2 / 3))
            sketcher.write(out, placed_keys(cells, salt + column.number), grade)
        else:
            out.uint(_check(placed_keys(cells, salt + column.number)), _check_bits(rows))
        if is_dear and not isinstance(cells, Strings):
            write_samples(out, cells, samples)
    if is_wide:
        keys = np.concatenate([placed_keys(columns[each], salt + each.number) for each in compared])
        ColumnSketcher(2 * len(keys)).write(out, keys, _JOINT_GRADE)
    return compared


def read_summaries(
    message: BitReader, columns: list[ColumnId], schema: Schema, rows: int, salt: int
) -> Summaries:
    is_wide, samples, found = message.flag(), message.exp_golomb(MOST_SAMPLES), {}
    for column in columns:
        if not message.flag():
            continue
        summary = found[column] = ColumnSummary(salt + column.number)
        if is_dear := message.flag():
            summary.cell_bits = 2 ** (message.bounded(PRICE_STEPS) / 2 - 4)
        if is_wide:
            summary.probes = message.uints(PROBES[is_dear], PROBE_BITS)
        elif is_dear:
            summary.sketch = ColumnSketcher(2 * rows).read(message)
        else:
            summary.check = message.uint(_check_bits(rows))
        if is_dear and samples and column.is_payload and isinstance(schema.styles[column.field], NumberStyle):
            summary.samples = read_samples(message, rows, samples)
    return Summaries(found, ColumnSketcher(2 * rows * len(found)).read(message) if is_wide else None)
