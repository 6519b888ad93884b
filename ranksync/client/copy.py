"""The client's copy: in a store or in memory, and guarded against a ranking that was cut short."""

import asyncio
import os
from collections.abc import Callable
from typing import TypeVar

from ranksync import logs, progress
from ranksync.client.records import Records
from ranksync.display import counted
from ranksync.errors import GuardError, UsageError
from ranksync.limits import Limits
from ranksync.model.ranking import Ranking
from ranksync.model.table.guess import count_records
from ranksync.store import (
    Cleaned,
    Kind,
    Store,
    describe_cleaning,
    open_exact,
    open_store,
    read_records,
    shape_of,
    text_codec,
)
from ranksync.store.lists import Location, ranking_of
from ranksync.wire.notices import RecordFormat

T = TypeVar("T")

_GUARDED_LENGTH = 20  # items; a shorter list may well halve


class Copy:
    store: Store | None = None
    held: Ranking
    """What the next exchange starts from. It runs ahead of `kept` past a guard or a failed write."""
    kept: Ranking | None = None
    """What the copy is meant to be now; None if it does not exist."""
    records: Records | None = None
    """For an exact copy, whose rankings are pieces of its bytes."""

    def __init__(
        self,
        location: Location | None,
        *,
        exact: bool,
        format: str | None,
        column: str | None,
        encoding: str | None,
        limits: Limits,
    ) -> None:
        self.lock = asyncio.Lock()
        """Held while the store is written or compared with `kept`."""
        self._is_utf8 = encoding is None or encoding.lower().replace("-", "") == "utf8"
        self._told: str | None = None
        self._column, self._limits = column, limits
        self._hidden = 0
        """The records of a JSON copy, if the server's shape names another, shorter part of it."""
        if exact:
            if not isinstance(location, str | os.PathLike):
                raise UsageError("an exact copy is a file, not a list in memory")
            for option, value in (("--format", format), ("--column", column), ("--encoding", encoding)):
                if value is not None:
                    raise UsageError(f"--exact copies the source as it is, so it cannot go with {option}")
            self.store = store = open_exact(location, limits)
            self.records = Records(RecordFormat(store.likely_kind), limits)
        elif isinstance(location, str | os.PathLike):
            self.store = open_store(location, format=format, column=column, encoding=encoding, limits=limits)
        elif format or column or encoding:
            raise UsageError("a copy in memory has no format, column or encoding")
        else:
            self.held = self.kept = ranking_of(() if location is None else location, limits)

    async def load(self, shape: int | None = None) -> None:
        """Read the store, splitting rows as `shape` says if it is given."""
        if self.store is not None:
            with progress.stage(f"reading {self.store.label}"):
                async with self.lock:
                    before, self.kept = 0 if shape is None else len(self.kept or ()), await self.read(shape)
            is_hidden = self.store.kind is Kind.JSON and before > len(self.kept or ())
            self._hidden = before if is_hidden else 0
            self.held = Ranking([]) if self.kept is None else self.kept
        elif len(self.held):
            await asyncio.to_thread(lambda: self.held.digest)

    async def read(self, shape: int | None) -> Ranking | None:
        def read_and_digest() -> Ranking | None:
            found = self.store.read_copy(shape) if self.store else None
            return found if found is not None and found.digest else None

        return await asyncio.to_thread(read_and_digest)

    async def check_writable(self) -> None:
        if self.store is not None:
            await asyncio.to_thread(self.store.check_writable)

    def count(self, ranking: Ranking | None) -> int:
        """The records in a version of this copy. For an exact copy it may block, the first time."""
        return 0 if ranking is None else len(self.records.of(ranking) if self.records else ranking)

    async def guard(self, ranking: Ranking) -> None:
        """Published lists have appeared empty, and cut short; that is not to wipe every copy."""
        if self.kept is None or self.kept is ranking:
            return
        old, new = len(self.kept), len(ranking)
        if self.records:
            old, new = await asyncio.to_thread(lambda: (self.count(self.kept), self.count(ranking)))
        elif self._hidden and _is_cut_short(self._hidden, new):
            old, new = self._hidden, await asyncio.to_thread(self._count_unshaped, ranking)
        if self._holds_lines() and (
            counts := await asyncio.to_thread(self._count_in_lines, self.kept, ranking)
        ):
            old, new = counts
        if _is_cut_short(old, new):
            raise GuardError(
                f"the ranking has {counted(new, 'item')} and the copy {old:,}, so the copy is kept; "
                "--allow-shrink replaces it"
            )

    def _holds_lines(self) -> bool:
        kind = self.records.format.kind if self.records else self.store and self.store.kind
        return kind == Kind.LINES

    def _count_in_lines(self, old: Ranking, new: Ranking) -> tuple[int, int] | None:
        """A file of lines may be XML, YAML or the like, whose records are not its lines."""
        if self.records:
            old, new = self.records.of(old), self.records.of(new)
        return count_records(old.items.buffer, new.items.buffer)

    def _count_unshaped(self, ranking: Ranking) -> int:
        """The records that this end would find in the JSON by itself, whatever the server takes for them."""
        text = text_codec(Kind.JSON, shape_of(ranking), self._limits).render(ranking)
        return len(read_records(text, RecordFormat(Kind.JSON, self._column), self._limits))

    def cleaning(self, cleaned: int) -> str | None:
        """What the server cleaned, in words. A copy that names its own encoding has asked for that one."""
        if not self._is_utf8:
            cleaned &= ~int(Cleaned.MARK | Cleaned.ENCODING | Cleaned.DECLARATION)
        return describe_cleaning(cleaned) if cleaned else None

    def tell_cleaning(self, cleaned: str | None) -> None:
        """Warn once, and again only if something else is cleaned."""
        if cleaned and cleaned != self._told and self.store is not None:
            self._told = cleaned
            reason = f"the copy is cleaned ({cleaned}); --exact keeps the source's bytes"
            logs.warning("cleaned", copy=self.store.label, reason=reason)

    async def keep(self, ranking: Ranking) -> bool:
        """Make the copy equal to the ranking. Returns whether that took a write."""
        async with self.lock:
            is_stale = self.store is not None and (self.kept is None or self.kept.digest != ranking.digest)
            if is_stale:
                await self.write(ranking)
            self.kept, self._hidden = ranking, 0
        return is_stale

    async def write(self, ranking: Ranking) -> None:
        if (store := self.store) is not None:
            with progress.stage(f"writing {store.label}"):
                await _to_the_end(lambda: store.write(ranking))

    def close(self) -> None:
        if self.store is not None:
            self.store.close()


def _is_cut_short(old: int, new: int) -> bool:
    return (old > 0 and not new) or (old >= _GUARDED_LENGTH and 2 * new < old)


async def _to_the_end(work: Callable[[], T]) -> T:
    """Run it in a thread; a cancellation waits for it, so that no temporary file is left behind."""
    job = asyncio.get_running_loop().run_in_executor(None, work)
    try:
        return await asyncio.shield(job)
    except asyncio.CancelledError:
        await asyncio.gather(job, return_exceptions=True)
        raise
