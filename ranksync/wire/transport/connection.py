"""Frames over one connection: counted, limited, flow-controlled, and watched for a dead peer.

An end is always in one of three states, and the state says who owes whom a sign of life.

    working   It is this end's turn. It sends keep-alives and expects nothing.
    waiting   It is the peer's turn. Silence for `timeout` ends the connection. This end sends keep-alives
              only while a long frame trickles in, since the sender cannot see that progress itself.
    idle      A follower between changes. Both ends send keep-alives, and both mind silence.

So neither a slow link nor a long computation is taken for death, and two ends that both wait, as after a
damaged header, cannot keep each other alive. Silence is counted in ticks of a timer, not read from the
clock, so that a stall of this process is not blamed on the peer.
"""

import asyncio
import socket
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from typing import cast

from ranksync.errors import LimitError, NetworkError, ProtocolError, RanksyncError
from ranksync.limits import SLOWEST_LINK, Limits
from ranksync.wire import control
from ranksync.wire.frames import Decoder, Frame
from ranksync.wire.meter import Meter
from ranksync.wire.transport.tls import reason
from ranksync.wire.wire_constants import DEFAULT_TIMEOUT_MS, MAGIC

_TICKS = 10  # in the shorter of the two ends' time-outs
_QUIET = 0.4  # of the peer's time-out, before a keep-alive is due
_SHORTEST_PEER_TIMEOUT = 0.2  # seconds; a peer cannot ask for a stream of keep-alives
_MAGIC_DELAY = 2.0  # seconds that a server holds back its magic byte, to send it with its first frame
_UNREAD_FRAMES = 16  # the longest honest burst has five
_UNSENT_BYTES = 1 << 16  # an honest peer has read all that it answers
_UNREAD_BYTES = 1 << 16  # reading pauses above this, unless they are the start of a frame that is awaited
_WRITE_BYTES = 1 << 14  # written at a time: one TLS record, and little to hold for a stalled peer
_SPARE_KEEP_ALIVES = 16


class _State(Enum):
    WORKING = auto()
    WAITING = auto()
    IDLE = auto()


