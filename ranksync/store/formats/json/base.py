"""What JSON and JSON Lines share: splitting their rows, and converting them."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import replace
from operator import ne

from ranksync.model.ranking import Ranking
from ranksync.model.scan.json import NUMBER
from ranksync.model.strings import Strings
from ranksync.store.base import TITLES, Kind
from ranksync.store.file.encoding import quote
from ranksync.store.formats.cleaning import Cleaned
from ranksync.store.formats.column_roles import describe_columns
from ranksync.store.formats.interface import Grid, GridColumn, Loss, ParseOptions, check_gaps, check_text
from ranksync.store.formats.json.rows import Key, Splitter, render_rows, template_of, unpack_values
from ranksync.store.formats.json.syntax import bare, split_member, string
from ranksync.store.formats.layout import Layout, Shape, mark_damaged
from ranksync.store.wire_constants import ASCII_ONLY, FIELD

_is_number = re.compile(NUMBER).fullmatch


class JsonFormat(ABC):
    kind: Kind

    @abstractmethod
    def _frame(self, rows: list[bytes], shape: Shape, source: Layout | None) -> tuple[list[bytes], Layout]:
        """The rows of a converted ranking as this format writes them, and the text around them."""

    def _split(self, data: bytes, rows: Strings, layout: Layout, options: ParseOptions) -> Ranking:
        splitter = Splitter(rows, options.limits.columns)
        shape = options.shape
        if shape is None:
            style = ASCII_ONLY * (b"\\" in data and b"\\u" in data and data.isascii())
            shape = replace(splitter.guess(options), skip=layout.shape.skip, style=style | layout.shape.style)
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
        key = re.search(rb'"([^"]*)"\s*:\s*[\[{]\s*\Z', layout.head[-200:])
        title = TITLES[self.kind] + (f" under {quote(key[1], 30)}" if key else "")
        if layout.is_keyed:
            names = [_name(key, _keyed_names(layout)) for key in template_of(layout.template).keys]
            return f"{title}, keyed, {describe_columns(names, layout.shape.item, layout.shape.rank)}"
        if not layout.template.startswith((b"{", b"[")):
            return f"{title}, one item a value"
        names = template_of(layout.template).names
        return f"{title}, {describe_columns(names, layout.shape.item, layout.shape.rank)}"

    def to_table(self, ranking: Ranking, layout: Layout, values: bool) -> Grid:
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
                            check_gaps(len(columns) + 1, ranking)
                            columns[key, seen[key]] = [None] * len(ranking)
                        targets.append(columns[key, seen[key]])
            for cells, field in zip(targets, fields, strict=True):
                cells[index] = b"" if field == b"null" else _text(bare(field))
                if field[0] in b"{[ntf":
                    loss |= Loss.TYPES
        unnamed = _keyed_names(layout) if layout.is_keyed else {}
        others = [GridColumn(_name(key, unnamed), cells) for (key, _), cells in columns.items()]
        keys, item, rank = template_of(layout.template).keys, layout.shape.item, layout.shape.rank
        item_name, rank_name = (
            _name(keys[i], unnamed) if i is not None and i < len(keys) else None for i in (item, rank)
        )
        return Grid(ranking.items, ranking.ranks, others, item_name, rank_name, item, rank or 0, loss)

    def from_table(self, table: Grid) -> tuple[Ranking, Loss]:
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
        if layout.is_keyed:
            names = _keyed_names(layout)
            rows = [_as_element(row, names, shape.rank == 0) for row in render_rows(ranking, layout)]
            listed = self._assemble(rows, shape, None)
            listed = listed if values else self.without_values(listed, Layout.unpack(listed.layout))
            return listed, _wrapper_loss(layout)
        if not values:  # only the item and the rank are left, in their old order
            item = shape.item - shape.item_among_the_rest
            shape = replace(shape, item=item, rank=None if shape.rank is None else 1 - item)
        rows = list(render_rows(ranking, layout, values=values))
        return self._assemble(rows, shape, layout), _wrapper_loss(layout)

    def _assemble(self, rows: list[bytes], shape: Shape, source: Layout | None) -> Ranking:
        rows, layout = self._frame(rows, shape, source)
        splitter = Splitter(Strings.of(rows))
        ranking, is_sound = splitter.split(layout)
        return ranking if is_sound else splitter.split(replace(layout, shape=replace(shape, rank=None)))[0]


def unlocated(shape: Shape) -> Shape:
    """The shape of the same rows with nothing around them."""
    return replace(shape, skip=0, style=shape.style & ASCII_ONLY)


def _wrapper_loss(layout: Layout) -> Loss:
    return Loss.SURROUNDINGS if len(layout.head.strip()) > 1 else Loss.NONE


def _name(key: Key, unnamed: dict[int, bytes]) -> bytes | None:
    return _text(key) if isinstance(key, bytes) else unnamed.get(key)


def _text(text: bytes) -> bytes:
    """Half a surrogate pair has no UTF-8, so it stays an escape."""
    return text.decode(errors="surrogatepass").encode(errors="backslashreplace") if b"\xed" in text else text


def _unique_keys(columns: list[GridColumn], item: int, rank: int | None) -> list[bytes]:
    """The start of each member. Most readers keep only one of two equal keys, so none repeats."""
    names: dict[bytes, None] = {}
    for index, column in enumerate(columns):
        default = b"item" if index == item else b"rank" if index == rank else b"column%d" % (index + 1)
        name = default if column.name is None else column.name
        while name in names:
            name += b"_%d" % (index + 1)
        names[name] = None
    return [string(name) + b": " for name in names]


def _keyed_names(layout: Layout) -> dict[int, bytes]:
    """For the columns of a keyed row that have no name: its key, and its value if that is a scalar."""
    template, roles = template_of(layout.template), {layout.shape.item: b"item", layout.shape.rank: b"rank"}
    name = roles.get(0, b"key")
    while name in template.keys:
        name = b"_" + name
    return {0: name} if b"[" in template.text else {0: name, 1: roles.get(1, b"value")}


def _as_element(row: bytes, names: dict[int, bytes], is_ranked: bool) -> bytes:
    """A keyed row as one value with the same columns, for an array or a line."""
    name, value = split_member(row)
    first = bare(name) if is_ranked else name
    if not value.startswith(b"["):
        first = b'"%b": %b' % (names[0], first)
    if not value.startswith((b"[", b"{")):
        return b'{%b, "%b": %b}' % (first, names.get(1, b"value"), value)
    rest = value[1:].lstrip()
    return value[:1] + first + (b", " if len(rest) > 1 else b"") + rest
