"""The rows of JSON and JSON Lines.

A row is a template and its fields. The template is the row's text with a control byte, which JSON never
holds, in the place of each member's value. The layout has the usual template. A value is the fields other
than item and rank, as they are written, parted by `SEPARATOR`; an unusual row puts its own template first.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import repeat

import numpy as np

from ranksync import speedups
from ranksync.arrays import Flags, Ints
from ranksync.model.ranking import Ranking
from ranksync.model.scan.json import NUMBER, SCALAR, STRING
from ranksync.model.strings import Strings
from ranksync.store.formats.column_roles import (
    SAMPLE,
    WIDEST,
    choose_columns,
    is_column_name,
    is_number,
    parse_rank,
)
from ranksync.store.formats.doubts import Doubt
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.json.profile import are_ranks
from ranksync.store.formats.json.syntax import bare, split_row, string
from ranksync.store.formats.layout import Layout, Shape, malformed
from ranksync.store.wire_constants import ASCII_ONLY, FIELD, ITEM, LITERAL_ITEM, OWN_TEMPLATE, RANK, SEPARATOR

_FILLINGS = {ITEM: STRING, LITERAL_ITEM: NUMBER, RANK: rb"0|-?[1-9][0-9]{0,17}", FIELD: SCALAR}
_WIDEST_MATCHED = 500  # slots; a longer regular expression takes more time to compile than it saves
_SLOT = re.compile(rb"[\x01-\x04]")
_MEMBER = re.compile(rb'(?:(%b)\s*+:\s*+)?("\x02"|[\x01-\x04])' % STRING)

Key = bytes | int
"""A member's name, or its index in a row that has no names."""


@dataclass(frozen=True)
class Template:
    """The text of a template, with its slots found and named."""

    text: bytes
    slots: bytes
    keys: list[Key]
    pattern: bytes
    """The text with `%b` for each slot."""
    own_slots: list[tuple[int, bytes]]
    """Where the item and the rank stand."""

    @property
    def names(self) -> list[bytes | None]:
        return [key if isinstance(key, bytes) else None for key in self.keys]

    def without_fields(self) -> bytes:
        """The template of a row that has only its item and its rank."""
        members = list(_MEMBER.finditer(self.text))
        kept = [member[0] for member in members if member[2] != FIELD]
        if not kept:
            return self.text[:1] + self.text[-1:]
        joint = self.text[members[0].end() : members[1].start()] if len(members) > 1 else b""
        return self.text[: members[0].start()] + joint.join(kept) + self.text[members[-1].end() :]


@lru_cache(maxsize=256)
def template_of(text: bytes) -> Template:
    slots = b"".join(_SLOT.findall(text))
    keys: list[Key] = [bare(name) if name else at for at, (name, _) in enumerate(_MEMBER.findall(text))]
    own = [(at, slots[at : at + 1]) for at in range(len(slots)) if slots[at] != FIELD[0]]
    if len(keys) != len(slots) or len(own) > 2:
        raise malformed("layout")
    return Template(text, slots, keys, _SLOT.sub(b"%b", text.replace(b"%", b"%%")), own)


