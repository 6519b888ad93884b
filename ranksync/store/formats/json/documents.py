"""JSON, where the ranking is one array or object of the document, or else its one scalar.

The shape says which. An outer array, one that is inside no other, is named as in the first release: `skip`
counts those before it. Anything else is named by its level, in the style, and `skip` counts the containers
before it on that level.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from ranksync.model.ranking import Ranking
from ranksync.model.scan.json import KEY, is_value
from ranksync.model.strings import BATCH, Strings
from ranksync.store.base import Kind
from ranksync.store.formats.cleaning import SPACES, Cleaned, line_cleaning
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.json.base import JsonFormat, unlocated
from ranksync.store.formats.json.choice import find_records, longest_outer_array
from ranksync.store.formats.json.outline import Container, Outline
from ranksync.store.formats.json.rows import render_rows
from ranksync.store.formats.json.salvage import salvaged_array, syntax_error
from ranksync.store.formats.layout import MAX_INDEX, Layout, Shape, is_damaged, malformed, mark_damaged
from ranksync.store.wire_constants import LEVEL_SHIFT

_BLANK_LINES = re.compile(rb"\n[ \t\n]*\n")
_SCALAR = Shape(style=1 << LEVEL_SHIFT)
_KEPT_OF_DAMAGE = 1000  # bytes of a damaged copy's head and tail; the rest is likely to be lost rows

_Choice = Callable[[Outline, Container | None, ParseOptions], Container | None]


class JsonDocument(JsonFormat):
    kind = Kind.JSON

    def __init__(self, choose: _Choice = find_records) -> None:
        self._choose = choose

    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        text = _tidy(data)
        outline = Outline(text, options.limits)
        is_valid = is_value(text[:-1])
        if not is_valid and not options.is_copy:
            raise syntax_error(data)
        container, shape, is_as_asked = _locate(outline, options, self._choose)
        del outline
        if container is None:
            rows, layout = Strings.of([text[:-1]]), Layout(self.kind, shape, tail=b"\n")
        else:
            options.limits.check_items(container.count)
            (start, end), rows = container.span, container.rows()
            layout = Layout(self.kind, shape, text[:start], text[end:], joint=container.joint)
        if not (is_valid and is_as_asked):
            return self._salvage(text, rows, layout, options)
        if options.cleaned is not None:
            options.note(line_cleaning(data, SPACES))
            is_padded = data[:1] in b" \t" or data.rstrip(b"\r\n")[-1:] in b" \t"
            if is_padded or not text.startswith(layout.joint.join(rows) + layout.tail, len(layout.head)):
                options.note(Cleaned.SPACING)
        return self._split(text, rows, layout, options)

    def _salvage(self, text: bytes, found: Strings, layout: Layout, options: ParseOptions) -> Ranking:
        """A copy that is malformed, or lacks the container that its shape names."""
        rows = list(filter(_is_member if layout.is_keyed else is_value, found))
        if not layout.shape.style or not rows:  # a lost quote upsets the outline, but not this
            array = salvaged_array(text)
            rows = array.rows
            layout = replace(layout, head=text[: array.start], tail=text[array.end :], joint=array.joint)
        head, tail, joint = (part[:_KEPT_OF_DAMAGE] for part in (layout.head, layout.tail, layout.joint))
        layout = replace(layout, head=head, tail=tail, joint=joint)
        return mark_damaged(self._split(text, Strings.of(rows), layout, options))

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        brackets = layout.head.rstrip()[-1:] + layout.tail.lstrip()[:1]
        is_framed = brackets in (b"[]", b"{}") or (not brackets and len(ranking) == 1)
        if (not is_framed or (len(ranking) > 1 and b"," not in layout.joint)) and not is_damaged(ranking):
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
        shape = unlocated(shape)
        if not rows:
            return rows, Layout(self.kind, shape, b"[", b"]\n")
        return rows, Layout(self.kind, shape, b"[\n  ", b"\n]\n", joint=b",\n  " * (len(rows) > 1))


def _locate(outline: Outline, options: ParseOptions, choose: _Choice) -> tuple[Container | None, Shape, bool]:
    """The ranking's container, the shape that names it, and whether it is the one that was asked for."""
    arrays = outline.outer_arrays(MAX_INDEX + 1)
    if (asked := options.shape) is not None:
        level = (asked.style >> LEVEL_SHIFT) - 1
        if level < 0 and asked.skip < len(arrays):
            return arrays[asked.skip], Shape(skip=asked.skip), True
        if (found := outline.at(level, asked.skip)) or (level == 0 and not outline.at(1, 0)):
            return found, Shape(skip=asked.skip, style=(level + 1) << LEVEL_SHIFT), True
    found = choose(outline, longest_outer_array(arrays, options.column), options)
    if found is None:
        return None, _SCALAR, asked is None
    starts = [array.start for array in arrays]
    if found.start in starts:
        return found, Shape(skip=starts.index(found.start)), asked is None
    return found, Shape(skip=found.ordinal, style=(found.level + 1) << LEVEL_SHIFT), asked is None


def _is_member(text: bytes) -> bool:
    key = KEY.match(text)
    return key is not None and is_value(text[key.end() :])


def _tidy(data: bytes) -> bytes:
    """The document with LF for line ends, one at its end, and no blank lines. No string holds a line end."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return _BLANK_LINES.sub(b"\n", data).strip(b" \t\n") + b"\n"
