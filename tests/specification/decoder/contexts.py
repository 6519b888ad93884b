"""cell-format.md, "Contexts"."""

from .bits import coarsen
from .cutting import mix, text_hash

ABOVE, POSITION, MOVE, ACTIVITY, CHANGE, STEP, VALUE, LENGTH = range(8)


def read_context(bits, sheet):
    """The class of each row of the sheet; or None for the symbol above, which is not known yet."""
    kind = bits.choice(8)
    if kind == ABOVE:
        return None
    classes = _from_column(kind, sheet, sheet.other(bits)) if kind >= CHANGE else _from_rows(kind, sheet)
    return [min(each, 31) for each in classes]


def _from_rows(kind, sheet):
    if kind == POSITION:
        rows = len(sheet.rows)
        precision, kept = (1, 31) if rows <= 2000 else (2, 16) if rows <= 10_000 else (3, 9)
        shift = max(sheet.positions[-1].bit_length() - kept, 3)
        return [coarsen(position >> shift, precision) for position in sheet.positions]
    if kind == MOVE:
        distances = [source - row for row, source in enumerate(sheet.sources())]
        padded = distances[:1] * 2 + distances + distances[-1:] * 2
        return [_size(distances[row] - sorted(padded[row : row + 5])[2]) for row in sheet.rows]
    return [changes.bit_length() for changes in sheet.activity]


def _from_column(kind, sheet, column):
    cells = sheet.cells(column)
    if kind == CHANGE:
        return map(_difference, cells, sheet.old_cells(column))
    if kind == STEP:
        return map(_difference, cells, cells[:1] + cells)
    if not sheet.is_text(column):
        return [cell.bit_length() for cell in cells]
    if kind == VALUE:
        return [mix(text_hash(cell)) >> 59 for cell in cells]
    return [len(cell) % 32 for cell in cells]


def _difference(a, b):
    return int(a != b) if isinstance(a, bytes) else _size(a - b)


def _size(x):
    return 2 * (abs(x) if abs(x) <= 1 else min((x.bit_length() + 3) // 2, 15)) - (x < 0)
