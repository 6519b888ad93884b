"""When a follower connects again after a failure, and when it gives up."""

import random

from ranksync import logs
from ranksync.errors import GuardError, LimitError, RanksyncError, RefusedError, UsageError, cause
from ranksync.metrics import Metrics

_FIRST_RETRY = 1.0  # seconds, at most; it doubles with each failure in a row
_LONGEST_RETRY = 30.0


def retry_delay(failures: int) -> float:
    """Random from the first retry on, so that a restarted server is not met by all its followers at once."""
    longest = min(_FIRST_RETRY * 2.0 ** min(failures - 1, 30), _LONGEST_RETRY)
    return random.uniform(longest / 10, longest)


class Retries:
    def __init__(self, server: str, metrics: Metrics) -> None:
        self._server, self._metrics = server, metrics
        self.failures = 0
        """In a row."""
        self._was_refused = self._has_synced = False

    def note_sync(self) -> None:
        self.failures, self._has_synced = 0, True

    def is_final(self, error: RanksyncError) -> bool:
        """One damaged bit can exceed a limit, or spoil the token's proof. So a limit counts only the second
        time in a row, and so does the refusal of a server that has served this follower before."""
        was_refused = self._was_refused and self.failures > 0
        self._was_refused = isinstance(error, RefusedError) and error.permanent
        may_be_damage = isinstance(error, LimitError) or self._has_synced
        if isinstance(error, UsageError):  # later on, it may be a token file that is being rewritten
            return not self._has_synced
        return isinstance(error, GuardError) or (self._was_refused and (was_refused or not may_be_damage))

    def note_failure(self, error: RanksyncError, least_delay: float = 0.0) -> float:
        """Log it, and return the seconds to wait."""
        self.failures += 1
        delay = max(retry_delay(self.failures), least_delay)
        self._metrics.failure(error)
        logs.warning(
            "failed", server=self._server, cause=cause(error), reason=str(error), retry_in=round(delay, 1)
        )
        return delay
