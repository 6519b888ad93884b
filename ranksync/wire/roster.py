"""The roster: a server's rankings as a list with a row for each. It is synced as any other list is.

A client can make a row from a file that it holds, so it needs no record of earlier pulls, and the rows
that agree cost next to nothing. A row is `FILE/DIGEST/NOTE`.
"""

import re
from dataclasses import replace
from typing import NamedTuple

from xxhash import xxh3_64_hexdigest

from ranksync.errors import ProtocolError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.wire.hello import CONTROL_CHARACTER
from ranksync.wire.notices import FRESH, Stale
from ranksync.wire.wire_constants import LARGE_IN_ROSTER, LONGEST_FILE_NAME

_MOST_RANKINGS = 1_000_000  # a hundred times what a server's memory and watches are likely to allow
_LONGEST_ROW = 1 << 10  # bytes
_ROW = re.compile(rb"(.*)/([0-9a-f]*\+?)/([0-9a-f]*)", re.DOTALL)


class RosterRow(NamedTuple):
    fingerprint: str
    """The digest of the exact copy in hexadecimal, and `+` if that is large. Empty if there is no version."""
    note: str = ""
    """Empty, or else a hash of why the ranking is stale. The client asks for the words."""

    @property
    def is_large(self) -> bool:
        return self.fingerprint.endswith("+")

    def encode(self, file: str) -> bytes:
        return f"{file}/{self.fingerprint}/{self.note}".encode()


def fingerprint_of(digest: bytes, size: int) -> str:
    return digest.hex() + "+" * (size >= LARGE_IN_ROSTER)


def note_of(stale: Stale) -> str:
    return "" if stale == FRESH else xxh3_64_hexdigest(ascii(stale).encode())[:8]


def decode_row(row: bytes) -> tuple[str, RosterRow]:
    """The file's name is as the server gave it, and may be anything."""
    if not (parts := _ROW.fullmatch(row)):
        raise ProtocolError("the server's list of its rankings is malformed")
    return parts[1].decode(errors="surrogateescape"), RosterRow(parts[2].decode(), parts[3].decode())


def roster_limits(limits: Limits) -> Limits:
    """The user's limits on a ranking's size are not meant for the roster."""
    sizes = {"items": _MOST_RANKINGS, "item_bytes": _LONGEST_ROW, "columns": DEFAULT_LIMITS.columns}
    return replace(limits, **sizes, ranking_bytes=_MOST_RANKINGS * LONGEST_FILE_NAME)


def is_safe_file_name(name: str) -> bool:
    """Whether it can only name a file in the directory itself, and none of ranksync's own there."""
    return name == safe_file_name(name)


def safe_file_name(name: str) -> str:
    """The name, with `_` for each slash and control character, and for a dot at its start."""
    plain = re.sub(r"^\.|/", "_", CONTROL_CHARACTER.sub("_", name)) or "_"
    return plain.encode()[:LONGEST_FILE_NAME].decode(errors="ignore")
