"""CSV and TSV: from a file to a shape that says how to split its rows, and conversions to and from them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, repeat

from ranksync.model.ranking import Ranking
from ranksync.model.scan.delimited import Quoting
from ranksync.model.strings import BATCH
from ranksync.store.base import TITLES, Kind
from ranksync.store.file.encoding import Malformed, join_lines, line_at, quote
from ranksync.store.formats.cleaning import Cleaned, line_cleaning
from ranksync.store.formats.column_roles import (
    SAMPLE,
    choose_columns,
    describe_columns,
    find_name,
    is_column_name,
)
from ranksync.store.formats.delimited.dialect import COMMA, PIPE, TAB, Dialect, dialect_of
from ranksync.store.formats.delimited.headers import find_header, header_doubt, sample, usual_width
from ranksync.store.formats.delimited.rows import NO_CELLS, cells_of, join_rows, split_rows
from ranksync.store.formats.delimited.sniffing import DELIMITERS, find_delimiter, find_quoting
from ranksync.store.formats.interface import Grid, GridColumn, Loss, ParseOptions, check_gaps, check_text
from ranksync.store.formats.layout import Layout, Shape, mark_damaged
from ranksync.store.wire_constants import (
    STYLE_PIPES,
    STYLE_QUOTES_ITEMS,
    STYLE_QUOTES_RANKS,
    STYLE_QUOTING,
    STYLE_WIDE,
)

_QUOTINGS = (Quoting.ANY, Quoting.ONE_LINE, Quoting.NONE)
_SEP_LINE = re.compile(rb'"?sep=([,;\t|])"?[\r\n]')


class Delimited:
    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self.standard = COMMA if kind is Kind.CSV else TAB

    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        if options.is_copy:
            shape = options.shape or self._guess(*self._standardise(data, _lenient(options)), options)
            ranking, is_sound = self._split(self._as_shaped(data, shape, options), shape)
            if is_sound or options.shape:
                return ranking if is_sound else mark_damaged(ranking)
            return self.parse(data, replace(options, shape=_without_rank(shape)))
        if self.standard is COMMA and options.hints.quotes is not False:
            _check_quotes(data)
        return self.parse_as(*self._standardise(data, options), options)

    def parse_as(self, data: bytes, dialect: Dialect, options: ParseOptions) -> Ranking:
        """A source whose dialect is settled."""
        data = self._without_title(data, dialect, options)
        shape = self._guess(data, dialect, options)
        ranking, is_sound = self._split(data, shape)
        return ranking if is_sound else self._split(data, _without_rank(shape))[0]

    def _dialect_of(self, shape: Shape) -> Dialect:
        delimiter = (PIPE if shape.style & STYLE_PIPES else self.standard).delimiter
        return dialect_of(delimiter, _QUOTINGS[shape.style // STYLE_QUOTING % len(_QUOTINGS)])

    def _standardise(self, data: bytes, options: ParseOptions) -> tuple[bytes, Dialect]:
        """The same cells under a dialect that a shape can name: the format's own delimiter, or pipes."""
        data, declared = without_sep_line(data)
        dialect = self._find_dialect(data, options.hints.delimiter or declared, options)
        dialect.check_columns(data, options.limits.columns)
        is_kept = dialect.delimiter == self.standard.delimiter or (dialect.delimiter == b"|" and not declared)
        if options.cleaned is not None:
            text = data.removeprefix(b"\n") if declared else data
            if line_cleaning(text, dialect.blank):  # unless all of that is inside quoted cells
                options.note(line_cleaning(dialect.skeleton(text), dialect.blank))
            options.note(Cleaned.SEP_LINE if declared else Cleaned.NONE)
            options.note(Cleaned.NONE if is_kept else Cleaned.DELIMITER)
        if is_kept:
            return data, dialect
        found, own = quote(dialect.delimiter), quote(self.standard.delimiter)
        options.notes.append(f"its cells are separated by {found}; a cleaned copy gets {own}")
        return self.standard.adopt(data, dialect), self.standard

    def _find_dialect(self, data: bytes, delimiter: bytes | None, options: ParseOptions) -> Dialect:
        if delimiter is None:
            first_line = data[: data.find(b"\n") + 1 or None]
            for each in DELIMITERS:  # guessing is slow on such a row
                each.check_columns(data if each is self.standard else first_line, options.limits.columns)
            found, doubt = find_delimiter(data, self.standard)
            delimiter = found.delimiter
            options.doubts.add(doubt)
        if (quotes := options.hints.quotes) is not None:
            return dialect_of(delimiter, Quoting.ANY if quotes else Quoting.NONE)
        (usual := dialect_of(delimiter, Quoting.ANY)).check_columns(data, options.limits.columns)
        quoting, doubt = find_quoting(data, usual)
        options.doubts.add(doubt)
        return dialect_of(delimiter, quoting)

    def _as_shaped(self, data: bytes, shape: Shape, options: ParseOptions) -> bytes:
        """A copy's text. If the shape has several columns and the copy only one, its delimiter is changed."""
        (dialect := self._dialect_of(shape)).check_columns(data, options.limits.columns)
        is_foreign = shape.style & STYLE_WIDE and _width(data, dialect, shape.skip) == 1
        return self._standardise(data, _lenient(options))[0] if is_foreign else data

    def _without_title(self, data: bytes, dialect: Dialect, options: ParseOptions) -> bytes:
        rows = sample(data, dialect)
        header = find_header(rows, options.column, options.hints.header)
        if header is None or not header.index or not header.is_certain:
            return data
        title = b" ".join(filter(None, chain.from_iterable(rows[: header.index])))
        options.notes.append(f"the title above its header is left out: {quote(title, 200)}")
        for row in rows[: header.index]:
            options.note(Cleaned.COMMENTS if row[0].startswith(b"#") else Cleaned.TITLE)
        kept = islice(dialect.rows(data), header.index, None)
        return b"".join(join_lines(map(dialect.delimiter.join, kept)))

    def _guess(self, data: bytes, dialect: Dialect, options: ParseOptions) -> Shape:
        written = list(islice(dialect.rows(data), SAMPLE))
        rows = [list(map(dialect.bare, row)) for row in written]
        header = find_header(rows, options.column, options.hints.header)
        skip = header.index + 1 if header else 0
        names: list[bytes | None] = list(rows[skip - 1]) if skip else []
        is_named = options.column is not None and find_name(names, options.column) is not None
        if options.hints.header is None and not is_named and not options.is_copy:
            options.doubts.add(header_doubt(rows, header))
        names += [None] * (usual_width(rows[skip:]) - len(names))
        item, rank = choose_columns(names, rows[skip:], options)

        def is_quoted(column: int | None) -> bool:
            cells = [row[column] for row in written[skip:] if column is not None and column < len(row)]
            free = [cell for cell in cells if not dialect.needs_quotes(dialect.bare(cell))]
            return 2 * sum(cell.startswith(b'"') for cell in free) > len(free)

        style = STYLE_QUOTES_ITEMS * is_quoted(item) | STYLE_QUOTES_RANKS * is_quoted(rank)
        return Shape(item, rank, skip, style | _style_of(data, dialect, skip))

    def _split(self, data: bytes, shape: Shape) -> tuple[Ranking, bool]:
        """The ranking, and whether every row has a rank where the shape says. Missing ones are made up."""
        dialect = self._dialect_of(shape)
        head = b"".join(join_lines(map(dialect.delimiter.join, islice(dialect.rows(data), shape.skip))))
        ranking, is_sound = split_rows(data, dialect, shape)
        return replace(ranking, layout=Layout(self._kind, shape, head).pack()), is_sound

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        yield layout.head
        dialect = self._dialect_of(layout.shape)
        for start in range(0, len(ranking), BATCH):
            yield join_rows(ranking.rows(slice(start, start + BATCH)), dialect, layout.shape)

    def _head(self, ranking: Ranking, layout: Layout) -> tuple[list[bytes], int]:
        """The names of the columns, and the number of rows above them."""
        rows = sample(layout.head, self._dialect_of(layout.shape), layout.shape.skip)
        has_columns = ranking.ranks is not None or any(map(cells_of, ranking.values or ()))
        if not rows or (has_columns and not any(rows[-1][1:])):
            return [], len(rows)
        return rows[-1], len(rows) - 1

    def describe(self, ranking: Ranking, layout: Layout) -> str:
        names, _ = self._head(ranking, layout)
        columns = describe_columns(names, layout.shape.item, layout.shape.rank)
        return f"{TITLES[self._kind]} with {'a' if names else 'no'} header, {columns}"

    def to_table(self, ranking: Ranking, layout: Layout, values: bool) -> Grid:
        names, titles = self._head(ranking, layout)
        item, rank, bare = layout.shape.item, layout.shape.rank, self._dialect_of(layout.shape).bare
        rest = [name for index, name in enumerate(names) if index not in (item, rank)]
        check_gaps(len(rest) if values else 0, ranking)
        cells: list[list[bytes | None]] = [[] for _ in rest] if values else []
        for count, value in enumerate((ranking.values or repeat(NO_CELLS, len(ranking))) if values else ()):
            row = cells_of(value)
            if len(row) > len(cells):
                check_gaps(len(row), ranking)
            cells += [[None] * count for _ in range(len(row) - len(cells))]
            for index, column in enumerate(cells):
                column.append(bare(row[index]) if index < len(row) else None)

        def name(index: int | None, among: list[bytes]) -> bytes | None:
            return among[index] if index is not None and index < len(among) else None

        others = [GridColumn(name(index, rest), column) for index, column in enumerate(cells)]
        return Grid(
            ranking.items,
            ranking.ranks,
            others,
            item_name=name(item, names),
            rank_name=name(rank, names),
            item_at=item,
            rank_at=rank or 0,
            loss=Loss.SURROUNDINGS if titles else Loss.NONE,
            names_in_doubt=bool(names) and sum(map(is_column_name, names)) < 2,
        )

    def from_table(self, table: Grid) -> tuple[Ranking, Loss]:
        check_text(table.items, self._kind)
        return self._assemble(table, [], self.standard), table.loss

    def without_values(self, ranking: Ranking, layout: Layout) -> Ranking:
        dialect = self._dialect_of(layout.shape)
        titles = islice(dialect.rows(layout.head), self._head(ranking, layout)[1])
        table = self.to_table(ranking, layout, values=False)
        if dialect.quoting is Quoting.NONE and not all(item.strip(dialect.blank) for item in table.items):
            dialect = dialect_of(dialect.delimiter, Quoting.ONE_LINE)  # only quotes keep a blank row
        return self._assemble(table, list(map(dialect.delimiter.join, titles)), dialect)

    def _assemble(self, table: Grid, titles: list[bytes], dialect: Dialect) -> Ranking:
        columns, item, rank = table.columns()
        needed = max(item, rank or 0) + 1
        header = [[column.name for column in columns]] if table.has_names else []
        rows = chain(header, zip(*(column.cells for column in columns), strict=True))
        lines = (dialect.row(_without_gaps(list(row), needed)) for row in rows)
        text, skip = b"".join(join_lines(chain(titles, lines))), len(titles) + len(header)
        return self._split(text, Shape(item, rank, skip, _style_of(text, dialect, skip)))[0]


