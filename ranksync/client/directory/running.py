"""Runs a mirror: for one round, or for a round after each change."""

import asyncio
import os
import time
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing, asynccontextmanager, closing
from dataclasses import fields, replace
from pathlib import Path

from ranksync import logs
from ranksync.client.directory.files import MirrorFiles
from ranksync.client.directory.lines import Fate, ReportLine, report_of
from ranksync.client.directory.mirror import Mirror
from ranksync.client.remote import Remote
from ranksync.client.report import Report
from ranksync.client.retries import Retries
from ranksync.client.roster import roster_session
from ranksync.client.session import ServerUpstream
from ranksync.client.sync_options import SyncOptions
from ranksync.client.upstream import Upstream
from ranksync.errors import GuardError, RanksyncError, UsageError, cause, first_of
from ranksync.limits import Limits
from ranksync.metrics import Metrics
from ranksync.store.location import STANDARD_OUTPUT, is_file
from ranksync.tasks import to_the_end
from ranksync.values import Location
from ranksync.wire.meter import Meter
from ranksync.wire.roster import RosterRow

_PATROL = 1.0  # seconds between looks for local edits. For 300 files that takes about 1% of a core.


async def pull_all(
    upstream: Upstream, directory: Location | None, options: SyncOptions, limits: Limits, *, deletes: bool
) -> Report:
    began, lines = time.monotonic(), list[ReportLine]()
    async with (
        _opened(upstream, directory, options, limits, deletes) as (remote, mirror, held),
        roster_session(remote, held, follow=False, low_feedback=options.low_feedback) as session,
    ):
        await mirror.run_round(session, lines.append)
        session.trunk.flush()
        meter = session.trunk.connection.take_meter()
    lines += [
        ReportLine(name, Fate.UNCHANGED) for name in session.rows.keys() - {line.name for line in lines}
    ]
    report = report_of(
        session.rows, lines, session.protocol, _with_bits(meter, lines), time.monotonic() - began
    )
    if errors := {line.name: line.error for line in lines if line.error}:
        error = first_of(errors, len(lines))
        error.report = report
        raise error
    return report


async def follow_all(
    upstream: Upstream,
    directory: Location | None,
    options: SyncOptions,
    limits: Limits,
    metrics: str | None,
    *,
    deletes: bool,
) -> AsyncGenerator[Report, None]:
    async with _opened(upstream, directory, options, limits, deletes) as (remote, mirror, held):
        with Metrics(metrics) as recorder:
            async with aclosing(
                _MirrorFollower(remote, mirror, held, options, recorder).reports()
            ) as reports:
                async for report in reports:
                    yield report


@asynccontextmanager
async def _opened(
    upstream: Upstream, directory: Location | None, options: SyncOptions, limits: Limits, deletes: bool
) -> AsyncIterator[tuple[Remote, Mirror, dict[str, RosterRow]]]:
    """The server, the mirror, and the roster that its files would make."""
    if not isinstance(upstream, ServerUpstream):
        raise UsageError("--all needs a server; a published folder holds one ranking")
    if upstream.name:
        raise UsageError("--all takes every ranking, so the address names none: give HOST:PORT")
    if not is_file(directory) or directory in ("", STANDARD_OUTPUT) or "\0" in os.fspath(directory):
        raise UsageError("with --all, the copy is a directory")
    if options.format is not None or options.score is not None:
        raise UsageError("--all keeps each ranking's format, so it cannot go with --format or --score")
    options = replace(options, exact=options.exact or not (options.converting or options.catalog))
    await upstream.load_credentials()
    with closing(MirrorFiles(Path(directory), limits)) as files:
        await to_the_end(lambda: files.open(is_writer=not options.dry_run))
        owing = await asyncio.to_thread(files.owing_hooks) if options.on_change_retry else set()
        held = {
            name: RosterRow(fingerprint) for name, fingerprint in files.fingerprints.items() if fingerprint
        }
        yield upstream.remote, Mirror(files, options, limits, deletes=deletes, owing=owing), held


def _with_bits(meter: Meter, lines: list[ReportLine]) -> Meter:
    """The trunk counts bytes and round trips. Only the exchanges know their bits."""
    bits = {
        key: sum(line.pull[key] for line in lines if line.pull) for key in ("forward_bits", "feedback_bits")
    }
    return replace(meter, **bits)


class _MirrorFollower:
    def __init__(
        self,
        remote: Remote,
        mirror: Mirror,
        held: dict[str, RosterRow],
        options: SyncOptions,
        metrics: Metrics,
    ) -> None:
        self._remote, self._mirror, self._rows = remote, mirror, held
        self._low_feedback, self._metrics = options.low_feedback, metrics
        self._retries, self._is_connected = Retries(remote.label, metrics), False
        self._lines: list[ReportLine] = []
        metrics.gauge("connected", "1 while the follower has a connection", lambda: self._is_connected)
        metrics.gauge("stale", "1 while any copy is known to be behind its source", lambda: mirror.is_behind)
        text = "1 if the last run of --on-change for any copy failed"
        metrics.gauge("hook_failed", text, lambda: mirror.has_failed_hook)

    async def reports(self) -> AsyncGenerator[Report, None]:
        while True:
            try:
                async with aclosing(self._connection()) as reports:
                    async for report in reports:
                        self._retries.note_sync()
                        yield report
            except RanksyncError as error:
                self._is_connected = False
                if self._retries.is_final(error):
                    raise
                await asyncio.sleep(self._retries.note_failure(error))
                self._mirror.judge_ages()

    async def _connection(self) -> AsyncGenerator[Report, None]:
        if self._retries.failures:
            await self._remote.load_credentials()
        began, is_first = time.monotonic(), True
        async with roster_session(
            self._remote, self._rows, follow=True, low_feedback=self._low_feedback
        ) as session:
            self._is_connected = True
            while True:
                self._rows = session.rows
                await self._mirror.run_round(session, self._note)
                if is_first or self._lines:
                    lines, self._lines, is_first = self._lines, [], False
                    meter = _with_bits(session.trunk.connection.take_meter(), lines)
                    seconds = time.monotonic() - began
                    figures = {"rankings": len(self._rows), **vars(meter), "seconds": round(seconds, 3)}
                    logs.info("mirrored", server=self._remote.label, **figures)
                    yield report_of(self._rows, lines, session.protocol, meter, seconds)
                await session.await_rows(_PATROL)
                self._mirror.judge_ages()
                began = time.monotonic()

    def _note(self, line: ReportLine) -> None:
        self._lines.append(line)
        about = {"server": self._remote.label, "ranking": line.name}
        if pull := line.pull:
            meter = Meter(**{each.name: pull[each.name] for each in fields(Meter)})
            self._metrics.exchange(line.name, pull["protocol"], meter)
            logs.info(
                "sync",
                **about,
                protocol=pull["protocol"],
                items=pull["items"],
                **vars(meter),
                seconds=pull["seconds"],
            )
        if error := line.error:
            self._metrics.failure(error)
            event = "guarded" if isinstance(error, GuardError) else "failed"
            logs.warning(event, **about, cause=cause(error), reason=str(error))
        elif line.fate in (Fate.DELETED, Fate.GONE):
            self._metrics.forget(line.name)
            logs.info(line.fate.value, **about)
