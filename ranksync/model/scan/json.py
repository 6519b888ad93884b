"""JSON, as offsets into its text, so that every value can be kept as it is written.

The structure of any bytes is found without parsing. A double quote opens or closes a string unless an odd
number of backslashes stands before it, and the brackets and commas outside strings give the nesting.

Whether text is valid is a separate question, which Python's `json` answers. So NaN and Infinity are values.
"""

import json
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ranksync import speedups
from ranksync.arrays import Flags, Ints
from ranksync.errors import InputError
from ranksync.model.strings import Bytes, Strings, find_any, found_by

WHITE_SPACE = b" \t\r\n"
STRING = rb'"(?:[^"\\\x00-\x1f]++|\\["\\/bfnrt]|\\u[0-9a-fA-F]{4})*+"'
NUMBER = rb"-?(?:0|[1-9][0-9]*+)(?:\.[0-9]++)?(?:[eE][-+]?[0-9]++)?"
SCALAR = b"|".join([STRING, NUMBER, b"true|false|null"])

_SPACE = re.compile(rb"[ \t\r\n]*+")
COMMA = re.compile(rb"[ \t\r\n]*+,[ \t\r\n]*+")
KEY = re.compile(b"(%b)" % STRING + rb"[ \t\r\n]*+:[ \t\r\n]*+")
_STEPS = bytes(((byte in b"[{") - (byte in b"]}")) % 256 for byte in range(256))
_CLOSERS = {b"[": b"]", b"{": b"}"}
# Only the offsets are wanted, so numbers and objects are thrown away. Python refuses very long numbers.
_decode = json.JSONDecoder(parse_int=len, parse_float=len, object_pairs_hook=len).raw_decode


def find_outside_strings(data: bytes, alphabet: bytes) -> Ints:
    """Where those bytes stand outside strings. The alphabet holds no quote or backslash."""
    if loops := speedups.loops:
        return found_by(loops.find_outside_strings, data, alphabet)
    if b"\\" in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    at = find_any(data, alphabet + b'"')
    is_quote = np.frombuffer(data, np.uint8)[at] == ord('"')
    return np.extract(~(np.logical_xor.accumulate(is_quote) | is_quote), at)


class Punctuation(NamedTuple):
    """A text's brackets, braces and commas outside strings."""

    at: Ints
    signs: Bytes
    steps: NDArray[np.int8]
    """1 for one that opens, -1 for one that closes, and 0 for a comma."""
    levels: NDArray[np.int32]
    """Of the array or object that each belongs to. The top is level 1."""

    @classmethod
    def of(cls, data: bytes) -> "Punctuation":
        at = find_outside_strings(data, b"[]{},")
        signs = np.frombuffer(data, np.uint8)[at]
        steps = np.frombuffer(signs.tobytes().translate(_STEPS), np.int8)
        return cls(at, signs, steps, np.cumsum(steps, dtype=np.int32) + (steps < 0))


class BadJson(InputError):
    def __init__(self, offset: int) -> None:
        super().__init__("it is not valid JSON")
        self.offset = offset


class JsonReader:
    """Walks through text value by value, and raises `BadJson` with the offset where it is not valid."""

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
        if not (key := KEY.match(self.data, at)):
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


def are_values(texts: Strings) -> Flags:
    """For each text, whether it is one valid value with no space around it."""
    if loops := speedups.loops:
        loops.are_json_values(are := np.empty(len(texts), np.bool_), texts.buffer, texts.offsets)
        return are
    return np.fromiter(map(_is_value, texts), np.bool_, len(texts))


def is_value(text: bytes) -> bool:
    return bool(are_values(Strings.of([text]))[0])


def _is_value(text: bytes) -> bool:
    try:
        return JsonReader(text).value_end(0) == len(text)
    except BadJson:
        return False
