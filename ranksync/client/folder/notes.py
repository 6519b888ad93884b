"""What a reader of a published folder keeps beside its copy, from one run to the next. All of it blocks."""

from contextlib import suppress
from typing import Any

import zstandard

from ranksync.client.folder.host import WebHost
from ranksync.errors import RanksyncError
from ranksync.store.base import Store
from ranksync.store.file.sidecar import Sidecar
from ranksync.store.published import FolderIndex


class FolderNotes:
    """The index of the copy's version, by which an older one is known; and what saves bytes.

    They are saved before the copy is written. That write may not happen, so the index of the version that
    the copy holds stays beside the new one, and the copy's digest tells which applies.
    """

    def __init__(self, store: Store | None, hosts: list[WebHost], *, is_saved: bool) -> None:
        self._sidecar = Sidecar(None) if store is None else store.sidecar("http")
        self._hosts, self._is_saved = hosts, is_saved
        self._notes: dict[str, Any] = self._sidecar.load() or {}
        if "index" in self._notes:  # as the second release keeps it
            self._notes["versions"] = [[self._notes.pop("index"), [self._notes.pop("url")]]]
        self._versions: dict[str, tuple[FolderIndex, list[str]]] = {}
        """By their SHA-256, each with the keys of the addresses that were asked for it."""
        for encoded, keys in self._notes.get("versions", ()):
            with suppress(RanksyncError):
                index = FolderIndex.decode(encoded)
                self._versions[index.sha256] = index, keys
        for host in hosts:
            host.tagged = self._notes.get("tagged", {}).get(host.key)

    def content(self) -> bytes | None:
        """The published bytes from which a converted copy was made."""
        packed = self._notes.get("content")
        return zstandard.decompress(packed) if packed else None

    def newer_than(self, offered: FolderIndex, held: str | None) -> FolderIndex | None:
        """The index of the version with the SHA-256 `held`, if it came after `offered` in the same folder.

        A folder is known by its address, by its series, or by a version that it had.
        """
        if held not in self._versions:
            return None
        index, keys = self._versions[held]
        is_same_folder = (
            any(host.key in keys for host in self._hosts)
            or offered.series == index.series
            or offered.id in (index.id, *index.bases)
        )
        # The second release dates no index, and one of its may well bring back an earlier content.
        return index if is_same_folder and index.published and offered.precedes(index) else None

    def save(self, index: FolderIndex, kept: str | None, content: bytes | None) -> None:
        """`kept` is the SHA-256 of what the copy holds now. `content` is given if it is new, and needed."""
        self._versions = {sha256: each for sha256, each in self._versions.items() if sha256 == kept}
        self._versions[index.sha256] = index, [host.key for host in self._hosts]
        notes = {
            "versions": [[each.encode(), keys] for each, keys in self._versions.values()],
            "tagged": {host.key: list(host.tagged) for host in self._hosts if host.tagged},
            "content": self._notes.get("content") if content is None else zstandard.compress(content),
        }
        if notes != self._notes and self._is_saved:
            self._sidecar.save(notes)
        self._notes = notes
