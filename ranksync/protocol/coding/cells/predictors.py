"""Predicting a column of numbers as a sum of a few terms: its old self, the position, other columns.

The writer picks the terms by matching pursuit, on a sample of the rows. At each step it tries every likely
term as it is, negated, and scaled by a fitted ratio, and keeps the one that leaves the cheapest residuals.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import permutations

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.model.table.columns import ColumnId, expect_numbers
from ranksync.model.table.numbers import LIMIT
from ranksync.protocol.coding.cells.adaptive import Floats
from ranksync.protocol.coding.cells.sheet import (
    Sheet,
    read_other_column,
    write_other_column,
)
from ranksync.protocol.coding.cells.wire_constants import COEFFICIENT_BITS
from ranksync.wire.bits import BitReader, BitWriter

MOST_TERMS = 3

_SAMPLE = 512  # rows on which terms are compared
_NEAREST = 6  # finished columns that are always tried
_LIKEST = 4  # further ones, picked from all by a glance at a few rows
_GLANCE = 24  # rows of that glance
_TERM_BITS, _COEFFICIENT_COST = 12, 20  # what naming each costs, with a margin for the luck of the best
_PAIRED = 4  # terms whose sums and differences are tried too
_FURTHER_TERM = 0.97  # of the price so far; a further term that gains less has mostly been lucky
_MOST_EXPONENT = 64


class TermKind(IntEnum):
    NEW = 0
    """Another column."""
    OLD = 1
    """The row's old cell, in this column or another, as where last week's rank is shown."""
    CHANGE = 2
    """Another column, less its old self."""
    SLOT = 3
    """The old cell at the row's new position. It suits a column that the file is sorted by."""
    POSITION = 4
    OLD_POSITION = 5


@dataclass(frozen=True)
class Term:
    kind: TermKind
    column: ColumnId
    coefficient: float = 1.0

    def values(self, sheet: Sheet, rows: Ints) -> Ints:
        """Rounded. IEEE 754 defines the product exactly, so both ends get the same."""
        plain = self._plain(sheet, rows)
        return (
            plain * int(self.coefficient)
            if abs(self.coefficient) == 1
            else _rounded(plain * self.coefficient)
        )

    def _plain(self, sheet: Sheet, rows: Ints) -> Ints:
        if self.kind is TermKind.POSITION:
            return sheet.positions[rows]
        if self.kind is TermKind.OLD_POSITION:
            return sheet.expect_baseline().sources[rows]
        if self.kind in (TermKind.OLD, TermKind.SLOT):
            return expect_numbers(sheet.old(self.column, by_position=self.kind is TermKind.SLOT))[rows]
        new = expect_numbers(sheet.finished(self.column))[rows]
        return new if self.kind is TermKind.NEW else new - expect_numbers(sheet.old(self.column))[rows]

    def write(self, out: BitWriter, column: ColumnId) -> None:
        out.bounded(self.kind, len(TermKind))
        if self.kind <= TermKind.CHANGE:
            write_other_column(out, self.column, column)
        out.flag(self.coefficient < 0)
        out.flag(is_scaled := abs(self.coefficient) != 1)
        if is_scaled:
            fraction, exponent = math.frexp(abs(self.coefficient))
            out.signed(exponent)
            out.uint(int(math.ldexp(fraction - 0.5, COEFFICIENT_BITS)), COEFFICIENT_BITS - 1)

    @classmethod
    def read(cls, message: BitReader, column: ColumnId, sheet: Sheet) -> Term:
        kind = TermKind(message.bounded(len(TermKind)))
        other = read_other_column(message, column, sheet) if kind <= TermKind.CHANGE else column
        coefficient = -1.0 if message.flag() else 1.0
        if message.flag():
            exponent = message.signed(_MOST_EXPONENT)
            fraction = 0.5 + math.ldexp(message.uint(COEFFICIENT_BITS - 1), -COEFFICIENT_BITS)
            coefficient *= math.ldexp(fraction, exponent)
        return cls(kind, other, coefficient)


def _rounded(values: np.typing.NDArray[np.floating]) -> Ints:
    return np.clip(np.floor(values + 0.5), -LIMIT, LIMIT).astype(np.int64)


def predict(terms: list[Term], sheet: Sheet, rows: Ints) -> Ints:
    total = np.zeros(len(rows), np.int64)
    for term in terms:
        total += term.values(sheet, rows)
    return total


def write_terms(out: BitWriter, terms: list[Term], column: ColumnId) -> None:
    out.bounded(len(terms), MOST_TERMS + 1)
    for term in terms:
        term.write(out, column)


def read_terms(message: BitReader, column: ColumnId, sheet: Sheet) -> list[Term]:
    return [Term.read(message, column, sheet) for _ in range(message.bounded(MOST_TERMS + 1))]