def without_sep_line(data: bytes) -> tuple[bytes, bytes | None]:
    """The text after a first line such as `sep=;`, which spreadsheets obey, and the delimiter named."""
    found = _SEP_LINE.match(data)
    return (data[found.end() :], found[1]) if found else (data, None)


def _lenient(options: ParseOptions) -> ParseOptions:
    """For a copy, which the hints do not describe and whose oddities are not reported."""
    return ParseOptions(limits=options.limits)


def _width(data: bytes, dialect: Dialect, skip: int) -> int:
    """The cells in the last row above the data, or else in the first row."""
    return len(next(islice(dialect.rows(data), max(0, skip - 1), None), []))


def _style_of(data: bytes, dialect: Dialect, skip: int) -> int:
    is_wide, has_pipes = _width(data, dialect, skip) > 1, dialect.delimiter == PIPE.delimiter
    return STYLE_WIDE * is_wide | STYLE_PIPES * has_pipes | STYLE_QUOTING * dialect.quoting


def _without_rank(shape: Shape) -> Shape:
    return replace(shape, rank=None, style=shape.style & ~STYLE_QUOTES_RANKS)


def _without_gaps(row: list[bytes | None], needed: int) -> list[bytes]:
    """A row ends with the last cell that it has. Missing cells before that are empty."""
    while len(row) > needed and row[-1] is None:
        row.pop()
    return [cell or b"" for cell in row]


def _check_quotes(data: bytes) -> None:
    """A file that was cut off inside a quoted cell has a last quote that opens a cell."""
    at = data.rfind(b'"')
    opens = at >= 0 and data[at - 1 : at] in b",;\r\n" and data[at + 1 : at + 2] not in b",;\r\n"
    if opens and data.count(b'"') % 2:
        raise Malformed(
            f"line {line_at(data, at)} opens a quote that is never closed; --no-quotes keeps it as text"
        )
