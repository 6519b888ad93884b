"""Finding where JSON values start and end, so that their text can be kept as it is written."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from ranksync.store.file.encoding import Malformed, line_at

STRING = rb'"(?:[^"\\\x00-\x1f]++|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+"'
NUMBER = rb"-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?"
SCALAR = b"|".join([STRING, NUMBER, b"true|false|null"])

_DEEPEST = 16  # objects around the array
_MOST_REPAIRS = 100  # each costs a pass over the text
_SPACE = re.compile(rb"[ \t\r\n]*+")
_COMMA = re.compile(rb"[ \t\r\n]*+,[ \t\r\n]*+")
_KEY = re.compile(STRING + rb"[ \t\r\n]*+:[ \t\r\n]*+")
_needs_escapes = re.compile(rb'["\\\x00-\x1f]|\xed[\xa0-\xbf]').search
# Numbers stay text: Python refuses to convert very long ones.
_decode = json.JSONDecoder(parse_int=str, parse_float=str).raw_decode


class BadJson(Malformed):
    def __init__(self, offset: int) -> None:
        super().__init__("it is not valid JSON")
        self.offset = offset


def bare(value: bytes) -> bytes:
    """A string's text in UTF-8. Any other value stays as it is written."""
    if not value.startswith(b'"'):
        return value
    return str(json.loads(value.decode())).encode(errors="surrogatepass") if b"\\" in value else value[1:-1]


def string(text: bytes, ascii_only: bool = False) -> bytes:
    """The reverse of `bare`."""
    if not _needs_escapes(text) and (not ascii_only or text.isascii()):
        return b'"%b"' % text
    escaped = json.dumps(text.decode(errors="surrogatepass"), ensure_ascii=ascii_only)
    return escaped.encode(errors="backslashreplace")  # half a surrogate pair becomes its escape again


class _Scanner:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self._text = data.decode("latin-1")  # one character a byte, so offsets agree

    def skip_space(self, at: int) -> int:
        space = _SPACE.match(self.data, at)
        return space.end() if space else at

    def value_end(self, at: int) -> int:
        try:
            return _decode(self._text, at)[1]
        except (ValueError, RecursionError) as error:
            raise BadJson(getattr(error, "pos", at)) from None

    def members(self, at: int, visit: Callable[[int], int]) -> int:
        """Pass through an object or an array. `visit` takes each value's start and returns its end."""
        is_object = self.data.startswith(b"{", at)
        closer = b"}" if is_object else b"]"
        at = self.skip_space(at + 1)
        if not self.data.startswith(closer, at):
            while True:
                if is_object:
                    if not (key := _KEY.match(self.data, at)):
                        raise BadJson(at)
                    at = key.end()
                at = visit(at)
                if not (comma := _COMMA.match(self.data, at)):
                    break
                at = comma.end()
            at = self.skip_space(at)
            if not self.data.startswith(closer, at):
                raise BadJson(at)
        return at + 1

    def check_end(self, at: int) -> None:
        if (at := self.skip_space(at)) < len(self.data):
            raise BadJson(at)


def is_value(text: bytes) -> bool:
    try:
        return _decode(text.decode("latin-1"))[1] == len(text)
    except (ValueError, RecursionError):
        return False


def split_row(row: bytes, slot: bytes) -> tuple[bytes, list[bytes]]:
    """A row with `slot` in the place of each member's value, and those values. A scalar is its own member."""
    scanner = _Scanner(row)
    if not row.startswith((b"{", b"[")):
        scanner.check_end(scanner.value_end(0))
        return slot, [row]
    cuts = [0]

    def visit(at: int) -> int:
        cuts.extend((at, scanner.value_end(at)))
        return cuts[-1]

    scanner.check_end(scanner.members(0, visit))
    parts = [row[start:end] for start, end in zip(cuts, [*cuts[1:], len(row)], strict=True)]
    return slot.join(parts[::2]), parts[1::2]


@dataclass
class Array:
    """An array's rows, and the span from the start of the first to the end of the last."""

    start: int
    end: int
    rows: list[bytes] = field(default_factory=list)
    joint: bytes = b""
    """The text between its first two rows."""


class Document(_Scanner):
    """The arrays of a document that are inside no other array, in order."""

    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.arrays: list[Array] = []

    def read(self) -> None:
        self.check_end(self._walk(self.skip_space(0), 0))

    def salvage(self, at: int) -> None:
        """After `read` has failed at an offset, gather the rows that follow the damage."""
        for _ in range(_MOST_REPAIRS):
            rows = self.arrays[-1].rows if self.arrays else []
            opener = re.escape(rows[0][:1]) if rows and rows[0][:1] in b'{["' else b""
            resume = re.compile(rb"[\[,][ \t\r\n]*+(?=%b)" % opener).search(self.data, at)
            if resume is None:
                return
            if not self.arrays or resume[0].startswith(b"["):
                self.arrays.append(Array(resume.end(), resume.end()))
            at, array = resume.end(), self.arrays[-1]
            with suppress(BadJson):
                while comma := _COMMA.match(self.data, at := self._take(array, at)):
                    at = comma.end()

    def _walk(self, at: int, depth: int) -> int:
        if self.data.startswith(b"[", at):
            array = Array(at + 1, at + 1)
            self.arrays.append(array)
            return self.members(at, lambda start: self._take(array, start))
        if self.data.startswith(b"{", at) and depth < _DEEPEST:
            return self.members(at, lambda start: self._walk(start, depth + 1))
        return self.value_end(at)

    def _take(self, array: Array, start: int) -> int:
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
    document, offset = Document(data), 0
    try:
        document.read()
    except BadJson as error:
        offset = error.offset
    if offset >= len(data.rstrip()):
        return Malformed("the JSON ends too soon" if data.strip() else "it is empty, which is not valid JSON")
    starts_value = re.search(rb"[}\]]\s*\n\Z", data[max(0, offset - 9) : offset]) and data[offset] in b"{["
    hint = "; for one value a line, use --format jsonl" if starts_value else ""
    return Malformed(f"line {line_at(data, offset)} is not valid JSON{hint}")
