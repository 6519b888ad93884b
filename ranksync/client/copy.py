"""The client's copy: in a store or in memory, with one writer, and behind the guard."""

import asyncio
import os
from contextlib import nullcontext

from ranksync import logs, progress
from ranksync.client.freshness import Freshness
from ranksync.client.hook import Hook
from ranksync.client.records import RecordReader
from ranksync.client.resume import Partial
from ranksync.client.sync_options import SyncOptions
from ranksync.errors import Busy, RefusedError, UsageError
from ranksync.limits import Limits
from ranksync.model.changes import Changes
from ranksync.model.document import Document
from ranksync.protocol.strategies.base import Outcome
from ranksync.store import guard
from ranksync.store.base import Kind, Scoring, Store
from ranksync.store.documents import format_of
from ranksync.store.file.census import check_content
from ranksync.store.file.file_store import ExactStore
from ranksync.store.file.records import read_records
from ranksync.store.file.signatures import belies
from ranksync.store.formats.cleaning import Cleaned, describe_cleaning
from ranksync.store.formats.layout import shape_of
from ranksync.store.location import Reading, is_file, open_exact, open_store
from ranksync.store.memory import MEMORY, list_document, memory_copy
from ranksync.tasks import to_the_end
from ranksync.values import Location, MemoryDocument, Scores
from ranksync.wire.notices import RecordFormat

_OPENING_LINES = 5


