"""Finding where JSON values start and end, so that their text can be kept as it is written."""

import json
import re
from collections.abc import Callable
from contextlib import suppress

from ranksync.limits import too_many_columns
from ranksync.store.file.encoding import Malformed

STRING = rb'"(?:[^"\\\x00-\x1f]++|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+"'
NUMBER = rb"-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?"
SCALAR = b"|".join([STRING, NUMBER, b"true|false|null"])

_SPACE = re.compile(rb"[ \t\r\n]*+")
COMMA = re.compile(rb"[ \t\r\n]*+,[ \t\r\n]*+")
_KEY = re.compile(b"(%b)" % STRING + rb"[ \t\r\n]*+:[ \t\r\n]*+")
_CLOSERS = {b"[": b"]", b"{": b"}"}
_needs_escapes = re.compile(rb'["\\\x00-\x1f]|\xed[\xa0-\xbf]').search
# Only the offsets are wanted, so numbers and objects are thrown away. Python refuses very long numbers.
_decode = json.JSONDecoder(parse_int=len, parse_float=len, object_pairs_hook=len).raw_decode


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


class JsonReader:
    def __init__(self, data: bytes) -> None:
        self.data = data
        self._text = data.decode("latin-1")  # one character a byte, so offsets agree

    def skip_space(self, at: int) -> int:
        space = _SPACE.match(self.data, at)
        return space.end() if space else at

    def value_end(self, at: int) -> int:
        try:
            return _decode(self._text, at)[1]
        except ValueError as error:
            raise BadJson(getattr(error, "pos", at)) from None
        except RecursionError:
            return self._deep_value_end(at)

    def _deep_value_end(self, at: int) -> int:
        """A slower pass, for nesting that is deeper than Python's stack."""
        data, closers, comma = self.data, bytearray(), None
        while True:
            if closer := _CLOSERS.get(data[at : at + 1]):
                closers += closer
                at = self.skip_space(at + 1)
                if not data.startswith(closer, at):
                    at = self._value_start(at, closer == b"}")
                    continue
            else:
                at = self.value_end(at)
            while closers and not (comma := COMMA.match(data, at)):
                if not data.startswith(closers[-1:], at := self.skip_space(at)):
                    raise BadJson(at)
                at += 1
                closers.pop()
            if not closers or not comma:
                return at
            at = self._value_start(comma.end(), closers.endswith(b"}"))

    def _value_start(self, at: int, is_named: bool) -> int:
        if not is_named:
            return at
        if not (key := _KEY.match(self.data, at)):
            raise BadJson(at)
        return key.end()

    def members(self, at: int, take: Callable[[int], int]) -> int:
        """Pass through an object or an array. `take` gets each value's start and returns its end."""
        is_object = self.data.startswith(b"{", at)
        closer = b"}" if is_object else b"]"
        at = self.skip_space(at + 1)
        if not self.data.startswith(closer, at):
            while True:
                at = take(self._value_start(at, is_object))
                if not (comma := COMMA.match(self.data, at)):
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
    except ValueError:
        return False
    except RecursionError:
        with suppress(BadJson):
            return JsonReader(text).value_end(0) == len(text)
        return False


def is_member(text: bytes) -> bool:
    key = _KEY.match(text)
    return key is not None and is_value(text[key.end() :])


def split_member(member: bytes) -> tuple[bytes, bytes]:
    """Its name, as it is written, and its value."""
    if not (key := _KEY.match(member)):
        raise BadJson(0)
    return key[1], member[key.end() :]


def split_row(row: bytes, slot: bytes, most: int | None = None) -> tuple[bytes, list[bytes]]:
    """A row with `slot` in the place of each field, and those fields, of which there may be `most`.

    The fields are its members' values. A scalar is its own field. A row that has a name starts with that.
    """
    scanner, key = JsonReader(row), _KEY.match(row)
    cuts, start = ([0, 0, key.end(1)], key.end()) if key else ([0], 0)

    def take(at: int) -> int:
        cuts.extend((at, scanner.value_end(at)))
        if most is not None and len(cuts) // 2 > most:
            raise too_many_columns(most)
        return cuts[-1]

    scanner.check_end(scanner.members(start, take) if row.startswith((b"{", b"["), start) else take(start))
    parts = [row[start:end] for start, end in zip(cuts, [*cuts[1:], len(row)], strict=True)]
    return slot.join(parts[::2]), parts[1::2]
