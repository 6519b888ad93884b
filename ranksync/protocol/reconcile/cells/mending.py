"""The client's passes over the compared cells, until a check shows that all but the reported ones are right.

1. Columns that changed in most rows get a closer look, if they had none: samples of numbers, and a few
   patched texts, which may show one edit that gives all the others.
2. The columns that are worth it are searched, and the rest are dropped. That mends most numbers.
   Numbers that changed by too much for that search get a second one, if they are many.
3. Long texts that were found wrong are patched: first a few, again to learn a recurring edit.
4. What is still wrong is reported, with a check. In case that fails, a search by hashes is asked for too.

A step that is not needed takes no round trip, and steps 1 and 3 are left out where the exchange runs long.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ranksync.arrays import Ints
from ranksync.errors import Mismatch
from ranksync.limits import Limits
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, ColumnId
from ranksync.protocol.coding.cells.edits import Replacement, likeliest_replacement, shared_ends
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.reconcile.cells import planning
from ranksync.protocol.reconcile.cells.compared import ComparedCells
from ranksync.protocol.reconcile.cells.guesses import Guess, Guesses
from ranksync.protocol.reconcile.cells.patches import Patch
from ranksync.protocol.reconcile.cells.planning import SearchChoice
from ranksync.protocol.reconcile.cells.requests import MOST_PASSES, Request, SampleRequest, write_requests
from ranksync.protocol.reconcile.cells.samples import read_samples, samples_for
from ranksync.protocol.reconcile.cells.searching import MOST_ROUND_TRIPS, Searcher, WrongCells
from ranksync.protocol.reconcile.cells.summaries import Summaries
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.sketch import INFERRED, Estimate
from ranksync.protocol.reconcile.wire_constants import WIDEST
from ranksync.wire.lanes import side_by_side
from ranksync.wire.link import Link, Steps

_EXAMPLES = 3  # texts from which a recurring edit is learnt; two must share it
_LONG_TEXT = 24  # bytes; a shorter text is cheaper sent than patched
_PATCH_BITS = 190  # about what a patch costs: the hashes, and a chunk or two
_VERIFICATION_MARGIN = 1.5  # on the errors that are left; a round trip is dearest here, and the errors few
_MOSTLY_KEPT = 0.5  # of an example's bytes; where less stays, the texts were replaced and not edited

Job = tuple[Request, Callable[[int, Link], Steps[Any]]]
"""A request, and the coroutine that takes its answer, given the pass's salt and a lane."""


