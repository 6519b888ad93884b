"""Frames, and the decoder that cuts a peer's bytes into them.

A frame is a header and a payload. The header is the number 2 * length + control, seven bits a byte, low
bits first; the top bit of a byte says that another follows. A data frame holds one round's bit fields. A
control frame holds a msgpack array, or nothing, which abandons the current strategy.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from ranksync.errors import LimitError, ProtocolError
from ranksync.wire.wire_constants import MAGIC


def header_of(length: int, control: bool) -> bytes:
    number, header = 2 * length + control, bytearray()
    while number > 0x7F:
        header.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*header, number])


@dataclass(frozen=True)
class Frame:
    payload: bytes
    control: bool = False

    def header(self) -> bytes:
        return header_of(len(self.payload), self.control)

    @property
    def size(self) -> int:
        """Bytes on the socket."""
        return len(self.header()) + len(self.payload)


ABANDON = Frame(b"", control=True)

_LONGEST_HEADER = 6  # bytes: 42 bits, far above any frame limit


class Decoder:
    """A frame's stated length is checked against the limit for its kind before its payload is kept."""

    def __init__(self, *, data_limit: int, control_limit: int) -> None:
        self.data_limit = data_limit
        self.control_limit = control_limit
        self.opened = False
        self._buffer = bytearray()

    @property
    def pending(self) -> int:
        """Bytes of a frame that is not yet whole."""
        return len(self._buffer)

    def unfinished(self) -> bytes:
        """As much of a data frame's payload as has come."""
        header = self._buffer[:_LONGEST_HEADER]
        start = next((index + 1 for index, byte in enumerate(header) if byte < 0x80), None)
        return b"" if start is None or header[0] & 1 else bytes(memoryview(self._buffer)[start:])

    def feed(self, data: bytes) -> Iterator[Frame]:
        """The frames that `data` completes."""
        if data and not self.opened:
            if not data.startswith(MAGIC):
                raise ProtocolError(f"the peer does not speak ranksync: it sent {data[:16]!r}")
            self.opened, data = True, data[len(MAGIC) :]
        self._buffer += data
        while (frame := self._cut()) is not None:
            yield frame

    def _cut(self) -> Frame | None:
        number = 0
        for index, byte in enumerate(self._buffer[:_LONGEST_HEADER]):
            number |= (byte & 0x7F) << 7 * index
            if byte < 0x80:
                if index and not byte:
                    break
                return self._payload(index + 1, number >> 1, bool(number & 1))
        else:
            if len(self._buffer) < _LONGEST_HEADER:
                return None
        raise ProtocolError("the peer sent a malformed frame header")

    def _payload(self, start: int, length: int, control: bool) -> Frame | None:
        if control and length > self.control_limit:
            raise ProtocolError(f"the peer announced a control message of {length:,} bytes")
        if not control and length > self.data_limit:
            if not self.data_limit:
                raise ProtocolError("the peer sent data before its hello was accepted")
            raise LimitError(f"a frame has {length:,} bytes; the limit is {self.data_limit:,}")
        if len(self._buffer) < start + length:
            return None
        payload = bytes(memoryview(self._buffer)[start : start + length])
        del self._buffer[: start + length]
        return Frame(payload, control)
