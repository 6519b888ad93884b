"""One version of a ranking, and all that is computed from it once for all clients."""

import asyncio
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary, WeakValueDictionary

from ranksync.errors import RanksyncError
from ranksync.limits import Limits
from ranksync.model.document import LONG_FILE, Document
from ranksync.protocol.session import Offer, offer_for, own_peer
from ranksync.protocol.strategies.base import Request
from ranksync.protocol.strategies.fitness import has_cells
from ranksync.released.formats import read_as_released
from ranksync.server.history import PastDocument
from ranksync.server.transcripts import Transcripts
from ranksync.server.workers import Workers
from ranksync.store.base import Kind
from ranksync.store.file.records import read_records
from ranksync.store.version import Version
from ranksync.store.view import View, Wanted, view_of
from ranksync.wire.hints import NO_HINTS

T = TypeVar("T")

_BYTES_AN_ITEM = 32  # work on a file's bytes weighs about as much as on a ranking with items of this size
# Clients choose their views, as with --top, so those that are kept are bounded: in rows, at this many times
# the ranking's and some to spare. Each counts for some rows more, which bounds their number.
_VIEWS, _SPARE_ROWS, _ROWS_A_VIEW = 16, 1_000_000, 2000


class Snapshot:
    def __init__(
        self,
        version: Version,
        limits: Limits,
        workers: Workers,
        previous: "Snapshot | None",
        on_view: Callable[[Document], None],
    ) -> None:
        """`on_view` is called with each document that a client is the first to ask for."""
        self.version = version
        self.readable: Version = version
        """What all but exact clients get: the last version that had no obstacle, if there was one."""
        if version.obstacle and previous and not previous.readable.obstacle:
            self.readable = previous.readable
        self.ranking = self.readable.ranking
        self.is_first, self.transcripts = previous is None, Transcripts()
        self._limits, self._workers, self._on_view = limits, workers, on_view
        self._weight = max(len(self.ranking), len(version.data or b"") // _BYTES_AN_ITEM)
        self._views: dict[Hashable, asyncio.Future[Any]] = {}  # by Wanted, oldest first
        self._asked: dict[Wanted, Document] = {}
        self._documents = WeakValueDictionary[object, Document]()  # so that equal views share their work
        self._offers = WeakKeyDictionary[Document, dict[Hashable, asyncio.Future[Any]]]()

    def version_for(self, wanted: Wanted) -> Version:
        return self.version if wanted.kind is Kind.BYTES else self.readable

    async def view(self, wanted: Wanted) -> View:
        if wanted.top and wanted.top >= len(self.ranking) and wanted.hints == NO_HINTS:
            # Such views are all alike. Under another guess there might be rows to cut, so doubts are told.
            wanted = replace(wanted, top=len(self.ranking) + 1 if self.readable.doubts else 0)
        view = await self._view(wanted)
        if wanted not in self._asked and wanted in self._views:
            self._asked[wanted] = view.document
            self._on_view(view.document)
        return view

    async def _view(self, wanted: Wanted) -> View:
        def work() -> View:
            reread = read_as_released if wanted.as_released else None
            view = view_of(self.version_for(wanted), wanted, self._limits, reread)
            key = view.document.format, view.document.digest
            return replace(view, document=self._documents.setdefault(key, view.document))

        if wanted not in self._views:
            self._make_room()
        return await self._once(self._views, wanted, work)

    def _make_room(self) -> None:
        def rows(wanted: Any) -> int:
            return (self._asked[wanted].length if wanted in self._asked else 0) + _ROWS_A_VIEW

        while sum(map(rows, self._views)) > _VIEWS * len(self.ranking) + _SPARE_ROWS:
            oldest: Any = next(iter(self._views))
            del self._views[oldest]
            self._asked.pop(oldest, None)

    async def prepare(self) -> None:
        """Do ahead of the first client what it will probably need. That differs with the kind of copy, so
        the work on a table is worth the guess only if it is long."""
        stranger, document = Request(1, b"", peer=own_peer()), None
        if self.ranking.is_plain:
            document = (await self._view(Wanted(Kind.LINES if self.version.format else None))).document
        if document is None or await self._workers.run(self._weight, partial(has_cells, document)):
            if len(self.version.data or b"") < LONG_FILE:
                return
            document = (await self._view(Wanted(Kind.BYTES))).document
        await self.offer(document, stranger, None)

    async def offer(self, new: Document, request: Request, past: PastDocument | None) -> Offer:
        """What to try on the client's copy, which is `past` if the history has it."""

        def work() -> Offer:
            old = past.revived(new.format) if past else None
            return offer_for(new, old if request.length else Document.missing(new.format), request.peer)

        position = request.peer.strategies, bool(request.length), past and request.digest
        items = max(new.length, past.length if past else 0)
        return await self._once(self._offers.setdefault(new, {}), position, work, items)

    async def for_history(self) -> dict[bytes, PastDocument]:
        """Every document that a client may hold, by digest.

        The source's bytes and its records count even if no client has asked for them, since one may have
        them from elsewhere.
        """
        documents, readable = list(self._documents.values()), self.readable

        def work() -> dict[bytes, PastDocument]:
            found = {}
            for document in [*documents, self.version.document]:
                with suppress(RanksyncError):  # its text would exceed a limit
                    found[document.digest] = PastDocument.of(document)
            if readable.format and not readable.obstacle:
                data, digest = readable.document.data, readable.ranking.digest
                if digest not in found or found[digest].data is not data:
                    read = partial(read_records, format=readable.format, limits=self._limits)
                    found[digest] = PastDocument(data, len(readable.ranking), read)
            return found

        return await self._workers.run(self._weight, work)

    async def _once(
        self, jobs: dict[Hashable, asyncio.Future[Any]], key: Hashable, work: Callable[[], T], items: int = 0
    ) -> T:
        """The first caller starts the work; all get its result, and none can cancel it for the others."""
        if key not in jobs:
            jobs[key] = self._workers.run(max(items, self._weight), work)
        job: asyncio.Future[T] = jobs[key]
        if not job.done():
            await asyncio.wait([job])
        if error := job.exception():
            raise error.with_traceback(None)  # a shared error would gather every caller's frames
        return job.result()
