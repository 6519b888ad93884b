"""What a client knows of how far its copy lags the source."""

import time

from ranksync import logs
from ranksync.client.sync_options import SyncOptions
from ranksync.display import timestamp
from ranksync.errors import GuardError
from ranksync.wire.notices import Stale, aged


class Freshness:
    def __init__(self, options: SyncOptions, subject: str = "") -> None:
        """`subject` starts each warning, where this is one copy among many."""
        self._subject = subject
        self._max_age, self._is_strict = options.max_age, options.fail_if_stale
        self._label = ""
        self._reason: str | None = None
        self._changed_at: float | None = None
        self._logged: tuple[str | None, bool] = (None, False)
        self.is_fetching = False
        """Whether the upstream has a newer version, which has not all come."""
        self.is_held_back = False
        """Whether the last version that came was kept out by the guard, or could not be written."""

    @property
    def seconds_left(self) -> float | None:
        """Until the ranking is older than --max-age, if both are known. It may be negative."""
        if self._max_age is None or self._changed_at is None:
            return None
        return self._changed_at + self._max_age - time.time()

    @property
    def stale(self) -> str | None:
        """Why the ranking is stale, in words."""
        if self._reason or (self.seconds_left or 0) >= 0:
            return self._reason
        assert self._max_age is not None and self._changed_at is not None
        return describe_stale(aged(self._changed_at, self._max_age))

    @property
    def is_behind(self) -> bool:
        return self.is_fetching or self.is_held_back or self.stale is not None

    def hear(self, label: str, reason: str | None, changed_at: float | None) -> None:
        """From the upstream: why it is behind its source, and when that last changed, in Unix time."""
        self._label, self._reason, self._changed_at = label, reason, changed_at
        self.judge()

    def judge(self) -> None:
        """Log a change between fresh and stale; or raise GuardError, with --fail-if-stale."""
        stale = self.stale
        if stale and self._is_strict:
            raise GuardError(f"{stale}; --fail-if-stale keeps the copy as it is")
        # The words for an age would not do here, since their time can move by a second with each connection.
        before, self._logged = self._logged, (self._reason, stale is not None)
        if self._logged != before and stale:
            logs.warning("stale", server=self._label, reason=self._subject + stale)
        elif self._logged != before:
            logs.info(
                "fresh",
                server=self._label,
                **({"reason": f"{self._subject}fresh again"} if self._subject else {}),
            )


def describe_stale(stale: Stale) -> str | None:
    if not stale.reason:
        return None
    since = f"since {timestamp(stale.since)}"
    if stale.is_withheld:
        return f"{since} the copy waits for a version that it can hold: {stale.reason}"
    if stale.is_aged:
        return f"the ranking is stale: {stale.reason}, {since}"
    return f"the ranking is stale: {since} the server cannot read its source ({stale.reason})"
