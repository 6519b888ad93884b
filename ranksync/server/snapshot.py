"""One version of a ranking, and all that is computed from it once for all clients."""

import asyncio
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from ranksync.errors import LimitError, RefusedError
from ranksync.limits import Limits
from ranksync.model.ranking import Ranking
from ranksync.protocol import offer
from ranksync.protocol.offer import Offer
from ranksync.protocol.tables import Prepared
from ranksync.server import history
from ranksync.server.workers import Workers
from ranksync.store import (
    Cleaned,
    Loss,
    Version,
    cleaning_for,
    convert,
    is_extended,
    read_as_released,
    shape_of,
    split_bytes,
    text_codec,
)
from ranksync.store.base import Kind

T = TypeVar("T")

_BYTES_AN_ITEM = 32  # work on a file's bytes weighs about as much as on a ranking with items of this size


@dataclass(frozen=True)
class View:
    """The ranking as one kind of copy holds it."""

    ranking: Ranking
    loss: Loss
    shape: int
    kind: Kind | None
    cleaned: Cleaned = Cleaned.NONE


class Snapshot:
    def __init__(
        self, version: Version, limits: Limits, workers: Workers, previous: "Snapshot | None" = None
    ) -> None:
        self.version = version
        self.readable: Version = version
        """What all but exact clients get: the last version that had no obstacle, if there was one."""
        if version.obstacle and previous and not previous.readable.obstacle:
            self.readable = previous.readable
        self.ranking = ranking = self.readable.ranking
        self.superseded: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._limits, self._workers, self._is_first = limits, workers, previous is None
        self._jobs: dict[Hashable, asyncio.Future[Any]] = {}
        self._versions = {} if self.readable.obstacle else {ranking.digest: ranking}  # each view once

    async def view(self, kind: Kind | None, order_only: bool, is_released: bool = False) -> View:
        """The view for a copy of this kind; with no kind, the bare items.

        A client of the first release reads some JSON otherwise than we do, and gets it as it reads it.
        """
        if kind is Kind.BYTES:
            return await self._once("exact", self._exact, self._weight)
        if obstacle := self.readable.obstacle:
            raise (LimitError if isinstance(obstacle, LimitError) else RefusedError)(
                f"serve cannot read the source: {obstacle}; --exact copies it as it is"
            )
        source = self.ranking
        if is_released and self._is_extended:
            released = await self._once(
                "released", lambda: read_as_released(self.readable, self._limits), self._weight
            )
            if released is None and kind is Kind.JSON:
                # A later version may be a passing error message, which should not end every follower.
                raise RefusedError(
                    "this JSON needs a newer client; upgrade ranksync", permanent=self._is_first
                )
            source = source if released is None else released
        key = ("view", source.digest, kind, order_only)
        return await self._once(key, lambda: self._convert(source, kind, order_only))

    async def prepare(self) -> None:
        """Do ahead of the first client what a pull of a bare list needs. A table's work waits for a client,
        since it differs with the kind of copy."""
        if self.ranking.is_plain:
            view = await self.view(Kind.LINES if self.version.format else None, order_only=False)
            if await self._table(view) is None:
                await self.offer(view, len(self.ranking), None, is_extended=True)

    async def offer(
        self, view: View, copy_length: int, old: history.Packed | None, is_extended: bool
    ) -> Offer:
        """What to try on a copy of that length, which is the version `old` if the history has it."""
        ranking, table = view.ranking, await self._table(view) if is_extended else None
        key, weight = (ranking.digest, table), self._weight_of(view)
        if old is not None and old.length:
            return await self._once(
                (key, old.digest),
                lambda: offer.for_known_copy(history.unpack(old), ranking, table),
                max(weight, old.length),
            )
        work = offer.for_unknown_copy if copy_length else offer.for_empty_copy
        return await self._once((key, work), lambda: work(ranking, table), weight)

    async def _table(self, view: View) -> Prepared | None:
        def work() -> Prepared | None:
            return Prepared.of(view.ranking, text_codec(view.kind, view.shape, self._limits), view.shape)

        return await self._once(("table", view.ranking.digest, view.kind), work, self._weight_of(view))

    def _weight_of(self, view: View) -> int:
        return max(len(view.ranking), self._weight)

    async def packed(self) -> list[history.Packed]:
        """Every view that a client may hold, for the history."""
        versions = list(self._versions.values())
        return await self._workers.run(len(self.ranking), lambda: [history.pack(each) for each in versions])

    async def spare(self, most: int) -> history.Packed | None:
        """The exact view if no client has asked for it, as one may hold those bytes from elsewhere."""
        data = self.version.data
        if data is None or len(data) > most or "exact" in self._jobs:
            return None
        return await self._workers.run(self._weight, lambda: history.pack(split_bytes(data)))

    @cached_property
    def _is_extended(self) -> bool:
        return is_extended(self.ranking)

    @property
    def _weight(self) -> int:
        return len(self.version.data or b"") // _BYTES_AN_ITEM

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

    def _exact(self) -> View:
        if self.version.data is None:
            raise RefusedError("its source is not a file, so there are no bytes to copy; leave out --exact")
        ranking = split_bytes(self.version.data)
        return View(self._versions.setdefault(ranking.digest, ranking), Loss.NONE, 0, Kind.BYTES)

    def _convert(self, ranking: Ranking, kind: Kind | None, order_only: bool) -> View:
        loss = Loss.NONE
        if kind is not None:
            ranking, loss = convert(ranking, kind, order_only)
        elif not ranking.is_plain:
            ranking = Ranking(ranking.items)
        ranking = self._versions.setdefault(ranking.digest, ranking)
        format, cleaned = self.readable.format, Cleaned(self.readable.cleaned)
        return View(
            ranking,
            loss,
            shape_of(ranking),
            kind,
            cleaning_for(cleaned, Kind(format.kind), kind) if format else cleaned,
        )