class Splitter:
    """Splits rows into item, rank and value. The commonest form among the first rows gives the columns."""

    def __init__(self, rows: Strings, most_columns: int | None = None) -> None:
        self._rows, self._most_columns = rows, most_columns
        self._sample = [split_row(row, FIELD, most_columns) for row in rows[:SAMPLE]]
        forms = Counter(form for form, _ in self._sample)
        self._form = max(forms, key=forms.__getitem__, default=b"")
        self._keys = template_of(self._form).keys

    def guess(self, options: ParseOptions) -> Shape:
        cells = []
        for form, fields in self._sample:
            keys = template_of(form).keys
            if keys != self._keys:
                by_key = dict(zip(keys, fields, strict=True))
                fields = [by_key.get(key, b"") for key in self._keys[:WIDEST]]
            cells.append([b"" if text[:1] in b"{[" else bare(text) for text in fields[:WIDEST]])
        names = template_of(self._form).names
        if self._form.startswith(b"[") and _starts_with_names([fields for _, fields in self._sample]):
            options.doubts.add(Doubt.NAMES)
        if self._form.startswith(FIELD) and self._form != FIELD:  # the rows are an object's members
            has_text = any(field.startswith(b'"') for field in self._sample[0][1][1:]) or any(names)
            if has_text and are_ranks([row[0] for row in cells]):
                names[0] = b"rank"
            elif options.column is None:
                names[0], options = b"item", replace(options, column="item")
        return Shape(*choose_columns(names, cells, options))

    def split(self, layout: Layout) -> tuple[Ranking, bool]:
        """The ranking, and whether every row has a rank where the shape says. Missing ones are made up."""
        shape = layout.shape
        indices = lru_cache(maxsize=256)(lambda form: self._indices(form, shape))
        first = next((fields for form, fields in self._sample if form == self._form), None)
        usual = b"" if first is None else _take_out(self._form, list(first), *indices(self._form))[0]
        fits, items, ranks, values = _split_usual(self._rows, usual)
        has_rank = fits & (RANK in usual)
        odd, odd_items, odd_values = np.flatnonzero(~fits), [], []
        for at, row in zip(odd, self._rows.take(odd), strict=True):
            is_sampled = at < len(self._sample)
            form, fields = self._sample[at] if is_sampled else split_row(row, FIELD, self._most_columns)
            template, item, rank = _take_out(form, fields := list(fields), *indices(form))
            odd_items.append(item)
            own = [] if template == usual else [OWN_TEMPLATE + template]
            odd_values.append(SEPARATOR.join(own + fields))
            has_rank[at], ranks[at] = rank is not None, rank or 0
        values = values.put(odd, Strings.of(odd_values))
        ranking = Ranking(
            items.put(odd, Strings.of(odd_items)),
            None if shape.rank is None else np.where(has_rank, ranks, np.arange(1, len(ranks) + 1)),
            values if values.size else None,
            replace(layout, template=usual).pack(),
        )
        return ranking, shape.rank is None or bool(has_rank.all())

    def _indices(self, form: bytes, shape: Shape) -> tuple[int | None, int | None]:
        """Where rows of this form have the members that the shape names in the commonest form."""
        keys = template_of(form).keys

        def find(index: int | None) -> int | None:
            if index is None or index >= len(self._keys) or self._keys[index] not in keys:
                return None
            return index if form == self._form else keys.index(self._keys[index])

        item, rank = find(shape.item), find(shape.rank)
        if item is None and form == FIELD:
            return 0, None
        return item, None if rank == item else rank


def _starts_with_names(rows: list[list[bytes]]) -> bool:
    """Whether the first has only strings, which are common names of columns or stand above numbers."""
    if len(rows) < 2 or not all(field.startswith(b'"') for field in rows[0]):
        return False
    first, second = ([bare(field) for field in row[:WIDEST]] for row in rows[:2])
    labels = any(is_number(below) and not is_number(cell) for cell, below in zip(first, second, strict=False))
    are_typed = any(is_number(field) for field in rows[1][:WIDEST])
    return labels or are_typed or sum(map(is_column_name, first)) > 1


