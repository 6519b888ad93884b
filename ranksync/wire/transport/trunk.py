"""Many exchanges side by side over one connection, for a client that mirrors all of a server's rankings.

The connection is the *trunk*. It carries *channels*: each is the bytes that a connection of its own would
have after its magic, so both ends run their usual sessions over them. The client numbers its channels from 0
up and never uses a number again, so a channel needs no word to open, and none to close if its exchange ends.

Only the trunk minds silence and sends keep-alives. A channel may wait long behind the others on a thin link.

An end holds its bytes back while a channel is still working out its answer. So the exchanges share their
packets and round trips, as if they were one.
"""

import asyncio
from binascii import crc_hqx
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple, NoReturn, TypeVar

from ranksync.errors import LimitError, NetworkError, ProtocolError, RanksyncError
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.transport.connection import Connection
from ranksync.wire.wire_constants import LONGEST_TRUNK_FRAME, TRUNK_VERSION

C = TypeVar("C", bound=Connection)

ROSTER_CHANNEL = 0

_BLOCK = LONGEST_TRUNK_FRAME // 4  # bytes of channels in a frame: a TLS record, and room for their headers
_PART_HEADER = 12  # bytes at most: a channel's number, and the length of its part
_CRC_BYTES = 2
_LONGEST_HOLD = 0.3  # seconds: a thin link's round trip, which is all that holding back can save
_LOOK = 0.002  # seconds between looks at whether a channel is still working


class TrunkOpening(NamedTuple):
    timeout_ms: int
    said: bytes
    """By the roster's channel: its hello."""


class _Outlet(asyncio.Transport):
    """What a channel writes to."""

    def __init__(
        self, channel: Connection, number: int | None, on_write: Callable[["_Outlet"], None]
    ) -> None:
        super().__init__()
        self.channel, self.number, self._on_write = channel, number, on_write
        self.unsent = bytearray()

    def write(self, data: Any) -> None:
        self.unsent += data
        self._on_write(self)
        if len(self.unsent) >= _BLOCK:
            self.channel.pause_writing()

    def take(self, most: int) -> bytes:
        part = bytes(self.unsent[:most])
        del self.unsent[:most]
        if len(self.unsent) < _BLOCK <= len(self.unsent) + len(part):
            self.channel.resume_writing()
        return part

    def get_write_buffer_size(self) -> int:
        return len(self.unsent)

    def is_closing(self) -> bool:
        return False

    def _ignore(self, *_: object, **__: object) -> None:
        """What was written is still sent after a close. One channel cannot stop the trunk's reading: its
        own limits on frames bound what it holds."""

    close = abort = pause_reading = resume_reading = set_write_buffer_limits = _ignore


