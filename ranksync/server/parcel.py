"""A frame on its way out, whose bulk is held once however many clients it goes to."""

from collections.abc import Iterator
from weakref import WeakValueDictionary

from xxhash import xxh3_128_digest

from ranksync.wire.frames import Frame, header_of
from ranksync.wire.resume import RESUMED, Piece
from ranksync.wire.transport.connection import Connection

LONG_FRAME = 1 << 16
"""Bytes. A shorter frame fits a socket's buffer, so the server does not hold it for long."""

_OWN_BYTES = 64  # these cover the opening of a try, which differs with the length of the copy


class _Bulk:
    def __init__(self, data: bytes) -> None:
        self.data = data


_held = WeakValueDictionary[bytes, _Bulk]()


class Parcel:
    def __init__(self, frame: Frame) -> None:
        self.size, self.is_control = len(frame.payload), frame.control
        self._header, self._parts = frame.header(), [frame.payload]
        if self.size >= LONG_FRAME:
            rest = frame.payload[_OWN_BYTES:]
            self._bulk = _held.setdefault(xxh3_128_digest(rest), _Bulk(rest))
            self._parts = [frame.payload[:_OWN_BYTES], self._bulk.data]

    def send(self, connection: Connection, held: Piece | None) -> None:
        """Leave out the piece that the client holds, if the frame begins with it."""
        if held is not None and Piece.of(self._span(0, held.length)) == held:
            connection.queue(RESUMED)
            rest = self._span(held.length, self.size)
            connection.send_parts(header_of(self.size - held.length, False), *rest)
        else:
            connection.send_parts(self._header, *self._parts)

    def _span(self, start: int, end: int) -> Iterator[memoryview]:
        for part in self._parts:
            yield memoryview(part)[max(start, 0) : max(end, 0)]
            start, end = start - len(part), end - len(part)
