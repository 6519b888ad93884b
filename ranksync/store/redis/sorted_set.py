"""A ranking kept in a Redis sorted set."""

import asyncio
import logging
import secrets
import time
from collections.abc import AsyncGenerator
from contextlib import suppress

from redis import exceptions

from ranksync.errors import InputError, LimitError, RanksyncError, UsageError
from ranksync.limits import Limits
from ranksync.model.document import Document
from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings
from ranksync.store.base import Kind
from ranksync.store.documents import document_of
from ranksync.store.file.sidecar import Sidecar
from ranksync.store.formats.scores import Floats, as_copy, scored, scores_of
from ranksync.store.redis import writing
from ranksync.store.redis.claim import Claim
from ranksync.store.redis.link import RedisLink
from ranksync.store.redis.reading import SetContent, read_set
from ranksync.store.redis.url import RedisUrl
from ranksync.store.version import ChangeFilter, Version

POLL = 0.25
"""Seconds between looks, of which each costs under 100 bytes."""
RETRY = 1.0
_REST = 2  # times as long as reads take, on average, so that a set that never rests costs little of a core
_BURST = 30.0  # seconds of rest that may be owed, so that an occasional change is read at once
_BLIND_REST = 4  # times as long as a read took, where each look is a whole read
_BLIND_POLL = 10.0  # seconds between such looks at a copy
_WRITE_ATTEMPTS = 3

log = logging.getLogger("ranksync.store")


