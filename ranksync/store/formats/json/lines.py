"""JSON Lines."""

import re
from collections.abc import Iterator

import numpy as np

from ranksync.model.ranking import Ranking
from ranksync.model.scan.json import WHITE_SPACE, are_values, is_value
from ranksync.model.strings import Strings, line_starts
from ranksync.store.base import Kind
from ranksync.store.file.encoding import Malformed, join_lines
from ranksync.store.formats.cleaning import SPACES, Cleaned, line_cleaning
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.json.base import JsonFormat, unlocated
from ranksync.store.formats.json.outline import Outline
from ranksync.store.formats.json.rows import render_rows
from ranksync.store.formats.layout import Layout, Shape, mark_damaged

_LINE_BREAK = re.compile(rb"\n\s*+")
_JOINED = re.compile(rb"\r(?<!\n\r)[ \t]*+[^\r\n]")  # to other readers a CR is a space, and this one line


class JsonLines(JsonFormat):
    kind = Kind.JSONL

    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        text = data.replace(b"\r", b"\n")
        lines = Strings.of_stripped(text, np.append(line_starts(text) - 1, len(text)), SPACES)
        for line in lines.take(np.flatnonzero(lines.lengths > options.limits.nesting)):
            if line.count(b"[") + line.count(b"{") > options.limits.nesting:
                Outline(line, options.limits)  # it checks the nesting
        is_valid = are_values(lines)
        is_sound = is_valid.sum() == np.count_nonzero(lines.lengths)
        if not is_sound and not options.is_copy:
            numbered = enumerate((line.strip(SPACES) for line in data.splitlines()), 1)
            number = next(n for n, line in numbered if line and not is_value(line))
            hint = "; for one JSON document, use --format json" if is_value(data.strip(WHITE_SPACE)) else ""
            raise Malformed(f"line {number} is not valid JSON{hint}")
        rows = lines.take(np.flatnonzero(is_valid))
        ranking = self._split(data, rows, Layout(self.kind), options)
        if options.cleaned is not None:
            options.note(line_cleaning(data, SPACES))
            if rows.buffer != data and rows != list(filter(bytes.strip, data.splitlines())):
                options.note(Cleaned.SPACING)
        if options.is_copy and b"\r" in data and b"\n" in data and _JOINED.search(data):
            is_sound = False
        return ranking if is_sound else mark_damaged(ranking)

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        return join_lines(render_rows(ranking, layout))

    def _frame(self, rows: list[bytes], shape: Shape, source: Layout | None) -> tuple[list[bytes], Layout]:
        rows = [_LINE_BREAK.sub(b"", row.replace(b",\n", b", \n")) if b"\n" in row else row for row in rows]
        return rows, Layout(self.kind, unlocated(shape))
