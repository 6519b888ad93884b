"""cell-format.md, "Sheets": the fields of one, in order."""

from .literals import Literals
from .number_columns import read_number_column
from .range_coder import RangeStream
from .text_columns import read_text_column


def read_sheet(bits, sheet):
    """The sheet's columns, with the wanted rows filled in."""
    unfinished = [column for column in range(len(sheet.columns)) if column not in sheet.finished]
    if sheet.wanted and unfinished:
        literals = Literals(bits, sheet)
        sheet.coder = RangeStream(bits) if bits.flag() else None
        for column in unfinished:
            sheet.column = column
            if sheet.is_text(column):
                read_text_column(bits, sheet, literals)
            else:
                read_number_column(bits, sheet)
            sheet.finish()
    return sheet.columns
