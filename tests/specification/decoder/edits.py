"""cell-format.md, "The edits"."""

from math import inf

from .bits import require, unzigzag
from .columns import read_sheet
from .cutting import cut, form_and_payload, has_payload
from .number_styles import plain_text
from .numbers import numbers
from .orders import apply, order, within
from .schema import NumberStyle
from .sheets import Sheet, blank_columns
from .subsets import complement, positions, subset


def read_edits(bits, schema, old_file):
    """The columns of the new table."""
    old = _old_columns(bits, schema, old_file)
    old_rows = len(old[0])
    rows = old_rows + bits.signed(2**62)
    require(rows >= 0, "the table has a negative length")
    kept = min(rows, old_rows) - bits.natural(min(rows, old_rows))
    sources = complement(positions(bits, old_rows - kept, old_rows), old_rows)
    new_places = positions(bits, rows - kept, rows)
    columns = blank_columns(schema.styles, rows)
    if kept:
        kept_places = complement(new_places, rows)
        kept_columns = _kept_rows(bits, schema, old, sources, kept_places)
        for column, cells in zip(columns, kept_columns, strict=True):
            for place, cell in zip(kept_places, cells, strict=True):
                column[place] = cell
    return read_sheet(bits, Sheet(schema.styles, columns, wanted=new_places))


def _old_columns(bits, schema, old_file):
    text, records, old_fields = cut(old_file, schema)
    at = subset(bits, len(schema.styles))
    codes = numbers(bits, len(at), 2 * (len(schema.styles) + old_fields))
    steps = {field: unzigzag(code + 1) for field, code in zip(at, codes, strict=True)}
    columns, shift = [], 0
    for field, style in enumerate(schema.styles):
        shift += steps.get(field, 0)
        require(0 <= field + shift < old_fields, "there is no such old field")
        cells = [form_and_payload(text, *record[field + shift], style) for record in records]
        columns += [form for form, _ in cells], [payload for _, payload in cells]
    return columns


def _kept_rows(bits, schema, old, sources, places):
    """Steps 6 and 7. The sources ascend."""
    rows, columns, finished = range(len(sources)), blank_columns(schema.styles, len(sources)), set()
    names = [plain_text(old[2 * schema.key[0] + 1][source]) for source in sources]
    if bits.flag():
        field, descending = bits.choice(len(schema.styles)), bits.flag()
        require(isinstance(schema.styles[field], NumberStyle), "the table is sorted by texts")
        pair = slice(2 * field, 2 * field + 2)
        alone = read_sheet(bits, Sheet([schema.styles[field]], columns[pair], rows, old[pair], sources))
        new_order = _break_ties(bits, _ties(*alone, descending), names)
        columns[pair], finished = [apply(new_order, cells) for cells in alone], {2 * field, 2 * field + 1}
    else:
        new_order = order(bits, names)
    sheet = Sheet(schema.styles, columns, rows, old, apply(new_order, sources), places, finished)
    return read_sheet(bits, sheet)


def _ties(forms, payloads, descending):
    values, value = [], -inf
    for form, payload in zip(forms, payloads, strict=True):
        if has_payload(form):
            value = -payload if descending else payload
        values.append(value)
    ties = []
    for row in sorted(range(len(values)), key=values.__getitem__):
        if ties and has_payload(forms[row]) and values[row] == values[ties[-1][-1]]:
            ties[-1].append(row)
        else:
            ties.append([row])
    return ties


def _break_ties(bits, ties, names):
    rule = bits.choice(4)
    if rule == 3:
        return within(bits, ties)
    if rule:
        ties = [sorted(tie, key=names.__getitem__, reverse=rule == 2) for tie in ties]
    rows = [row for tie in ties for row in tie]
    return apply(order(bits, apply(rows, names)), rows)
