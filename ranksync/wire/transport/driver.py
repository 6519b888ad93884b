"""Drives one end's protocol coroutine over a connection."""

import time
from collections.abc import Awaitable, Callable
from typing import Generic, TypeAlias, TypeVar

from ranksync.errors import LimitError, ProtocolError
from ranksync.wire import control
from ranksync.wire.frames import ABANDON, Frame
from ranksync.wire.link import Abandoned, Link, Steps
from ranksync.wire.notices import decode_notice
from ranksync.wire.transport.connection import Connection

T = TypeVar("T")

_LIGHT_FRAME = 1 << 10  # bytes

Runner: TypeAlias = Callable[[Callable[[], Frame | None]], Awaitable[Frame | None]]
"""Runs one step, which may take a minute, off the event loop."""


class _Stepper(Generic[T]):
    result: T

    def __init__(self, link: Link, steps: Steps[T], reply: Frame | None) -> None:
        self.link, self.steps, self.reply = link, steps, reply
        self.started = self.done = False
        self.work = 0.0

    def step(self) -> Frame | None:
        """Run until the coroutine needs a frame that is not there yet, and return what it has to send."""
        began = time.thread_time()
        try:
            if not self.started:
                self.started = True
                frame = next(self.steps)
                if self.reply is None:
                    return frame
            assert self.reply is not None
            return self.steps.send(self.reply)
        except StopIteration as stop:
            self.result, self.done = stop.value, True
            return self.link.finish()
        except Abandoned:
            raise ProtocolError("the peer gave up where the protocol does not allow it") from None
        finally:
            self.work += time.thread_time() - began


async def drive(
    connection: Connection,
    link: Link,
    steps: Steps[T],
    run: Runner,
    *,
    first: Frame | None = None,
    is_light: bool = False,
) -> T:
    """Run `steps` to its end. The end that listens first passes the peer's first frame.

    `is_light` says that the exchange should take a few milliseconds. It then runs on the event loop, until
    a try is abandoned or a long frame comes: with a thousand at once, threads would double the time.
    """
    limits = connection.limits
    stepper = _Stepper(link, steps, first)
    for _ in range(limits.rounds + (first is None)):
        is_light = is_light and (stepper.reply is None or len(stepper.reply.payload) <= _LIGHT_FRAME)
        frame = stepper.step() if is_light else await run(stepper.step)
        if stepper.work > limits.work_seconds and not stepper.done:
            raise LimitError(f"the exchange needs more than {limits.work_seconds:g} s of work")
        if frame is not None:
            connection.send(frame)
        if stepper.done:
            return stepper.result
        stepper.reply = await connection.receive()
        if stepper.reply.control and stepper.reply.payload:
            decode_notice(stepper.reply)  # raises if it is a refusal; nothing else may interrupt
            raise control.malformed()
        is_light = is_light and ABANDON not in (frame, stepper.reply)
    raise LimitError(f"the exchange needs more than {limits.rounds:,} rounds")
