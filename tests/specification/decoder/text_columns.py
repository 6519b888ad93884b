"""cell-format.md, "Columns of texts"."""

from collections import Counter

from .bits import require
from .cutting import text_hash
from .residuals import repeats, residuals, zeros_and_others

NONE, USUAL, SLOT, ABOVE, OTHER, RAGGED = range(6)


def read_text_column(bits, sheet, literals):
    cells = sheet.columns[sheet.column]
    if not bits.flag():
        base, other, based, left = USUAL, None, sheet.wanted, []
    else:
        base = bits.choice(6)
        other = sheet.other(bits) if base == OTHER else None
        based, left = ([], sheet.wanted) if base == NONE else zeros_and_others(bits, sheet, sheet.wanted)
    if base not in (NONE, ABOVE):
        bases = _bases(sheet, base, other)
        for row in based:
            cells[row] = bases[row]
    if left and sheet.old:
        left = _replace(bits, sheet, left)
    if left:
        known = sheet.old_cells(sheet.column) if sheet.old else [cells[row] for row in sheet.known]
        found = repeats(bits, sheet, left, known, lambda fresh: _fresh_cells(bits, sheet, literals, fresh))
        for row, cell in found.items():
            cells[row] = cell
    if base == ABOVE:
        for row in based:
            cells[row] = cells[row - 1] if row else b""


def _bases(sheet, base, other):
    """One for each row of the sheet."""
    if base == SLOT:
        return sheet.slot_cells(sheet.column)
    if base == OTHER:
        require(sheet.is_text(other), "a base needs texts")
        return sheet.cells(other)
    if base == RAGGED:
        field = sheet.column // 2
        forms, bases = sheet.cells(2 * max(field - 1, 0)), _bases(sheet, USUAL, None)
        usual_form, empty = _commonest(forms), bytes([sheet.is_text(2 * field + 1)])
        return [bases[row] if forms[row] == usual_form else empty for row in sheet.rows]
    if sheet.old:
        return sheet.old_cells(sheet.column)
    require(sheet.known, "no cell is known")
    return [_commonest(_sample([sheet.columns[sheet.column][row] for row in sheet.known]))] * len(sheet.rows)


def _sample(cells):
    return cells[:: len(cells) // 256 + 1]


def _commonest(cells):
    counts = Counter(_sample(cells))
    return min(counts, key=lambda cell: (-counts[cell], text_hash(cell)))


def _replace(bits, sheet, left):
    """Returns the rows that no replacement gives."""
    replacements = [
        (bits.raw(bits.natural(255)), bits.raw(bits.natural(255)), bits.flag())
        for _ in range(bits.natural(3))
    ]
    old = sheet.old_cells(sheet.column)
    for find, put, everywhere in replacements:
        fitting, left = zeros_and_others(bits, sheet, left)
        for row in fitting:
            sheet.columns[sheet.column][row] = old[row].replace(find, put, -1 if everywhere and find else 1)
    return left


def _fresh_cells(bits, sheet, literals, rows):
    cells = literals.take(rows) if rows else {}
    if sheet.old:
        old = sheet.old_cells(sheet.column)
        heads, tails = residuals(bits, sheet, rows), residuals(bits, sheet, rows)
        for row in rows:
            head, tail, length = heads[row], tails[row], len(old[row])
            require(0 <= head <= length and 0 <= tail <= length, "an old cell is not that long")
            cells[row] = old[row][:head] + cells[row] + old[row][length - tail :]
    return cells
