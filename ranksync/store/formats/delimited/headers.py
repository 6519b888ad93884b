"""Guessing how a table starts: its header, and a title above that.

Rows above the data stay in the layout and reach the copy, so a wrong guess loses nothing. The one exception
is a title over a header that is beyond doubt: it is no part of the table, and is left out with a warning.
A conversion and --top do depend on the guess, so thin evidence is reported.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

from ranksync.store.formats.column_roles import find_name, is_column_name, is_number, is_year, parse_rank
from ranksync.store.formats.delimited.dialect import Dialect
from ranksync.store.formats.doubts import Doubt

_MOST_TITLES = 20  # rows above a header; each is tried as the header itself
_SAMPLE = 100  # rows, and cells of a row, that are looked at
_LEAST_PATTERN = 2  # cells; what fewer have in common says nothing
_MISSING = re.compile(
    rb"(?i)\W*+(?:n/?a|nan|null|none|new|re|ret|leader|tb[ad]|d[ns][fqs]|-?inf|t?[0-9]++\W*+)?|#\S+[!?]"
)
"""What data may have in the place of a number."""
_is_wordy = re.compile(r"\s*[^\W\d](?:[^\W\d]|[ ()'-])*\.?\s*").fullmatch

Rows = list[list[bytes]]


@dataclass(frozen=True)
class HeaderRow:
    index: int
    """The rows above it are its title."""
    is_certain: bool


@dataclass(frozen=True)
class _HeaderEvidence:
    """What speaks for and against one row being the header."""

    known: int
    """Cells that are common names of columns."""
    labels: int
    """Words or years above columns of other numbers."""
    numbers: int
    """Numbers above columns of such numbers."""
    starts_count: bool
    """Whether one of them is the first of the ranks below."""

    @classmethod
    def of(cls, row: list[bytes], body: Rows) -> "_HeaderEvidence":
        labels = numbers = 0
        starts_count = False
        for at, cell in enumerate(row[:_SAMPLE]):
            if not is_numeric(body, at):
                continue
            below = _column(body, at)
            if not is_number(cell):
                labels += not is_placeholder(cell) and cell not in below
            elif is_year(cell) and not any(map(_is_near_a_year, below)):
                labels += 1
            else:
                numbers += 1
                starts_count |= _counts_up([cell, *below])
        return cls(sum(map(is_column_name, row)), labels, numbers, starts_count)

    @property
    def is_data(self) -> bool:
        if not self.labels:
            return self.numbers > 0
        return self.known < 2 and (self.starts_count or self.numbers >= self.labels + self.known)


def sample(data: bytes, dialect: Dialect, count: int = _SAMPLE) -> Rows:
    """The first rows, as bare text."""
    return [list(map(dialect.bare, row)) for row in islice(dialect.rows(data), count)]


def usual_width(rows: Rows) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def find_header(rows: Rows, column: str | None = None, exists: bool | None = None) -> HeaderRow | None:
    """The row that names the columns. A column that the user named settles it, and so does `exists`."""
    rows = rows[:_SAMPLE]
    found = None if exists is False else _guess_header(rows, column)
    if exists and rows and not (found and found.is_certain):
        least = min(usual_width(rows), 2)  # a row of one cell above wider ones is a title
        return HeaderRow(next(index for index, row in enumerate(rows) if len(row) >= least), False)
    return found


def _guess_header(rows: Rows, column: str | None) -> HeaderRow | None:
    fallback, to_beat = None, (0, 0)
    for index, row in enumerate(rows[: _MOST_TITLES + 1]):
        body = rows[index + 1 :]
        signs, filled = _HeaderEvidence.of(row, body), _filled(row)
        is_named = column is not None and not column.isdigit() and find_name(row, column) is not None
        if signs.is_data and not is_named:
            break
        known, labels = signs.known + is_named, signs.labels
        is_narrow = filled < 2 <= usual_width(body)
        is_below_titles = all(
            _filled(above) < filled or (_is_title(above) and not _is_title(row)) for above in rows[:index]
        )
        is_tidy = is_below_titles and all(map(_is_title, rows[:index])) and len(set(row)) == len(row)
        if not is_below_titles and (known + labels < 2 or (known + labels, filled) <= to_beat):
            continue  # one odd cell in the data does not turn the rows above it into a title
        if known and not is_narrow and (is_below_titles or labels):
            return HeaderRow(index, is_tidy and known + labels >= 2)
        if labels:
            fallback = HeaderRow(index, is_tidy and labels >= 2 and (index == 0 or b" " in rows[0][0]))
            to_beat = labels, filled
    return fallback


def header_doubt(rows: Rows, header: HeaderRow | None) -> Doubt:
    """Whether a person who saw these rows might choose otherwise."""
    if not rows:
        return Doubt.NONE
    index = header.index if header else 0
    row, body = rows[index][:_SAMPLE], rows[index + 1 : _SAMPLE]
    signs = _HeaderEvidence.of(row, body)
    are_plain = [_is_wordy(cell.decode(errors="replace")) is not None for cell in row]
    are_coded = [_is_coded(_column(body, at)) for at in range(len(row))]
    if header is not None:
        names = sum(is_column_name(cell) and len(cell.split()) == 1 for cell in row)
        contrasts = sum(plain and coded for plain, coded in zip(are_plain, are_coded, strict=True))
        is_sure = names >= 2 or (not signs.numbers and names + contrasts >= 2)
        if not is_sure or (index and not header.is_certain):
            return Doubt.HEADER
        second = _HeaderEvidence.of(body[0] if body else [], body[1:])
        return Doubt.NAMES if second.labels and not second.numbers else Doubt.NONE
    numbered = [rank for rank in map(parse_rank, row) if rank is not None]
    are_numbered = len(numbered) > 1 and all(a + 1 == b for a, b in pairwise(numbered))  # as in team,1,2,3
    if signs.starts_count and not (are_numbered and len(numbered) == len(row)):
        return Doubt.NONE
    columns = [(cell, _column(body, at)) for at, cell in enumerate(row)]
    coded = [pair for pair, is_coded in zip(columns, are_coded, strict=True) if is_coded and pair[0]]
    fits = any(_is_like(*pair) for pair in coded) and not any(_stands_out(*pair) for pair in coded)
    are_years = len(numbered) > 1 and all(is_year(b"%d" % each) for each in numbered)
    has_name = any(is_column_name(cell.split(b".")[-1]) and cell.islower() for cell in row)
    return (
        Doubt.NO_HEADER if signs.labels or are_numbered or are_years or has_name or not fits else Doubt.NONE
    )


def _is_like(cell: bytes, below: list[bytes]) -> bool:
    """Whether it is more than a plain word, and is made of the same kinds of characters as a cell below."""
    if is_number(cell):
        return not below or any(map(is_number, below))
    kinds = set(_spelling(cell))
    return not _is_wordy(cell.decode(errors="replace")) and any(
        set(_spelling(each)) == kinds for each in below
    )


def _stands_out(cell: bytes, below: list[bytes]) -> bool:
    """Whether it lacks what all the cells below have: their order, if they are integers, or else their
    spelling, their length or a kind of character. So do `EAN-13` above codes and `2020` above scores."""
    if len(below) < _LEAST_PATTERN or (is_placeholder(cell) and not is_number(cell)):
        return False
    if is_number(cell):
        ranks = [rank for rank in map(parse_rank, [cell, *below]) if rank is not None]
        return len(set(ranks[1:])) > _LEAST_PATTERN and _is_sorted(ranks[1:]) and not _is_sorted(ranks)
    own, spellings = _spelling(cell), set(map(_spelling, below))
    if len(spellings) == 1 or (len(lengths := set(map(len, below))) == 1 and len(cell) not in lengths):
        return own not in spellings
    return not set.intersection(*map(set, spellings)) <= set(own)


def _spelling(cell: bytes) -> bytes:
    """With `a` for each letter and `9` for each digit."""
    return re.sub(rb"[A-Za-z\x80-\xff]", b"a", re.sub(rb"[0-9]", b"9", cell[:_SAMPLE]))


def _is_sorted(numbers: list[int]) -> bool:
    return sorted(numbers) in (numbers, numbers[::-1])


def is_placeholder(cell: bytes) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_numeric(rows: Rows, column: int) -> bool:
    cells = _column(rows, column)
    return 2 * len(cells) >= len(rows) and 2 * sum(map(is_number, cells)) >= max(1, len(cells))


def _column(rows: Rows, column: int) -> list[bytes]:
    return [row[column] for row in rows if column < len(row) and row[column]]


def _is_coded(cells: list[bytes]) -> bool:
    """Whether most are more than plain words, as numbers, dates, hosts and paths are."""
    return 2 * sum(not _is_wordy(cell.decode(errors="replace")) for cell in cells) > len(cells)


def _is_near_a_year(cell: bytes) -> bool:
    """A rating of 1990 above one of 1850 is no year."""
    return 1000 <= (parse_rank(cell) or 0) <= 3000


def _counts_up(cells: list[bytes]) -> bool:
    ranks = [rank for rank in map(parse_rank, cells) if rank is not None]
    rises = all(a <= b for a, b in pairwise(ranks))
    return cells[0] in (b"0", b"1") and rises and ranks[0] < ranks[-1] <= 2 * len(cells)


def _is_title(row: list[bytes]) -> bool:
    """One cell, or a sentence that its commas have split."""
    return _filled(row) <= 1 or all(cell.startswith(b" ") for cell in row[1:] if cell)


def _filled(row: list[bytes]) -> int:
    return sum(bool(cell.strip()) for cell in row)
