"""The client's side of one search: planning it, and making sense of what its syndromes show.

The syndromes give the position of each wrong entry, and its difference modulo a prime. For a text that only
says which cell is wrong. For a number it is the correction itself, unless the true difference was too large
and has wrapped round the prime. Wrapped differences fall evenly over the field, while true ones crowd near 0,
so the client corrects the small ones and reports the rest. The last check catches a wrong correction.

Where many have wrapped, a second search in another field takes them as erasures. By the Chinese remainder
theorem the two residues give differences up to the product of the primes.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.model.keys import scale
from ranksync.model.strings import Strings
from ranksync.model.table.columns import ColumnId
from ranksync.model.table.numbers import LIMIT
from ranksync.protocol.coding.cells.adaptive import Floats
from ranksync.protocol.coding.numbers import bit_lengths
from ranksync.protocol.reconcile.cells.compared import ComparedCells, placed_keys
from ranksync.protocol.reconcile.cells.planning import SearchChoice, total
from ranksync.protocol.reconcile.cells.requests import SearchRequest, read_residues
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.costs.deadline import Deadline
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.buckets import UNKNOWN
from ranksync.protocol.reconcile.syndromes.field import field_of
from ranksync.protocol.reconcile.syndromes.plan import shapes
from ranksync.protocol.reconcile.wire_constants import DEEPEST, WIDEST
from ranksync.wire.link import Link, Steps

MOST_ROUND_TRIPS = 10
"""What a table should take in all. To keep to it, optional passes go and searches get wider margins."""

_PRESSED = 2  # spare round trips; with no more, a search takes wide margins
_FOLLOWED_FROM = 200  # errors in a search of numbers, from which some are sure to be left for another pass
_NARROWEST = 6  # bits; in a smaller field, too many differences would wrap round
_CHANCE = 0.1  # of having wrapped, above which a difference is not applied and its cell is reported
_CROWD_BITS = 4  # a crowd of wrapped differences then passes for true ones one time in 8, at most
_LEAST_CROWD = 24  # equal differences; the search behind the last check finds fewer in a top-up or two
_NOISE = 4  # a column's sketch seldom reads so many times too high or too low
_LARGE_PRIOR = 0.6  # differences that are reckoned to have wrapped before any is seen to


class _LastRoundTrip(Deadline):
    @property
    def spare(self) -> int:
        """The round trips that are left, less one for the next syndromes and one for the last message."""
        return max(MOST_ROUND_TRIPS - self.context.link.turns - 2, 0)


class WrongCells(NamedTuple):
    """Some cells of one column, with the server's hash of each, by which a mended text can be checked."""

    rows: Ints
    hashes: Ints
    salt: int
    prime: int

    def are_right(self, rows: Ints, texts: Strings) -> Flags:
        hashes = scale(placed_keys(texts, self.salt, rows), self.prime)
        return np.equal(hashes, self.hashes[np.searchsorted(self.rows, rows)])

    def without(self, rows: Ints) -> "WrongCells":
        left = ~np.isin(self.rows, rows)
        return self._replace(rows=self.rows[left], hashes=self.hashes[left])


