"""cell-format.md, "Literals"."""

import re

from .bits import require
from .number_styles import plain_text
from .strings import strings
from .subsets import subset

AS_IS, LOWER, SLUG = range(3)


class Literals:
    def __init__(self, bits, sheet):
        self._sheet, self._quotes, self._texts = sheet, {}, {}
        counts, shared, apart = {}, [], []
        for column in subset(bits, len(sheet.columns)):
            require(sheet.is_text(column), "a column of numbers has literals")
            sheet.column, counts[column] = column, bits.natural(len(sheet.rows) - 1) + 1
            (apart if bits.flag() else shared).append(column)
            quotes = bits.natural(3) if column % 2 else 0
            self._quotes[column] = [(sheet.other(bits), bits.choice(3)) for _ in range(quotes)]
        for pool in filter(None, [shared, *([column] for column in apart)]):
            count = sum(counts[column] for column in pool)
            known = self._known(pool, count) if bits.flag() else []
            texts = iter(strings(bits, count, known))
            for column in pool:
                self._texts[column] = [next(texts) for _ in range(counts[column])]

    def take(self, rows):
        """Those of the column that is being read, by row."""
        texts = self._texts.get(self._sheet.column, [])
        require(len(texts) == len(rows), "the literals are not as many as the fresh rows")
        cells = dict(zip(rows, texts, strict=True))
        for mark, (other, case) in reversed(list(enumerate(self._quotes[self._sheet.column], 1))):
            quoted = self._sheet.cells(other)
            cells = {row: cells[row].replace(bytes([mark]), _quote(quoted[row], case)) for row in rows}
        return cells

    def _known(self, pool, count):
        sheet, known = self._sheet, []
        for column in pool:
            cells = sheet.old[column] if sheet.old else [self._marked(column, row) for row in sheet.known]
            known += dict.fromkeys(cells[:: len(cells) * len(pool) // min(2000 + 50 * count, 50_000) + 1])
        return known

    def _marked(self, column, row):
        cell = self._sheet.columns[column][row]
        for mark, (other, case) in enumerate(self._quotes[column], 1):
            if len(quote := _quote(self._sheet.columns[other][row], case)) >= 3:
                cell = cell.replace(quote, bytes([mark]))
        return cell


def _quote(cell, case):
    text = plain_text(cell)
    if case == AS_IS:
        return text
    if case == LOWER:
        return text.lower()
    return re.sub(b"[^a-z0-9]+", b"-", text.lower().replace(b"'", b"")).strip(b"-")
