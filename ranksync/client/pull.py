"""One sync."""

import asyncio
import time
from collections.abc import Iterable
from functools import partial

from ranksync import logs
from ranksync.client.delivery import announce, announce_or_warn, deliver
from ranksync.client.report import Report
from ranksync.client.sync_options import SyncOptions, check_delete
from ranksync.client.upstream import opened, upstream_at
from ranksync.durations import Duration, seconds_in
from ranksync.errors import RanksyncError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.protocol import names
from ranksync.store.memory import read_catalog
from ranksync.values import Location
from ranksync.wire.hints import Hints
from ranksync.wire.token import Token
from ranksync.wire.transport.tls import Tls


async def pull(
    server: str,
    copy: Location | None = None,
    *,
    all: bool = False,
    delete: bool = False,
    exact: bool = False,
    protocol: str = names.AUTO,
    strict: bool = False,
    catalog: Location | None = None,
    low_feedback: bool = False,
    order_only: bool = False,
    score: str | None = None,
    allow_shrink: bool = False,
    allow_older: bool = False,
    fail_if_stale: bool = False,
    max_age: Duration | None = None,
    dry_run: bool = False,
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
    tls: Tls | None = None,
    token: Token | None = None,
    limits: Limits = DEFAULT_LIMITS,
) -> Report:
    """Make `copy` equal to the ranking at `server`, or raise RanksyncError and leave it untouched.

    `server` is HOST:PORT[/NAME], or an ssh://, http:// or https:// URL. HookError alone comes after a write.
    A copy in memory, or None, is only read: the result is the report's `items`, `scores` or `data`.
    With `exact`, the copy is a file or a `Document`, and gets the source's bytes.
    With `all`, the copy is a directory. If some rankings fail, the error has the `report` on all of them.
    """
    began = time.monotonic()
    upstream = upstream_at(
        server, tls=tls, token=token, rsh=rsh, remote_command=remote_command, mirror=mirror, limits=limits
    )
    asked = SyncOptions(
        protocol=protocol,
        strict=strict,
        catalog=None if catalog is None else await asyncio.to_thread(read_catalog, catalog, limits),
        dry_run=dry_run,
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
        from ranksync.client.directory.running import pull_all

        return await pull_all(upstream, copy, asked, limits, deletes=delete)
    async with opened(upstream, copy, asked, limits) as (local, options):
        try:
            async with upstream.connect(local, options) as session:
                report = await session.exchange()
            assert report is not None  # only a follower is left without a version
            if why := report.fallback:
                logs.warning("fallback", reason=f"{protocol} did not do, so auto took over: {why}")
            await deliver(report, local, options)
        except RanksyncError:
            await announce_or_warn(local)  # an earlier write may still owe a run
            raise
        if local.store is not None:
            report._size = partial(local.store.size, local.held)
        report.seconds = time.monotonic() - began
        await announce(local)
    return report
