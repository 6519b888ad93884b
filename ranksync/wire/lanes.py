"""Several coroutines over one link, in the same rounds.

Each message is their fields one after another, in a fixed order and with no framing between them. That works
because a coroutine reads all of its part before it speaks, and its peer ends at the same point as it does.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps

T = TypeVar("T")


class _Lane(Link):
    """A link that is handed its messages, and whose fields are collected, by `side_by_side`."""

    def __init__(self) -> None:
        super().__init__()
        self.incoming: BitReader | None = None
        self.outgoing: BitWriter | None = None

    def speak(self) -> BitWriter:
        self.incoming = None
        if self.outgoing is None:
            self.outgoing = BitWriter()
        return self.outgoing

    def listen(self) -> Steps[BitReader]:
        while self.incoming is None:
            yield None
        return self.incoming


def side_by_side(link: Link, starts: Sequence[Callable[[Link], Steps[T]]]) -> Steps[list[T]]:
    """Run them all to their ends, and return their results. All speak first, or all listen first."""
    lanes = [_Lane() for _ in starts]
    live = {number: start(lane) for number, (start, lane) in enumerate(zip(starts, lanes, strict=True))}
    results: dict[int, T] = {}
    message: BitReader | None = None
    while True:
        for number, steps in list(live.items()):
            lanes[number].incoming, lanes[number].turns = message, link.turns
            try:
                next(steps)
            except StopIteration as stop:
                results[number] = stop.value
                del live[number]
        for lane in lanes:
            if lane.outgoing is not None:
                link.speak().extend(lane.outgoing)
                lane.outgoing = None
        if not live:
            return [results[number] for number in range(len(lanes))]
        message = yield from link.listen()
