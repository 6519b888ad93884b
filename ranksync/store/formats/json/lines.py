"""JSON Lines."""

import re
from collections.abc import Iterator

from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind
from ranksync.store.file.encoding import Malformed, join_lines
from ranksync.store.formats.cleaning import SPACES, Cleaned, line_cleaning
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.json.base import JsonFormat, unlocated
from ranksync.store.formats.json.outline import Outline
from ranksync.store.formats.json.rows import render_rows
from ranksync.store.formats.json.syntax import is_value
from ranksync.store.formats.layout import Layout, Shape, mark_damaged

_LINE_BREAK = re.compile(rb"\n\s*+")


class JsonLines(JsonFormat):
    kind = Kind.JSONL

    def parse(self, data: bytes, options: ParseOptions) -> Ranking:
        lines = list(filter(None, map(bytes.strip, data.splitlines())))
        most = options.limits.nesting
        for line in lines:
            if len(line) > most and line.count(b"[") + line.count(b"{") > most:
                Outline(line, options.limits)  # it checks the nesting
        rows = list(filter(is_value, lines))
        if len(rows) < len(lines) and not options.is_copy:
            lines = list(map(bytes.strip, data.splitlines()))
            number = next(n for n, line in enumerate(lines, 1) if line and not is_value(line))
            hint = "; for one JSON document, use --format json" if is_value(data.strip()) else ""
            raise Malformed(f"line {number} is not valid JSON{hint}")
        ranking = self._split(data, rows, Layout(self.kind), options)
        if options.cleaned is not None:
            options.note(line_cleaning(data, SPACES))
            if rows != list(filter(bytes.strip, data.splitlines())):
                options.note(Cleaned.SPACING)
        return ranking if len(rows) == len(lines) else mark_damaged(ranking)

    def render(self, ranking: Ranking, layout: Layout) -> Iterator[bytes]:
        return join_lines(render_rows(ranking, layout))

    def _frame(self, rows: list[bytes], shape: Shape, source: Layout | None) -> tuple[list[bytes], Layout]:
        rows = [_LINE_BREAK.sub(b"", row.replace(b",\n", b", \n")) if b"\n" in row else row for row in rows]
        return rows, Layout(self.kind, unlocated(shape))
