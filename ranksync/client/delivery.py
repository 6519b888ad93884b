"""What follows an exchange, for a pull and a follower alike: the checks, the write, and the hook."""

import asyncio

from ranksync import logs
from ranksync.client.copy import Copy
from ranksync.client.report import Report, list_differences
from ranksync.client.sync_options import SyncOptions
from ranksync.errors import HookError, cause
from ranksync.metrics import Metrics


async def deliver(report: Report, copy: Copy, options: SyncOptions) -> None:
    """Put `copy.held` in the copy's place, or raise and leave the copy as it is."""
    await copy.check_records(report._length)
    if not options.allow_shrink:
        await copy.guard(report._outcome)
    copy.check_extension(copy.held)
    if copy.kept is not None and copy.kept.digest != report._before.digest:  # after a guard or a failed write
        report._before = copy.kept
    if options.diff:
        await asyncio.to_thread(list_differences, report)
    if not options.dry_run:
        changes = None if copy.hook is None else await asyncio.to_thread(lambda: report.changes)
        report.written = await copy.keep(copy.held, changes)
    copy.warn("converted", report.loss)
    if report.cleaned:
        copy.warn("cleaned", f"the copy is cleaned ({report.cleaned}); --exact keeps the source's bytes")
    copy.warn("ambiguous", report.ambiguous and f"the source is ambiguous: {report.ambiguous}")


async def announce(copy: Copy) -> None:
    """Run the hook if a write owes that. The lock keeps runs apart, and the copy still while one lasts."""
    if copy.hook is not None:
        async with copy.lock:
            if copy.hook.owed is not None and copy.kept is not None:
                await copy.hook.run(await asyncio.to_thread(copy.count, copy.kept))


async def announce_or_warn(copy: Copy, metrics: Metrics | None = None) -> None:
    try:
        await announce(copy)
    except HookError as error:
        if metrics is not None:
            metrics.failure(error)
        logs.warning("failed", copy=copy.label, cause=cause(error), reason=str(error))
