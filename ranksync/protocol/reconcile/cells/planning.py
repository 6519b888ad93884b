"""The client's choice for each column: have it sent, or search it, and how.

Syndromes cost about twice the width of their field for each wrong cell, so they suit a column with few. Where
most numbers have changed a little, the client asks for each modulo a small number, as in Wyner-Ziv coding.
It takes the one that fits within a window around its guess, and syndromes mend those that fell outside.
Samples show how wide the window must be. The prices here are rough, since only their order matters.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ranksync.arrays import Ints
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, ColumnId, expect_numbers
from ranksync.model.table.numbers import LIMIT
from ranksync.protocol.coding.coarse import coarsen, low_widths
from ranksync.protocol.coding.numbers import bit_lengths
from ranksync.protocol.reconcile.cells.compared import band_edges
from ranksync.protocol.reconcile.cells.guesses import Guess, Inference
from ranksync.protocol.reconcile.cells.requests import MODULI, MOST_PRECISION
from ranksync.protocol.reconcile.cells.summaries import ColumnSummary
from ranksync.protocol.reconcile.sketch import Estimate

DENSE = 0.25
"""Of the rows. With more cells wrong, syndromes alone cost more than a few low bits of every number."""

_FIGURE_BITS = 7  # for the figures in a text, whose sizes say nothing: it holds changes of up to about 30
_UNMENDED = 0.33  # of the wrong texts, by an edit that at least two of three examples had
_GUIDED = 0.8  # of a search's price, where solved buckets point to the errors in others
_MARGIN = 1.25  # on syndromes, for buckets that get more than they need
_BUCKET_ERRORS = 12  # in a typical bucket, which decides the width of its field
_SEARCH_BITS = 24  # what adding a column to a search costs
_UNSEEN = 0.25  # outliers that are added to each band's samples, so that no window looks certain
_TAIL = 0.35  # outliers that are added for a sample at the very edge of the window; fewer nearer its centre
_CAUTION = 1.3  # standard deviations by which a sketch is taken to have read low; with less, searches overrun
_JUMP_RATIO = 32  # a number is reckoned to change by one part in so many
_LARGE_JUMPS = 0.7  # the share of the changes that are reported if the field is too narrow for the usual one
_SECOND_FIELD = 9  # bits, at least; in a narrower one, what has wrapped again is hard to tell
_RESOLVED = 0.75  # the share of the doubtful numbers that a second search is reckoned to settle
_SUSPECTS_WRONG = 0.85  # the share of the suspects that are reckoned to be wrong


@dataclass
class SearchChoice:
    """How a column is to be searched."""

    bits: float
    errors: Estimate
    """The wrong cells that are left for the syndromes, apart from the suspects."""
    suspects: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    moduli: list[int] | None = None
    expected: Ints | None = None
    """The numbers that the windows of the moduli are centred on."""
    precision: int = 0
    """The leading bits by which its numbers are compared; 0 for all."""
    infer: Inference | None = None
    field_bits: int = 0
    """The width of a finite field that holds the column's usual differences."""
    steps: Ints | None = None
    """After an earlier search: each row's guess is off by a multiple of this."""
    count_wrong: Callable[[Column], Estimate] | None = None
    """Asks the server's sketch of the column about a guess."""


def error_bits(share: float) -> float:
    """The bits of syndromes for each wrong entry, where that share of the entries is wrong."""
    return 2 * _MARGIN * max(math.log2(_BUCKET_ERRORS / max(share, 1e-9)), 5.5)


def choose(guess: Guess, summary: ColumnSummary) -> SearchChoice | None:
    """The cheapest search of the column; None if it is cheaper to have it sent."""
    rows, wrong = len(guess.cells), guess.wrong.within(1, len(guess.cells))
    if not summary.cell_bits:
        return None
    share, suspects = wrong.count / rows, len(guess.suspects)
    errors = wrong.scaled(1 - _SUSPECTS_WRONG * min(suspects / wrong.count, 1))
    best = SearchChoice((errors.count + suspects / 2 / _MARGIN) * error_bits(share), errors, guess.suspects)
    resending = math.log2(math.e / share) + summary.cell_bits  # for a cell that is reported and sent
    if isinstance(guess.cells, Strings):
        best.bits += wrong.count * resending * (_UNMENDED if guess.has_recurring_edit else 1)
    else:
        best.moduli, best.infer = _no_moduli(rows), guess.infer
        needed = _FIGURE_BITS if guess.infer else 0 if guess.is_close else _jump_bits(guess.cells)
        widening = max(2 * _MARGIN * needed - error_bits(share), 0)
        best.bits += wrong.count * min(widening, _LARGE_JUMPS * resending)
        best.bits *= _GUIDED if guess.infer else 1
        best.field_bits = needed if widening < _LARGE_JUMPS * resending else 0
    # The sketch may have read low, and a search that runs over cannot be called off.
    best.bits *= wrong.bound(_CAUTION).count / wrong.count
    if summary.samples and share >= DENSE / 4 and not isinstance(guess.cells, Strings):
        options = [best, *_choices_with_moduli(guess.cells, *summary.samples, wrong)]
        best = min(options, key=lambda each: each.bits)
    return best if best.bits + _SEARCH_BITS < summary.cell_bits * rows else None


