"""The client's first message: a hello, which asks for a ranking, or a query for the list of them.

Both are arrays that start with the version. Fields may be added at the end and flags may be added
without a new version, since a server ignores those that it does not know.
"""

from enum import IntFlag
from typing import NamedTuple

from ranksync.errors import RefusedError, UsageError
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.wire_constants import DEFAULT_TIMEOUT_MS, VERSION

STATUS_QUERY = control.pack(VERSION)


class Flag(IntFlag):
    FOLLOW = 1
    LOW_FEEDBACK = 2
    ORDER_ONLY = 4
    ITEMS_ONLY = 8
    """The copy is a list in memory: it has no format, and holds any items and nothing else."""
    EXTENDED = 16
    """The client knows the strategies, shapes and notices that were added after the first release.

    An exact copy implies it, so its hello leaves it out.
    """


class Hello(NamedTuple):
    """The fields in wire order. Those at the end that have their default are left out."""

    length: int
    digest: bytes
    name: str = ""
    kind: int = 0
    shape: int = 0
    flags: int = 0
    protocol: int = 0
    timeout_ms: int = DEFAULT_TIMEOUT_MS


_REQUIRED = 2
_BLANK = Hello(0, b"")
_LONGEST_NAME = 255  # bytes


def check_name(name: str) -> None:
    if not name.isprintable() or len(name.encode()) > _LONGEST_NAME:
        raise UsageError(
            f"'{name[:100]}' cannot name a ranking: a name is up to {_LONGEST_NAME} bytes of plain text"
        )


def encode_hello(hello: Hello) -> Frame:
    used = len(hello)
    while used > _REQUIRED and hello[used - 1] == _BLANK[used - 1]:
        used -= 1
    return control.pack(VERSION, *hello[:used])


def decode_hello(frame: Frame) -> Hello | None:
    """The hello, or None for the status query."""
    fields = control.unpack(frame)
    (version,) = control.expect(fields, int)
    if version != VERSION:
        raise RefusedError(f"the client speaks version {version} of the protocol; the server, {VERSION}")
    if len(fields) == 1:
        return None
    types = [type(default) for default in _BLANK[: max(len(fields) - 1, _REQUIRED)]]
    return Hello(*control.expect(fields[1:], *types))