class Searcher:
    def __init__(
        self,
        context: Context,
        cells: ComparedCells,
        choices: dict[ColumnId, SearchChoice],
        used_bits: int = 0,
    ) -> None:
        """`used_bits` is the width of an earlier search's field, which would tell nothing new."""
        self._cells, self._choices, columns = cells, choices, sorted(choices)
        self.wrong: dict[ColumnId, WrongCells] = {}
        """After `run`, the cells that it found wrong and could not mend."""
        self._infer = choices[columns[0]].infer
        errors = total([choice.errors for choice in choices.values()])
        suspects = np.concatenate([n * cells.rows + choices[each].suspects for n, each in enumerate(columns)])
        if context.low_feedback:  # naming the suspects would take feedback
            errors, suspects = Estimate(errors.count + len(suspects), errors.counters), suspects[:0]
        moduli = {column: choice.moduli for column, choice in sorted(choices.items()) if choice.moduli}
        length, deadline = len(columns) * cells.rows, _LastRoundTrip(context)
        self._cost_model = CostModel(
            context,
            lambda plan, count: count / plan.prime,
            len(suspects),
            guided=self._infer is not None,
            followed=bool(moduli) and errors.count > _FOLLOWED_FROM,
            deadline=deadline if deadline.spare <= _PRESSED and not context.low_feedback else None,
        )
        self._deadline = None if context.low_feedback else deadline
        counts = [choice.errors.count + len(choice.suspects) for choice in choices.values()]
        field_bits = np.average([choice.field_bits for choice in choices.values()], weights=counts)
        narrowest = int(np.clip(field_bits, _NARROWEST, WIDEST))
        options = shapes(length, errors.count + len(suspects) / 2, narrowest)
        options = [each for each in options if each.bits != used_bits] or shapes(length, 1, used_bits + 1)
        plan = self._cost_model.cheapest(options, errors, length)
        is_crowded = np.bincount(suspects % plan.buckets, minlength=plan.buckets) > DEEPEST
        precisions = {column: choice.precision for column, choice in choices.items() if choice.precision}
        erasures = suspects[~is_crowded[suspects % plan.buckets]]
        self.request = SearchRequest(columns, moduli, precisions, plan, erasures)

    def run(self, salt: int, link: Link) -> Steps[float]:
        """Take the answer to `request`, and correct the compared numbers where that is safe.

        Returns about how many wrong cells it has missed.
        """
        cells, search = self._cells, self.request
        for column, precision in search.precisions.items():
            cells.coarsen(column, precision)
        for column in search.moduli:
            moduli, expected = search.row_moduli(column, cells.rows), self._choices[column].expected
            lowest = (cells.numbers(column) if expected is None else expected) - moduli // 2
            residues = read_residues((yield from link.listen()), moduli)
            cells.columns[column] = lowest + (residues - lowest) % moduli
            del moduli, lowest, residues  # each is as long as the column
        mine, prime = search.vector(cells, salt), search.plan.prime
        infer = self._infer and partial(self._infer, mine)
        # A search that was planned with time to spare may use it up on top-ups.
        cost_model = replace(self._cost_model, deadline=self._deadline)
        found = yield from locate.decoder(link, search.plan, mine, cost_model, search.erasures, infer)
        self._is_solved = (found.vector != UNKNOWN).reshape(-1, cells.rows)
        missed, starts = found.unseen, cells.rows * np.arange(1, len(search.columns))
        by_column = np.split(found.positions, np.searchsorted(found.positions, starts))
        for column, at in zip(search.columns, by_column, strict=True):
            if column in search.moduli:
                residues = found.vector[at] - mine[at]
                is_safe, slips = self._correct(column, at % cells.rows, residues, found.unseen)
                at, missed = at[~is_safe], missed + slips
            self.wrong[column] = WrongCells(at % cells.rows, found.vector[at], salt + column.number, prime)
            missed += len(at) / prime
        return missed

    def steps(self, column: ColumnId) -> Ints:
        """After `run`: for each row of a column of numbers, what its guess may be off by a multiple of."""
        search = self.request
        steps = search.row_moduli(column, self._cells.rows)
        return np.where(self._is_solved[search.columns.index(column)], steps * search.plan.prime, steps)

    def _correct(self, column: ColumnId, rows: Ints, residues: Ints, unseen: float) -> tuple[Flags, float]:
        """Apply the least differences. Returns which are safe to keep, and how many of those are wrong."""
        plan, choice = self.request.plan, self._choices[column]
        if choice.steps is None:
            steps = self.request.row_moduli(column, self._cells.rows)[rows]
            differences, is_safe, slips = unwrap(residues, plan.prime)
        else:
            steps = choice.steps[rows]
            residues = residues % plan.prime * field_of(plan.bits).inverse(steps % plan.prime)
            differences, is_safe, slips = unwrap(residues, plan.prime)
            # What wraps twice is often one large jump in many rows, which crowds as true differences do.
            is_safe &= np.abs(differences) <= min(1 << choice.field_bits, plan.prime) >> _CROWD_BITS
        numbers = self._cells.numbers(column).copy()
        numbers[rows] += differences * steps
        self._cells.columns[column] = numbers = np.clip(numbers, 1 - LIMIT, LIMIT - 1)
        if choice.count_wrong and len(rows):
            # One large jump in many rows wraps to one difference. Only the sketch tells it from a true one.
            values, counts = np.unique(differences, return_counts=True)
            crowd, left = counts.max(), np.count_nonzero(~is_safe) + slips + unseen
            if crowd >= _LEAST_CROWD and choice.count_wrong(numbers).count > _NOISE * left + crowd / _NOISE:
                is_safe &= differences != values[counts.argmax()]
        return is_safe, slips


def unwrap(residues: Ints, prime: int) -> tuple[Ints, Flags, float]:
    """The least differences with those residues, which are safe to apply, and how many of those are wrong."""
    differences = (residues + prime // 2) % prime - prime // 2
    chances = _wrap_chances(differences, prime)
    return differences, chances <= _CHANCE, float(chances[chances <= _CHANCE].sum())


def _wrap_chances(differences: Ints, prime: int) -> Floats:
    """For each difference modulo the prime, the chance that it has wrapped round.

    Half of the wrapped ones lie in the outer half of the field, which tells their number. A share of
    2**n / prime of them have n bits. The chance is that many, over all the differences that have n bits.
    """
    wrapped = 2 * np.count_nonzero(np.abs(differences) > prime // 4) + _LARGE_PRIOR
    lengths = bit_lengths(np.abs(differences))
    chances: Floats = np.minimum(wrapped * 2.0**lengths / prime / np.bincount(lengths)[lengths], 1)
    return chances
