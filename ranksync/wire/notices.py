"""The server's control messages. Each is an array that starts with its tag."""

from enum import IntEnum
from typing import Any, NamedTuple

from ranksync.durations import spelt
from ranksync.errors import LimitError, ProtocolError, RanksyncError, RefusedError
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.hints import NO_HINTS, Hints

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
    STALE = 8
    DOUBTS = 9
    RESUME = 10
    RECORDS = 11
    AGE = 12
    NAMES = 13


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
    changed_at: int = 0
    """When the source last changed, in Unix time; 0 if that is not known."""
    stale_reason: str = ""
    stale_since: int = 0


class Stale(NamedTuple):
    """Why the client cannot have what the source holds now."""

    reason: str
    """Empty once it can again."""
    since: int
    """Unix time."""
    is_withheld: bool = False
    """Whether a follower gets no version at all, since its format cannot hold the current one."""
    is_aged: bool = False
    """Whether the source can be read, but has not changed for longer than --max-age."""


FRESH = Stale("", 0)


def aged(changed_at: float, max_age: float) -> Stale:
    return Stale(f"it has not changed for over {spelt(max_age)}", int(changed_at), is_aged=True)


class RecordFormat(NamedTuple):
    """How the server finds the records in a file's bytes, so that an exact client can count the same ones."""

    kind: int
    column: str | None = None
    encoding: str | None = None
    hints: Hints = NO_HINTS


UNKNOWN_KIND = "it does not know the format of the copy"
"""The reason for refusing a hello's kind. The first release gives it for an exact copy."""

_BODY: dict[int, type] = {
    Tag.CHALLENGE: bytes,
    Tag.RESHAPE: int,
    Tag.LOSS: int,
    Tag.TIMEOUT: int,
    Tag.LISTING: list,
    Tag.CLEANED: int,
    Tag.DOUBTS: int,
    Tag.RECORDS: int,
    Tag.AGE: int,
}


def encode_notice(tag: Tag, body: bytes | int | list[Listed]) -> Frame:
    return control.pack(tag, body)


def encode_record_format(format: RecordFormat) -> Frame:
    names = [(name or "").encode(errors="replace").decode() for name in (format.column, format.encoding)]
    rest = [*names, format.hints.pack()]
    return control.pack(Tag.RECORD_FORMAT, int(format.kind), *(rest if any(rest) else ()))


def encode_names(name: str, file_name: str) -> Frame:
    return control.pack(Tag.NAMES, name, file_name)


def encode_stale(stale: Stale) -> Frame:
    further = [True] if stale.is_aged else []
    return control.pack(Tag.STALE, short_reason(stale.reason), stale.since, stale.is_withheld, *further)


def short_reason(reason: str) -> str:
    return reason[:_LONGEST_REASON].encode(errors="replace").decode()


def encode_refusal(error: RanksyncError) -> Frame:
    cause = {LimitError: _Cause.LIMIT, ProtocolError: _Cause.PROTOCOL}.get(type(error), _Cause.OTHER)
    permanent = isinstance(error, RefusedError) and error.permanent
    return control.pack(Tag.REFUSAL, short_reason(str(error)), cause, permanent)


def decode_notice(frame: Frame) -> tuple[int, Any]:
    """The tag and the body, which is None if the tag is unknown. A refusal is raised."""
    fields = control.unpack(frame)
    (tag,) = control.expect(fields, int)
    if tag == Tag.REFUSAL:
        raise _refusal(*control.expect(fields[1:], str, int, bool))
    if tag == Tag.RECORD_FORMAT:
        filled = [*fields[1:], *[None, "", "", b""][len(fields) - 1 :]]
        kind, column, encoding, hints = control.expect(filled, int, str, str, bytes)
        return tag, RecordFormat(kind, column or None, encoding or None, Hints.unpack(hints))
    if tag == Tag.STALE:
        reason, since, is_withheld = control.expect(fields[1:], str, int, bool)
        return tag, Stale(reason[:_LONGEST_REASON], since, is_withheld, is_aged=fields[4:5] == [True])
    if tag == Tag.NAMES:
        return tag, tuple(control.expect(fields[1:], str, str))
    if tag not in _BODY:
        return tag, None
    (body,) = control.expect(fields[1:], _BODY[tag])
    if tag == Tag.LISTING:
        body = list(map(_listed, body))
    return tag, body


def _listed(row: object) -> Listed:
    """The first release leaves out the fields that have defaults."""
    types = [*Listed.__annotations__.values()]
    is_short = isinstance(row, list) and len(row) < len(types)
    return Listed(*control.expect(row, *types[: -len(Listed._field_defaults) if is_short else None]))


def _refusal(reason: str, cause: int, permanent: bool) -> RanksyncError:
    message = f"the server refused: {reason[:_LONGEST_REASON]}"
    if cause == _Cause.PROTOCOL:
        return ProtocolError(message)
    return (LimitError if cause == _Cause.LIMIT else RefusedError)(message, permanent=permanent)
