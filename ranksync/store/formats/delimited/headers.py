"""Guessing how a table starts: its delimiter, its header, and a title above that.

Rows above the data stay in the layout and reach the copy, so a wrong guess loses nothing. The one exception
is a title over a header that is beyond doubt: it is no part of the table, and is left out with a warning.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from ranksync.store.formats.column_roles import find_name, is_column_name, is_number
from ranksync.store.formats.delimited.dialect import COMMA, SEMICOLON, TAB, Dialect, bare

_MOST_TITLES = 20
_SAMPLE = 100
_MISSING = re.compile(rb"(?i)\W*+(?:n/?a|nan|null|none|dn[fs]|-?inf|t?[0-9]++\W*+)?|#\S+[!?]")
"""What data may have in the place of a number."""

Rows = list[list[bytes]]


@dataclass(frozen=True)
class HeaderRow:
    index: int
    """The rows above it are its title."""
    is_certain: bool


def sample(data: bytes, dialect: Dialect, count: int = _SAMPLE) -> Rows:
    """The first rows, as bare text."""
    return [list(map(bare, row)) for row in islice(dialect.rows(data), count)]


def usual_width(rows: Rows) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def find_header(rows: Rows, column: str | None = None) -> HeaderRow | None:
    """The row that names the columns. A column that the user named settles it."""
    rows = rows[:_SAMPLE]
    fallback = None
    for index, row in enumerate(rows[: _MOST_TITLES + 1]):
        body = rows[index + 1 :]
        over_numbers = [cell for at, cell in enumerate(row[:_SAMPLE]) if _is_numeric(body, at)]
        labels = sum(not is_number(cell) and not _MISSING.fullmatch(cell) for cell in over_numbers)
        is_named = column is not None and not column.isdigit() and find_name(row, column) is not None
        known = sum(map(is_column_name, row)) + is_named
        if not labels and not is_named and any(map(is_number, over_numbers)):
            break  # the data has begun
        filled = _filled(row)
        is_narrow = filled < 2 <= usual_width(body)
        is_below_titles = all(
            _filled(above) < filled or (_is_title(above) and not _is_title(row)) for above in rows[:index]
        )
        is_tidy = is_below_titles and all(map(_is_title, rows[:index])) and len(set(row)) == len(row)
        if known and not is_narrow and (is_below_titles or labels):
            return HeaderRow(index, is_tidy and known + labels >= 2)
        if labels:
            fallback = HeaderRow(index, is_tidy and labels >= 2 and (index == 0 or b" " in rows[0][0]))
    return fallback


def _is_title(row: list[bytes]) -> bool:
    """One cell, or a sentence that its commas have split."""
    return _filled(row) <= 1 or all(cell.startswith(b" ") for cell in row[1:] if cell)


def _filled(row: list[bytes]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _is_numeric(rows: Rows, column: int) -> bool:
    cells = [row[column] for row in rows if column < len(row) and row[column]]
    return 2 * len(cells) >= len(rows) and 2 * sum(map(is_number, cells)) >= max(1, len(cells))


def find_dialect(data: bytes, standard: Dialect) -> Dialect:
    """The format's own delimiter, unless another plainly fits better, as where commas are decimal points."""
    rows = sample(data, standard)
    best, best_fit = standard, _fit(rows)
    for dialect in (SEMICOLON, TAB, COMMA):
        if dialect is standard or dialect.delimiter not in data[: 1 << 16]:
            continue
        other = sample(data, dialect)
        header = find_header(other)
        start = header.index if header and len(other[header.index]) > 1 else 0
        splits_all = dialect is not COMMA and all(len(row) > 1 for row in other[start:])  # prose has commas
        if not splits_all and not (header and header.is_certain):
            continue
        fit = _fit(other)
        if fit > best_fit or (fit == best_fit > 0 and best is COMMA and _commas_are_inside_cells(other)):
            best, best_fit = dialect, fit
    return best


def _fit(rows: Rows) -> float:
    """The share of rows that split into the usual number of cells."""
    width = usual_width(rows)
    return sum(len(row) == width for row in rows) / len(rows) if width > 1 else 0


def _commas_are_inside_cells(rows: Rows) -> bool:
    """Whether each comma is a decimal point, or is followed by a space as in prose."""
    return all(is_number(cell) or cell.count(b",") == cell.count(b", ") for row in rows for cell in row)
