"""What a source holds at one time, and whether that is news."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from xxhash import xxh3_128_digest

from ranksync.errors import RanksyncError
from ranksync.model.document import Document
from ranksync.model.ranking import Ranking
from ranksync.wire.notices import RecordFormat, Stale


@dataclass(frozen=True, eq=False)
class Version:
    document: Document
    """A file's bytes, decompressed; or a sorted set or a list, as a copy of its own kind would hold it."""
    ranking: Ranking
    """The records. With an `obstacle` they are a lenient reading, which serves only to count them."""
    format: RecordFormat | None = None
    """How the records were read from the file. A sorted set or a list has none."""
    obstacle: RanksyncError | None = None
    """Why only an exact copy can hold it, such as an unknown encoding."""
    cleaned: int = 0
    """The flags of `Cleaned`: how a copy in the same format differs from the file."""
    doubts: int = 0
    """The flags of `Doubt`: what had to be guessed on thin evidence."""
    modified: float | None = None
    """When the source took this content, in Unix time, if it can tell."""
    upstream: Stale | None = None
    """For a relay: the health of the server before it. `modified` is then that server's."""

    @classmethod
    def of(cls, document: Document, modified: float | None = None) -> "Version":
        """That of a source that is no file."""
        return cls(document, document.ranking, modified=modified)

    @property
    def data(self) -> bytes | None:
        """The file's bytes."""
        return None if self.format is None else self.document.data

    @cached_property
    def identity(self) -> bytes:
        """Equal for two versions of a source only if no client could tell them apart."""
        return self.ranking.digest + xxh3_128_digest(self.data or b"")


class ChangeFilter:
    """Tells a watcher only what it has not just been told."""

    def __init__(self) -> None:
        self._last: bytes | str | None = None

    @property
    def is_ranking(self) -> bool:
        """Whether the last read succeeded."""
        return isinstance(self._last, bytes)

    def of(self, read: Callable[[], Version]) -> Version | RanksyncError | None:
        """What `read` returns or raises, or None if that is the same as last time."""
        outcome: Version | RanksyncError
        try:
            outcome = read()
        except RanksyncError as error:
            outcome = error.with_traceback(None)  # its frames hold the whole source
        before, self._last = self._last, outcome.identity if isinstance(outcome, Version) else str(outcome)
        return None if self._last == before else outcome