def for_scattered(columns: dict[ColumnId, Column], errors: Estimate) -> dict[ColumnId, SearchChoice]:
    """One search of many columns, with so many errors among them all."""
    share = errors.scaled(1 / len(columns))
    return {
        column: SearchChoice(0, share, moduli=None if isinstance(cells, Strings) else _no_moduli(len(cells)))
        for column, cells in columns.items()
    }


def for_wrapped(guess: Guess, summary: ColumnSummary, rows: Ints, steps: Ints) -> SearchChoice:
    """A second search, for the numbers in those rows, of which the first could not be sure.

    Its `bits` are less those of sending the numbers, so it pays if they are negative.
    """
    needed = 0 if guess.is_close else _jump_bits(expect_numbers(guess.cells)[rows] // steps[rows])
    bits = max(needed, _SECOND_FIELD)
    resending = math.log2(math.e * len(steps) / len(rows)) + summary.cell_bits + guess.surcharge
    price = len(rows) * (bits - _RESOLVED * resending) + _SEARCH_BITS
    return SearchChoice(price, Estimate(0), rows, _no_moduli(len(steps)), field_bits=bits, steps=steps)


def _no_moduli(rows: int) -> list[int]:
    return [0] * (len(band_edges(rows)) - 1)


def _jump_bits(old: Ints) -> int:
    """The width of a field that holds most of the changes, going by the size of the numbers."""
    jumps = np.abs(old[:: len(old) // 256 + 1]) // _JUMP_RATIO
    jumps = np.sort(jumps[jumps > 0])
    return (8 * int(jumps[3 * len(jumps) // 4])).bit_length() if len(jumps) else 0


def _choices_with_moduli(old: Ints, at: Ints, numbers: Ints, wrong: Estimate) -> Iterator[SearchChoice]:
    for expected in _expectations(old, at, numbers):
        yield _with_moduli(expected, at, numbers, wrong)
        # A precision that leaves a usual change a few steps, so that the choice of modulus matters.
        excess = bit_lengths(np.abs(numbers)) - bit_lengths(np.abs(numbers - expected[at]))
        precision = int(np.clip(np.median(excess) + 4, 2, MOST_PRECISION))
        coarse = _with_moduli(coarsen(expected, precision), at, coarsen(numbers, precision), wrong)
        coarse.bits, coarse.precision = coarse.bits + float(low_widths(expected, precision).sum()), precision
        yield coarse


def _expectations(old: Ints, at: Ints, numbers: Ints) -> list[Ints]:
    """The old numbers, and the same grown by the samples' usual ratio if that fits them clearly better."""
    usable = old[at] != 0
    ratio = float(np.median(numbers[usable] / old[at][usable])) if usable.any() else 1
    grown = np.clip(old * ratio, 1 - LIMIT, LIMIT - 1).astype(np.int64)
    return [old] if ratio == 1 else [old, grown]


def _with_moduli(expected: Ints, at: Ints, numbers: Ints, wrong: Estimate) -> SearchChoice:
    edges, expected = band_edges(len(expected)), expected.copy()
    bits, errors, moduli = 0.0, 0.0, []
    for start, end in pairwise(edges.tolist()):
        inside = (start <= at) & (at < end)
        changes = numbers[inside] - expected[at[inside]]
        price, index, centre, share = _window(changes)
        expected[start:end] += centre
        bits, errors = bits + price * (end - start), errors + share * (end - start)
        moduli.append(index)
    if not any(moduli):
        return SearchChoice(math.inf, wrong)
    return SearchChoice(bits, Estimate(min(errors, wrong.count), 6), moduli=moduli, expected=expected)


def _window(changes: Ints) -> tuple[float, int, int, float]:
    """The best modulus for a band with those sampled changes: the bits a row, its index in `MODULI`, the
    centre of its window, and the share of the rows that will fall outside."""
    ascending, best = np.sort(changes), (math.inf, 0, 0, 0.0)
    median = int(ascending[len(changes) // 2])
    for index, modulus in enumerate(MODULI.tolist()):
        # Of the windows that hold the most samples, the one that is most nearly centred on them.
        held = np.searchsorted(ascending, ascending + modulus) - np.arange(len(changes))
        first = int(held.argmax())
        inside = ascending[first : first + held[first]]
        centre = min(max(median, int(inside[-1]) - (modulus - 1) // 2), int(inside[0]) + modulus // 2)
        nearness = float((((inside - centre) / (modulus / 2 + 1)) ** 2).sum())
        share = (len(changes) - len(inside) + _TAIL * nearness + _UNSEEN) / (len(changes) + _UNSEEN)
        best = min(best, (math.log2(modulus) + share * error_bits(share), index, centre, share))
        if math.log2(modulus) >= best[0]:
            break
    return best


def total(estimates: list[Estimate]) -> Estimate:
    """The sum of the estimates. Their errors are independent, so it is more precise than its parts."""
    count = sum(each.count for each in estimates)
    variance = sum(each.count**2 / each.counters for each in estimates)
    if len(set(estimates)) == 1:  # shares of one estimate
        return Estimate(count, estimates[0].counters)
    return Estimate(count, min(max(round(count**2 / max(variance, 1e-9)), 2), 200))
