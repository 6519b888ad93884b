"""Sources that have one version: a Python value, and standard input."""

import os
import time
from collections.abc import AsyncGenerator, Callable
from dataclasses import replace

from ranksync.errors import InputError, RanksyncError, UsageError
from ranksync.limits import Limits
from ranksync.server.feeds.content import ContentReader
from ranksync.store.file.disk_file import MemoryFile
from ranksync.store.location import Reading
from ranksync.store.memory import list_document, scores_document
from ranksync.store.version import Version
from ranksync.tasks import in_own_thread
from ranksync.values import MemoryDocument, Scores

_BLOCK = 1 << 20


class FixedFeed:
    names: tuple[str, ...] = ()
    file_name = suffix = ""

    def __init__(self, label: str, content: Version | Callable[[], Version]) -> None:
        """`content` may block, if it has yet to be read."""
        self.label, self._content = label, content

    async def watch(self) -> AsyncGenerator[Version | RanksyncError, None]:
        if not isinstance(self._content, Version):
            self._content = await in_own_thread(self._content)
        yield self._content

    def close(self) -> None:
        """Nothing is open."""


def value_feed(value: object, reading: Reading) -> FixedFeed:
    """The value is taken as it is now, so the caller may go on to change it."""
    limits, now = reading.limits, time.time()
    if isinstance(value, MemoryDocument):
        file, data = MemoryFile(f"document.{value.format}", "the Document", limits), value.data
        store = reading._replace(format=None).store_if_it_applies(file)
        return FixedFeed(file.label, lambda: replace(store.version_of(data), modified=now))
    if isinstance(value, Scores):
        return FixedFeed("Scores", Version.of(scores_document(value, limits), now))
    return FixedFeed("list", Version.of(list_document(value, limits), now))


def standard_input_feed(reading: Reading) -> FixedFeed:
    label = "standard input"
    return FixedFeed(label, lambda: ContentReader(label, reading).version("input", _read_all(reading.limits)))


def _read_all(limits: Limits) -> bytes:
    if os.isatty(0):
        raise UsageError("standard input is a terminal; pipe the ranking into it, or name a file")
    content = bytearray()
    try:
        while block := os.read(0, _BLOCK):
            content += block
            limits.check_text_bytes(len(content))
    except OSError as error:
        raise InputError(f"cannot read standard input: {error.strerror}") from None
    return bytes(content)