def choose_terms(sheet: Sheet, column: ColumnId, rows: Ints, above: Ints | None = None) -> list[Term]:
    """The terms that leave the cheapest residuals; or with `above`, the cheapest steps from those rows."""
    step = len(rows) // _SAMPLE + 1
    weight, rows = len(rows) / len(rows[::step]), rows[::step]
    above = None if above is None else above[::step]

    def sampled(term: Term) -> Ints:
        return term.values(sheet, rows) - (0 if above is None else term.values(sheet, above))

    cells = expect_numbers(sheet.cells(column))
    left = cells[rows] - (0 if above is None else cells[above])
    chosen, least = list[Term](), weight * float(rough_bits(left[None])[0])
    if least <= _TERM_BITS:
        return chosen
    if sheet.baseline and np.array_equal(left, sampled(unchanged := Term(TermKind.OLD, column))):
        return [unchanged]
    if not (searches := _likely_terms(sheet, column, rows)):
        return chosen
    terms = list(searches)
    table = np.array([sampled(term) for term in terms])
    ordered = list(permutations(range(min(len(terms), _PAIRED)), 2))
    pairs = [(a, b, sign) for a, b in ordered for sign in (-1, 1) if sign < 0 or a < b]
    while len(chosen) < MOST_TERMS and least > _TERM_BITS:
        ratios = _ratios(left, table)
        fitted = _rounded(table * ratios[:, None])
        sums = np.vstack([table, -table, fitted, *(table[a] + sign * table[b] for a, b, sign in pairs)])
        naming = np.repeat([0, _COEFFICIENT_COST, _TERM_BITS], [2 * len(terms), len(terms), len(pairs)])
        naming += _TERM_BITS
        bits = weight * rough_bits(left - sums)
        best = int((bits + naming).argmin())
        if bits[best] + naming[best] >= (_FURTHER_TERM if chosen else 1) * least:
            break
        kind, at = divmod(best, len(terms))
        if kind < 3:
            chosen.append(replace(terms[at], coefficient=(1.0, -1.0, float(ratios[at]))[kind]))
        else:  # a difference or a sum of two columns looks like neither of them
            a, b, sign = pairs[best - 3 * len(terms)]
            chosen += [terms[a], replace(terms[b], coefficient=float(sign))]
        for term in (terms[at],) if kind < 3 else (terms[a], terms[b]):
            sheet.trials.note(searches[term], bits[best] + naming[best], least)
        left, least, pairs = left - sums[best], float(bits[best]), []
    return chosen


def _likely_terms(sheet: Sheet, column: ColumnId, rows: Ints) -> dict[Term, Hashable]:
    """Each with the search that it counts for: its kind, and how near its column is."""
    is_due, finished = sheet.trials.is_due, sheet.has_payloads & sheet.are_numbers
    others = sheet.nearest(column, finished, _NEAREST + _LIKEST + 1)
    if len(others) > _NEAREST + _LIKEST:  # a wide sheet often repeats a column far away
        others = others[:_NEAREST] + (_likest(sheet, column, finished, rows) if is_due("far terms") else [])
    found = [(TermKind.NEW, others), (TermKind.POSITION, [column])]
    if sheet.baseline is not None:
        found = [
            (TermKind.OLD, [column]),
            *found,
            (TermKind.SLOT, [column]),
            (TermKind.OLD_POSITION, [column]),
        ]
        found += [
            (TermKind.OLD, sheet.nearest(column, sheet.are_numbers, _NEAREST)),
            (TermKind.CHANGE, others),
        ]
    terms: dict[Term, Hashable] = {}
    for kind, columns in found:
        for place, other in enumerate(columns):
            if place >= _NEAREST:
                terms[Term(kind, other)] = "far terms"
            elif is_due(search := ("term", kind, other == column, place)) or (kind, other) == (
                TermKind.OLD,
                column,
            ):
                terms[Term(kind, other)] = search
    return terms


def _likest(sheet: Sheet, column: ColumnId, among: Flags, rows: Ints) -> list[ColumnId]:
    glance, far = rows[:: len(rows) // _GLANCE + 1], sheet.nearest(column, among)[_NEAREST:]
    cells = np.array([sheet.fields[each.field].payloads.take(glance) for each in (column, *far)])
    distances = np.log1p(np.abs(cells[1:] - cells[0])).sum(axis=1)
    return [far[each] for each in np.argsort(distances, kind="stable")[:_LIKEST]]


def _ratios(wanted: Ints, table: Ints) -> Floats:
    """For each row of the table, the rounded median of `wanted` over it, weighted to its large entries."""
    large = np.argsort(-np.abs(table), axis=1, kind="stable")[:, : table.shape[1] // 2 + 1]
    divisors = np.take_along_axis(table, large, axis=1)
    ratios = np.sort(wanted[large] / np.where(divisors == 0, np.inf, divisors), axis=1)
    fractions, exponents = np.frexp(ratios[:, large.shape[1] // 2])
    rounded: Floats = np.ldexp(np.round(np.ldexp(fractions, COEFFICIENT_BITS)), exponents - COEFFICIENT_BITS)
    return rounded


def rough_bits(residuals: Ints) -> Floats:
    """For each row, about what its numbers cost once their median is taken off."""
    count = residuals.shape[1]
    medians = np.partition(residuals, count // 2, axis=1)[:, [count // 2]]
    magnitudes = np.abs(residuals - medians).astype(np.float32)
    others = np.count_nonzero(magnitudes, axis=1)
    share = np.clip(others / count, 1e-9, 0.5)
    places = -count * (share * np.log2(share) + (1 - share) * np.log2(1 - share))
    bits: Floats = places + others + 1.15 * np.log2(np.maximum(magnitudes, 1)).sum(axis=1)
    return bits + np.log2(np.abs(medians[:, 0]) + 1.0)
