"""The text of JSON strings, and the parts of one row."""

import json
import re

from ranksync.limits import too_many_columns
from ranksync.model.scan.json import KEY, BadJson, JsonReader

_needs_escapes = re.compile(rb'["\\\x00-\x1f]|\xed[\xa0-\xbf]').search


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


def split_member(member: bytes) -> tuple[bytes, bytes]:
    """Its name, as it is written, and its value."""
    if not (key := KEY.match(member)):
        raise BadJson(0)
    return key[1], member[key.end() :]


def split_row(row: bytes, slot: bytes, most: int | None = None) -> tuple[bytes, list[bytes]]:
    """A row with `slot` in the place of each field, and those fields, of which there may be `most`.

    The fields are its members' values. A scalar is its own field. A row that has a name starts with that.
    """
    reader, key = JsonReader(row), KEY.match(row)
    cuts, start = ([0, 0, key.end(1)], key.end()) if key else ([0], 0)

    def take(at: int) -> int:
        cuts.extend((at, reader.value_end(at)))
        if most is not None and len(cuts) // 2 > most:
            raise too_many_columns(most)
        return cuts[-1]

    reader.check_end(reader.members(start, take) if row.startswith((b"{", b"["), start) else take(start))
    parts = [row[start:end] for start, end in zip(cuts, [*cuts[1:], len(row)], strict=True)]
    return slot.join(parts[::2]), parts[1::2]
