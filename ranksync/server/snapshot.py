"""One version of a ranking, and all that is computed from it once for all clients."""

import asyncio
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, TypeVar

from ranksync.model.ranking import Ranking
from ranksync.protocol import delta, session
from ranksync.server import history
from ranksync.server.workers import Workers
from ranksync.store import Loss, convert, shape_of
from ranksync.store.base import Kind
from ranksync.wire.bits import BitWriter

T = TypeVar("T")


@dataclass(frozen=True)
class View:
    """The ranking as one kind of copy holds it."""

    ranking: Ranking
    loss: Loss
    shape: int


class Snapshot:
    def __init__(self, ranking: Ranking, workers: Workers) -> None:
        self.ranking = ranking
        self.superseded: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._workers = workers
        self._jobs: dict[Hashable, asyncio.Future[Any]] = {}
        self._versions = {ranking.digest: ranking}  # every view, once each

    async def view(self, kind: Kind | None, order_only: bool) -> View:
        """The view for a copy of this kind; with no kind, the bare items."""
        return await self._once(("view", kind, order_only), lambda: self._convert(kind, order_only))

    async def prepare(self, ranking: Ranking) -> None:
        await self._once(("prepare", ranking.digest), lambda: session.prepare(ranking))

    async def delta(self, old: history.Packed, new: Ranking) -> BitWriter:
        key = ("delta", old.digest, new.digest)
        return await self._once(key, lambda: delta.encode(history.unpack(old), new), old.length)

    async def packed(self) -> list[history.Packed]:
        """Every view that a client may hold, for the history."""
        versions = list(self._versions.values())
        return await self._workers.run(len(self.ranking), lambda: [history.pack(each) for each in versions])

    async def _once(self, key: Hashable, work: Callable[[], T], items: int = 0) -> T:
        """The first caller starts the work; all get its result, and none can cancel it for the others."""
        if key not in self._jobs:
            self._jobs[key] = self._workers.run(max(items, len(self.ranking)), work)
        job: asyncio.Future[T] = self._jobs[key]
        if not job.done():
            await asyncio.wait([job])
        if error := job.exception():
            raise error.with_traceback(None)  # a shared error would gather every caller's frames
        return job.result()

    def _convert(self, kind: Kind | None, order_only: bool) -> View:
        ranking, loss = self.ranking, Loss(0)
        if kind is not None:
            ranking, loss = convert(ranking, kind, order_only)
        elif not ranking.is_plain:
            ranking = Ranking(ranking.items)
        ranking = self._versions.setdefault(ranking.digest, ranking)
        return View(ranking, loss, shape_of(ranking))
