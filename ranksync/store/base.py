"""What the server and the client need from a store, and what the formats are called."""

from collections.abc import AsyncGenerator
from enum import IntEnum
from typing import Protocol

from ranksync.errors import RanksyncError
from ranksync.model.document import Document
from ranksync.model.ranking import Ranking
from ranksync.store.file.sidecar import Sidecar
from ranksync.store.version import Version
from ranksync.wire.hello import EXACT_KIND


class Kind(IntEnum):
    """The formats. The hello carries the number, so new ones go at the end."""

    LINES = 0
    CSV = 1
    TSV = 2
    JSON = 3
    JSONL = 4
    M3U = 5
    REDIS = 6
    BYTES = EXACT_KIND
    """An exact copy of a file in any format."""


TABLES = (Kind.CSV, Kind.TSV)

TITLES = {
    Kind.LINES: "a file of lines",
    Kind.CSV: "CSV",
    Kind.TSV: "TSV",
    Kind.JSON: "JSON",
    Kind.JSONL: "JSON Lines",
    Kind.M3U: "M3U",
    Kind.REDIS: "a sorted set",
    Kind.BYTES: "an exact copy",
}


class Store(Protocol):
    """A file or a sorted set. Reading and writing block, so they belong off the event loop."""

    label: str
    """Where it is, for messages. It holds no password."""
    names: tuple[str, ...]
    """The names to serve it under when none is given, best first."""
    is_ascending: bool
    """Whether it is a sorted set in which the lowest score is the best."""
    unread: int
    """About how many records the copy has beyond those that `read_copy` last gave."""

    @property
    def kind(self) -> Kind: ...

    def read(self) -> Ranking:
        """Read it as a source: anything missing or malformed is an error."""

    def read_copy(self, shape: int | None = None) -> Document | None:
        """Read it as a copy: None if it is a missing file, and whatever can be saved if it is damaged.

        With `shape` (see `shape_of`), rows are split into item, rank and value as the server splits them.
        """

    @property
    def suffix(self) -> str:
        """The extension, if that is what chose the format."""

    def sidecar(self, suffix: str) -> Sidecar:
        """A place for what is kept of this copy between runs. Finding it may block."""

    def claim(self) -> None:
        """Become its only writer until `close`. Raise the error that `write` would, as far as can be told."""

    def write(self, document: Document) -> None:
        """Replace it atomically with a document of this kind."""

    def size(self, document: Document) -> int:
        """The bytes that the document takes here."""

    def watch(self) -> AsyncGenerator[Version | RanksyncError, None]:
        """Yield the source, then each settled change, and each failure to read it."""

    def touched(self) -> AsyncGenerator[None, None]:
        """Yield whenever the content may have changed. A hint, for noticing local edits of a copy."""

    def close(self) -> None: ...


FORMATS = ("lines", "csv", "tsv", "json", "jsonl", "m3u")

EXTENSIONS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".json": "json",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".m3u": "m3u",
    ".m3u8": "m3u",
}
"""Any other file holds lines."""
