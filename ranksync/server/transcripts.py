"""The server's side of an exchange, worked out once for all the clients that hold the same copy.

Given its salt, a transmitter's frames depend on nothing but the replies. So they are kept in a tree, with a
branch for each reply. A client that replies as an earlier one did is sent the recorded frames, and only the
one in front runs the coroutine. For the same reason the coroutine, with its working memory, can be dropped
at any time: it is rebuilt by feeding it the replies again.
"""

import asyncio
import itertools
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import partial
from weakref import WeakValueDictionary

from ranksync.errors import LimitError, NetworkError
from ranksync.limits import Limits
from ranksync.server.parcel import LONG_FRAME, Parcel
from ranksync.server.workers import Slot, Workers
from ranksync.wire.frames import Frame
from ranksync.wire.link import Link, Steps
from ranksync.wire.resume import Piece
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.driver import Stepper, receive_reply, too_many_rounds

_ACCEPTED = Frame(b"")
_TURN_BYTES = 1000  # of Python objects
_BRANCHES = 8  # in a transcript. Equal copies reply alike, so only a faulty client or link adds one.
_KEPT_BYTES = 1 << 24  # of transcripts that no client is using: a few hundred usual searches
_KEPT = 256
_GRACE = 1.0  # seconds that a slow client keeps its slot at least; a quick one has answered by then
_REPLY_FRAMES = 4  # all the replies of an exchange are kept, so together they may fill this many frames


@dataclass(eq=False)
class Turn:
    """What the server does after one reply."""

    reply: Frame | None
    parcel: Parcel | None = None
    protocol: str | None = None
    """The one that finished the job, if this is the last turn."""
    bits: tuple[int, int] = (0, 0)
    """Sent and received so far."""
    following: dict[Frame | None, "Turn"] = field(default_factory=dict)
    job: asyncio.Task[None] | None = None
    """Set until the turn has been worked out."""
    clients: set[Connection] = field(default_factory=set)
    """Those that wait for this turn, or are yet to answer it."""
    parked: tuple[Stepper[str], Slot | None] | None = None
    """The coroutine, while it stands at this turn."""

    def forget_coroutine(self) -> None:
        self.parked = None


class Transcript:
    def __init__(
        self,
        start: Callable[[Link], Steps[str]],
        workers: Workers,
        limits: Limits,
        items: int,
        *,
        is_light: bool,
        searches: bool,
    ) -> None:
        """`items` picks the threads, unless the first step `is_light`. One that `searches` needs a slot."""
        self._start, self._workers, self._limits = start, workers, limits
        self._items, self._is_light, self._searches = items, is_light, searches
        self._root, self._branches = Turn(None), 0
        self.size = 0

    async def prepare(self) -> None:
        """Work out the first turn, unless that takes a slot, which is only for a client that is there."""
        if not self._searches:
            turn = self._root.following.get(None) or self._begin(self._root, None, [])
            if turn.job is not None:
                await asyncio.shield(turn.job)

    async def play(self, connection: Connection, pieces: Mapping[int, Piece]) -> Turn:
        """Run the exchange with one client, which holds those pieces of it, and return its last turn."""
        numbers = itertools.count()
        turn, reply, replies = self._root, None, list[Frame | None]()
        room = _REPLY_FRAMES * connection.decoder.data_limit
        for _ in range(self._limits.rounds + 1):
            turn = turn.following.get(reply) or self._begin(turn, reply, replies)
            replies.append(turn.reply)
            turn.clients.add(connection)
            try:
                if (job := turn.job) is not None:
                    await asyncio.wait([job])
                    if error := job.exception():
                        raise error.with_traceback(None)  # a shared error would gather every caller's frames
                if turn.parcel is not None:
                    piece = None if turn.parcel.is_control else pieces.get(next(numbers))
                    turn.parcel.send(connection, piece)
                if turn.protocol is not None:
                    return turn
                reply = await receive_reply(connection)
                if (room := room - len(reply.payload)) < 0:
                    raise LimitError("the client's replies are longer than any strategy needs")
            except BaseException:
                if turn.clients == {connection}:
                    _drop_coroutine(turn)
                raise
            finally:
                turn.clients.discard(connection)
        _drop_coroutine(turn)
        raise too_many_rounds(self._limits)

    def _begin(self, before: Turn, reply: Frame | None, replies: list[Frame | None]) -> Turn:
        turn = Turn(reply)
        self._branches += bool(before.following)
        if not before.following or self._branches <= _BRANCHES:
            before.following[reply] = turn
        parked, before.parked = before.parked, None
        if parked is None:
            stepper, slot, unheard = None, None, [*replies, reply]
        else:
            (stepper, slot), unheard = parked, [reply]
            if slot is not None:
                slot.resume()
        turn.job = self._workers.start(self._work_out(before, turn, stepper, slot, unheard))
        return turn

    async def _work_out(
        self,
        before: Turn,
        turn: Turn,
        stepper: Stepper[str] | None,
        slot: Slot | None,
        unheard: list[Frame | None],
    ) -> None:
        try:
            run = self._workers.run_first_step if stepper is None else self._workers.run
            if stepper is None:
                if self._searches or turn.reply is not None:
                    slot = await self._workers.slot(self._items)
                    if all(each.has_failed for each in turn.clients):
                        raise NetworkError("the connection was cut while it waited for a slot")
                stepper = Stepper(self._start, self._limits.work_seconds)
            items = 0 if self._is_light and turn.reply is None else self._items
            await run(items, partial(_step, stepper, unheard, turn))
        except BaseException:
            if before.following.get(turn.reply) is turn:
                del before.following[turn.reply]
            if slot is not None:
                slot.release()
            raise
        sent = turn.parcel.size if turn.parcel else 0
        self.size += _TURN_BYTES + sent + (turn.reply.size if turn.reply else 0)
        turn.job = None
        if not stepper.done:
            turn.parked = stepper, slot
            if slot is not None:
                # A long frame is a transfer. Otherwise wait as long as rebuilding the coroutine would take.
                slot.park(_GRACE if sent >= LONG_FRAME else max(_GRACE, stepper.work), turn.forget_coroutine)
        elif slot is not None:
            slot.release()


def _step(stepper: Stepper[str], replies: list[Frame | None], turn: Turn) -> None:
    """Fill in the turn that follows these replies. If the client has only to accept, fill in that one too."""
    for reply in replies:
        frame = stepper.step(reply)
    turn.parcel = None if frame is None else Parcel(frame)
    turn.bits = stepper.link.bits_sent, stepper.link.bits_received
    if stepper.done:
        turn.protocol = stepper.result
    elif stepper.link.awaits_verdict:
        _step(stepper, [_ACCEPTED], turn.following.setdefault(_ACCEPTED, Turn(_ACCEPTED)))


def _drop_coroutine(turn: Turn) -> None:
    if turn.parked is not None and (slot := turn.parked[1]) is not None:
        slot.release()
    turn.forget_coroutine()


class Transcripts:
    """Those that clients are using, and the latest of the rest."""

    def __init__(self) -> None:
        self._in_use = WeakValueDictionary[Hashable, Transcript]()
        self._latest: list[Transcript] = []

    def get(self, key: Hashable, make: Callable[[], Transcript]) -> Transcript:
        if (transcript := self._in_use.get(key)) is None:
            del self._latest[:-_KEPT]
            while sum(each.size for each in self._latest) > _KEPT_BYTES:
                del self._latest[0]
            self._latest.append(transcript := make())
            self._in_use[key] = transcript
        return transcript
