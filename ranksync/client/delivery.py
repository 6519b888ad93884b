"""What follows an exchange, for a pull and a follower alike: the checks, the write, and the warnings."""

import asyncio

from ranksync.client.copy import Copy
from ranksync.client.hook import run_hook
from ranksync.client.report import Report, length, list_differences
from ranksync.client.sync_options import SyncOptions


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
        report.written = await copy.keep(copy.held)
    copy.warn("converted", report.loss)
    if report.cleaned:
        copy.warn("cleaned", f"the copy is cleaned ({report.cleaned}); --exact keeps the source's bytes")
    copy.warn("ambiguous", report.ambiguous and f"the source is ambiguous: {report.ambiguous}")


async def announce(report: Report, copy: Copy, options: SyncOptions) -> None:
    """Run the hook if the copy was written. The lock keeps runs apart, and the copy still while one lasts."""
    if report.written and options.on_change is not None:
        items, changes = await asyncio.to_thread(lambda: (length(report), report.changes))
        async with copy.lock:
            await run_hook(options.on_change, copy.name, items, changes)
