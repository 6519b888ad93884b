"""cell-format.md, "Columns of numbers"."""

from math import floor

from .bits import require, sign
from .cutting import has_payload
from .number_styles import LIMIT
from .residuals import repeats, residuals, zeros_and_others

PLAIN, STEPS, TIES, SHIFTED, REPEATS = range(5)
NEW, OLD, CHANGE, SLOT, POSITION, SOURCE = range(6)


def read_number_column(bits, sheet):
    forms, cells = sheet.columns[sheet.column - 1], sheet.columns[sheet.column]
    wanted, known = ([row for row in rows if has_payload(forms[row])] for rows in (sheet.wanted, sheet.known))
    if not wanted:
        return
    mode = bits.choice(5)
    terms = [_term(bits, sheet) for _ in range(bits.choice(4))]
    guesses = [sum(term[row] for term in terms) for row in sheet.rows]
    rows = sorted(wanted + known)
    if mode == PLAIN:
        for row, residual in _centred(bits, sheet, wanted).items():
            cells[row] = guesses[row] + residual
    elif mode == STEPS:
        steps = {wanted[0]: _constant(bits)} | _centred(bits, sheet, wanted[1:])
        error = cells[known[0]] - guesses[known[0]] if known else 0
        for row in rows:
            if row in steps:
                cells[row] = guesses[row] + steps[row] + error
            error = cells[row] - guesses[row]
    elif mode == TIES:
        untied, tied = zeros_and_others(bits, sheet, wanted)
        for row, residual in _centred(bits, sheet, untied).items():
            cells[row] = guesses[row] + residual
        before = dict(zip(rows[1:], rows, strict=False))
        for row in tied:
            cells[row] = cells[before[row]] if row in before else 0
    elif mode == SHIFTED:
        kept = bits.choice(63)
        for row, residual in residuals(bits, sheet, wanted).items():
            shift = max(guesses[row].bit_length() - kept, 0)
            cells[row] = guesses[row] + (residual << shift) + bits.uint(shift)
    else:
        earlier = [cells[row] for row in known]
        found = repeats(bits, sheet, wanted, earlier, lambda fresh: _centred(bits, sheet, fresh))
        for row, cell in found.items():
            cells[row] = cell
    require(max(map(abs, cells)) < LIMIT, "a number has too many digits")


def _term(bits, sheet):
    """Its value in each row of the sheet."""
    kind = bits.choice(6)
    column = sheet.other(bits) if kind <= CHANGE else sheet.column
    require(not sheet.is_text(column), "a term needs numbers")
    factor = -1.0 if bits.flag() else 1.0
    if bits.flag():
        exponent = bits.signed(64)
        factor *= (2048 + bits.uint(11)) * 2.0 ** (exponent - 12)
    values = _unscaled(kind, sheet, column)
    if abs(factor) == 1:
        return [int(factor) * x for x in values]
    return [min(max(floor(float(x) * factor + 0.5), -LIMIT), LIMIT) for x in values]


def _unscaled(kind, sheet, column):
    if kind == NEW:
        return sheet.cells(column)
    if kind == OLD:
        return sheet.old_cells(column)
    if kind == CHANGE:
        return [new - old for new, old in zip(sheet.cells(column), sheet.old_cells(column), strict=True)]
    if kind == SLOT:
        return sheet.slot_cells(column)
    if kind == POSITION:
        return sheet.positions
    return sheet.sources()


def _constant(bits):
    length = bits.signed(62)
    return sign(length) * (2 ** (abs(length) - 1) + bits.uint(abs(length) - 1)) if length else 0


def _centred(bits, sheet, rows):
    centre = _constant(bits) if rows else 0
    return {row: centre + residual for row, residual in residuals(bits, sheet, rows).items()}
