"""A copy that stays in sync."""

import asyncio
import time
from collections.abc import AsyncGenerator, Awaitable, Iterable
from contextlib import aclosing

from ranksync import logs
from ranksync.client.copy import Copy
from ranksync.client.delivery import announce_or_warn, deliver
from ranksync.client.hook import Hook, hook_retry_delay
from ranksync.client.repair import Repairs
from ranksync.client.report import Report, length, metered
from ranksync.client.retries import Retries
from ranksync.client.sync_options import SyncOptions, check_delete
from ranksync.client.upstream import Session, Upstream, opened, upstream_at
from ranksync.durations import Duration, seconds_in
from ranksync.errors import GuardError, RanksyncError, UsageError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.metrics import Metrics
from ranksync.store.location import STANDARD_OUTPUT
from ranksync.values import Location
from ranksync.wire.hints import Hints
from ranksync.wire.meter import Meter
from ranksync.wire.token import Token
from ranksync.wire.transport.tls import Tls

_HOOK_LOOK = 1.0  # seconds between looks at whether the hook is to run again
_LONGEST_NAP = 60.0  # seconds between looks at the ranking's age, since the clock may be set meanwhile


async def follow(
    server: str,
    copy: Location | None = None,
    *,
    all: bool = False,
    delete: bool = False,
    exact: bool = False,
    low_feedback: bool = False,
    order_only: bool = False,
    score: str | None = None,
    allow_shrink: bool = False,
    allow_older: bool = False,
    fail_if_stale: bool = False,
    max_age: Duration | None = None,
    top: int | None = None,
    diff: bool = False,
    on_change: str | None = None,
    on_change_timeout: Duration | None = None,
    on_change_retry: bool = False,
    format: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quotes: bool | None = None,
    mirror: str | Iterable[str] = (),
    rsh: str | None = None,
    remote_command: str | None = None,
    interval: float | None = None,
    tls: Tls | None = None,
    token: Token | None = None,
    limits: Limits = DEFAULT_LIMITS,
    metrics: str | None = None,
) -> AsyncGenerator[Report, None]:
    """Keep `copy` equal to the ranking at `server`, as for `pull`, and yield a report after each sync.

    It syncs on connecting and on each change, and skips the versions that pass while the caller is busy.
    It reconnects by itself, and raises only what retrying cannot mend. Closing it hangs up.
    With `all`, each report lists the rankings that changed or failed.
    """
    upstream = upstream_at(
        server,
        tls=tls,
        token=token,
        rsh=rsh,
        remote_command=remote_command,
        mirror=mirror,
        interval=interval,
        limits=limits,
    )
    if copy == STANDARD_OUTPUT:
        raise UsageError("follow keeps replacing its copy, which standard output cannot be; use pull")
    asked = SyncOptions(
        follow=True,
        exact=exact,
        low_feedback=low_feedback,
        order_only=order_only,
        top=top,
        score=score,
        format=format,
        column=column,
        encoding=encoding,
        hints=Hints.of(header, delimiter, quotes),
        allow_shrink=allow_shrink,
        allow_older=allow_older,
        fail_if_stale=fail_if_stale,
        max_age=seconds_in(max_age, "--max-age"),
        diff=diff,
        on_change=on_change,
        on_change_timeout=seconds_in(on_change_timeout, "--on-change-timeout"),
        on_change_retry=on_change_retry,
    )
    check_delete(all, delete)
    if all:
        from ranksync.client.directory.running import follow_all

        reports = follow_all(upstream, copy, asked, limits, metrics, deletes=delete)
    else:
        reports = _follow_one(upstream, copy, asked, limits, metrics)
    async with aclosing(reports):
        async for report in reports:
            yield report


async def _follow_one(
    upstream: Upstream, copy: Location | None, asked: SyncOptions, limits: Limits, metrics: str | None
) -> AsyncGenerator[Report, None]:
    async with opened(upstream, copy, asked, limits) as (local, options):
        with Metrics(metrics) as recorder:
            async with aclosing(_Follower(upstream, local, options, recorder).reports()) as reports:
                async for report in reports:
                    yield report