class SortedSetStore:
    """A `Store` that keeps no state in Redis beyond the set, and only reads a source."""

    kind = Kind.REDIS
    unread = 0
    suffix = file_name = ""

    def __init__(self, url: RedisUrl, limits: Limits) -> None:
        self.label, self.is_ascending = url.label, url.is_ascending
        self.names: tuple[str, ...] = (url.key.decode(errors="backslashreplace"),)
        self._url, self._limits, self._link = url, limits, RedisLink(url)
        self._claim: Claim | None = None
        self._known: SetContent | None = None
        """What a copy holds, unless the link says that it has changed."""
        self._has_existed = False
        self._warned: set[str] = set()

    def read(self) -> Ranking:
        """Redis deletes a set that becomes empty. So a missing key is an error only at the start."""
        content = self._link.attempt("read", self._read)
        if not len(content.members) and not self._has_existed:
            raise InputError(f"{self.label}: the key does not exist")
        if not len(content.members):
            log.warning("%s is empty or gone; copies follow it only with --allow-shrink", self.label)
        self._has_existed = True
        return scored(*self._in_order(content.members, content.scores))

    def read_copy(self, shape: int | None = None) -> Document:
        content = self._link.attempt("read", self._current)
        ranking = as_copy(*self._in_order(content.members, content.scores), shape, self.is_ascending)
        return document_of(ranking, self.kind, self._limits)

    def sidecar(self, suffix: str) -> Sidecar:
        return Sidecar.in_cache(self.label, suffix)

    def claim(self) -> None:
        def work() -> None:
            self._check_type()
            # An ACL or a replica refuses this as it would any write. XX only updates, and no member matches.
            self._link.call("ZADD", self._url.key, "XX", 0, secrets.token_bytes(16))
            claim.renew()

        if self._url.uses_replica:
            raise UsageError("a copy cannot be written to a replica; leave out &role=replica")
        claim = self._claim = self._claim or Claim(self._url, self._link)
        self._link.attempt("write", work)

    def write(self, document: Document) -> None:
        ranking = document.ranking
        new = SetContent(*self._in_order(ranking.items, scores_of(ranking, self.is_ascending)))
        if not any(self._link.attempt("write", lambda: self._write(new)) for _ in range(_WRITE_ATTEMPTS)):
            raise InputError(f"cannot write {self.label}: something else keeps changing the key")

    def size(self, document: Document) -> int:
        """The members, and a double for each."""
        return document.ranking.items.size + 8 * document.length

    async def watch(self) -> AsyncGenerator[Version | RanksyncError, None]:
        change_filter, owed, is_first = ChangeFilter(), 0.0, True

        def look() -> Version | RanksyncError | None:
            if change_filter.is_ranking and not self._is_touched():
                return None
            modified = None if is_first else time.time()
            return change_filter.of(
                lambda: Version.of(document_of(self.read(), self.kind, self._limits), modified)
            )

        while True:
            started = time.monotonic()
            outcome, is_first = await asyncio.to_thread(look), False
            cost = time.monotonic() - started
            if outcome is not None:
                yield outcome
            owed += _REST * cost
            rest = max(POLL, owed - _BURST if self._link.can_watch else _BLIND_REST * cost)
            owed = max(owed - rest, 0) if change_filter.is_ranking else 0
            await asyncio.sleep(rest if change_filter.is_ranking else RETRY)

    async def touched(self) -> AsyncGenerator[None, None]:
        while True:
            await asyncio.sleep(2 * POLL if self._link.can_watch else _BLIND_POLL)
            if await asyncio.to_thread(self._is_touched, is_copy=True):
                yield

    def close(self) -> None:
        if self._claim is not None:
            self._claim.release()
        self._link.close()

    def _in_order(self, members: Strings, scores: Floats) -> tuple[Strings, Floats]:
        """From the order of ZREVRANGE to the ranking's, or back."""
        return (members[::-1], scores[::-1]) if self.is_ascending else (members, scores)

    def _is_touched(self, is_copy: bool = False) -> bool:
        """Whether the set may have changed. A failure counts as a change, so the next read reports it."""

        def work() -> bool:
            self._link.audit()
            return self._forget_if_changed() or (is_copy and self._known is None)

        with suppress(RanksyncError):
            return self._link.attempt("read", work)
        return True

    def _forget_if_changed(self) -> bool:
        if has_changed := self._link.has_changed():
            self._known = None
        return has_changed

    def _current(self) -> SetContent:
        self._forget_if_changed()
        self._known = self._known or self._read()
        return self._known

    def _read(self) -> SetContent:
        self._link.audit()
        try:
            content = read_set(self._link, self._limits)
            Ranking(content.members).check_limits(self._limits)
        except LimitError as error:
            raise LimitError(f"{self.label}: {error}") from None
        if not self._link.can_watch:
            self._warn("each look reads the whole set; let this user run WATCH, MULTI and EXEC")
        elif content.has_blocked:
            self._warn("its writes never pause, so it is read in one long command; read it from a replica")
        return content

    def _write(self, new: SetContent) -> bool:
        """Returns False if another writer came in between."""
        link = self._link
        link.audit()
        self._forget_if_changed()
        self._check_type()
        if self._claim is not None:
            self._claim.renew()
        is_small = writing.is_small(new.members)
        # Reading a large set again costs Redis and its replicas less than writing it again.
        old, self._known = self._known if is_small else self._known or self._read(), None
        commands = None if old is None else writing.edits(link.key, old, new)
        if commands is not None:
            is_written = link.transact(commands)
        elif is_small:
            is_written = writing.replace_at_once(link, new)
        elif writing.may_draft(link, len(new.members)):
            is_written = writing.replace_by_draft(link, new, self._url.may_evict)
        else:
            self._warn(f"it is replaced in one long transaction; a draft needs {writing.DRAFT_NEEDS}")
            is_written = writing.replace_at_once(link, new)
        self._known = new if is_written else None
        return is_written

    def _check_type(self) -> None:
        if self._link.call("TYPE", self._url.key) not in (b"zset", b"none"):
            raise exceptions.ResponseError("WRONGTYPE")

    def _warn(self, reason: str) -> None:
        if reason not in self._warned:
            self._warned.add(reason)
            log.warning("%s: %s", self.label, reason)
