"""Between a file's bytes and the UTF-8 that the formats work on."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ranksync.errors import InputError, UsageError
from ranksync.model.strings import BATCH, Strings

_BLOCK = 1 << 20
_MARKS = (  # UTF-32 LE starts with the mark of UTF-16 LE, so it comes first
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_SELF_MARKING = ("utf-8-sig", "utf-16", "utf-32")
_GUESSES = ("latin-1", "gb18030", "cp932")
"""Latin-1 reads any bytes. In the others a character may end in a backslash, which matters to JSON."""


class Malformed(InputError):
    """What is wrong with a file. The store that catches it adds the file's name."""


def quote(text: str | bytes, most: int = 60) -> str:
    """Text from a file or a peer, made safe for a message: short, on one line, with no escapes."""
    if isinstance(text, bytes):
        text = text[: 4 * most + 4].decode(errors="replace")
    return repr(text[:most]) + ("..." if len(text) > most else "")


def check_encoding(name: str) -> str:
    """The standard name of a text encoding."""
    try:
        "\n".encode(name)
        return codecs.lookup(name).name
    except (LookupError, ValueError):
        raise UsageError(f"unknown encoding {quote(name)}; try utf-8, utf-16 or cp1252") from None


def line_at(data: bytes, offset: int) -> int:
    """The number, from 1, of the line that holds an offset."""
    return 1 + (data.count(b"\n", 0, offset) or data.count(b"\r", 0, offset))


def invalid_at(data: bytes) -> int | None:
    """The offset of the first byte that is not UTF-8, if there is one."""
    if data.isascii():
        return None
    start = 0
    while start < len(data):
        final = start + _BLOCK >= len(data)
        try:
            start += codecs.utf_8_decode(data[start : start + _BLOCK], "strict", final)[1]
        except UnicodeDecodeError as error:
            return start + error.start
    return None


def decode(data: bytes, encoding: str | None, *, salvage: bool) -> tuple[bytes, bool]:
    """The text as UTF-8 with no byte-order mark, and whether all of it could be decoded.

    A byte-order mark overrules `encoding`. Undecodable bytes are an error, or replaced with `salvage`.
    """
    for mark, marked in _MARKS:
        if data.startswith(mark):
            data, encoding = data[len(mark) :], marked
            break
    if encoding is None and not salvage and (unmarked := _unmarked_utf16(data)):
        raise Malformed(
            f"line 1 looks like UTF-16 with no byte-order mark; use --encoding {unmarked}, "
            "or --encoding utf-8 if it is not"
        )
    encoding = encoding or "utf-8"
    if encoding == "utf-8" and invalid_at(data) is None:
        return data, True
    try:
        return data.decode(encoding).encode(), True
    except UnicodeError as error:
        if salvage:
            return data.decode(encoding, "replace").encode(errors="replace"), False
        before = data[: getattr(error, "start", 0)].decode(encoding, "replace").encode(errors="replace")
        raise Malformed(
            f"line {line_at(before, len(before))} is not valid {encoding.upper()}; "
            "name the file's encoding with --encoding (such as cp1252)"
        ) from None


def guess_texts(data: bytes, encoding: str | None) -> Iterator[bytes]:
    """The text as UTF-8 if it can be decoded, or else under each likely encoding. There is at least one."""
    try:
        text = decode(data, encoding, salvage=False)[0]
    except Malformed:
        if is_wide(data, encoding):
            yield decode(data, encoding or _unmarked_utf16(data), salvage=True)[0]
        for guess in _GUESSES:
            with suppress(UnicodeError):
                yield data.removeprefix(codecs.BOM_UTF8).decode(guess).encode()
    else:
        yield text


def likely_encoding(data: bytes, encoding: str | None) -> str:
    """That of a file which starts so."""
    marked = (name for mark, name in _MARKS if data.startswith(mark))
    return next(marked, encoding or _unmarked_utf16(data) or "utf-8")


def has_mark(data: bytes) -> bool:
    return data.startswith(tuple(mark for mark, _ in _MARKS))


def is_wide(data: bytes, encoding: str | None) -> bool:
    """Whether it is in an encoding such as UTF-16, whose text is full of control bytes."""
    if data.startswith(tuple(mark for mark, _ in _MARKS[1:])):
        return True
    if encoding is not None:
        return b"\n".decode(encoding, "replace") != "\n"
    return _unmarked_utf16(data) is not None


def _unmarked_utf16(data: bytes) -> str | None:
    """ASCII in UTF-16 is valid UTF-8 too, and would be read as items full of zero bytes."""
    sample = data[:4096]
    for order, high, low in (("le", sample[1::2], sample[::2]), ("be", sample[::2], sample[1::2])):
        if len(high) > 3 and 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return f"utf-16-{order}"
    return None


def encode(blocks: Iterable[bytes], encoding: str | None) -> Iterator[bytes]:
    """Blocks of UTF-8 as a file's bytes, such that `decode` gives them back."""
    encoding = encoding or "utf-8"
    encoder = codecs.getincrementalencoder(encoding)()
    for index, block in enumerate(filter(None, blocks)):
        if index == 0 and block.startswith(codecs.BOM_UTF8) and encoding not in _SELF_MARKING:
            block = codecs.BOM_UTF8 + block  # a reader takes the first one for a mark
        try:
            text = block.decode()
            yield block if encoding == "utf-8" else encoder.encode(text)
        except UnicodeEncodeError as error:
            character = quote(error.object[error.start])
            raise InputError(f"{encoding} cannot hold {character}; leave out --encoding") from None
        except UnicodeError:
            raise InputError("the ranking is not valid text") from None


def split_lines(data: bytes) -> Strings:
    """The lines that are not empty. A lone CR ends a line only in a file that has no LF."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n") if b"\n" in data else data.replace(b"\r", b"\n")
        if b"\r" in data:
            data = re.sub(rb"(?<!\r)\r++(?=\n|\Z)", b"", data)
    lines = Strings.of_lines(data if data.endswith(b"\n") else data + b"\n")
    return lines if lines.lengths.all() else lines.take(np.flatnonzero(lines.lengths))


def join_lines(lines: Iterable[bytes]) -> Iterator[bytes]:
    """The lines, each ended, in blocks."""
    remaining = iter(lines)
    while chunk := list(islice(remaining, BATCH)):
        chunk.append(b"")
        yield b"\n".join(chunk)