class Mender:
    def __init__(
        self, context: Context, cells: ComparedCells, summaries: Summaries, guesses: Guesses, limits: Limits
    ) -> None:
        """`cells` holds the guessed columns, and is mended in place."""
        self._context, self._cells, self._limits = context, cells, limits
        self._summaries, self._guesses = summaries, guesses
        self._dropped: list[ColumnId] = []
        """Columns that are given up on, and have not been reported yet."""
        self._wrong: dict[ColumnId, WrongCells] = {}
        """Cells that are known to be wrong, and have not been reported yet."""
        self._passes = 0

    def run(self) -> Steps[None]:
        self._context.rounds_to_come = 0
        if self._has_round_trips(4):
            yield from self._look_closer()
        missed = yield from self._search()
        yield from self._patch()
        while True:
            self._report({column: wrong.rows for column, wrong in self._wrong.items()})
            if not (columns := self._cells.columns):
                return
            # Three more errors than expected are planned for, since a failed check shows that there are some.
            errors = Estimate((_VERIFICATION_MARGIN * missed + 3) / len(columns))
            searcher = Searcher(self._context, self._cells, dict.fromkeys(columns, SearchChoice(0, errors)))
            if not (results := (yield from self._ask([(searcher.request, searcher.run)], with_check=True))):
                return
            missed, self._wrong = results[0], searcher.wrong

    def _has_round_trips(self, needed: int) -> bool:
        return self._context.link.turns + needed <= MOST_ROUND_TRIPS

    def _report(self, wrong: dict[ColumnId, Ints]) -> None:
        self._cells.write_report(self._context.link.speak(), self._dropped, wrong)
        self._dropped = []

    def _ask(self, jobs: list[Job], *, with_check: bool = False) -> Steps[list[Any]]:
        """The rest of a pass, after its report. Returns the jobs' results, or none if the check held."""
        self._passes += 1
        if self._passes > MOST_PASSES:
            raise Mismatch("the cells did not settle")
        link, salt = self._context.link, self._context.draw()
        check = self._cells.check(salt) if with_check else None
        write_requests(link.speak(), self._cells, [request for request, _ in jobs], check)
        message = yield from link.listen()
        if with_check and message.flag():
            return []
        return (yield from side_by_side(link, [partial(job, salt) for _, job in jobs]))

    def _run_jobs(self, jobs: list[Job]) -> Steps[list[Any]]:
        self._report({})
        return (yield from self._ask(jobs))

    def _look_closer(self) -> Steps[None]:
        """Ask for examples from the columns that are mostly wrong, if enough bits are at stake."""
        rows, jobs, stake = self._cells.rows, dict[ColumnId, Job](), 0.0
        for column, guess in self._guesses.items():
            summary = self._summaries.columns[column]
            price = summary.cell_bits * rows
            is_dense = guess.wrong.count >= planning.DENSE / 2 * rows
            if not is_dense or guess.is_close or summary.samples or price < ROUND_TRIP_BITS / 2:
                continue
            if not isinstance(guess.cells, Strings):
                jobs[column], stake = self._sample(column, samples_for(rows)), stake + price
            elif guess.wrong.count >= 2 * planning.DENSE * rows and price >= 16 * _EXAMPLES * _PATCH_BITS:
                jobs[column], stake = self._patch_job(column, _spread(np.arange(rows))), stake + price / 4
        if stake < 2 * ROUND_TRIP_BITS or (self._context.low_feedback and len(jobs) > _EXAMPLES):
            return
        for column, result in zip(jobs, (yield from self._run_jobs(list(jobs.values()))), strict=True):
            guess, summary = self._guesses[column], self._summaries.columns[column]
            better = None
            if not isinstance(guess.cells, Strings):
                summary.samples = at, numbers = result
                better = guess.cells + np.sort(numbers - guess.cells[at])[len(at) // 2]
            elif replacement := likeliest_replacement(result):
                better, guess.has_recurring_edit = _replaced(guess.cells, replacement), True
            if better is not None and (wrong := summary.wrong(better)).count < guess.wrong.count / 3:
                self._guesses[column] = Guess(better, wrong)
                self._cells.columns[column] = better

    def _sample(self, column: ColumnId, count: int) -> Job:
        def take(salt: int, link: Link) -> Steps[tuple[Ints, Ints]]:
            return read_samples((yield from link.listen()), self._cells.rows, count)

        return SampleRequest(column, count), take

    def _search(self) -> Steps[float]:
        """Search or drop each column that has wrong cells. Returns about how many such cells were missed."""
        choices, quiet = dict[ColumnId, SearchChoice](), dict[ColumnId, Column]()
        for column, guess in self._guesses.items():
            if not guess.wrong.count:
                quiet[column] = guess.cells
            elif choice := planning.choose(guess, summary := self._summaries.columns[column]):
                can_ask = (
                    summary.sketch and not choice.precision and self._context.codes is not Codes.RELEASED
                )
                choices[column] = replace(choice, count_wrong=summary.wrong) if can_ask else choice
            else:
                self._dropped.append(column)
        groups = [choices] if choices else []
        if (scattered := self._summaries.scattered_errors(self._cells.columns, list(quiet))).count:
            groups.append(planning.for_scattered(quiet, scattered))
        if not groups:
            return 0
        searchers = [Searcher(self._context, self._cells, each) for each in groups]
        missed: list[float] = yield from self._run_jobs([(each.request, each.run) for each in searchers])
        self._wrong = {column: wrong for each in searchers for column, wrong in each.wrong.items()}
        if choices and self._may_search_again:
            missed[0] = yield from self._search_again(searchers[0], missed[0])
        return sum(missed)

    @property
    def _may_search_again(self) -> bool:
        """The second release's costs are kept for its peers."""
        return self._context.codes is not Codes.RELEASED and self._has_round_trips(2)

    def _search_again(self, first: Searcher, missed: float) -> Steps[float]:
        """For the numbers whose differences may have wrapped round. Returns how many are missed then."""
        doubtful = {column: first.wrong[column].rows for column in first.request.moduli}
        choices = {}
        for column, rows in doubtful.items():
            if len(rows) and first.request.plan.bits < WIDEST:
                guess = replace(self._guesses[column], cells=self._cells.numbers(column))
                choice = planning.for_wrapped(
                    guess, self._summaries.columns[column], rows, first.steps(column)
                )
                share = len(rows) / sum(map(len, doubtful.values()))
                choices[column] = replace(choice, errors=Estimate(share * missed, INFERRED))
        choices = {column: choice for column, choice in choices.items() if choice.bits < 0}
        found = sum(choice.errors.count for choice in choices.values())
        # The round trip is free where a missed cell would fail the check, and take one anyway.
        if sum(choice.bits for choice in choices.values()) + ROUND_TRIP_BITS * math.exp(-found) >= 0:
            return missed
        second = Searcher(self._context, self._cells, choices, first.request.plan.bits)
        results: list[float] = yield from self._run_jobs([(second.request, second.run)])
        self._wrong |= second.wrong
        return missed - found + results[0]

    def _patch(self) -> Steps[None]:
        """Patch a few long texts of each column; then the rest, where those few kept most of their bytes."""
        edited = {column for column in self._wrong if isinstance(self._cells.columns[column], Strings)}
        for is_first in (True, False):
            rows, gain = dict[ColumnId, Ints](), 0.0
            for column in sorted(edited):
                cells, at = self._cells.texts(column), self._wrong[column].rows
                at = at[cells.lengths[at] >= _LONG_TEXT]
                are_examples = is_first and len(at) > 2 * _EXAMPLES
                byte_bits = self._summaries.columns[column].cell_bits * len(cells) / max(cells.size, 1)
                saving = byte_bits * cells.lengths[at].sum() - (0 if are_examples else len(at) * _PATCH_BITS)
                if saving > 2 * _EXAMPLES * _PATCH_BITS:
                    rows[column], gain = _spread(at) if are_examples else at, gain + saving
            if self._context.low_feedback or not self._has_round_trips(3) or gain < 3 * ROUND_TRIP_BITS:
                return
            results = yield from self._run_jobs([self._patch_job(column, at) for column, at in rows.items()])
            edited = set()
            for (column, at), pairs in zip(rows.items(), results, strict=True):
                self._mend(column, at, Strings.of(new for _, new in pairs))
                if replacement := likeliest_replacement(pairs):
                    rest = self._wrong[column].rows
                    self._mend(column, rest, _replaced(self._cells.texts(column).take(rest), replacement))
                kept = sum(sum(shared_ends(*pair)) for pair in pairs)
                if kept >= _MOSTLY_KEPT * sum(len(new) for _, new in pairs):
                    edited.add(column)

    def _patch_job(self, column: ColumnId, rows: Ints) -> Job:
        """The job's result is the pairs of old and new texts in those rows."""
        patch = Patch.of(self._cells, column, rows)

        def take(salt: int, link: Link) -> Steps[list[tuple[bytes, bytes]]]:
            new = patch.read_answer((yield from link.listen()), self._cells, self._limits)
            return list(zip(self._cells.texts(column).take(rows), new, strict=True))

        return patch, take

    def _mend(self, column: ColumnId, rows: Ints, texts: Strings) -> None:
        """Take those of the texts that have the hash which the search showed."""
        fits = np.flatnonzero(self._wrong[column].are_right(rows, texts))
        self._cells.columns[column] = self._cells.texts(column).put(rows[fits], texts.take(fits))
        self._wrong[column] = self._wrong[column].without(rows[fits])


def _spread(rows: Ints) -> Ints:
    """A few of the rows, evenly spread, to serve as examples."""
    return np.unique(rows[(2 * np.arange(_EXAMPLES) + 1) * len(rows) // (2 * _EXAMPLES)])


def _replaced(texts: Strings, replacement: Replacement) -> Strings:
    return Strings.of(map(replacement.apply, texts))
