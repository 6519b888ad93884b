"""JSON, where the ranking is an array, and JSON Lines."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from operator import ne

from ranksync.model.ranking import Ranking
from ranksync.model.strings import BATCH
from ranksync.store.base import Kind
from ranksync.store.file.encoding import Malformed, join_lines, quote
from ranksync.store.formats.cleaning import SPACES, Cleaned, line_cleaning
from ranksync.store.formats.column_roles import describe_columns
from ranksync.store.formats.interface import TITLES, Column, Loss, ParseOptions, Table, check_text
from ranksync.store.formats.json.rows import Key, Splitter, render_rows, template_of, unpack_values
from ranksync.store.formats.json.syntax import (
    NUMBER,
    Array,
    BadJson,
    Document,
    bare,
    is_value,
    string,
    syntax_error,
)
from ranksync.store.formats.layout import MAX_INDEX, Layout, Shape, is_damaged, malformed, mark_damaged
from ranksync.store.wire_constants import ASCII_ONLY, FIELD

_is_number = re.compile(NUMBER).fullmatch
_BLANK_LINES = re.compile(rb"\n\s*\n")
_LINE_BREAK = re.compile(rb"\n\s*+")


class JsonFormat(ABC):
    """What the two have in common: their rows."""

    kind: Kind

    @abstractmethod
    def _frame(self, rows: list[bytes], shape: Shape, source: Layout | None) -> tuple[list[bytes], Layout]:
        """The rows of a converted ranking as this format writes them, and the text around them."""

    def _split(self, data: bytes, rows: list[bytes], layout: Layout, options: ParseOptions) -> Ranking:
        splitter = Splitter(rows)
        shape = options.shape
        if shape is None:
            style = ASCII_ONLY * (b"\\u" in data and data.isascii())
            shape = replace(splitter.guess(options), skip=layout.shape.skip, style=style)
        ranking, is_sound = splitter.split(replace(layout, shape=shape))
        if options.shape:
            return ranking if is_sound else mark_damaged(ranking)
        if not is_sound:
            ranking = splitter.split(replace(layout, shape=replace(shape, rank=None)))[0]
        may_differ = options.cleaned is not None and b"\\" in data
        if may_differ and any(map(ne, rows, render_rows(ranking, Layout.unpack(ranking.layout)))):
            options.note(Cleaned.ESCAPES)
        return ranking

    def describe(self, ranking: Ranking, layout: Layout) -> str:
        key = re.search(rb'"([^"]*)"\s*:\s*\[\s*\Z', layout.head[-200:])
        title = TITLES[self.kind] + (f" under {quote(key[1], 30)}" if key else "")
        if not layout.template.startswith((b"{", b"[")):
            return f"{title}, one item a value"
        names = template_of(layout.template).names
        return f"{title}, {describe_columns(names, layout.shape.item, layout.shape.rank)}"

    def to_table(self, ranking: Ranking, layout: Layout, values: bool) -> Table:
        columns: dict[tuple[Key, int], list[bytes | None]] = {}
        loss = _wrapper_loss(layout)
        last = None
        targets: list[list[bytes | None]] = []
        for index, (template, fields) in enumerate(unpack_values(ranking, layout) if values else ()):
            if template is not last:
                last, targets, seen = template, [], Counter[Key]()
                for key, slot in zip(template.keys, template.slots, strict=True):
                    if slot == FIELD[0]:
                        seen[key] += 1  # a key that repeats gets a column each time
                        if (key, seen[key]) not in columns:
                            columns[key, seen[key]] = [None] * len(ranking)
                        targets.append(columns[key, seen[key]])
            for cells, field in zip(targets, fields, strict=True):
                cells[index] = b"" if field == b"null" else _text(bare(field))
                if field[0] in b"{[ntf":
                    loss |= Loss.TYPES
        others = [Column(_name(key), cells) for (key, _), cells in columns.items()]
        keys, item, rank = template_of(layout.template).keys, layout.shape.item, layout.shape.rank
        item_name, rank_name = (
            _name(keys[i]) if i is not None and i < len(keys) else None for i in (item, rank)
        )
        return Table(ranking.items, ranking.ranks, others, item_name, rank_name, item, rank or 0, loss)

    def from_table(self, table: Table) -> tuple[Ranking, Loss]:
        check_text(table.items, self.kind)
        columns, item, rank = table.columns()
        if len(columns) == 1 and not table.has_names:
            return self._assemble(list(map(string, table.items)), Shape(), None), table.loss
        keys = _unique_keys(columns, item, rank)
        rows = [
            b"{%b}"
            % b", ".join(
                key + (cell if column.numeric and _is_number(cell) else string(cell))
                for key, column, cell in zip(keys, columns, cells, strict=True)
                if cell is not None
            )
            for cells in zip(*(column.cells for column in columns), strict=True)
        ]
        return self._assemble(rows, Shape(item, rank), None), table.loss

    def without_values(self, ranking: Ranking, layout: Layout) -> Ranking:
        return self.from_json(ranking, layout, values=False)[0]

    def from_json(self, ranking: Ranking, layout: Layout, values: bool) -> tuple[Ranking, Loss]:
        """Convert row by row, which keeps the types and the nesting that a table cannot."""
        shape = layout.shape
        if not values and shape.rank is None:
            shape = replace(shape, item=0)
        elif not values and shape.rank is not None:
            shape = replace(shape, item=int(shape.rank < shape.item), rank=int(shape.item < shape.rank))
        rows = list(render_rows(ranking, layout, values=values))
        return self._assemble(rows, shape, layout), _wrapper_loss(layout)

    def _assemble(self, rows: list[bytes], shape: Shape, source: Layout | None) -> Ranking:
        rows, layout = self._frame(rows, shape, source)
        splitter = Splitter(rows)
        ranking, is_sound = splitter.split(layout)
        return ranking if is_sound else splitter.split(replace(layout, shape=replace(shape, rank=None)))[0]


class JsonArray(JsonFormat):
    kind = Kind.JSON

    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        if options.cleaned is not None:
            options.cleaned.add(line_cleaning(data, SPACES))
        document, is_sound = Document(_tidy(data)), True
        try:
            document.read()
        except BadJson as error:
            if not options.is_copy:
                raise syntax_error(data) from None
            document.salvage(error.offset)
            is_sound = False
        if options.cleaned is not None and (data[:1] in b" \t" or data.rstrip(b"\r\n")[-1:] in b" \t"):
            options.note(Cleaned.SPACING)
        data, arrays = document.data, document.arrays[: MAX_INDEX + 1]
        del document
        if not arrays and not options.is_copy:
            raise Malformed("the JSON holds no array, neither at its top nor under a key")
        if options.shape and options.shape.skip < len(arrays) and is_sound:
            index = options.shape.skip
        else:
            is_sound &= bool(arrays) and not options.shape
            arrays = arrays or [Array(0, 0)]
            index = _likeliest(arrays, options.column)
        array = arrays[index]
        head, tail = data[: array.start], data[array.end :]
        layout = Layout(self.kind, Shape(skip=index), head, tail, joint=array.joint)
        if not is_sound:
            layout = replace(layout, head=head[:1000], tail=tail[:1000], joint=array.joint[:1000])
        ranking = self._split(data, array.rows, layout, options)
        return ranking if is_sound else mark_damaged(ranking)

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        if (
            b"[" not in layout.head
            or b"]" not in layout.tail
            or (len(ranking) > 1 and b"," not in layout.joint)
        ) and not is_damaged(ranking):
            raise malformed("layout")
        yield layout.head
        rows, joint = render_rows(ranking, layout), b""
        while chunk := list(islice(rows, BATCH)):
            yield from (joint, layout.joint.join(chunk))
            joint = layout.joint
        yield layout.tail

    def _frame(self, rows: list[bytes], shape: Shape, source: Layout | None) -> tuple[list[bytes], Layout]:
        if source and source.kind is self.kind:
            return rows, replace(source, shape=shape)
        if not rows:
            return rows, Layout(self.kind, shape, b"[", b"]\n")
        return rows, Layout(self.kind, shape, b"[\n  ", b"\n]\n", joint=b",\n  " * (len(rows) > 1))


class JsonLines(JsonFormat):
    kind = Kind.JSONL

    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        lines = list(filter(None, map(bytes.strip, data.splitlines())))
        rows = list(filter(is_value, lines))
        if len(rows) < len(lines) and not options.is_copy:
            lines = list(map(bytes.strip, data.splitlines()))
            number = next(n for n, line in enumerate(lines, 1) if line and not is_value(line))
            hint = "; for one JSON document, use --format json" if is_value(data.strip()) else ""
            raise Malformed(f"line {number} is not valid JSON{hint}")
        ranking = self._split(data, rows, Layout(self.kind), options)
        if options.cleaned is not None:
            options.cleaned.add(line_cleaning(data, SPACES))
            if rows != list(filter(bytes.strip, data.splitlines())):
                options.cleaned.add(Cleaned.SPACING)
        return ranking if len(rows) == len(lines) else mark_damaged(ranking)

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        return join_lines(render_rows(ranking, layout))

    def _frame(self, rows: list[bytes], shape: Shape, source: Layout | None) -> tuple[list[bytes], Layout]:
        rows = [_LINE_BREAK.sub(b"", row.replace(b",\n", b", \n")) if b"\n" in row else row for row in rows]
        return rows, Layout(self.kind, replace(shape, skip=0))


def _tidy(data: bytes) -> bytes:
    """The document with LF for line ends, one at its end, and no blank lines. No string holds a line end."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return _BLANK_LINES.sub(b"\n", data).strip(b" \t\n") + b"\n"