class Connection(asyncio.Protocol):
    def __init__(self, limits: Limits, *, is_server: bool) -> None:
        self.limits = limits
        self.is_server = is_server
        self.decoder = Decoder(
            data_limit=0 if is_server else limits.frame_bytes,
            control_limit=control.LONGEST_FROM_CLIENT if is_server else control.LONGEST_FROM_SERVER,
        )
        self.heard = False
        """Whether the peer has sent anything at all."""
        self.sent = self.received = 0
        """Bytes since the meter was last taken."""
        self.divert: Callable[[Frame], None] | None = None
        """On a trunk, what takes each data frame as it comes."""

        self._loop = asyncio.get_running_loop()
        self._inbox: deque[Frame] = deque()
        self._outbox: list[bytes | memoryview] = [MAGIC]
        self._unsent: deque[memoryview] = deque()  # not copied, since many connections may share the bytes
        self._may_write = self._is_reading = True
        self._is_channel = False
        self._has_room = asyncio.Event()
        self._error: RanksyncError | None = None
        self._arrival: asyncio.Future[None] = self._loop.create_future()
        self._closed: asyncio.Future[None] = self._loop.create_future()
        self._bursts, self._forward_last = 0, False

        self._state = _State.WORKING
        self._peer_timeout = DEFAULT_TIMEOUT_MS / 1000
        self._timer: asyncio.TimerHandle | None = None
        self._silent = self._waited = 0.0
        self._began = self._wrote_at = self._loop.time()
        self._last_burst = self._pending_at_write = self._keep_alives = 0

    # Frames

    def queue(self, frame: Frame) -> None:
        """Hold a frame back until the next `send`, so that a burst is one write."""
        self._outbox += (frame.header(), frame.payload)

    def send(self, frame: Frame) -> None:
        self.send_parts(frame.header(), frame.payload)

    def send_parts(self, *parts: bytes | memoryview) -> None:
        """Send a frame that is given in pieces, header included."""
        if self._backlog > _UNSENT_BYTES:
            self.fail(ProtocolError("the peer answers without reading"))
            return
        self._outbox += parts
        self._last_burst = self._flush()
        self._turn(forward=self.is_server)

    async def receive(self) -> Frame:
        """The next frame other than a keep-alive. Frames that came before a failure are still delivered."""
        await self._wait(_State.WAITING)
        frame = self._inbox.popleft()
        self.received += frame.size
        self._turn(forward=not self.is_server)
        return frame

    async def idle(self) -> bool:
        """Wait, for however long, until a frame is there to receive (True) or `wake` is called."""
        await self._wait(_State.IDLE)
        return bool(self._inbox)

    def wake(self) -> None:
        if not self._arrival.done():
            self._arrival.set_result(None)

    @property
    def is_working(self) -> bool:
        return self._state is _State.WORKING or self._arrival.done()

    @property
    def is_waiting(self) -> bool:
        return self._state is _State.WAITING

    @property
    def has_unread_frames(self) -> bool:
        return bool(self._inbox)

    @property
    def has_failed(self) -> bool:
        return self._error is not None and not self._inbox

    def take_meter(self, bits_sent: int = 0, bits_received: int = 0) -> Meter:
        """The cost since the last call, keep-alives included, with the bits that a link counted."""
        out, back = (self.sent, bits_sent), (self.received, bits_received)
        forward, feedback = (out, back) if self.is_server else (back, out)
        meter = Meter(forward[0], feedback[0], forward[1], feedback[1], self._bursts)
        self.sent = self.received = self._bursts = 0
        self._forward_last = False
        return meter

    def set_peer_timeout(self, milliseconds: int) -> None:
        self._peer_timeout = max(milliseconds / 1000, _SHORTEST_PEER_TIMEOUT)
        self._schedule()

    @property
    def is_encrypted(self) -> bool:
        return self._transport.get_extra_info("ssl_object") is not None

    @property
    def peer_is_certified(self) -> bool:
        return bool(self._transport.get_extra_info("peercert"))

    async def linger(self, seconds: float) -> None:
        """Give the peer time to read the last frame and hang up; closing first could reset it away."""
        self.fail(NetworkError("the connection is closing"))
        await asyncio.wait([self._closed], timeout=seconds)

    def close(self) -> None:
        """Hang up. What the kernel has taken is still delivered."""
        self.fail(NetworkError("the connection is closed"))
        if not self._closed.done():
            if self._backlog:
                self._transport.abort()
            else:
                self._transport.close()

    def become_channel(self, transport: asyncio.Transport) -> None:
        """In the place of `connection_made`. The trunk has had the magic, and minds the signs of life."""
        self._transport, self._outbox = transport, []
        self._is_channel = self.heard = self.decoder.opened = True

    # Flow control

    async def drained(self) -> None:
        """Wait until another frame may be sent without an answer to the last."""
        while (self._unsent or not self._may_write) and self._error is None:
            self._has_room.clear()
            await self._has_room.wait()

    @property
    def _backlog(self) -> int:
        """Bytes that the kernel has not taken yet."""
        return sum(map(len, self._unsent)) + self._transport.get_write_buffer_size()

    def _flush(self) -> int:
        parts, self._outbox = self._outbox, []
        size = sum(map(len, parts))
        if size <= _WRITE_BYTES and not self._unsent and not self._transport.is_closing():
            self.sent += size
            self._transport.write(b"".join(parts))
        else:
            self._unsent.extend(map(memoryview, parts))
            self._write()
        self._wrote_at, self._pending_at_write = self._loop.time(), self.decoder.pending
        return size

    def _write(self) -> None:
        while self._unsent and self._may_write and not self._transport.is_closing():
            block = bytearray()
            while self._unsent and (room := _WRITE_BYTES - len(block)):
                block += (part := self._unsent.popleft())[:room]
                if len(part) > room:
                    self._unsent.appendleft(part[room:])
            self.sent += len(block)
            self._transport.write(bytes(block))
        self._has_room.set()
        self._pace_reading()

    def _pace_reading(self) -> None:
        """Leave with the kernel what the peer sends ahead of its turn."""
        if self._is_reading and not self.decoder.pending and len(self._inbox) < 2:
            return
        is_awaited = self._state is not _State.WORKING and not self._inbox and not self._unsent
        wanted = (
            is_awaited
            or self._error is not None  # it is discarded, but the end of the stream must be seen
            or self.decoder.pending + sum(len(each.payload) for each in self._inbox) <= _UNREAD_BYTES
        )
        if wanted != self._is_reading and not self._transport.is_closing():
            self._is_reading = wanted
            (self._transport.resume_reading if wanted else self._transport.pause_reading)()

    def _turn(self, *, forward: bool) -> None:
        self._bursts += forward and not self._forward_last
        self._forward_last = forward

    async def _wait(self, state: _State) -> None:
        self._state, self._silent, self._waited = state, 0.0, 0.0
        try:
            if not self._inbox and self._error is None:
                self._pace_reading()
                self._arrival = self._loop.create_future()
                await self._arrival
        finally:
            self._state = _State.WORKING
        if self._error is not None and not self._inbox:
            raise self._error

    def fail(self, error: RanksyncError) -> None:
        self._error = self._error or error
        if self._timer is not None:
            self._timer.cancel()
        self._pace_reading()
        self._has_room.set()
        self.wake()

    # Signs of life

    @property
    def _patience(self) -> float:
        limits = self.limits
        return limits.timeout if self.heard else min(limits.timeout, limits.hello_seconds)

    def _schedule(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if self._error is None and not self._is_channel:
            tick = min(self._patience, self._peer_timeout) / _TICKS
            self._timer = self._loop.call_later(tick, self._tick, tick)

    def _tick(self, seconds: float) -> None:
        pending = self.decoder.pending
        waiting = self._state is _State.WAITING
        if self._state is not _State.WORKING:
            self._silent += seconds
            self._waited += seconds * waiting
        if self._silent > self._patience:
            self.fail(NetworkError(f"nothing came from the peer for {self._patience:g} s"))
        elif self._waited > self.limits.work_seconds + (self._last_burst + pending) / SLOWEST_LINK:
            message = f"the peer took more than {self.limits.work_seconds:g} s over one answer"
            self.fail(LimitError(message, permanent=False))
        elif not waiting or pending > self._pending_at_write:
            quiet = self._loop.time() - self._wrote_at
            if quiet >= _QUIET * self._peer_timeout and not self._backlog:
                self.queue(control.KEEP_ALIVE)
                self._flush()
        self._schedule()

    def _announce(self) -> None:
        if self._error is None and self._outbox[:1] == [MAGIC]:
            self._flush()

    # Called by the event loop

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        # asyncio leaves Nagle's algorithm on for a socket that was accepted by hand. A frame that follows a
        # keep-alive would then wait for the peer's delayed acknowledgement.
        if (sock := transport.get_extra_info("socket")) is not None:
            with suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._transport.set_write_buffer_limits(_WRITE_BYTES)
        self._schedule()
        if self.is_server:
            self._loop.call_later(_MAGIC_DELAY, self._announce)

    def data_received(self, data: bytes) -> None:
        if self._error is not None:
            return
        self.received += 0 if self.heard else len(MAGIC)
        self.heard, self._silent = True, 0.0
        try:
            for frame in self.decoder.feed(data):
                self._pending_at_write = 0
                self._take(frame)
        except RanksyncError as error:
            self.fail(error)
        self._pace_reading()

    def pause_writing(self) -> None:
        self._may_write = False

    def resume_writing(self) -> None:
        self._may_write = True
        self._loop.call_soon(self._write)  # a TLS transport may call this from inside `write`

    def _take(self, frame: Frame) -> None:
        if frame == control.KEEP_ALIVE:
            self.received += frame.size
            self._keep_alives += 1
            interval = _QUIET * min(self.limits.timeout, DEFAULT_TIMEOUT_MS / 1000)
            if self._keep_alives > _SPARE_KEEP_ALIVES + 2 * (self._loop.time() - self._began) / interval:
                raise ProtocolError("the peer floods the connection with keep-alives")
        elif self.divert is not None and not frame.control:
            self.received += frame.size
            self._turn(forward=not self.is_server)
            self.divert(frame)
        elif len(self._inbox) < _UNREAD_FRAMES:
            self._inbox.append(frame)
            self.wake()
        else:
            self._inbox.clear()
            raise ProtocolError("the peer speaks out of turn")

    def connection_lost(self, exc: Exception | None) -> None:
        self._unsent.clear()
        self._is_reading = True  # there is nothing left to resume
        detail = f": {reason(exc)}" if isinstance(exc, OSError) else ""
        self.fail(NetworkError(f"the connection was cut{detail}"))
        if not self._closed.done():
            self._closed.set_result(None)
