"""The client's passes over the compared cells, until a check shows that all but the reported ones are right.

1. Columns that changed in most rows get a closer look, if they had none: samples of numbers, and a few
   patched texts, which may show one edit that gives all the others.
2. The columns that are worth it are searched, and the rest are dropped. That mends most numbers.
3. Long texts that were found wrong are patched: first a few, again to learn a recurring edit.
4. What is still wrong is reported, with a check. In case that fails, a search by hashes is asked for too.

A step that is not needed takes no round trip, and steps 1 and 3 are left out where the exchange runs long.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ranksync.arrays import Ints
from ranksync.errors import Mismatch
from ranksync.limits import Limits
from ranksync.model.keys import scale
from ranksync.model.strings import Strings
from ranksync.model.table.columns import ColumnId
from ranksync.protocol.coding.cells.edits import Replacement, likeliest_replacement, shared_ends
from ranksync.protocol.reconcile.cells import planning
from ranksync.protocol.reconcile.cells.compared import ComparedCells, placed_keys
from ranksync.protocol.reconcile.cells.guesses import Guess
from ranksync.protocol.reconcile.cells.patches import Patch
from ranksync.protocol.reconcile.cells.planning import SearchChoice
from ranksync.protocol.reconcile.cells.requests import MOST_PASSES, Request, SampleRequest, write_requests
from ranksync.protocol.reconcile.cells.samples import read_samples, samples_for
from ranksync.protocol.reconcile.cells.searching import MOST_ROUND_TRIPS, Finding, Searcher
from ranksync.protocol.reconcile.cells.summaries import Summaries
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.sketch import Estimate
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
        self,
        context: Context,
        summaries: Summaries,
        guesses: dict[ColumnId, Guess],
        rows: int,
        limits: Limits,
    ) -> None:
        self._context, self._summaries, self._guesses, self._limits = context, summaries, guesses, limits
        self.cells = ComparedCells(rows, {column: guesses[column].cells for column in sorted(guesses)})
        self._dropped: list[ColumnId] = []
        self._wrong: dict[ColumnId, Ints] = {}
        """Rows that are known to be wrong, and have not been reported yet."""
        self._hashes: dict[ColumnId, tuple[Ints, int, int]] = {}
        """The server's hashes of the cells in those rows, with their salt and their range."""
        self._passes = self._salt = 0

    def run(self) -> Steps[None]:
        self._context.rounds_to_come = 0
        if self._spare_round_trips(3) > 0:
            yield from self._look_closer()
        left = yield from self._search()
        yield from self._patch()
        while len(self._dropped) < len(self.cells.columns):
            findings = yield from self._pass(partial(self._verification, left), is_last=True)
            if findings is None:
                return
            left = self._note(findings)
        self.cells.write_report(self._context.link.speak(), self._dropped, {})

    def _spare_round_trips(self, needed: int) -> int:
        return MOST_ROUND_TRIPS - self._context.link.turns - needed

    def _pass(self, plan: Callable[[], list[Job]], *, is_last: bool = False) -> Steps[list[Any] | None]:
        """Send the report, then the jobs that `plan` gives. Returns their results; None if a check held."""
        if (passes := self._passes + 1) > MOST_PASSES:
            raise Mismatch("the cells did not settle")
        link, self._passes, self._salt = self._context.link, passes, self._context.draw()
        self.cells.write_report(link.speak(), self._dropped, self._wrong if is_last else {})
        self._dropped, self._wrong = [], {} if is_last else self._wrong
        jobs, check = plan(), self.cells.check(self._salt) if is_last else None
        write_requests(link.speak(), self.cells, [request for request, _ in jobs], check)
        message = yield from link.listen()
        if is_last and message.flag():
            return None
        return (yield from side_by_side(link, [partial(job, self._salt) for _, job in jobs]))

    def _run_jobs(self, jobs: list[Job]) -> Steps[list[Any]]:
        return (yield from self._pass(lambda: jobs)) or [] if jobs else []

    def _look_closer(self) -> Steps[None]:
        """Ask for examples from the columns that are mostly wrong, if enough bits are at stake."""
        rows, jobs, stake = self.cells.rows, dict[ColumnId, Job](), 0.0
        for column, guess in self._guesses.items():
            summary = self._summaries.columns[column]
            price = summary.cell_bits * rows
            is_dense = guess.wrong.count >= planning.DENSE / 2 * rows
            if not is_dense or summary.samples or price < ROUND_TRIP_BITS / 2:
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
                better = _replaced(guess.cells, replacement)
            if better is not None and (wrong := summary.wrong(better)).count < guess.wrong.count / 3:
                self._guesses[column] = Guess(better, wrong, np.empty(0, np.int64))
                self.cells.columns[column] = better

    def _sample(self, column: ColumnId, count: int) -> Job:
        def take(salt: int, link: Link) -> Steps[tuple[Ints, Ints]]:
            return read_samples((yield from link.listen()), self.cells.rows, count)

        return SampleRequest(column, count), take

    def _search(self) -> Steps[float]:
        """Search or drop each column that has wrong cells. Returns about how many such cells were missed."""
        choices: dict[ColumnId, SearchChoice] = {}
        for column, guess in self._guesses.items():
            if guess.wrong.count and (choice := planning.choose(guess, self._summaries.columns[column])):
                choices[column] = choice
            elif guess.wrong.count:
                self._dropped.append(column)
        saved = sum(
            self._summaries.columns[column].cell_bits * self.cells.rows - each.bits
            for column, each in choices.items()
        )
        quiet = [column for column, guess in self._guesses.items() if not guess.wrong.count]
        scattered = self._summaries.scattered_errors(self.cells.columns, quiet)
        groups = [
            {column: choices[column] for column in each} for each in planning.group(choices, self.cells.rows)
        ]
        if scattered and scattered.count:
            groups.append(
                planning.for_scattered({column: self.cells.columns[column] for column in quiet}, scattered)
            )
        elif saved < ROUND_TRIP_BITS / 4:
            self._dropped += choices
            return 0
        searchers = [Searcher(self._context, self.cells, each) for each in groups]
        findings = yield from self._run_jobs([(each.request, each.run) for each in searchers])
        for searcher, finding in zip(searchers, findings, strict=True):
            for column, told in finding.told.items():
                self._hashes[column] = told, self._salt + column.number, searcher.request.plan.prime
        return self._note(findings)

    def _note(self, findings: list[Finding]) -> float:
        for finding in findings:
            self._wrong |= finding.wrong
        return sum(finding.left for finding in findings)

    def _verification(self, left: float) -> list[Job]:
        choices = {
            column: SearchChoice(0, Estimate((_VERIFICATION_MARGIN * left + 3) / len(self.cells.columns), 8))
            for column in self.cells.columns
        }
        searcher = Searcher(self._context, self.cells, choices)
        return [(searcher.request, searcher.run)]

    def _patch(self) -> Steps[None]:
        """Patch a few long texts of each column; then the rest, where those few kept most of their bytes."""
        edited = {column for column in self._wrong if isinstance(self.cells.columns[column], Strings)}
        for is_first in (True, False):
            rows, gain = dict[ColumnId, Ints](), 0.0
            for column in sorted(edited):
                cells, at = self.cells.texts(column), self._wrong[column]
                at = at[cells.lengths[at] >= _LONG_TEXT]
                are_examples = is_first and len(at) > 2 * _EXAMPLES
                byte_bits = self._summaries.columns[column].cell_bits * len(cells) / max(cells.size, 1)
                saving = byte_bits * cells.lengths[at].sum() - (0 if are_examples else len(at) * _PATCH_BITS)
                if saving > 2 * _EXAMPLES * _PATCH_BITS:
                    rows[column], gain = _spread(at) if are_examples else at, gain + saving
            if self._context.low_feedback or self._spare_round_trips(2) < 1 or gain < 3 * ROUND_TRIP_BITS:
                return
            results = yield from self._run_jobs([self._patch_job(column, at) for column, at in rows.items()])
            edited = set()
            for (column, at), pairs in zip(rows.items(), results, strict=True):
                self._mend(column, at, Strings.of(new for _, new in pairs))
                if replacement := likeliest_replacement(pairs):
                    rest = self._wrong[column]
                    self._mend(column, rest, _replaced(self.cells.texts(column).take(rest), replacement))
                kept = sum(sum(shared_ends(*pair)) for pair in pairs)
                if kept >= _MOSTLY_KEPT * sum(len(new) for _, new in pairs):
                    edited.add(column)

    def _patch_job(self, column: ColumnId, rows: Ints) -> Job:
        """The job's result is the pairs of old and new texts in those rows."""
        patch = Patch.of(self.cells, column, rows)

        def take(salt: int, link: Link) -> Steps[list[tuple[bytes, bytes]]]:
            new = patch.read_answer((yield from link.listen()), self.cells, self._limits)
            return list(zip(self.cells.texts(column).take(rows), new, strict=True))

        return patch, take

    def _mend(self, column: ColumnId, rows: Ints, texts: Strings) -> None:
        """Take those of the texts that have the hash which the search showed."""
        told, salt, prime = self._hashes[column]
        at = np.searchsorted(self._wrong[column], rows)
        fits = np.flatnonzero(scale(placed_keys(texts, salt, rows), prime) == told[at])
        self.cells.columns[column] = self.cells.texts(column).put(rows[fits], texts.take(fits))
        self._wrong[column] = np.delete(self._wrong[column], at[fits])
        self._hashes[column] = np.delete(told, at[fits]), salt, prime


def _spread(rows: Ints) -> Ints:
    """A few of the rows, evenly spread, to serve as examples."""
    return np.unique(rows[(2 * np.arange(_EXAMPLES) + 1) * len(rows) // (2 * _EXAMPLES)])


def _replaced(texts: Strings, replacement: Replacement) -> Strings:
    return Strings.of(map(replacement.apply, texts))
