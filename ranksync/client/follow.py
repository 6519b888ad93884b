"""A copy that stays in sync."""

import asyncio
import random
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing, closing

from ranksync import logs
from ranksync.client.copy import Copy
from ranksync.client.remote import Remote
from ranksync.client.repair import keep_repaired
from ranksync.client.report import Report, length, metered
from ranksync.client.session import ClientSession
from ranksync.client.sync_options import SyncOptions
from ranksync.errors import GuardError, LimitError, RanksyncError, RefusedError, cause
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.metrics import Metrics
from ranksync.store.lists import Location
from ranksync.wire.meter import Meter
from ranksync.wire.transport.tls import Tls

_FIRST_RETRY = 1.0  # seconds, at most; it doubles with each failure in a row
_LONGEST_RETRY = 30.0


async def follow(
    server: str,
    copy: Location | None = None,
    *,
    exact: bool = False,
    low_feedback: bool = False,
    order_only: bool = False,
    allow_shrink: bool = False,
    format: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    tls: Tls | None = None,
    token: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
    metrics: str | None = None,
) -> AsyncGenerator[Report, None]:
    """Keep `copy` equal to the ranking at HOST:PORT[/NAME], and yield a report after each sync.

    It syncs on connecting and on each change, and skips the versions that pass while the caller is busy.
    It reconnects by itself, and raises only what retrying cannot mend. Closing it hangs up.
    """
    remote = Remote(server, tls, token, limits)
    options = SyncOptions(low_feedback=low_feedback, order_only=order_only, follow=True, exact=exact)
    with closing(
        Copy(copy, exact=exact, format=format, column=column, encoding=encoding, limits=limits)
    ) as local:
        await local.check_writable()
        await local.load()
        with Metrics(metrics) as recorder:
            async with aclosing(
                _Follower(remote, local, options, allow_shrink, recorder).reports()
            ) as reports:
                async for report in reports:
                    yield report


def retry_delay(failures: int) -> float:
    """Random from the first retry on, so that a restarted server is not met by all its followers at once."""
    longest = min(_FIRST_RETRY * 2.0 ** min(failures - 1, 30), _LONGEST_RETRY)
    return random.uniform(longest / 10, longest)


class _Follower:
    def __init__(
        self, remote: Remote, copy: Copy, options: SyncOptions, allow_shrink: bool, metrics: Metrics
    ) -> None:
        self._remote, self._copy, self._options, self._metrics = remote, copy, options, metrics
        self._allow_shrink = allow_shrink
        self._forward = self._feedback = self._failures = 0
        self._connected = False
        self._repairs: asyncio.Task[None] | None = None
        metrics.gauge("connected", "1 while the follower has a connection", lambda: self._connected)
        metrics.gauge("items", "Items in the copy", lambda: copy.count(copy.kept), ranking=remote.name)

    async def reports(self) -> AsyncGenerator[Report, None]:
        previous: RanksyncError | None = None
        try:
            while True:
                try:
                    async with aclosing(self._connection()) as reports:
                        async for report in reports:
                            self._failures, previous = 0, None
                            yield report
                except RanksyncError as error:
                    if _is_final(error, previous):
                        raise
                    previous = error.with_traceback(None)
                    await self._back_off(error)
        finally:
            if self._repairs is not None:
                self._repairs.cancel()
                await asyncio.wait([self._repairs])

    async def _connection(self) -> AsyncGenerator[Report, None]:
        connection = await self._remote.connect()
        self._connected = True
        try:
            session = ClientSession(self._remote, connection, self._copy, self._options)
            while True:
                report = await session.exchange()
                if await self._apply(report):
                    yield report
                await connection.idle()
        finally:
            self._connected = False
            rest = connection.take_meter()
            self._count(rest)
            self._metrics.traffic(self._remote.name, "none", rest)
            connection.close()

    async def _apply(self, report: Report) -> bool:
        """Write the new version unless the guard objects. In that case the follower waits for the next."""
        began, copy = time.monotonic(), self._copy
        self._count(report)
        try:
            if not self._allow_shrink:
                await copy.guard(copy.held)
            report.written = await copy.keep(copy.held)
        except RanksyncError as error:
            self._metrics.traffic(self._remote.name, report.protocol, report)
            if not isinstance(error, GuardError):
                raise
            self._failures = 0
            self._metrics.failure(error)
            logs.warning("guarded", server=str(self._remote.address), reason=str(error))
            return False
        copy.tell_cleaning(report.cleaned)
        if self._repairs is None and copy.store is not None:
            self._repairs = asyncio.create_task(keep_repaired(copy, copy.store, self._metrics))
        items = await asyncio.to_thread(length, report) if copy.records else length(report)
        report.seconds += time.monotonic() - began
        self._metrics.exchange(self._remote.name, report.protocol, report)
        logs.info(
            "sync",
            server=str(self._remote.address),
            ranking=self._remote.name,
            protocol=report.protocol,
            items=items,
            **metered(report),
            seconds=round(report.seconds, 3),
            total_forward_bytes=self._forward,
            total_feedback_bytes=self._feedback,
        )
        return True

    def _count(self, meter: Meter) -> None:
        self._forward += meter.forward_bytes
        self._feedback += meter.feedback_bytes

    async def _back_off(self, error: RanksyncError) -> None:
        self._failures += 1
        delay = retry_delay(self._failures)
        self._metrics.failure(error)
        server = str(self._remote.address)
        logs.warning("failed", server=server, cause=cause(error), reason=str(error), retry_in=round(delay, 1))
        await asyncio.sleep(delay)


def _is_final(error: RanksyncError, previous: RanksyncError | None) -> bool:
    """One damaged bit in a count can exceed a limit too, so a limit is believed only the second time."""
    if isinstance(error, LimitError) and not isinstance(previous, LimitError):
        return False
    return isinstance(error, RefusedError) and error.permanent
