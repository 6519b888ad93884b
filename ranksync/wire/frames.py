"""Frames: a header, then a payload.

The header is the number 2 * length + control, seven bits a byte, low bits first; the top bit of a byte
says that another follows. A data frame holds one round's bit fields. A control frame holds a msgpack
array, or nothing, which abandons the current way of syncing.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Frame:
    payload: bytes
    control: bool = False

    def header(self) -> bytes:
        number, header = 2 * len(self.payload) + self.control, bytearray()
        while number > 0x7F:
            header.append(number & 0x7F | 0x80)
            number >>= 7
        return bytes([*header, number])

    @property
    def size(self) -> int:
        """Bytes on the socket."""
        return len(self.header()) + len(self.payload)


ABANDON = Frame(b"", control=True)
