"""Mending the column by which a table is sorted before its order, which then follows from that column.

A row that moves because its score changed breaks three adjacencies, but is only one wrong cell. So the
column is searched first, with its cells in the order of the shared numbers:

    server   the fields by which the rows are sorted                        with its first message
    client   a sketch of each                                               with each summary of its order
    server   whether to presort; the field, its rule for ties, syndromes    once the rows are settled
    client   the loose rows, and a summary of the order of the others
    server   the order's code for those others, and the places of the loose rows

A changed row is loose if sorting cannot place it: its new number is uncertain, or it lands in a tie that no
rule explains. The usual codes for the order mend whatever else is left, such as a cell that was missed.
The last check on the cells covers this column like any other.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ranksync.arrays import Flags, Ints, inverse, mask_of
from ranksync.errors import ProtocolError
from ranksync.model.ranking import once
from ranksync.model.table.columns import Field, expect_numbers, payloads_id
from ranksync.model.table.numbers import LIMIT
from ranksync.model.table.table import Table, key_texts, sorted_by
from ranksync.protocol.coding.cells.message import whole_column_bits
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.coding.permutations import log_factorial, read_permutation, write_permutation
from ranksync.protocol.coding.subsets import read_positions, read_subset, write_positions, write_subset
from ranksync.protocol.delta.sorted_order import SortedRows, Ties
from ranksync.protocol.reconcile.cells.compared import placed_keys
from ranksync.protocol.reconcile.cells.copy import CutCopy
from ranksync.protocol.reconcile.cells.guesses import Guess, Guesses
from ranksync.protocol.reconcile.cells.planning import error_bits
from ranksync.protocol.reconcile.cells.searching import unwrap
from ranksync.protocol.reconcile.cells.summaries import ColumnSketcher, Summaries
from ranksync.protocol.reconcile.cells.wire_constants import PRESORTED_FROM, PRESORTED_UP_TO, SORT_FIELDS
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.costs.deadline import Deadline
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.membership.passes import Settled
from ranksync.protocol.reconcile.membership.shared_index import SharedIndex
from ranksync.protocol.reconcile.order.adjacency import worst_bits
from ranksync.protocol.reconcile.order.survey import OrderSummary
from ranksync.protocol.reconcile.sketch import Estimate, Sketch
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.plan import Plan, shapes
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Steps

_SKETCH_FACTOR = 0.6  # a sketch has this many bits for C**(2/3), where the exchange is forecast to take C
_BREAKS_A_MOVE = 2.4  # three, less those of rows that stay or move together; 2.1 to 2.8 in real tables
_DENSE = 0.2  # of the rows; with more cells wrong, the column is cheaper sent in its sorted order
_NARROWEST = 8  # bits in a syndrome; narrower ones would leave changes of a few dozen uncertain
_DELAY = 2 * ROUND_TRIP_BITS  # the search, and its top-up
_MARGIN = 1.15  # by which presorting must win, since its price rests on the difference of two estimates
# Added to that where every changed row is loose. Ties with no rule often follow a figure that the file leaves
# out, and then rows move whose cells have not changed.
_LOOSE_MARGIN = 0.45
_STRAYS = 0.1  # adjacencies that sorting may get wrong, for each wrong cell, before it is not worth doing
# Sorting takes a microsecond a row at the two ends together, in which 64 kbit/s carries this many bits. Up to
# about a megabyte of rows, bytes count for more than the time.
_TIME_BITS, _FREE_ROWS = 0.064, 50_000
_UNSORTED = Ties.ANYHOW  # the client does not sort, and every changed row is loose


def _is_offered(context: Context, rows: int) -> bool:
    return context.codes is not Codes.RELEASED and context.is_gauged(rows)


def _is_sketched(context: Context, rows: int) -> bool:
    """Whether the gauge reads a change that is neither slight nor dense, in a table of so many rows."""
    return PRESORTED_FROM <= (context.change or 0) <= PRESORTED_UP_TO * rows


@once
def _sort_fields(table: Table) -> dict[int, bool]:
    """Those that the rows seem to be sorted by, and whether each descends."""
    found = (each for each in sorted_by(table.fields) if each[0] not in table.schema.key)
    return dict(islice(found, SORT_FIELDS))


def _without(shared: SharedIndex, order: Ints, loose: Ints) -> SharedIndex:
    """The rows in that order, but for the loose ones, numbered anew."""
    is_kept, is_common = ~mask_of(loose, len(order)), shared.is_common.copy()
    is_common[shared.positions[loose]] = False
    return SharedIndex(is_common, shared.positions[is_kept], (np.cumsum(is_kept) - 1)[order[is_kept[order]]])


def _usual_bits(rows: int, breaks: float) -> float:
    """Of the order, without presorting."""
    return min(worst_bits(rows, min(breaks, rows)), log_factorial(rows))


def _cost_model(context: Context) -> CostModel:
    """What the search misses is left to the order, which takes a round trip in any case."""
    return CostModel(
        context, lambda plan, errors: errors / plan.prime, followed=True, deadline=Deadline.of(context, 1)
    )


@dataclass(frozen=True)
class _Choice:
    field: int
    ties: Ties
    wrong: Estimate
    saving: float


class PresortTransmitter:
    def __init__(self, context: Context, table: Table) -> None:
        """Names the fields to the client, so it must be made before membership starts."""
        self._context, self._table = context, table
        self._fields = _sort_fields(table) if _is_offered(context, len(table)) else {}
        self._sketches: dict[int, Sketch] = {}
        self._loose_rows = BitWriter()
        if _is_offered(context, len(table)):
            write_subset(context.link.speak(), np.array(list(self._fields), np.int64), len(table.fields))
        context.read_rider = self._read_sketches

    def _read_sketches(self, message: BitReader, rows: int) -> None:
        if _is_sketched(self._context, len(self._table)):
            self._sketches = {field: ColumnSketcher(2 * rows).read(message) for field in self._fields}

    def run(self, settled: Settled, pays: Callable[[float], bool]) -> Steps[Settled]:
        """Returns the rows whose order is still to be sent. `pays` judges the bits of the whole order."""
        context, shared, link = self._context, settled.shared, self._context.link
        if not self._fields or not _is_sketched(context, len(self._table)):
            return settled
        choice = self._choose(shared, settled.summary, pays) if settled.summary else None
        link.speak().flag(choice is not None)
        if choice is None:
            return settled
        out, rows = link.speak(), len(shared.order)
        out.bounded(list(self._fields).index(choice.field), len(self._fields))
        out.flag(self._fields[choice.field])
        out.bounded(choice.ties, len(Ties))
        plan = _cost_model(context).cheapest(shapes(rows, choice.wrong.count, _NARROWEST), choice.wrong, rows)
        plan.write(out)
        yield from locate.encoder(link, plan, self._numbers(choice.field, shared) % plan.prime)
        reply = yield from link.listen()
        loose = read_subset(reply, rows, rows - 1)
        if len(loose):
            write_positions(
                self._loose_rows, places := np.flatnonzero(mask_of(loose, rows)[shared.order]), rows
            )
            write_permutation(self._loose_rows, np.searchsorted(loose, shared.order[places]))
        summary = OrderSummary.read(context, reply, rows - len(loose))
        return Settled(_without(shared, shared.order, loose), summary)

    def write_loose_rows(self, out: BitWriter) -> None:
        out.extend(self._loose_rows)

    def _numbers(self, field: int, shared: SharedIndex) -> Ints:
        return expect_numbers(self._table.fields[field].payloads)[shared.positions]

    def _choose(
        self, shared: SharedIndex, summary: OrderSummary, pays: Callable[[float], bool]
    ) -> _Choice | None:
        rows, breaks = len(shared.order), summary.survey(self._context, shared.order).breaks.count
        choices = []
        for field, sketch in self._sketches.items() if _usual_bits(rows, breaks) > _DELAY else ():
            keys = placed_keys(self._numbers(field, shared), self._context.edge_salt)
            wrong = sketch.distance(keys).scaled(0.5)
            if not 0 < wrong.count < _DENSE * rows:
                continue
            if self._price(field, rows, breaks, wrong.count, 0)[1] <= 0:  # finding the rule takes a sort
                continue
            ties, loose_share = self._rule(field, shared, wrong.count)
            bits, saving = self._price(field, rows, breaks, wrong.count, loose_share)
            if pays(bits):
                choices.append(_Choice(field, ties, wrong, saving))
        return max((each for each in choices if each.saving > 0), key=lambda each: each.saving, default=None)

    def _price(
        self, field: int, rows: int, breaks: float, wrong: float, loose_share: float
    ) -> tuple[float, float]:
        """The bits of the order by presorting, and what that saves, less the worth of its time."""
        share, left = wrong / rows, max(breaks - _BREAKS_A_MOVE * wrong, 0)
        # A loose row is named by the client, and its place and its rank among its like by the server.
        placing = loose_share * (2 * math.log2(math.e / share) + math.log2(wrong / math.e + 1))
        bits = wrong * (error_bits(share) + placing) + worst_bits(rows, min(left, rows)) + _DELAY
        # After the order, the cells of the rows that moved would take one syndrome each, or be sent.
        later = max(wrong - breaks / _BREAKS_A_MOVE / 2, wrong / 2) * error_bits(share)
        later = min(later, whole_column_bits(self._table)[payloads_id(field)])
        saving = _usual_bits(rows, breaks) + later - (_MARGIN + _LOOSE_MARGIN * loose_share) * bits
        return bits, saving - _TIME_BITS * max(rows - _FREE_ROWS, 0)

    def _rule(self, field: int, shared: SharedIndex, wrong: float) -> tuple[Ties, float]:
        """How ties are ordered, and the share of the changed rows that will be loose."""
        common, keys = np.flatnonzero(shared.is_common), key_texts(self._table.key_columns[0])
        rows = SortedRows(self._table.fields[field].take(common), self._fields[field], keys, common)
        for ties in dict.fromkeys([rows.likeliest_rule(np.arange(len(common))), Ties.AS_BEFORE]):
            if np.count_nonzero(np.diff(rows.sorted(ties)) != 1) <= _STRAYS * wrong:
                return ties, float(rows.is_tied.mean()) if ties is Ties.AS_BEFORE else 0
        return _UNSORTED, 1


@dataclass(frozen=True)
class MendedColumn:
    """What the search showed the client of the common rows."""

    field: int
    numbers: Ints
    changed: Flags
    uncertain: Flags

    def take(self, rows: Ints) -> "MendedColumn":
        return MendedColumn(self.field, self.numbers[rows], self.changed[rows], self.uncertain[rows])

    def improve(self, guesses: Guesses, summaries: Summaries) -> None:
        """Keep the mended numbers, and suspect the changed rows in the columns that change with them."""
        for column, guess in guesses.items():
            if column == payloads_id(self.field):
                cells = np.where(self.uncertain, expect_numbers(guess.cells), self.numbers)
                wrong = summaries.columns[column].wrong(cells)
                guesses[column] = Guess(cells, wrong, np.flatnonzero(self.uncertain), guess.is_close)
            elif len(guess.suspects) and not guess.is_close:
                guess.suspects = np.flatnonzero(self.changed)


class PresortReceiver:
    def __init__(self, context: Context, copy: CutCopy, rows: int, message: BitReader) -> None:
        """Reads the fields that the server names, so it must be made before membership starts."""
        self._context, self._copy, self._rows, self._fields = context, copy, rows, []
        self._mended: MendedColumn | None = None
        self._loose = self._places = np.empty(0, np.int64)
        if _is_offered(context, rows):
            self._fields = read_subset(message, len(copy.schema.styles), SORT_FIELDS).tolist()
        context.write_rider = self._write_sketches

    def _write_sketches(self, out: BitWriter, positions: Ints) -> None:
        context, sketcher = self._context, ColumnSketcher(2 * len(positions))
        for field in self._fields if _is_sketched(context, self._rows) else ():
            keys = placed_keys(self._copy.field(field).payloads.take(positions), context.edge_salt)
            sketcher.write(out, keys, sketcher.grade_for(_SKETCH_FACTOR * context.expected_bits ** (2 / 3)))

    def run(self, shared: SharedIndex) -> Steps[SharedIndex]:
        """Returns the rows whose order is still to come, in the best order that is known."""
        context, link, rows = self._context, self._context.link, len(shared.order)
        context.write_rider = None
        if (
            not self._fields
            or not _is_sketched(context, self._rows)
            or not (message := (yield from link.listen())).flag()
        ):
            return shared
        if not rows:
            raise ProtocolError("the server sorts rows that the two ends do not share")
        field, descending = self._fields[message.bounded(len(self._fields))], message.flag()
        ties, plan = Ties(message.bounded(len(Ties))), Plan.read(message, rows)
        numbers = expect_numbers(self._copy.field(field).payloads)[shared.positions]
        found = yield from locate.decoder(link, plan, numbers % plan.prime, _cost_model(context))
        at = found.positions
        differences, is_safe, _ = unwrap(found.vector[at] - numbers[at], plan.prime)
        numbers[at[is_safe]] = np.clip(numbers[at[is_safe]] + differences[is_safe], 1 - LIMIT, LIMIT - 1)
        changed, uncertain = mask_of(at, rows), mask_of(at[~is_safe], rows)
        order, is_loose = shared.order, changed
        if ties is not _UNSORTED:
            origins = shared.positions[order]
            cells = Field(self._copy.field(field).forms.take(origins), numbers[order])
            by_score = SortedRows(cells, descending, key_texts(self._copy.keys[0]), origins)
            is_tied = by_score.is_tied[inverse(order)] if ties is Ties.AS_BEFORE else False
            order, is_loose = order[by_score.sorted(ties)], uncertain | (changed & is_tied)
        write_subset(link.speak(), loose := np.flatnonzero(is_loose)[: rows - 1], rows)
        OrderSummary.write(context, (others := _without(shared, order, loose)).order)
        self._mended, self._loose = MendedColumn(field, numbers, changed, uncertain), loose
        return others

    def read_loose_rows(self, message: BitReader) -> None:
        if self._mended and (count := len(self._loose)):
            self._places = read_positions(message, count, len(self._mended.numbers))
            self._loose = self._loose[read_permutation(message, count)]

    def merge(self, others: Ints) -> tuple[Ints, MendedColumn | None]:
        """From the order of the rows that `run` returned: that of all the common rows, and their column."""
        if not self._mended:
            return others, None
        numbers = np.flatnonzero(~mask_of(self._loose, len(self._mended.numbers)))
        order = np.insert(numbers[others], self._places - np.arange(len(self._places)), self._loose)
        return order, self._mended.take(order)
