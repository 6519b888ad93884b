"""The payload of a control frame: one short msgpack array."""

from typing import Any

import msgpack

from ranksync.errors import ProtocolError
from ranksync.wire.frames import Frame

LONGEST_FROM_CLIENT = 1 << 10
"""Bytes. A hello with the longest name takes under a third of it."""
LONGEST_FROM_SERVER = 1 << 20
"""Bytes. The list of rankings is the only long message."""


def pack(*fields: object) -> Frame:
    return Frame(msgpack.packb(fields), control=True)


def unpack(frame: Frame) -> list[Any]:
    try:
        fields = msgpack.unpackb(frame.payload) if frame.control else None
    except (ValueError, OverflowError, msgpack.UnpackException):
        fields = None
    if not isinstance(fields, list):
        raise malformed()
    return fields


def expect(fields: object, *types: type) -> list[Any]:
    """The leading fields, which must have these types; no number may be negative. The rest is ignored."""
    if not isinstance(fields, list) or len(fields) < len(types):
        raise malformed()
    for field, kind in zip(fields, types, strict=False):
        if type(field) is not kind or (isinstance(field, int) and field < 0):
            raise malformed()
    return fields[: len(types)]


def malformed() -> ProtocolError:
    return ProtocolError("the peer sent a malformed or unexpected control message")


KEEP_ALIVE = pack()
