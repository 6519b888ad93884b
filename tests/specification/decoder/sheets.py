"""cell-format.md, "Sheets": what the decoder has at each point of one. columns.py reads it."""

from .bits import require
from .schema import TextStyle


def blank_columns(styles, rows):
    return [[cell] * rows for style in styles for cell in (b"", b"" if isinstance(style, TextStyle) else 0)]


class Sheet:
    def __init__(self, styles, columns, wanted, old=None, sources=None, positions=None, finished=()):
        self.styles, self.columns, self.rows = styles, columns, range(len(columns[0]))
        self.wanted, self.known = list(wanted), sorted(set(self.rows) - set(wanted))
        self.old, self._sources, self.positions = old, sources, positions or self.rows
        self.finished = set(finished)
        self.activity = [0] * len(self.rows)
        self.coder = None
        self.column = None
        """The one that the bits now being read belong to."""

    def is_text(self, column):
        return column % 2 == 0 or isinstance(self.styles[column // 2], TextStyle)

    def other(self, bits):
        column = 2 * (self.column // 2 + bits.signed(len(self.columns))) + 1
        require(0 < column < len(self.columns), "there is no such column")
        return column

    def cells(self, column):
        require(column in self.finished, "a column is used before it is finished")
        return self.columns[column]

    def sources(self):
        require(self.old, "there is no old version")
        return self._sources

    def old_cells(self, column):
        return [self.old[column][source] for source in self.sources()]

    def slot_cells(self, column):
        require(self.old, "there is no old version")
        return [self.old[column][min(position, len(self.old[column]) - 1)] for position in self.positions]

    def finish(self):
        self.finished.add(self.column)
        if self.old and self.column % 2:
            for row, old_cell in enumerate(self.old_cells(self.column)):
                self.activity[row] += self.columns[self.column][row] != old_cell
