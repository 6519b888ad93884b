"""The server's control messages. Each is an array that starts with its tag."""

from enum import IntEnum
from typing import Any, NamedTuple

from ranksync.errors import LimitError, ProtocolError, RanksyncError, RefusedError
from ranksync.wire import control
from ranksync.wire.frames import Frame

_LONGEST_REASON = 500  # characters


class Tag(IntEnum):
    REFUSAL = 0
    CHALLENGE = 1
    RESHAPE = 2
    LOSS = 3
    TIMEOUT = 4
    LISTING = 5
    RECORD_FORMAT = 6
    CLEANED = 7


class _Cause(IntEnum):
    OTHER = 0
    LIMIT = 1
    PROTOCOL = 2


class Listed(NamedTuple):
    """One ranking in the answer to a status query."""

    name: str
    items: int
    age_seconds: int
    """Since the server loaded this version."""
    readable: bool
    """False while the source cannot be read, and the last good version is served."""
    followers: int


class RecordFormat(NamedTuple):
    """How the server finds the records in a file's bytes, so that an exact client can count the same ones."""

    kind: int
    column: str | None = None
    encoding: str | None = None


UNKNOWN_KIND = "it does not know the format of the copy"
"""The reason for refusing a hello's kind. The first release gives it for an exact copy."""

_BODY: dict[int, type] = {
    Tag.CHALLENGE: bytes,
    Tag.RESHAPE: int,
    Tag.LOSS: int,
    Tag.TIMEOUT: int,
    Tag.LISTING: list,
    Tag.CLEANED: int,
}


def encode_notice(tag: Tag, body: bytes | int | list[Listed]) -> Frame:
    return control.pack(tag, body)


def encode_record_format(format: RecordFormat) -> Frame:
    names = [(name or "").encode(errors="replace").decode() for name in (format.column, format.encoding)]
    return control.pack(Tag.RECORD_FORMAT, int(format.kind), *(names if any(names) else ()))


def encode_refusal(error: RanksyncError) -> Frame:
    causes = {LimitError: _Cause.LIMIT, ProtocolError: _Cause.PROTOCOL}
    permanent = isinstance(error, RefusedError) and error.permanent
    reason = str(error)[:_LONGEST_REASON].encode(errors="replace").decode()
    return control.pack(Tag.REFUSAL, reason, causes.get(type(error), _Cause.OTHER), permanent)


def decode_notice(frame: Frame) -> tuple[int, Any]:
    """The tag and the body, which is None if the tag is unknown. A refusal is raised."""
    fields = control.unpack(frame)
    (tag,) = control.expect(fields, int)
    if tag == Tag.REFUSAL:
        raise _refusal(*control.expect(fields[1:], str, int, bool))
    if tag == Tag.RECORD_FORMAT:
        kind, column, encoding = control.expect([*fields[1:], "", ""], int, str, str)
        return tag, RecordFormat(kind, column or None, encoding or None)
    if tag not in _BODY:
        return tag, None
    (body,) = control.expect(fields[1:], _BODY[tag])
    if tag == Tag.LISTING:
        body = [Listed(*control.expect(row, str, int, int, bool, int)) for row in body]
    return tag, body


def _refusal(reason: str, cause: int, permanent: bool) -> RanksyncError:
    message = f"the server refused: {reason[:_LONGEST_REASON]}"
    if cause == _Cause.PROTOCOL:
        return ProtocolError(message)
    return (LimitError if cause == _Cause.LIMIT else RefusedError)(message, permanent=permanent)