def _split_usual(rows: Strings, template: bytes) -> tuple[Flags, Strings, Ints, Strings]:
    """Which rows fit the template and nest nothing; and their items, ranks and values. Others get blanks."""
    fits, ranks = np.zeros(len(rows), np.bool_), np.zeros(len(rows), np.int64)
    if len(slots := template_of(template).slots) > _WIDEST_MATCHED:
        template = slots = b""  # no row is empty, so none fits
    if loops := speedups.loops:
        rooms = [(np.empty(len(rows.buffer), np.uint8), np.empty(len(rows) + 1, np.int64)) for _ in range(2)]
        loops.split_json_rows(*rooms[0], *rooms[1], ranks, fits, rows.buffer, rows.offsets, template)
        items, values = (Strings(room[: offsets[-1]].tobytes(), offsets) for room, offsets in rooms)
        escaped = items.holding(b"\\")
        unescaped = Strings.of(bare(b'"%b"' % item) for item in items.take(escaped))
        return fits, items.put(escaped, unescaped), ranks, values
    pattern = re.compile(_SLOT.sub(lambda slot: b"(%b)" % _FILLINGS[slot[0]], re.escape(template)))
    item, rank = max(slots.find(ITEM), slots.find(LITERAL_ITEM)) + 1, slots.find(RANK) + 1
    fields = [group for group, slot in enumerate(slots, 1) if slot == FIELD[0]]
    texts, rests = [b""] * len(rows), [b""] * len(rows)
    for at, match in enumerate(map(pattern.fullmatch, rows)):
        if match:
            fits[at], ranks[at] = True, int(match[rank]) if rank else 0
            texts[at] = bare(match[item]) if item else b""
            rests[at] = SEPARATOR.join(map(match.group, fields))
    return fits, Strings.of(texts), ranks, Strings.of(rests)


def _take_out(
    form: bytes, fields: list[bytes], item_at: int | None, rank_at: int | None
) -> tuple[bytes, bytes, int | None]:
    """Remove the item and the rank from the fields. Return the row's template, item and rank."""
    item, rank, item_slot, rank_slot = b"", None, FIELD, FIELD
    if rank_at is not None:
        text = fields[rank_at]
        is_string = text.startswith(b'"')
        if (rank := parse_rank(text[1:-1] if is_string else text)) is not None:
            rank_slot = b'"\2"' if is_string else RANK
            fields[rank_at] = b""
    if item_at is not None:
        text, fields[item_at] = fields[item_at], b""
        item, item_slot = bare(text), ITEM if text.startswith(b'"') else LITERAL_ITEM
    fields[:] = filter(None, fields)
    return _with_slots(form, item_at, item_slot, rank_at, rank_slot), item, rank


@lru_cache(maxsize=256)
def _with_slots(form: bytes, item_at: int | None, item: bytes, rank_at: int | None, rank: bytes) -> bytes:
    first, *pieces = form.split(FIELD)
    slots = {item_at: item, rank_at: rank}
    return first + b"".join(slots.get(at, FIELD) + piece for at, piece in enumerate(pieces))


def unpack_values(ranking: Ranking, layout: Layout) -> Iterator[tuple[Template, list[bytes]]]:
    """Each row's template, and the fields for its `FIELD` slots."""
    usual = template_of(layout.template)
    for value in ranking.values or repeat(b"", len(ranking)):
        fields = value.split(SEPARATOR) if value else []
        template = template_of(fields.pop(0)[1:]) if value.startswith(OWN_TEMPLATE) else usual
        if len(fields) + len(template.own_slots) != len(template.slots) or not template.text:
            raise malformed("value")
        yield template, fields


def render_rows(ranking: Ranking, layout: Layout, *, values: bool = True) -> Iterator[bytes]:
    """The text of each row. Without `values`, it has only the item and the rank."""
    ascii_only = bool(layout.shape.style & ASCII_ONLY)
    ranks = repeat(0) if ranking.ranks is None else map(int, ranking.ranks)
    reduced = lru_cache(maxsize=256)(lambda text: template_of(template_of(text).without_fields()))
    rows = zip(ranking.items, ranks, unpack_values(ranking, layout), strict=False)
    try:
        for item, rank, (template, fields) in rows:
            if not values:
                template, fields = reduced(template.text), []
            for at, slot in template.own_slots:
                text = string(item, ascii_only) if slot == ITEM else b"%d" % rank if slot == RANK else item
                fields.insert(at, text)
            yield template.pattern % tuple(fields)
    except UnicodeError:
        raise malformed("item or value") from None
