"""One version of a ranking, and all that is computed from it once for all clients."""

import asyncio
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary, WeakValueDictionary

from ranksync.limits import Limits
from ranksync.model.ranking import Ranking
from ranksync.protocol import offer
from ranksync.protocol.offer import Offer
from ranksync.protocol.tables import LONG_FILE, Content, Prepared
from ranksync.released.formats import is_extended, read_as_released
from ranksync.server import history
from ranksync.server.transcripts import Transcripts
from ranksync.server.workers import Workers
from ranksync.store import Kind, Version, View, Wanted, split_bytes, text_codec, view_of
from ranksync.wire.hints import NO_HINTS

T = TypeVar("T")

_BYTES_AN_ITEM = 32  # work on a file's bytes weighs about as much as on a ranking with items of this size
_EXACT = Wanted(Kind.BYTES)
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
        on_view: Callable[[Ranking], None],
    ) -> None:
        """`on_view` is called with each view that a client is the first to ask for."""
        self.version = version
        self.readable: Version = version
        """What all but exact clients get: the last version that had no obstacle, if there was one."""
        if version.obstacle and previous and not previous.readable.obstacle:
            self.readable = previous.readable
        self.ranking = self.readable.ranking
        self.is_first, self.transcripts = previous is None, Transcripts()
        self._limits, self._workers, self._on_view = limits, workers, on_view
        self._views: dict[Hashable, asyncio.Future[Any]] = {}  # by Wanted, oldest first
        self._content = None if version.data is None else Content(version.data)
        self._asked: dict[Wanted, Ranking] = {}
        self._rankings = WeakValueDictionary[bytes, Ranking]()  # so that equal views share their work
        self._work = WeakKeyDictionary[Ranking, dict[Hashable, asyncio.Future[Any]]]()
        if not self.readable.obstacle:
            self._rankings[self.ranking.digest] = self.ranking

    def version_for(self, wanted: Wanted) -> Version:
        return self.version if wanted.kind is Kind.BYTES else self.readable

    @cached_property
    def is_extended(self) -> bool:
        return is_extended(self.ranking)

    async def view(self, wanted: Wanted) -> View:
        if wanted.top and wanted.top >= len(self.ranking) and wanted.hints == NO_HINTS:
            wanted = replace(wanted, top=0)
        view = await self._view(wanted)
        if wanted not in self._asked and wanted in self._views:
            self._asked[wanted] = view.ranking
            self._on_view(view.ranking)
        return view

    async def _view(self, wanted: Wanted) -> View:
        def work() -> View:
            reread = read_as_released if wanted.as_released else None
            view = view_of(self.version_for(wanted), wanted, self._limits, reread)
            return replace(view, ranking=self._rankings.setdefault(view.ranking.digest, view.ranking))

        if wanted not in self._views:
            self._make_room()
        return await self._once(self._views, wanted, work, self._weight)

    def _make_room(self) -> None:
        def rows(wanted: Any) -> int:
            return (len(self._asked[wanted]) if wanted in self._asked else 0) + _ROWS_A_VIEW

        while sum(map(rows, self._views)) > _VIEWS * len(self.ranking) + _SPARE_ROWS:
            oldest: Any = next(iter(self._views))
            del self._views[oldest]
            self._asked.pop(oldest, None)

    async def prepare(self) -> None:
        """Do ahead of the first client what it will probably need. That differs with the kind of copy, so
        the work on a table is worth the guess only if it is long."""
        if self.ranking.is_plain:
            view = await self._view(Wanted(Kind.LINES if self.version.format else None))
            if await self._table(view) is None:
                await self.offer(view, len(view.ranking), None, is_extended=True)
                return
        if len(self.version.data or b"") >= LONG_FILE:
            view = await self._view(_EXACT)
            await self.offer(view, len(view.ranking), None, is_extended=True)

    async def offer(
        self, view: View, copy_length: int, old: history.Packed | None, is_extended: bool
    ) -> Offer:
        """What to try on a copy of that length, which is the version `old` if the history has it."""
        ranking, table = view.ranking, await self._table(view) if is_extended else None
        jobs, weight = self._work.setdefault(ranking, {}), self._weight_of(view)
        if old is not None and old.length:
            return await self._once(
                jobs,
                (table, old.digest),
                lambda: offer.for_known_copy(history.unpack(old), ranking, table),
                max(weight, old.length),
            )
        work = offer.for_unknown_copy if copy_length else offer.for_empty_copy
        return await self._once(jobs, (table, work), lambda: work(ranking, table), weight)

    async def _table(self, view: View) -> Prepared | None:
        def work() -> Prepared | None:
            text = text_codec(view.kind, view.shape, self._limits)
            return Prepared.of(view.ranking, text, view.shape, self._content)

        return await self._once(
            self._work.setdefault(view.ranking, {}), view.kind, work, self._weight_of(view)
        )

    def _weight_of(self, view: View) -> int:
        return max(len(view.ranking), self._weight)

    async def packed(self) -> list[history.Packed]:
        """Every view that a client may hold, for the history."""
        versions = list(self._rankings.values())
        return await self._workers.run(len(self.ranking), lambda: [history.pack(each) for each in versions])

    async def spare(self, most: int) -> history.Packed | None:
        """The exact view if no client has asked for it, as one may hold those bytes from elsewhere."""
        data = self.version.data
        if data is None or len(data) > most or _EXACT in self._asked:
            return None
        return await self._workers.run(self._weight, lambda: history.pack(split_bytes(data)))

    @property
    def _weight(self) -> int:
        return len(self.version.data or b"") // _BYTES_AN_ITEM

    async def _once(
        self, jobs: dict[Hashable, asyncio.Future[Any]], key: Hashable, work: Callable[[], T], items: int
    ) -> T:
        """The first caller starts the work; all get its result, and none can cancel it for the others."""
        if key not in jobs:
            jobs[key] = self._workers.run(max(items, len(self.ranking)), work)
        job: asyncio.Future[T] = jobs[key]
        if not job.done():
            await asyncio.wait([job])
        if error := job.exception():
            raise error.with_traceback(None)  # a shared error would gather every caller's frames
        return job.result()
