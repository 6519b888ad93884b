"""Telling a watcher only what it has not just been told."""

from collections.abc import Callable

from ranksync.errors import RanksyncError
from ranksync.store.version import Version


class ChangeFilter:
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
