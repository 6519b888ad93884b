"""The syntax of CSV and TSV.

Cells are kept as they are written, quotes and all, which the csv module cannot do. So a file that is
quoted against the rules (a TSV of words, one of which is `"`) still comes back byte for byte.
"""

import re
from collections.abc import Iterator
from functools import cache

from ranksync.limits import too_many_columns
from ranksync.model.scan.delimited import QUOTED_TEXT, Quoting, quoted_cells
from ranksync.model.strings import count_byte

_is_quoted = re.compile(QUOTED_TEXT[Quoting.ANY]).fullmatch
_BLOCK = 1 << 16  # bytes that are split into lines at one time; most callers want only the first rows


def quoted(text: bytes) -> bytes:
    return b'"%b"' % text.replace(b'"', b'""')


class Dialect:
    """Rows and cells under one delimiter. Get one from `dialect_of`, so that equal ones are identical."""

    def __init__(self, delimiter: bytes, quoting: Quoting) -> None:
        self.delimiter, self.quoting = delimiter, quoting
        self.blank = delimiter + b" \t"
        sign, in_quotes = re.escape(delimiter), QUOTED_TEXT[quoting]
        cell = rb"(?:%b(?![^%b\r\n])|[^%b\r\n]*+)" % (in_quotes, sign, sign)
        self._records = re.compile(rb"(?![\r\n])%b(?:%b%b)*+" % (cell, sign, cell)).finditer
        self._cells = re.compile(rb"(%b)%b" % (cell, sign)).findall
        self.quoted_cell = quoted_cells(delimiter + b"\r\n", quoting)
        quotes = b'^"' if delimiter == b"\t" else b'"'  # in TSV, a quote inside a cell is ordinary text
        self.needs_quotes = re.compile(rb"[%b\r\n]|%b" % (sign, quotes)).search

    def bare(self, cell: bytes) -> bytes:
        """The text that a cell stands for."""
        is_quoted = cell.startswith(b'"') and self.quoting is not Quoting.NONE and _is_quoted(cell)
        return cell[1:-1].replace(b'""', b'"') if is_quoted else cell

    def records(self, data: bytes) -> Iterator[bytes]:
        """The text of each row."""
        return map(re.Match.group, self._records(data)) if b'"' in data else _lines(data)

    def rows(self, data: bytes) -> Iterator[list[bytes]]:
        """Each row's cells as they are written. Blank rows, of only delimiters and space, are left out."""
        delimiter, blank = self.delimiter, self.blank
        for record in self.records(data):
            if record.strip(blank):
                yield self._cells(record + delimiter) if b'"' in record else record.split(delimiter)

    def skeleton(self, data: bytes) -> bytes:
        """The text with each quoted cell as one quote, so that every delimiter and line end in it is real."""
        return self.quoted_cell.sub(b'"', data) if b'"' in data else data

    def check_columns(self, data: bytes, most: int) -> None:
        """Refuse a row of more than `most` cells, as a rule without splitting any."""
        if count_byte(data, self.delimiter[0]) < most or (b'"' not in data and _has_short_lines(data, most)):
            return
        others = bytes(byte for byte in range(256) if byte not in self.delimiter + b'"\r\n')
        signs, too_many = data.translate(None, others).replace(b'""', b""), self.delimiter * most
        if self.quoting is Quoting.NONE:
            signs = signs.translate(None, b'"')
        elif b'"' in signs:  # some quotes hold delimiters or line ends
            has_open_line = b'"' in signs.translate(None, self.delimiter).replace(b'""', b"")
            if has_open_line or too_many in signs.translate(None, b'"'):
                signs = self.skeleton(data).translate(None, others + b'"')
        if too_many in signs:
            raise too_many_columns(most)

    def cell(self, text: bytes) -> bytes:
        return quoted(text) if self.quoting is not Quoting.NONE and self.needs_quotes(text) else text

    def row(self, texts: list[bytes]) -> bytes:
        """One row, without its line end, that cannot be taken for a blank one."""
        row = self.delimiter.join(map(self.cell, texts))
        return row if row.strip(self.blank) else self.delimiter.join(map(quoted, texts))

    def adopt(self, data: bytes, other: "Dialect") -> bytes:
        """The same cells, written with this delimiter."""

        def rewrite(cell: bytes) -> bytes:
            text = other.bare(cell)
            return cell if text != cell and not other.needs_quotes(text) else self.cell(text)

        text = bytearray()
        for row in other.rows(data):
            is_simple = not self.needs_quotes(joined := b"".join(row)) and b'"' not in joined
            text += self.delimiter.join(row if is_simple else map(rewrite, row)) + b"\n"
        return bytes(text)


def _has_short_lines(data: bytes, limit: int) -> bool:
    """True only if every line is shorter than the limit. It seeks a line end in each block of half that."""
    half = limit // 2
    return half > 0 and all(
        data.find(b"\n", at, at + half) >= 0 for at in range(0, len(data) - half + 1, half)
    )


def _lines(data: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(data):
        end = data.find(b"\n", start + _BLOCK) + 1 or len(data)
        yield from data[start:end].splitlines()
        start = end


@cache
def dialect_of(delimiter: bytes, quoting: Quoting) -> Dialect:
    return Dialect(delimiter, quoting)


COMMA, TAB, SEMICOLON, PIPE = (dialect_of(each, Quoting.ANY) for each in (b",", b"\t", b";", b"|"))