class Copy:
    store: Store | None = None
    """None for a list."""
    held: Document
    """The last version that came, from which the next exchange starts. At first it is the copy as read."""
    kept: Document | None = None
    """What the store holds, or None if it does not exist. It is older than `held` if the guard refused that
    version, or if writing it failed."""
    busy: Busy | None = None
    """Set if another writer has the copy, so that a pull can do no more than find it in sync."""
    hook: Hook | None = None
    """Only the copy's writer has one."""

    def __init__(self, location: Location | None, options: SyncOptions, limits: Limits) -> None:
        exact, format, column, encoding = options.exact, options.format, options.column, options.encoding
        self._options, self._is_written = options, False
        self.lock = asyncio.Lock()
        """Held while the store is written or compared with `kept`."""
        self._is_utf8 = encoding is None or encoding.lower().replace("-", "") == "utf8"
        self.told: dict[str, str | None] = {}
        """The last warning of each kind."""
        self.subject = ""
        """What starts each warning, where this is one copy among many."""
        self._column, self._limits = column, limits
        self._first_reading: Document | None = None
        """Until the first write, the guard counts the copy as this end split it into rows. Read again in the
        server's shape, a copy in another layout might seem empty."""
        self._unread = 0
        self.records = RecordReader(limits)
        self.is_in_memory = not isinstance(location, str | os.PathLike)
        reading = Reading(format, column, encoding, limits=limits)
        if isinstance(location, Scores | MemoryDocument):
            self.store = memory_copy(location, reading, is_exact=exact)
        elif isinstance(location, str | os.PathLike):
            self.store = (
                open_exact(location, limits)
                if exact
                else open_store(location, **reading._asdict(), is_copy=True)
            )
        elif exact:
            raise UsageError("an exact copy is a file or a Document, not a list in memory")
        elif format or column or encoding:
            raise UsageError("a copy in memory has no format, column or encoding")
        else:
            self.held = self.kept = list_document(() if location is None else location, limits)
        if isinstance(self.store, ExactStore):
            self.records = RecordReader(limits, RecordFormat(self.store.likely_kind))
        if options.score is not None and self.kind is not Kind.REDIS:
            raise UsageError("--score applies only to a copy that is a sorted set")
        if options.on_change is not None and self.is_in_memory:
            raise UsageError("--on-change runs after a write, and a copy in memory has none")
        self.partial, self.freshness = Partial(None), Freshness(options)
        self.label = self.store.label if self.store else MEMORY
        is_ascending = self.store is not None and self.store.is_ascending
        self.scoring = Scoring(options.score, is_ascending, keeps_order=isinstance(location, Scores))
        self.name = os.fspath(location) if is_file(location) else self.label
        """The path as it was given, or a URL without its password."""

    async def aclose(self) -> None:
        if self.hook is not None:
            self.hook.close()
        if self.store is not None:
            await to_the_end(self.store.close)

    async def claim(self, *, may_only_look: bool = False) -> None:
        """Become the copy's only writer. This comes before reading it, or what was read could be outdated."""
        if self.store is not None:
            try:
                await to_the_end(self.store.claim)
            except Busy as error:
                if not may_only_look:
                    raise
                self.busy = error
            else:
                self.partial = Partial(self.store)
                await self.partial.load()
                if (command := self._options.on_change) is not None:
                    self.hook = Hook(command, self._options, self.store, self.name, self._limits.timeout)
                    await self.hook.load()

    async def load(self, shape: int | None = None) -> None:
        """Read the store, splitting rows as `shape` says if it is given."""
        if self.store is not None:
            with progress.stage(f"reading {self.store.label}"):
                async with self.lock:
                    self.kept = await self.read(shape)
                    if shape is None:
                        self._first_reading, self._unread = self.kept, self.store.unread
            self.held = self.kept or Document.missing(format_of(self.kind, self._limits))
        elif self.held.length:
            await asyncio.to_thread(self.held.hashed)

    async def read(self, shape: int | None) -> Document | None:
        found = await asyncio.to_thread(self.store.read_copy, shape) if self.store else None
        return found and await asyncio.to_thread(found.hashed)

    @property
    def kind(self) -> Kind | None:
        return self.store.kind if self.store else None

    @property
    def record_kind(self) -> Kind | None:
        """The format in which its records are read."""
        return Kind(self.records.format.kind) if self._options.exact else self.kind

    def use_format(self, format: RecordFormat) -> None:
        """Count an exact copy's records as the server does."""
        if self.records.format != format:
            is_named_json = self.store is not None and self.store.suffix == ".json"
            self.records = RecordReader(self._limits, format, is_named_json)

    def count(self, document: Document | None) -> int:
        """The records in a version of this copy. For an exact copy it may block, the first time."""
        return 0 if document is None else len(self.records.of(document))

    async def check_records(self, count: int | None) -> None:
        """Hold an exact version to the limit on items. `count` is its records, if the server has told."""
        new, limits = self.held, self._limits
        if self._options.exact and count is None and len(new.data) > limits.items:
            await asyncio.to_thread(check_content, new.data, self.records.format, limits)
            limits.check_items(await asyncio.to_thread(self.count, new))

    async def guard(self, outcome: Outcome) -> None:
        """Raise GuardError if what came is no likely successor of what the copy really holds."""
        if self.kept is None or self.kept is outcome.document:
            return
        old = self._first_reading or self.kept
        if self.store is None:  # a thousand of these may share a loop, and a thread would double their time
            self._guard(old, outcome)
        else:
            await asyncio.to_thread(self._guard, old, outcome)

    def _guard(self, copy: Document, outcome: Outcome) -> None:
        old, new = self.records.before(copy, outcome), self.records.of(outcome.document)
        counts = len(old) + self._unread, len(new)
        if self.record_kind is Kind.LINES:  # it may be XML, YAML or the like, whose records are not its lines
            from ranksync.model.table.guess import count_records

            counts = count_records(old.items.buffer, new.items.buffer) or counts
        elif self.kind is Kind.JSON and shape_of(old) != shape_of(new) and guard.is_cut_short(*counts):
            # The server may only take another part of the same document for the ranking.
            text = outcome.document.data
            new = read_records(text, RecordFormat(Kind.JSON, self._column), self._limits)
            counts = counts[0], len(new)
        guard.check_length(min(counts[0], self._options.top or counts[0]), counts[1])
        guard.check_nature(old, new, self.store.suffix if self.store else "", self._options.order_only)

    def check_extension(self, new: Document) -> None:
        """Refuse to write lines under the name of a format that they are not."""
        store = self.store
        if store is None or store.kind is not Kind.LINES or not new.length or new is self.kept:
            return
        if not self._is_written and belies(store.suffix, new.ranking.items[:_OPENING_LINES].buffer):
            raise RefusedError(
                f"the source is no {store.suffix} file, and ranksync cannot convert to that format; "
                "--format names another, and --exact copies the source as it is"
            )

    def cleaning(self, cleaned: int) -> str | None:
        """What the server cleaned, in words. A copy that names its own encoding has asked for that one."""
        if not self._is_utf8:
            cleaned &= ~int(Cleaned.MARK | Cleaned.ENCODING | Cleaned.DECLARATION)
        return describe_cleaning(cleaned) if cleaned else None

    def warn(self, event: str, reason: str | None) -> None:
        """Warn once, and again only if the reason changes."""
        if reason and reason != self.told.get(event):
            logs.warning(event, copy=self.label, reason=self.subject + reason)
            self.told[event] = reason

    async def keep(self, document: Document, changes: Changes | None) -> bool:
        """Make the copy equal to the document. Returns whether that took a write, other than to memory."""
        async with self.lock:
            is_stale = self.store is not None and (self.kept is None or self.kept.digest != document.digest)
            if is_stale and self.busy:
                raise self.busy
            if is_stale:
                await self.write(document, changes)
            self.kept, self._first_reading, self._unread = document, None, 0
        return is_stale and not self.is_in_memory

    async def write(self, document: Document, changes: Changes | None) -> None:
        """With `changes`, it owes a run of the hook."""
        if (store := self.store) is not None:
            async with self.hook.owing(changes) if self.hook and changes is not None else nullcontext():
                with progress.stage(f"writing {store.label}"):
                    await to_the_end(lambda: store.write(document))
            self._is_written = True
