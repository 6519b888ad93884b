"""Drives a transmitter and a receiver against each other in memory."""

from collections import deque
from collections.abc import Callable
from typing import TypeVar

from ranksync.errors import ProtocolError
from ranksync.wire.frames import Frame
from ranksync.wire.link import Link, Steps
from ranksync.wire.meter import Meter
from ranksync.wire.transport.driver import Stepper

T = TypeVar("T")


def run(
    transmitter: Callable[[Link], Steps[object]],
    receiver: Callable[[Link], Steps[T]],
    tap: Callable[[bool, Frame], Frame] = lambda forward, frame: frame,
) -> tuple[T, Meter]:
    """The receiver's result, and the cost of the frames.

    `tap` is shown each frame and whether it goes forward, and returns the frame to deliver.
    """
    server, client = Stepper(transmitter), Stepper(receiver)
    meter = Meter()
    flying = deque([(True, server.step(None)), (False, client.step(None))])
    while flying:
        forward, frame = flying.popleft()
        if frame is None:
            continue
        if forward:
            meter.forward_bytes += frame.size
            meter.round_trips += 1
        else:
            meter.feedback_bytes += frame.size
        listener = client if forward else server
        if not listener.done:
            flying.append((not forward, listener.step(tap(forward, frame))))
    if not (server.done and client.done):
        raise ProtocolError("one end waits for a message that the other will not send")
    meter.forward_bits, meter.feedback_bits = client.link.bits_received, client.link.bits_sent
    return client.result, meter
