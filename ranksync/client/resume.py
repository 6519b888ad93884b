"""The client's side of resuming (`wire/resume.py`): it keeps what came of the long frames of an exchange."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import TypeAlias

from ranksync.limits import Limits
from ranksync.store.base import Store
from ranksync.tasks import to_the_end
from ranksync.wire import control, resume
from ranksync.wire.frames import Frame
from ranksync.wire.transport.connection import Connection

Received: TypeAlias = dict[int | str, bytes]
"""The first bytes of each frame by its number, or of each published file by its name."""

PARTIAL_SIDECAR = "partial"

_LEAST_PIECE = 256  # bytes; naming one costs 14, and a hello has room for few
_LEAST_SAVED = 2048  # bytes; fewer are not worth a file beside the copy
_SAVE_EVERY = 2.0  # seconds, in case the process is killed
_GROWTH = 1.25  # since the last save, so that all the saves together write five times the download at most


class Partial:
    """The pieces of a download by their names, kept from one connection or run to the next."""

    def __init__(self, store: Store | None) -> None:
        """With no store they are kept in memory alone."""
        self.pieces: Received = {}
        self._store, self._saved = store, 0

    @property
    def size(self) -> int:
        return sum(map(len, self.pieces.values()))

    async def load(self) -> None:
        if (store := self._store) is not None:
            self.pieces = dict(await asyncio.to_thread(lambda: store.sidecar(PARTIAL_SIDECAR).load()) or ())
            self._saved = self.size

    @asynccontextmanager
    async def downloading(self, so_far: Callable[[], Received]) -> AsyncIterator[None]:
        """Keep what has come if the block fails, and forget it if not."""

        async def keep_saving() -> None:
            while True:
                await asyncio.sleep(_SAVE_EVERY)
                if sum(map(len, (pieces := so_far()).values())) >= _GROWTH * self._saved:
                    await self._save(pieces)

        saver = None if self._store is None else asyncio.create_task(keep_saving())
        left: Received = {}
        try:
            yield
        except BaseException:
            left = so_far()
            raise
        finally:
            self.pieces = left
            if saver is not None:
                saver.cancel()
                await asyncio.wait([saver])
                await self._save(left)

    async def _save(self, pieces: Received) -> None:
        store = self._store
        assert store is not None
        was_saved, size = self._saved, sum(map(len, pieces.values()))
        self._saved = size if size >= _LEAST_SAVED else 0
        if self._saved:
            await to_the_end(lambda: store.sidecar(PARTIAL_SIDECAR).save(list(pieces.items())))
        elif was_saved:
            await to_the_end(lambda: store.sidecar(PARTIAL_SIDECAR).remove())


class ResumingConnection(Connection):
    """It gives whole frames, whether or not the server left out a piece."""

    def __init__(self, limits: Limits) -> None:
        super().__init__(limits, is_server=False)
        self.begin_exchange({})

    def begin_exchange(self, pieces: Received) -> bytes:
        """Returns the field that offers these pieces in a hello."""
        self._pieces = {number: piece for number, piece in pieces.items() if isinstance(number, int)}
        self._number, self._is_resumed = 0, False
        return resume.encode_pieces(self._pieces)

    async def receive(self) -> Frame:
        frame = await super().receive()
        if frame == resume.RESUMED and self._number in self._pieces:
            self._is_resumed = True
            if (frame := await super().receive()).control:
                raise control.malformed()
        if frame.control:
            return frame
        payload = self._take_up(self._pieces, frame.payload)
        self._number, self._is_resumed = self._number + 1, False
        return Frame(payload)

    def pieces(self) -> Received:
        """Those that are worth offering if the connection ends now."""
        pieces = dict(self._pieces)
        if not self.has_unread_frames and (unfinished := self.decoder.unfinished()):
            self._take_up(pieces, unfinished)
        return dict(pieces.items())

    def _take_up(self, pieces: dict[int, bytes], received: bytes) -> bytes:
        """Note the current frame's bytes among the pieces, and return all that there are of them."""
        number = self._number
        if self._is_resumed:
            received = pieces[number] + received
        elif number in pieces:  # the exchange has taken another course
            for outdated in [each for each in pieces if each >= number]:
                del pieces[outdated]
        has_room = number in pieces or len(pieces) < resume.MOST_PIECES
        if has_room and len(received) >= _LEAST_PIECE and resume.fits(number, received):
            pieces[number] = received
        return received