class _Follower:
    def __init__(self, upstream: Upstream, copy: Copy, options: SyncOptions, metrics: Metrics) -> None:
        self._upstream, self._copy, self._options, self._metrics = upstream, copy, options, metrics
        self._forward = self._feedback = 0
        self._retries, self._is_repairing = Retries(upstream.label, metrics), False
        self._session: Session | None = None
        self._chores: list[asyncio.Task[None]] = []
        metrics.gauge("connected", "1 while the follower has a connection", lambda: self._session is not None)
        metrics.gauge("items", "Items in the copy", lambda: copy.count(copy.kept), ranking=upstream.name)
        metrics.gauge("stale", "1 while the copy is known to be behind the source", self._is_behind)
        text = "1 if the last run of --on-change failed"
        metrics.gauge("hook_failed", text, lambda: copy.hook is not None and copy.hook.has_failed)

    def _is_behind(self) -> bool:
        """While a hook is overdue nothing is asked of the upstream, so there is no telling what waits."""
        copy, session = self._copy, self._session
        is_waiting = (copy.hook and copy.hook.is_overdue) or (session and session.has_news)
        return bool(is_waiting or copy.partial.pieces or copy.freshness.is_behind)

    async def reports(self) -> AsyncGenerator[Report, None]:
        if (hook := self._copy.hook) and hook.retries:
            self._chores.append(asyncio.create_task(self._keep_retrying(hook)))
        try:
            while True:
                resumable = self._copy.partial.size
                try:
                    async with aclosing(self._connection()) as reports:
                        async for report in reports:
                            self._retries.note_sync()
                            yield report
                except RanksyncError as error:
                    if self._retries.is_final(error):
                        raise
                    if self._copy.partial.size > resumable:  # the link is poor, but the download goes on
                        self._retries.failures = 0
                    delay = self._retries.note_failure(error, self._upstream.rest())
                    await self._minding_the_age(asyncio.sleep(delay))
        finally:
            for chore in self._chores:
                chore.cancel()
            await asyncio.gather(*self._chores, return_exceptions=True)

    async def _connection(self) -> AsyncGenerator[Report, None]:
        if self._retries.failures:
            await self._upstream.load_credentials()
        async with self._upstream.connect(self._copy, self._options) as session:
            self._session = session
            try:
                while True:
                    report = await session.exchange()
                    if report is None:
                        self._retries.failures = 0
                    elif await self._apply(report):
                        yield report
                    await self._minding_the_age(session.idle())
            finally:
                self._session = None
                self._count(rest := session.take_meter())
                self._metrics.traffic(self._upstream.name, "none", rest)

    async def _apply(self, report: Report) -> bool:
        """Write the new version unless the guard objects. In that case the follower waits for the next."""
        began, copy = time.monotonic(), self._copy
        self._count(report)
        try:
            await deliver(report, copy, self._options)
        except RanksyncError as error:
            copy.freshness.is_held_back = True
            self._metrics.traffic(self._upstream.name, report.protocol, report)
            if not isinstance(error, GuardError):
                raise
            self._retries.failures = 0
            self._metrics.failure(error)
            logs.warning("guarded", server=self._upstream.label, reason=str(error))
            return False
        copy.freshness.is_held_back = False
        if not self._is_repairing and copy.store is not None and not copy.is_in_memory:
            self._is_repairing = True
            self._chores.append(
                asyncio.create_task(Repairs(copy, copy.store, self._metrics).keep_repairing())
            )
        items = await asyncio.to_thread(length, report) if self._options.exact else length(report)
        report.seconds += time.monotonic() - began
        self._metrics.exchange(self._upstream.name, report.protocol, report)
        logs.info(
            "sync",
            server=self._upstream.label,
            ranking=self._upstream.name,
            protocol=report.protocol,
            items=items,
            **metered(report),
            seconds=round(report.seconds, 3),
            total_forward_bytes=self._forward,
            total_feedback_bytes=self._feedback,
        )
        await announce_or_warn(copy, self._metrics)
        return True

    def _count(self, meter: Meter) -> None:
        self._forward += meter.forward_bytes
        self._feedback += meter.feedback_bytes

    async def _minding_the_age(self, waiting: Awaitable[object]) -> None:
        """Wait. The ranking may outgrow --max-age meanwhile, with no word from the upstream."""
        freshness = self._copy.freshness
        if freshness.seconds_left is None:
            await waiting
            return
        task = asyncio.ensure_future(waiting)
        try:
            while not task.done():
                freshness.judge()
                left = freshness.seconds_left
                await asyncio.wait([task], timeout=left if 0 <= left < _LONGEST_NAP else _LONGEST_NAP)
        finally:
            task.cancel()
        task.result()

    async def _keep_retrying(self, hook: Hook) -> None:
        """Run until cancelled, whether or not the upstream can be reached."""
        failures = 1
        while True:
            await asyncio.sleep(_HOOK_LOOK)
            if not hook.has_failed:
                failures = 1
            elif not hook.is_running and time.monotonic() - hook.ended_at >= hook_retry_delay(failures):
                failures += 1
                await announce_or_warn(self._copy, self._metrics)