def _likeliest(arrays: list[Array], column: str | None) -> int:
    """The longest array, among those that have the named column if any does."""
    key = column and string(column.encode(errors="replace"))

    def merit(index: int) -> tuple[bool, int, int]:
        array = arrays[index]
        return bool(key and array.rows and key in array.rows[0]), len(array.rows), array.end - array.start

    return max(range(len(arrays)), key=merit)


def _wrapper_loss(layout: Layout) -> Loss:
    return Loss.SURROUNDINGS if layout.head.startswith(b"{") else Loss.NONE


def _name(key: Key) -> bytes | None:
    return _text(key) if isinstance(key, bytes) else None


def _text(text: bytes) -> bytes:
    """Half a surrogate pair has no UTF-8, so it stays an escape."""
    return text.decode(errors="surrogatepass").encode(errors="backslashreplace") if b"\xed" in text else text


def _unique_keys(columns: list[Column], item: int, rank: int | None) -> list[bytes]:
    """The start of each member. Most readers keep only one of two equal keys, so none repeats."""
    names: dict[bytes, None] = {}
    for index, column in enumerate(columns):
        default = b"item" if index == item else b"rank" if index == rank else b"column%d" % (index + 1)
        name = default if column.name is None else column.name
        while name in names:
            name += b"_%d" % (index + 1)
        names[name] = None
    return [string(name) + b": " for name in names]
