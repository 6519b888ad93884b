"""Mending the numbers in those pieces of a skeleton that both ends have, as one column of a table is mended.

A number that the search gives up on becomes a gap in the text, and travels with the words around it as
context.
"""

from functools import partial

import numpy as np

from ranksync.arrays import Flags, Ints
from ranksync.limits import Limits
from ranksync.model.table.columns import payloads_id
from ranksync.model.table.schema import NumberStyle, Schema
from ranksync.protocol.coding.coarse import read_low_bits, write_low_bits
from ranksync.protocol.coding.numbers import bit_lengths
from ranksync.protocol.reconcile.cells.compared import ComparedCells
from ranksync.protocol.reconcile.cells.guesses import Guess
from ranksync.protocol.reconcile.cells.mending import Mender
from ranksync.protocol.reconcile.cells.requests import answer_requests
from ranksync.protocol.reconcile.cells.summaries import read_summaries, write_summaries
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.syndromes.buckets import UNKNOWN, SideInformation
from ranksync.wire.link import Steps

_COLUMN, _SCHEMA = payloads_id(0), Schema(styles=(NumberStyle(),))
_NEIGHBOURS = 8  # numbers on either side that a changed one may tell something of
_GAP_BITS = 12  # what a number costs as a gap beyond an average one: its length, and it is likely a long one
_MOSTLY = 0.6  # an erasure costs half of what an error does, so a suspect must be likelier wrong than not


def _number_bits(numbers: Ints) -> float:
    """About what they cost as text: their digits, and two bits for their length."""
    return float(bit_lengths(np.abs(numbers)).sum() + 2 * len(numbers))


def transmitter(context: Context, numbers: Ints, most_bits: float) -> Steps[Flags]:
    """Returns which of them the client still lacks. Sending them all takes `most_bits` at the most."""
    out, bits = context.link.speak(), {_COLUMN: min(_number_bits(numbers), most_bits)}
    cells = ComparedCells(
        len(numbers), write_summaries(out, {_COLUMN: numbers}, bits, context.draw(), context.spent, 0)
    )
    if cells.columns:
        yield from answer_requests(context, cells)
    for _, precision, rows in cells.coarse_rows():
        write_low_bits(context.link.speak(), numbers[rows], precision)
    return _lacking(cells)


def receiver(context: Context, old: Ints, limits: Limits) -> Steps[tuple[Ints, Flags]]:
    """The new numbers, and which of them are still wrong."""
    summaries = read_summaries(
        (yield from context.link.listen()), [_COLUMN], _SCHEMA, len(old), context.draw()
    )
    guesses = {
        column: Guess(old, summary.wrong(old), is_close=True, infer=partial(_infer, old), surcharge=_GAP_BITS)
        for column, summary in summaries.columns.items()
    }
    cells = ComparedCells(len(old), dict.fromkeys(guesses, old))
    if guesses:
        yield from Mender(context, cells, summaries, guesses, limits).run()
    numbers = cells.numbers(_COLUMN).copy() if cells.columns else old
    for _, precision, rows in cells.coarse_rows():
        numbers[rows] = read_low_bits((yield from context.link.listen()), numbers[rows], precision)
    return numbers, _lacking(cells)


def _infer(old: Ints, mine: Ints, theirs: Ints) -> SideInformation:
    """What the entries that are decoded suggest of the others. The figures of one item change together.

    For each distance, the decoded pairs show whether a number tends to change with the one so far away, and
    whether two that were equal stay equal.
    """
    is_known, values = theirs != UNKNOWN, theirs.copy()
    is_changed, is_suspect = is_known & (theirs != mine), np.zeros(len(old), np.bool_)
    changed = np.flatnonzero(is_changed)
    for distance in sorted(range(-_NEIGHBOURS, _NEIGHBOURS + 1), key=abs)[:0:-1]:
        at = changed[(changed + distance >= 0) & (changed + distance < len(old))]
        others, are_twins = at + distance, old[at] == old[at + distance]
        seen = is_known[others]
        if _is_usual((theirs[others] == theirs[at])[seen & are_twins]):
            values[others[are_twins & ~seen]] = theirs[at[are_twins & ~seen]]
        if _is_usual(is_changed[others[seen]]):
            is_suspect[others[~seen]] = True
    guessed = np.flatnonzero(~is_known & (values != UNKNOWN))
    return SideInformation(guessed, values[guessed], np.flatnonzero(is_suspect & (values == UNKNOWN)))


def _is_usual(outcomes: Flags) -> bool:
    return int(outcomes.sum()) > _MOSTLY * (len(outcomes) + 1)


def _lacking(cells: ComparedCells) -> Flags:
    return cells.reported.get(_COLUMN, np.full(cells.rows, not cells.columns))
