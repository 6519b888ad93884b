"""Reading a malformed document: where it goes wrong, and which rows of its arrays are still good.

The text is parsed up to the first fault. Reading then resumes at the next comma or bracket that is followed
by what the rows start with, so a lost quote spoils one row, and not all that come after it.
"""

import re
from contextlib import suppress
from dataclasses import dataclass, field

from ranksync.model.scan.json import COMMA, WHITE_SPACE, BadJson, JsonReader
from ranksync.store.file.encoding import Malformed, line_at
from ranksync.store.wire_constants import OUTER_ARRAY_LEVELS

_MOST_REPAIRS = 100  # each costs a pass over the text


@dataclass
class SalvagedArray:
    """An array's rows, and the span from the start of the first to the end of the last."""

    start: int
    end: int
    rows: list[bytes] = field(default_factory=list)
    joint: bytes = b""
    """The text between its first two rows."""


class _OuterArrays(JsonReader):
    """The arrays of a document that are inside no other array, in order."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.arrays: list[SalvagedArray] = []

    def read(self) -> int | None:
        """Returns the offset of the first fault, if there is one."""
        try:
            self.check_end(self._walk(self.skip_space(0), 0))
        except BadJson as error:
            return error.offset
        return None

    def salvage(self, at: int) -> None:
        """After `read` has failed at an offset, gather the rows that follow the damage."""
        for _ in range(_MOST_REPAIRS):
            rows = self.arrays[-1].rows if self.arrays else []
            opener = re.escape(rows[0][:1]) if rows and rows[0][:1] in b'{["' else b""
            resume = re.compile(rb"[\[,][ \t\r\n]*+(?=%b)" % opener).search(self.data, at)
            if resume is None:
                return
            if not self.arrays or resume[0].startswith(b"["):
                self.arrays.append(SalvagedArray(resume.end(), resume.end()))
            at, array = resume.end(), self.arrays[-1]
            with suppress(BadJson):
                while comma := COMMA.match(self.data, at := self._take(array, at)):
                    at = comma.end()

    def _walk(self, at: int, depth: int) -> int:
        if self.data.startswith(b"[", at):
            array = SalvagedArray(at + 1, at + 1)
            self.arrays.append(array)
            return self.members(at, lambda start: self._take(array, start))
        if self.data.startswith(b"{", at) and depth < OUTER_ARRAY_LEVELS - 1:
            return self.members(at, lambda start: self._walk(start, depth + 1))
        return self.value_end(at)

    def _take(self, array: SalvagedArray, start: int) -> int:
        end = self.value_end(start)
        if not array.rows:
            array.start = start
        elif len(array.rows) == 1:
            array.joint = self.data[array.end : start]
        array.rows.append(self.data[start:end])
        array.end = end
        return end


def syntax_error(data: bytes) -> Malformed:
    """Where a document that cannot be read goes wrong."""
    offset = _OuterArrays(data).read() or 0
    if offset >= len(data.rstrip(WHITE_SPACE)):
        return Malformed(
            "the JSON ends too soon" if data.strip(WHITE_SPACE) else "it is empty, which is not valid JSON"
        )
    starts_value = re.search(rb"[}\]]\s*\n\Z", data[max(0, offset - 9) : offset]) and data[offset] in b"{["
    hint = "; for one value a line, use --format jsonl" if starts_value else ""
    return Malformed(f"line {line_at(data, offset)} is not valid JSON{hint}")


def salvaged_array(data: bytes) -> SalvagedArray:
    """The outer array with the most good rows."""
    document = _OuterArrays(data)
    if (fault := document.read()) is not None:
        document.salvage(fault)
    return max(document.arrays, key=lambda array: len(array.rows), default=SalvagedArray(0, 0))
