"""Guessing a table's dialect: its delimiter, and whether its quotes are meant as such."""

import re
from itertools import islice

from ranksync.model.scan.delimited import Quoting
from ranksync.store.formats.column_roles import is_number
from ranksync.store.formats.delimited.dialect import COMMA, PIPE, SEMICOLON, TAB, Dialect, dialect_of
from ranksync.store.formats.delimited.headers import (
    Rows,
    find_header,
    is_numeric,
    is_placeholder,
    sample,
    usual_width,
)
from ranksync.store.formats.doubts import Doubt

DELIMITERS = (SEMICOLON, TAB, COMMA, PIPE)
_PEEK = 1 << 16  # bytes in which a delimiter must occur
_JUDGED = 1000  # rows or columns that a guess looks at, which bounds its time
_MOSTLY = 0.8  # of the lines inside quotes must look like rows for the quotes to be stray; a footer may not
_LOOSE_COMMA = re.compile(rb"(?<!\d),|,(?!\d)")


def find_delimiter(data: bytes, standard: Dialect) -> tuple[Dialect, Doubt]:
    """The format's own delimiter, unless another plainly fits better, as where commas are decimal points."""
    samples = {standard: sample(data, standard)}
    best, rivals = standard, {standard} if _fit(samples[standard]) == 1 else set()
    for dialect in DELIMITERS:
        if dialect is standard or dialect.delimiter not in data[:_PEEK]:
            continue
        other = samples[dialect] = sample(data, dialect)
        header = find_header(other)
        start = header.index if header and len(other[header.index]) > 1 else 0
        splits_all = all(len(row) > 1 for row in other[start:])
        is_prose = dialect is COMMA and _commas_are_inside_cells(samples[standard])
        if splits_all and not is_prose:
            rivals.add(dialect)
        # Prose has commas and titles have pipes, so those two need more than to be in every row.
        is_likely = splits_all and dialect is not COMMA and (dialect is not PIPE or _has_numbers(other))
        if not is_likely and not (header and header.is_certain):
            continue
        fit, best_fit = _fit(other), _fit(samples[best])
        if fit > best_fit or (fit == best_fit > 0 and best is COMMA and _commas_are_inside_cells(other)):
            best = dialect
    rivals.discard(best)
    if _has_header(samples[best]):
        rivals = {each for each in rivals if _has_header(samples[each])}
    elif best is not standard and not _has_numbers(samples[best]):
        rivals.add(standard)
    return best, Doubt.DELIMITER if rivals else Doubt.NONE


def find_quoting(data: bytes, dialect: Dialect) -> tuple[Quoting, Doubt]:
    """Two stray quotes enclose all the rows between them, so a quoted cell that is made of rows is suspect.

    Most TSV has no quoting at all, so there a stray quote shows that all quotes are text.
    """
    if b'"' not in data:
        return Quoting.ANY, Doubt.NONE
    is_tsv = dialect is TAB
    loose = dialect_of(dialect.delimiter, Quoting.NONE if is_tsv else Quoting.ONE_LINE)
    skeleton, breaks = dialect.skeleton(data), b"\r\n\t" if is_tsv else b"\r\n"
    doubt = Doubt.QUOTES if is_tsv and _has_odd_quotes(data) else Doubt.NONE
    if all(skeleton.count(each) == data.count(each) for each in breaks):
        return Quoting.ANY, doubt

    rows = sample(data, dialect_of(dialect.delimiter, Quoting.ONE_LINE))
    width = usual_width(rows)
    numeric = [at for at in range(min(width, len(rows[0]))) if is_numeric(rows, at)]

    def is_row(cells: list[bytes]) -> bool:
        return len(cells) == width and all(_is_figure(cells[at]) for at in numeric)

    split_anew = (
        (list(dialect.rows(each)), list(loose.rows(each))) for each in dialect.records(data) if b'"' in each
    )
    lines = row_like = 0
    is_regular = True
    for joined, pieces in islice((pair for pair in split_anew if pair[0] != pair[1]), _JUDGED):
        fits = [is_row([loose.bare(cell) for cell in piece]) for piece in pieces]
        lines, row_like = lines + len(fits), row_like + sum(fits)
        is_regular &= all(len(row) == width for row in joined)
        if sum(fits) > 1 or not is_regular:
            doubt = Doubt.QUOTES
    if row_like >= _MOSTLY * lines > 0 and (numeric or is_tsv):
        return loose.quoting, Doubt.NONE if row_like == lines and not is_regular else Doubt.NO_QUOTES
    return Quoting.ANY, doubt


def _is_figure(cell: bytes) -> bool:
    return is_number(cell) or (bool(cell) and b'"' not in cell and is_placeholder(cell))


def _has_odd_quotes(tsv: bytes) -> bool:
    """Whether a cell has needless quotes, as a title may, in a file that quotes no whole column."""
    rows = list(islice(TAB.rows(tsv), 1, _JUDGED))
    columns = zip(*rows, strict=False)
    if len(rows) > 1 and any(all(cell.startswith(b'"') for cell in cells) for cells in columns):
        return False
    return any(not re.search(rb'["\t\r\n]', each[0][1:-1]) for each in TAB.quoted_cell.finditer(tsv))


def _fit(rows: Rows) -> float:
    """The share of rows that split into the usual number of cells."""
    width = usual_width(rows)
    return sum(len(row) == width for row in rows) / len(rows) if width > 1 else 0


def _has_header(rows: Rows) -> bool:
    header = find_header(rows)
    return header is not None and header.is_certain


def _has_numbers(rows: Rows) -> bool:
    return any(is_numeric(rows, at) for at in range(min(usual_width(rows), _JUDGED)))


def _commas_are_inside_cells(rows: Rows) -> bool:
    """Whether each comma is a decimal point, or is followed by a space as in prose."""
    return all(
        cell.count(b",") == cell.count(b", ") or (is_number(cell) and not _LOOSE_COMMA.search(cell))
        for row in rows
        for cell in row
    )
