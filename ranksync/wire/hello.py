"""The client's first message: a hello, which asks for a ranking, or a query for the list of them.

Both are arrays that start with the version. Fields may be added at the end and flags may be added
without a new version, since a server ignores those that it does not know.
"""

import re
from binascii import crc_hqx
from enum import IntFlag
from typing import Any, NamedTuple

from ranksync.errors import ProtocolError, RefusedError, UsageError
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.wire_constants import DEFAULT_TIMEOUT_MS, VERSION

STATUS_QUERY = control.pack(VERSION)

EXACT_KIND = 7
"""The hello's kind for an exact copy."""

CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")
"""Or a byte that could not be decoded. A name in a hello may hold anything else, such as a no-break space."""

FURTHER_STRATEGIES_SHIFT = 26
"""From this bit to bit 30, the flags of a checked hello count the client's strategies beyond eight."""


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
    CONFIRM = 32
    """The server is to send a seal even if it has no notices, to show that it knows the checked hello."""
    ASCENDING = 64
    """The copy is a sorted set in which the lowest score is the best."""
    CHECKED = 1 << 24
    """Bits 7 to 23 hold a check of the hello, and the client knows seals and all that came with them."""
    MIXING = 1 << 25
    """The client has the C loops, and so can read context mixing."""
    CRLF = 1 << 31
    """Most lines of an exact copy end so."""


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
    hints: bytes = b""
    """Packed `Hints`. This field and those after it count only in a checked hello."""
    score: str = ""
    """The column that holds the scores for a sorted set."""
    top: int = 0
    """How many records are wanted; 0 for all."""
    resume: bytes = b""
    """What the client kept of an exchange that broke (`resume.py`)."""
    wants_age: bool = False
    """Whether the server is to say how long ago the source last changed."""
    keeps_order: bool = False
    """Whether the sorted set is in memory, and so can hold its scores in the source's order."""
    is_relay: bool = False
    """Whether an exact client takes a source that is no file as one, and is to be told the names."""


_REQUIRED = 2
_BLANK = Hello(0, b"")
_LONGEST_NAME = 255  # bytes
_FLAGS_AT = 1 + Hello._fields.index("flags")
_UNCHECKED_FIELDS = Hello._fields.index("hints")
_CHECK_SHIFT = 8
# Bit 7 is always set beside the CRC. Damage can make the field before the flags swallow all but their last
# byte, and with that bit the byte is no number that could pass for the flags of an unchecked hello.
_NO_NUMBER = 0x80
_CHECK_BITS = 0xFFFF << _CHECK_SHIFT | _NO_NUMBER


def check_name(name: str) -> None:
    if CONTROL_CHARACTER.search(name) or len(name.encode()) > _LONGEST_NAME:
        raise UsageError(
            f"'{name[:100]}' cannot name a ranking: a name is up to {_LONGEST_NAME} bytes of plain text"
        )


def encode_hello(hello: Hello) -> Frame:
    used = len(hello)
    while used > _REQUIRED and hello[used - 1] == _BLANK[used - 1]:
        used -= 1
    fields: list[Any] = [VERSION, *hello[:used]]
    if hello.flags & Flag.CHECKED:
        fields[_FLAGS_AT] = int(hello.flags) & ~_CHECK_BITS | _check_of(fields, hello.flags)
    return control.pack(*fields)


def decode_hello(frame: Frame) -> Hello | None:
    """The hello, or None for the status query."""
    fields = control.unpack(frame)
    (version,) = control.expect(fields, int)
    is_checked = _is_checked(fields)
    if version != VERSION:
        raise RefusedError(f"the client speaks version {version} of the protocol; the server, {VERSION}")
    if len(fields) == 1:
        return None
    known = _BLANK if is_checked else _BLANK[:_UNCHECKED_FIELDS]
    types = [type(default) for default in known[: max(len(fields) - 1, _REQUIRED)]]
    return Hello(*control.expect(fields[1:], *types))


def _is_checked(fields: list[Any]) -> bool:
    """Raises if it is damaged. If the flags' top byte alone was hit, the CRC fits another value of it."""
    flags = fields[_FLAGS_AT] if len(fields) > _FLAGS_AT else None
    if type(flags) is not int or not flags >> _CHECK_SHIFT or flags < 0:
        return False
    is_checked = bool(flags & Flag.CHECKED)
    as_sent = [flags] if is_checked else range(flags % Flag.CHECKED | Flag.CHECKED, 1 << 32, 2 * Flag.CHECKED)
    if is_checked != any(_check_of(fields, each) == flags & _CHECK_BITS for each in as_sent):
        raise ProtocolError("the hello was damaged on its way")
    return is_checked


def _check_of(fields: list[Any], flags: int) -> int:
    """The CRC of the fields with these flags, in which its own bits count as zeros."""
    blanked = [*fields[:_FLAGS_AT], int(flags) & ~_CHECK_BITS, *fields[_FLAGS_AT + 1 :]]
    return (crc_hqx(control.pack(*blanked).payload, 0) or 1) << _CHECK_SHIFT | _NO_NUMBER
