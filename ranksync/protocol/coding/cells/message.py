"""One message of cells: any new rows as lines, the literals, the range code, then each column in turn."""

import numpy as np

from ranksync.limits import Limits
from ranksync.model.ranking import once
from ranksync.model.table.columns import ColumnId, Field
from ranksync.model.table.schema import Schema
from ranksync.model.table.table import Table
from ranksync.protocol.coding.cells.literals import LiteralReader, Literals, write_literals
from ranksync.protocol.coding.cells.number_columns import plan_numbers, read_number_column
from ranksync.protocol.coding.cells.rows import may_have_lines, read_rows, write_rows
from ranksync.protocol.coding.cells.sheet import CellCode, CellSink, CellSource, Sheet
from ranksync.protocol.coding.cells.text_columns import plan_texts, read_text_column
from ranksync.protocol.coding.cells.trials import Trials
from ranksync.protocol.coding.codes import Codes
from ranksync.wire.bits import BitReader, BitWriter

# A sheet with more columns or more rows than these is priced without contexts, in a third of the time.
_NARROW, _SHORT = 64, 1 << 18
# On a sheet with more columns, searches are rested after so many failures: in a message, and for a price.
_WIDE, _PATIENCE, _PRICING_PATIENCE = 128, 8, 3
_THOROUGH_BITS = 1 << 14  # of a message, before any rest; a short one would lose too large a share
_MOST_LINE_CELLS = 1 << 16  # more would seldom fit in the bytes that lines may have, so they are not priced
# Known rows from which the price of new rows is predicted, and more for each new one. Many new rows may
# repeat a stretch of the known ones, such as last week's, which a thin sample would hide.
_KNOWN_SAMPLE, _KNOWN_A_NEW = 1000, 10


def write_table(out: BitWriter, table: Table, codes: Codes = Codes.RELEASED) -> None:
    """All its cells, for a reader that has its schema and its number of rows."""
    write_cells(out, _whole_sheet(table), codes)


def read_table(
    message: BitReader, schema: Schema, rows: int, limits: Limits, codes: Codes = Codes.RELEASED
) -> Table:
    return Table(schema, read_cells(message, _whole_sheet(Table.blank(schema, rows)), limits, codes))


def table_bits(table: Table) -> float:
    """About what `write_table` spends."""
    return sum(whole_column_bits(table).values())


@once
def whole_column_bits(table: Table) -> dict[ColumnId, float]:
    """About what `write_table` spends on each column."""
    return column_bits(_whole_sheet(table))


def _whole_sheet(table: Table) -> Sheet:
    return Sheet(table.fields, np.ones(len(table), np.bool_))


def write_cells(out: BitWriter, sheet: Sheet, codes: Codes = Codes.RELEASED) -> None:
    """Write the wanted cells. A sheet serves for one message only."""
    if codes is not Codes.RELEASED and may_have_lines(sheet):
        if codes is Codes.MIXING and _may_gain_by_lines(sheet):
            sheet.trials = _pricing_trials(sheet)
            sheet = write_rows(out, sheet, _new_row_bits(sheet))
            sheet.trials = Trials()
        else:
            out.flag(False)
    if not (order := sheet.order()):
        return
    sink, literals, spent = CellSink(), [], 0.0
    for column in order:
        code, texts = _plan(sheet, column)
        if len(order) > _WIDE and spent < _THOROUGH_BITS:
            spent += code.bits + (texts.bits if texts else 0)
            sheet.trials = Trials(_PATIENCE if spent >= _THOROUGH_BITS else None)
        code.write(sink)
        literals += [texts] if texts else []
        sheet.finish(column)
    write_literals(out, sheet, literals, codes)
    sink.close(out)


def read_cells(
    message: BitReader, sheet: Sheet, limits: Limits, codes: Codes = Codes.RELEASED
) -> list[Field]:
    """The sheet's fields, with the wanted cells filled in."""
    if codes is not Codes.RELEASED and may_have_lines(sheet):
        sheet = read_rows(message, sheet, limits)
    if not (order := sheet.order()):
        return sheet.fields
    literals, source, size = LiteralReader(message, sheet, limits, codes), CellSource(message), 0
    for column in order:
        if sheet.is_text(column):
            column.store(sheet.fields, read_text_column(source, sheet, column, literals, limits))
            limits.check_ranking_bytes(size := size + sheet.texts(column).size - sheet.length)
        else:
            column.store(sheet.fields, read_number_column(source, sheet, column))
        sheet.finish(column)
    return sheet.fields


def column_bits(sheet: Sheet, *, with_contexts: bool = True) -> dict[ColumnId, float]:
    """About what `write_cells` would spend on each column. It uses the sheet up likewise."""
    sheet.with_contexts = with_contexts and len(sheet.ids) <= _NARROW and sheet.length <= _SHORT
    sheet.trials = _pricing_trials(sheet)
    bits = dict.fromkeys(sheet.ids, 0.0)
    for column in sheet.order():
        code, texts = _plan(sheet, column)
        bits[column] = code.bits + (texts.bits if texts else 0)
        sheet.finish(column)
    return bits


def _pricing_trials(sheet: Sheet) -> Trials:
    return Trials(_PRICING_PATIENCE if len(sheet.unsent) > _WIDE else None)


def _may_gain_by_lines(sheet: Sheet) -> bool:
    """To price a whole wide table would double its time, and a mixed first copy competes with it anyway."""
    rows = int(np.count_nonzero(sheet.new_rows))
    is_wide_and_whole = rows == sheet.length and len(sheet.ids) > _WIDE
    return rows * len(sheet.fields) <= _MOST_LINE_CELLS and not is_wide_and_whole


def _new_row_bits(sheet: Sheet) -> dict[ColumnId, float]:
    """About what each column would spend on the new rows alone."""
    is_new = sheet.new_rows
    is_taken = is_new | np.roll(is_new, -1)
    is_taken[:: sheet.length // (_KNOWN_SAMPLE + _KNOWN_A_NEW * int(is_new.sum())) + 1] = True
    rows = np.flatnonzero(is_taken)
    part = Sheet([field.take(rows) for field in sheet.fields], is_new[rows], sheet.positions[rows])
    return column_bits(part, with_contexts=False)


def _plan(sheet: Sheet, column: ColumnId) -> tuple[CellCode, Literals | None]:
    return plan_texts(sheet, column) if sheet.is_text(column) else (plan_numbers(sheet, column), None)
