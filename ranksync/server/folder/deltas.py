"""The files that lead straight to a folder's current version: from nothing, and from recent versions."""

from functools import cache

import zstandard

from ranksync.model.document import EXACT, Document
from ranksync.protocol import one_way
from ranksync.protocol.session import own_peer
from ranksync.server.folder.files import FolderFiles
from ranksync.store import published
from ranksync.store.published import (
    EDITIONS,
    NOTHING,
    RELEASED,
    FolderIndex,
    delta_name,
    editions_for,
    whole_name,
)

MOST_DELTAS = 10  # each takes as long as a pull, and adds 19 bytes to the index that every reader fetches
# A later edition takes up to 10 s a megabyte. So only as many of the newest deltas get one as keep the
# content that is coded again within this, though always the last.
_RECODED_BYTES = 1 << 20
_BEST_LEVEL_BYTES = 1 << 22  # zstd's level 19 takes a second a megabyte, so a larger file gets level 9


class DirectDeltas:
    def __init__(self, files: FolderFiles, data: bytes, current: str, previous: FolderIndex | None) -> None:
        self._files, self._new, self.current = files, Document(EXACT, data), current
        past = [] if previous is None else [previous.id, *previous.bases]
        self._past = [old for old in past if old not in (current, NOTHING)][: MOST_DELTAS * bool(files.room)]
        self._recent = {NOTHING, *self._past[: max(_RECODED_BYTES // max(len(data), 1), 1)]}
        # If the version is not new, only lost files are made again: the others proved too long last time.
        self._settled = previous.delta_names if previous is not None and previous.id == current else None
        self._sizes: dict[str, dict[str, int]] = {}

    def write_wholes(self) -> dict[str, int]:
        """The size, in each edition that has one, of the shortest file for a reader with no copy."""
        files, name, data = self._files, whole_name(self.current), self._new.data
        if files.content(self.current) is None:
            level = 19 if len(data) <= _BEST_LEVEL_BYTES else 9
            files.write(name, zstandard.ZstdCompressor(level, write_checksum=True).compress(data))
        files.keep({name, *(delta_name(NOTHING, self.current, each) for each in EDITIONS)}, is_free=True)
        return {RELEASED: files.size(name)} | self.write(NOTHING)

    def write(self, old: str) -> dict[str, int]:
        """The size of the delta in each edition that beats the whole and the earlier editions."""
        if old not in self._sizes:
            self._sizes[old] = self._write_editions(old)
        return self._sizes[old]

    def write_recent(self) -> dict[str, list[str]]:
        """From the newest versions that the budget has room for. Returns the index's `deltas`."""
        files, listed = self._files, list[str]()
        for old in self._past:
            if listed and files.cost([whole_name(old)]) > files.room:
                continue
            names = {delta_name(old, self.current, edition) for edition in self.write(old)}
            if names and (not listed or files.cost([*names, whole_name(old)]) <= files.room):
                files.keep({*names, whole_name(old)})
                listed.append(old)
        return {key: [old for old in [*listed, NOTHING] if key in self.write(old)] for key in EDITIONS}

    def longer(self, bases: list[str], wholes: dict[str, int]) -> dict[str, list[str]]:
        """The index's `longer`. A delta beats the plain whole, but perhaps not one in a later edition."""
        longer: dict[str, list[str]] = {}
        for edition, reader in EDITIONS.items():
            known = editions_for(reader)
            whole = wholes[published.shortest(wholes, known) or RELEASED]
            for old in bases:
                best = published.shortest(sizes := self.write(old), known)
                if old != NOTHING and best is not None and sizes[best] > whole:
                    longer.setdefault(edition, []).append(old)
        return longer

    def _write_editions(self, old: str) -> dict[str, int]:
        files, known, sizes = self._files, editions_for(own_peer()), dict[str, int]()
        base = cache(lambda: Document.missing(EXACT) if old == NOTHING else files.content(old))
        least = files.size(whole_name(self.current))
        for edition, reader in EDITIONS.items():
            name = delta_name(old, self.current, edition)
            if self._settled is not None and name not in self._settled:
                continue
            # An edition in between is for a reader with no C loops that would otherwise have no delta.
            is_wanted = edition == known[-1] or (edition in known and not sizes and old != NOTHING)
            is_due = not files.size(name) and (edition == RELEASED or (is_wanted and old in self._recent))
            if (
                is_due
                and (copy := base())
                and len(message := one_way.encode(copy, self._new, reader)) < least
            ):
                files.write(name, message)
            if 0 < files.size(name) < least:
                least = sizes[edition] = files.size(name)
        return sizes
