"""Drives one end's protocol coroutine over a connection."""

import asyncio
import time
from collections.abc import Callable
from math import inf
from typing import Generic, TypeVar

from ranksync.errors import LimitError, ProtocolError
from ranksync.limits import Limits
from ranksync.wire import control
from ranksync.wire.frames import ABANDON, Frame
from ranksync.wire.link import Abandoned, Link, Steps
from ranksync.wire.notices import decode_notice
from ranksync.wire.transport.connection import Connection

T = TypeVar("T")

_LIGHT_FRAME = 1 << 10  # bytes


class Stepper(Generic[T]):
    """A coroutine, run from one frame to the next. One that listens first starts with the peer's frame."""

    result: T

    def __init__(self, start: Callable[[Link], Steps[T]], work_seconds: float = inf) -> None:
        self.link = Link()
        self._steps, self._work_seconds = start(self.link), work_seconds
        self._started = self.done = False
        self.work = 0.0
        """Seconds of processor time so far."""

    def step(self, reply: Frame | None) -> Frame | None:
        """Run until the coroutine needs a frame that is not there yet, and return what it has to send."""
        began = time.thread_time()
        try:
            if not self._started:
                self._started, frame = True, next(self._steps)
            if reply is not None:
                frame = self._steps.send(reply)
        except StopIteration as stop:
            self.result, self.done = stop.value, True
            return self.link.finish()
        except Abandoned:
            raise ProtocolError("the peer gave up where the protocol does not allow it") from None
        self.work += time.thread_time() - began
        if self.work > self._work_seconds:
            raise LimitError(f"the exchange needs more than {self._work_seconds:g} s of work")
        return frame


async def receive_reply(connection: Connection) -> Frame:
    """The peer's next frame within an exchange, which nothing but a refusal may interrupt."""
    reply = await connection.receive()
    if reply.control and reply.payload:
        decode_notice(reply)
        raise control.malformed()
    return reply


def too_many_rounds(limits: Limits) -> LimitError:
    return LimitError(f"the exchange needs more than {limits.rounds:,} rounds")


async def drive(connection: Connection, stepper: Stepper[T], reply: Frame, *, is_light: bool) -> T:
    """Run the end that listens first, in a thread, from the peer's first frame to the result.

    `is_light` says that the exchange should take a few milliseconds. It then runs on the event loop, until
    a try is abandoned or a long frame comes: with a thousand at once, threads would double the time.
    """
    for _ in range(connection.limits.rounds):
        is_light = is_light and len(reply.payload) <= _LIGHT_FRAME
        frame = stepper.step(reply) if is_light else await asyncio.to_thread(stepper.step, reply)
        if frame is not None:
            connection.send(frame)
        if stepper.done:
            return stepper.result
        reply = await receive_reply(connection)
        is_light = is_light and ABANDON not in (frame, reply)
    raise too_many_rounds(connection.limits)
