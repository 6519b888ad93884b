"""What the server and the client need from a store, and what the formats are called."""

from collections.abc import AsyncGenerator
from enum import IntEnum
from typing import NamedTuple, Protocol

from ranksync.errors import RanksyncError, UsageError
from ranksync.model.document import Document
from ranksync.model.ranking import Ranking
from ranksync.store.file.encoding import quote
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


class Scoring(NamedTuple):
    """How a copy that is a sorted set gets its scores."""

    column: str | None = None
    """By name, or by number from 1."""
    is_ascending: bool = False
    """Whether the lowest score is the best."""
    keeps_order: bool = False
    """Whether the copy can hold the source's order, whatever the scores are."""


class Feed(Protocol):
    """Where the versions of one ranking come from."""

    label: str
    """Where it is, for messages. It holds no password."""
    names: tuple[str, ...]
    """The names to serve it under when none is given, best first."""
    file_name: str
    """What a mirror is to call it, if it has a name as a file. It may be known only from a version on."""

    @property
    def suffix(self) -> str:
        """The extension, which tells the guard whether to expect markup."""

    def watch(self) -> AsyncGenerator[Version | RanksyncError, None]:
        """Yield the source, then each settled change, and each failure to read it."""

    def close(self) -> None:
        """It may block."""


class Store(Protocol):
    """Where a copy is kept. Reading and writing block, so they belong off the event loop."""

    label: str
    is_ascending: bool
    """Whether it is a sorted set in which the lowest score is the best."""
    unread: int
    """About how many records the copy has beyond those that `read_copy` last gave."""

    @property
    def kind(self) -> Kind: ...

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

    def touched(self) -> AsyncGenerator[None, None]:
        """Yield whenever the content may have changed. A hint, for noticing local edits of a copy."""

    def close(self) -> None: ...


class FileOrSet(Store, Feed, Protocol):
    """A file or a sorted set, which may be a copy or a source."""

    def read(self) -> Ranking:
        """Read it as a source: anything missing or malformed is an error."""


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


def kind_named(format: str) -> Kind:
    if (name := str(format).lower()) not in FORMATS:
        raise UsageError(f"unknown format {quote(name)}; choose from {', '.join(FORMATS)}")
    return Kind[name.upper()]


def extension_of(kind: Kind) -> str:
    return next((suffix for suffix, name in EXTENSIONS.items() if name == kind.name.lower()), ".txt")