class Trunk:
    def __init__(self, connection: Connection, on_open: Callable[[int], None] | None = None) -> None:
        """A server's `on_open` is called with each new number, and must open that channel at once."""
        self.connection, self._on_open = connection, on_open
        self.error: RanksyncError | None = None
        """Why it has ended. Every channel fails with this."""
        self.carried_out = self.carried_in = 0
        """Bytes of the channels' own, which their meters count too."""
        self._open: set[_Outlet] = set()
        self._numbered: dict[int, _Outlet] = {}
        self._numbers, self._highest = count(), -1
        self._waiting: dict[_Outlet, None] = {}  # those with something to send, in turn
        self._has_output = asyncio.Event()
        connection.decoder.data_limit, connection.divert = LONGEST_TRUNK_FRAME, self._receive

    @contextmanager
    def channel(self, channel: C, number: int | None = None) -> Iterator[C]:
        """A client's channel gets its number when it first speaks, so that the numbers arrive in order."""
        self._open.add(outlet := _Outlet(channel, number, self._enqueue))
        if number is not None:
            self._numbered[number] = outlet
        channel.become_channel(outlet)
        if self.error is not None:
            channel.fail(self.error)
        try:
            yield channel
        except BaseException:
            if self._on_open is None and outlet.number is not None:  # an empty part abandons the exchange
                self._waiting[_Outlet(channel, outlet.number, self._enqueue)] = None
                self._has_output.set()
            raise
        finally:
            channel.close()
            self._open.remove(outlet)
            if outlet.number is not None:
                del self._numbered[outlet.number]

    def opening(self) -> Frame:
        """The client's first message. It holds the hello that the roster's channel has just sent."""
        (outlet,), self._waiting = self._waiting, {}
        return control.pack(TRUNK_VERSION, round(1000 * self.connection.limits.timeout), outlet.take(_BLOCK))

    def deliver(self, number: int, part: bytes) -> None:
        if self._on_open is not None and number > self._highest:
            self._highest = number
            self._on_open(number)
        if (outlet := self._numbered.get(number)) is None:  # its exchange is over at this end
            return
        self.carried_in += len(part)
        if part:
            outlet.channel.data_received(part)
        else:
            outlet.channel.fail(NetworkError("the client gave up the exchange"))

    async def run(self, listen: Callable[[], Awaitable[object]]) -> NoReturn:
        """Carry the channels until the trunk fails. `listen` waits for one control frame, and heeds it."""
        writer = asyncio.create_task(self._keep_writing())
        try:
            while True:
                await self._within_deadline(listen)
        except RanksyncError as error:
            self.error = error
            for outlet in self._open:
                outlet.channel.fail(error)
            raise
        finally:
            writer.cancel()

    def flush(self) -> None:
        """Send the last words of the exchanges, ahead of hanging up."""
        if self._waiting and self.error is None:
            self._send_frame()

    async def _within_deadline(self, listen: Callable[[], Awaitable[object]]) -> None:
        """Keep-alives show that the peer is there, but not that it will ever answer."""

        def state() -> tuple[bool, int, int]:
            return any(each.channel.is_waiting for each in self._open), self.carried_in, self.carried_out

        before, seconds = state(), self.connection.limits.work_seconds
        try:
            async with asyncio.timeout(seconds):
                await listen()
        except TimeoutError:
            if before[0] and state() == before:
                message = f"the peer took more than {seconds:g} s over one answer"
                raise LimitError(message, permanent=False) from None

    def _receive(self, frame: Frame) -> None:
        packed, check = frame.payload[:-_CRC_BYTES], frame.payload[-_CRC_BYTES:]
        if _crc(packed) != check:  # a damaged number would give one ranking's bytes to another
            raise ProtocolError("a frame was damaged on its way")
        fields = control.unpack(Frame(packed, control=True))
        control.expect(fields, *[int, bytes] * -(-len(fields) // 2))
        for number, part in zip(fields[::2], fields[1::2], strict=True):
            self.deliver(number, part)

    def _enqueue(self, outlet: _Outlet) -> None:
        if outlet.number is None:
            outlet.number = next(self._numbers)
            self._numbered[outlet.number] = outlet
        self._waiting[outlet] = None
        self._has_output.set()

    async def _keep_writing(self) -> None:
        clock = asyncio.get_running_loop().time
        while await self._has_output.wait():
            until = clock() + _LONGEST_HOLD
            while self._is_worth_holding() and clock() < until:
                await asyncio.sleep(_LOOK)
            while self._waiting:
                self._send_frame()
                await self.connection.drained()
            self._has_output.clear()

    def _is_worth_holding(self) -> bool:
        """The roster's channel does not count: at the client it rests while the others work."""
        return sum(len(each.unsent) for each in self._waiting) < _BLOCK and any(
            each.channel.is_working and each.number != ROSTER_CHANNEL for each in self._open
        )

    def _send_frame(self) -> None:
        fields: list[object] = []
        room = _BLOCK
        while self._waiting and room > 0:
            del self._waiting[outlet := next(iter(self._waiting))]
            fields += outlet.number, (part := outlet.take(room))
            room -= len(part) + _PART_HEADER
            self.carried_out += len(part)
            if outlet.unsent:
                self._waiting[outlet] = None
        packed = control.pack(*fields).payload
        self.connection.send(Frame(packed + _crc(packed)))


def decode_trunk_opening(frame: Frame) -> TrunkOpening | None:
    """None for any other first message."""
    if (fields := control.unpack(frame))[:1] != [TRUNK_VERSION]:
        return None
    return TrunkOpening(*control.expect(fields[1:], int, bytes))


def _crc(data: bytes) -> bytes:
    return crc_hqx(data, 0).to_bytes(_CRC_BYTES, "big")
