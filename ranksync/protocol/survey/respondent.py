"""The client's end of a surveyed exchange: it answers questions about the views, and follows the verdicts."""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from ranksync.arrays import Keys
from ranksync.errors import ProtocolError
from ranksync.model.document import EXACT
from ranksync.model.table.row_changes import RowChanges
from ranksync.model.table.table import row_index
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.reconcile import cells, pieces
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.pieces import ByteView
from ranksync.protocol.strategies.base import Side
from ranksync.protocol.survey import evidence
from ranksync.protocol.survey.verdicts import Interruption, Verdict
from ranksync.protocol.survey.views import Prospect, TableDescription, Way, table_keys
from ranksync.protocol.survey.wire_constants import LONGEST_SHINGLE, MOST_REACH_BITS
from ranksync.wire.link import Link, Steps

_MOST_VERDICTS = 2 + len(Way)  # two questions, and each way once


class Mended(NamedTuple):
    data: bytes
    rows: RowChanges | None = None


def receiver(link: Link, side: Side, shape: int) -> Steps[Mended | None]:
    """Returns None if a first copy follows."""
    context = yield from Context.hear(link, low_feedback=False, further_commands=True, codes=Codes.FURTHER)
    respondent, verdict = _Respondent(context, side, shape), Verdict.ASK
    for _ in range(_MOST_VERDICTS):
        try:
            if mended := (yield from respondent.answer() if verdict is Verdict.ASK else respondent.change()):
                return mended
            verdict = Verdict((yield from link.listen()).bounded(len(Verdict)))
        except Interruption as interruption:
            verdict = interruption.verdict
        if verdict is Verdict.FIRST_COPY:
            return None
        if verdict is Verdict.GO_ON:
            break
    raise ProtocolError("the server's verdicts are out of turn")


class _Respondent:
    def __init__(self, context: Context, side: Side, shape: int) -> None:
        self._context, self._link, self._limits = context, context.link, side.limits
        self._data, self._is_exact = side.document.data_as(shape), side.document.format is EXACT
        self._views: dict[Way, ByteView] = {}
        self._reach = self._shingle = 1
        self._table: TableDescription | None = None
        self._columns: cells.ColumnFinder | None = None
        self._witness = evidence.Witness(context.draw(), len(self._data))

    def answer(self) -> Steps[Mended | None]:
        message = yield from self._link.listen()
        if self._table is None and message.flag():
            self._table = TableDescription.read(message, self._limits)
            self._columns = cells.ColumnFinder(message, self._table.schema, self._data)
        asked = self._witness.hear(message, len(self._table.schema.styles) if self._table else 0)
        if any(prospect.way is Way.PIECES for prospect in asked):
            self._reach = 1 << message.bounded(MOST_REACH_BITS)
            self._shingle = message.bounded(LONGEST_SHINGLE) + 1
        if (columns := self._columns) is None:
            self._witness.answer(self._link.speak(), cache(partial(self._keys, None)))
            self._context.early_turns += 1
            return None

        def reply(copy: cells.CutCopy) -> Steps[None]:
            columns.answer(self._link.speak())
            self._witness.answer(self._link.speak(), cache(partial(self._keys, copy)))
            del copy  # the search frees it as soon as it can
            verdict = Verdict((yield from self._link.listen()).bounded(len(Verdict)))
            if verdict is not Verdict.GO_ON:
                raise Interruption(verdict)

        try:
            return (yield from self._by_cells((), reply))
        except cells.ColumnsMoved:
            pass  # outside the handler, the first search's cut of the copy is freed
        columns.read_marks((yield from self._link.listen()))
        return (yield from self._by_cells((), reply))

    def change(self) -> Steps[Mended | None]:
        offered = list(self._witness.views)
        prospect = offered[(yield from self._link.listen()).bounded(len(offered))]
        if prospect.way is Way.CELLS:
            return (yield from self._by_cells(prospect.key))
        self._context.start_over()
        data = yield from pieces.receiver(self._context, self._bytes_as(prospect.way), self._limits)
        return None if data is None else Mended(data)

    def _bytes_as(self, way: Way) -> ByteView:
        if way not in self._views:
            self._views[way] = ByteView(self._data, self._reach, has_numbers=way is Way.SKELETON)
        return self._views[way]

    def _keys(self, copy: cells.CutCopy | None, prospect: Prospect) -> Keys:
        if prospect.way is not Way.CELLS:
            return self._bytes_as(prospect.way).keys(self._shingle)
        assert copy is not None and self._table is not None
        key = [copy.field(each).payloads for each in prospect.key]
        return table_keys((row_index(key) if key else copy.index).keys, self._table.dear_fields, copy.field)

    def _by_cells(
        self, key: tuple[int, ...], interlude: cells.Interlude | None = None
    ) -> Steps[Mended | None]:
        assert self._table is not None and self._columns is not None
        (schema, rows, _), limits = self._table, self._limits
        self._context.start_over()
        schema = replace(schema, key=key or schema.key)
        copy = self._columns.rewritten()
        if (
            found := (yield from cells.receiver(self._context, copy, schema, rows, limits, interlude))
        ) is None:
            return None
        table, lineage = found if copy is self._data else (found[0], None)
        changes = RowChanges.of(lineage, limits, with_excerpt=self._is_exact) if lineage else None
        del found, lineage  # the old table is freed before the new one is joined
        return Mended(table.join(limits), changes)
