"""When each host of a folder may be asked again. Hosts ban readers who keep retrying."""

import asyncio
import random
from dataclasses import dataclass

from ranksync.client.folder.host import Throttled, WebHost
from ranksync.errors import NetworkError, RanksyncError, RefusedError
from ranksync.wire.transport.http import DownloadCut

_FIRST_REST = 60.0  # seconds, or the interval if that is less: an hourly follower need not lose an hour
_LONGEST_REST = 30.0  # seconds, as between the retries of any follower; or the interval if that is more
_JITTER = 1.25  # at most, so that the readers of a host that comes back do not all return at once
_LEAST_PAUSE = 1.0  # seconds, whatever Retry-After says
# A host's validator may stay the same when a file is mended, or the link may have done the damage. So after
# these numbers of failures in a row, and each multiple of the last, damaged files are fetched regardless.
_REFETCH_AFTER = (4, 8, 16)


@dataclass
class _Setback:
    error: RanksyncError
    in_a_row: int
    until: float


class Pacing:
    def __init__(self, hosts: list[WebHost], interval: float) -> None:
        """`interval` is a follower's, or 0 for a pull, which rests only when it is told to."""
        self._hosts, self._interval = hosts, interval
        self._now = asyncio.get_running_loop().time
        self._setbacks: dict[WebHost, _Setback] = {}
        self._not_before = 0.0
        self._most_received = 0

    def rest(self) -> float:
        """Seconds until a host may be asked again."""
        return max(self._not_before, min(map(self._ready_at, self._hosts)), now := self._now()) - now

    def asked_pause(self) -> float | None:
        """Seconds until the first Retry-After has passed, if any host has sent one."""
        ends = [each.until for each in self._setbacks.values() if isinstance(each.error, Throttled)]
        return min(ends) - self._now() if ends else None

    def begin(self) -> list[WebHost]:
        """The hosts to ask now: at least one, since a timer may end a moment early."""
        self._not_before = self._now() + min(self._interval, _FIRST_REST)
        due = max(self._now(), min(map(self._ready_at, self._hosts)))
        return [host for host in self._hosts if self._ready_at(host) <= due]

    def end(self, asked: list[WebHost], failed: dict[WebHost, RanksyncError], received: int) -> None:
        """`received` is of an unfinished download. While it grows, the link is poor but of use."""
        goes_on = received > self._most_received
        self._most_received = max(received, self._most_received) if received else 0
        for host in asked:
            before = self._setbacks.pop(host, None)
            if (error := failed.get(host)) is None:
                host.damaged.clear()
                continue
            in_a_row = 1 + (before.in_a_row if before else 0)
            if in_a_row in _REFETCH_AFTER or not in_a_row % _REFETCH_AFTER[-1]:
                host.damaged.clear()
            rest = min(self._interval, _FIRST_REST) * 2 ** min(in_a_row - 1, 30)
            rest = min(rest, max(self._interval, _LONGEST_REST)) * random.uniform(1, _JITTER)
            if isinstance(error, Throttled):
                rest = max(rest, error.seconds, _LEAST_PAUSE)
            elif goes_on and isinstance(error, DownloadCut):
                rest = self._not_before = in_a_row = 0
            self._setbacks[host] = _Setback(error, in_a_row, self._now() + rest)

    def failure(self) -> RanksyncError:
        """One error for all the hosts. It is a refusal only if each of them has refused."""
        errors = [self._setbacks[host].error for host in self._hosts if host in self._setbacks]
        if len(self._hosts) == 1:
            return errors[0]
        message = "no host can give the newest version: " + "; ".join(map(str, errors))
        refusals = [error for error in errors if isinstance(error, RefusedError)]
        if len(refusals) < len(self._hosts):
            return NetworkError(message)
        return RefusedError(message, permanent=all(error.permanent for error in refusals))

    def _ready_at(self, host: WebHost) -> float:
        return self._setbacks[host].until if host in self._setbacks else 0.0
