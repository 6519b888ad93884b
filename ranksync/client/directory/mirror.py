"""One round of a mirror: each file that differs from its row in the roster gets a pull of its own.

A file is claimed, read and held in memory only during that pull. So a mirror's memory, descriptors and
threads do not grow with the number of its rankings.
"""

import asyncio
import math
from collections.abc import Callable
from contextlib import aclosing
from dataclasses import dataclass, field, replace

from ranksync import logs
from ranksync.client.copy import Copy
from ranksync.client.delivery import announce, deliver
from ranksync.client.directory.files import MirrorFiles
from ranksync.client.directory.lines import Fate, ReportLine
from ranksync.client.freshness import Freshness
from ranksync.client.hook import hook_retry_delay
from ranksync.client.repair import Echoes, log_repair
from ranksync.client.report import Report, as_json, length
from ranksync.client.roster import RosterSession
from ranksync.client.sync_options import SyncOptions
from ranksync.display import counted, printable
from ranksync.errors import GuardError, HookError, RanksyncError, RefusedError
from ranksync.limits import Limits
from ranksync.protocol import names
from ranksync.store import guard
from ranksync.tasks import all_of, to_the_end
from ranksync.wire.roster import RosterRow

# Seconds until a pull is repeated whose result the roster does not vouch for. The source may have changed
# just after the roster was made, and changed back before the next, so that no row would ever tell.
_CONFIRM_AFTER = 2.0


@dataclass
class _Track:
    """What outlasts the pulls of one file."""

    freshness: Freshness
    told: dict[str, str | None] = field(default_factory=dict)
    echoes: Echoes = field(default_factory=Echoes)
    position: tuple[RosterRow, str | None] | None = None
    """The row and the file's fingerprint that were last dealt with."""
    due_at: float = math.inf
    """When to pull it again though neither has changed."""
    error: RanksyncError | None = None
    failures: int = 0
    digest: bytes | None = None
    """Of the last version that the guard let in. Taking that again is only a repair."""
    owes_run: bool = False
    hook_ended_at: float = -math.inf


class Mirror:
    def __init__(
        self, files: MirrorFiles, options: SyncOptions, limits: Limits, *, deletes: bool, owing: set[str]
    ) -> None:
        """`owing` are the files that owe a run of the hook from an earlier process."""
        self._files, self._limits, self._deletes, self._owing = files, limits, deletes, owing
        self._options = replace(options, follow=False)  # it is the roster that is followed
        self._tracks: dict[str, _Track] = {}
        self._gone: list[str] = []
        self._hook_lock = asyncio.Lock()
        self._now = asyncio.get_running_loop().time

    @property
    def is_behind(self) -> bool:
        return any(
            each.freshness.is_behind or (each.error and not isinstance(each.error, HookError))
            for each in list(self._tracks.values())
        )

    @property
    def has_failed_hook(self) -> bool:
        return any(isinstance(each.error, HookError) for each in list(self._tracks.values()))

    def judge_ages(self) -> None:
        """A ranking may outgrow --max-age with no word from the server."""
        for track in self._tracks.values():
            if track.freshness.seconds_left is not None and not self._options.fail_if_stale:
                track.freshness.judge()

    async def run_round(self, session: RosterSession, tell: Callable[[ReportLine], None]) -> None:
        """`tell` hears of each ranking that was pulled, failed or went. Only the trunk's error is raised."""
        rows, files = session.rows, self._files
        self._tracks = {name: self._tracks.get(name) or self._new_track(name) for name in rows}
        await asyncio.to_thread(files.look, rows)
        held = sum(files.fingerprint(name) is not None for name in rows)
        try:
            if due := [name for name, row in rows.items() if self._is_due(name, row)]:
                if not self._options.dry_run:
                    await to_the_end(files.claim)
                await all_of(self._attend(session, name, rows[name], tell) for name in due)
            if (gone := sorted(files.written.keys() - rows.keys())) != self._gone:
                for line in await to_the_end(lambda: self._part_with(gone, held, len(rows))):
                    tell(line)
                self._gone = [name for name in gone if name in files.written]
        finally:
            if not self._options.dry_run:
                await to_the_end(files.save)

    def _new_track(self, name: str) -> _Track:
        return _Track(Freshness(self._options, f"{printable(name)}: "), owes_run=name in self._owing)

    def _is_due(self, name: str, row: RosterRow) -> bool:
        track, fingerprint = self._tracks[name], self._files.fingerprint(name)
        needs_asking = track.owes_run or track.freshness.is_behind or self._options.max_age is not None
        if self._options.exact and fingerprint and row == RosterRow(fingerprint) and not needs_asking:
            if not isinstance(track.error, HookError):
                track.error = None
            track.position, track.due_at = (row, fingerprint), math.inf
        return track.position != (row, fingerprint) or self._now() >= track.due_at

    async def _attend(
        self, session: RosterSession, name: str, row: RosterRow, tell: Callable[[ReportLine], None]
    ) -> None:
        track, line = self._tracks[name], ReportLine(name, Fate.FAILED)
        async with session.slot(row):
            if session.trunk.error is not None:
                raise session.trunk.error
            try:
                path = await asyncio.to_thread(self._files.path_of, name)
                async with aclosing(Copy(path, self._options, self._limits)) as copy:
                    copy.freshness, copy.told, copy.subject = track.freshness, track.told, f"{copy.label}: "
                    line = await self._pull(session, name, copy)
                    await self._run_hook(copy, track)
            except RanksyncError as error:
                if error is session.trunk.error:
                    raise
                line = line._replace(error=error.with_traceback(None))
        self._settle(track, row, line)
        tell(line)

    async def _pull(self, session: RosterSession, name: str, copy: Copy) -> ReportLine:
        track, options = self._tracks[name], self._options
        is_new = self._files.fingerprint(name) is None
        with session.channel() as channel:
            if not options.dry_run:
                await copy.claim()
            await copy.load()
            report = await session.session(channel, name, copy, options).exchange()
        assert report is not None  # only a follower is left without a version
        is_repair = copy.held.digest == track.digest and report.protocol != names.UNCHANGED
        if not (runs_hook := not is_repair or track.echoes.lets_hook_run(track.hook_ended_at)):
            copy.hook = None
        await deliver(report, copy, replace(options, allow_shrink=True) if is_repair else options)
        track.digest = copy.held.digest
        line = await to_the_end(lambda: self._conclude(name, report, is_new))
        if is_repair:
            log_repair(copy.label, length(report), runs_hook)
        return line

    def _conclude(self, name: str, report: Report, is_new: bool) -> ReportLine:
        self._files.note_sync(name, was_written=report.written)
        is_same = report.protocol == names.UNCHANGED and not report.written
        return ReportLine(
            name, Fate.UNCHANGED if is_same else Fate.NEW if is_new else Fate.CHANGED, as_json(report)
        )

    async def _run_hook(self, copy: Copy, track: _Track) -> None:
        if (hook := copy.hook) is not None and hook.owed is not None:
            try:
                async with self._hook_lock:
                    await announce(copy)
            finally:
                track.hook_ended_at, track.owes_run = hook.ended_at, hook.owed is not None

    def _settle(self, track: _Track, row: RosterRow, line: ReportLine) -> None:
        fingerprint, error = self._files.fingerprint(line.name), line.error
        track.position, track.error, track.due_at = (row, fingerprint), error, math.inf
        track.failures = track.failures + 1 if error else 0
        is_refused = isinstance(error, RefusedError) and (error.permanent or not row.fingerprint)
        if track.owes_run or (
            line.fate is Fate.FAILED and not is_refused and not isinstance(error, GuardError)
        ):
            track.due_at = self._now() + hook_retry_delay(track.failures)
        elif line.fate in (Fate.NEW, Fate.CHANGED) and fingerprint != row.fingerprint:
            track.due_at = self._now() + _CONFIRM_AFTER

    def _part_with(self, gone: list[str], held: int, served: int) -> list[ReportLine]:
        """Deal with the files that ranksync wrote, and that the server no longer has. It blocks."""
        files, lines = self._files, []
        for name in gone:
            if not files.is_as_written(name):
                if files.fingerprint(name) is not None and self._deletes:
                    reason = f"{name} is no longer served, but is kept, since it has been edited"
                    logs.warning("kept", ranking=name, reason=reason)
                del files.written[name]
        ours = [name for name in gone if name in files.written]
        is_guarded = guard.is_cut_short(held + len(ours), served) and not self._options.allow_shrink
        for name in ours:
            try:
                if self._deletes and is_guarded:
                    why = (
                        f"the server has {counted(served, 'ranking')} and the directory {held + len(ours):,}"
                    )
                    raise guard.DELETION.refusal(why)
                if self._deletes and not self._options.dry_run:
                    files.delete(name)
                lines.append(ReportLine(name, Fate.DELETED if self._deletes else Fate.GONE))
            except RanksyncError as error:
                lines.append(ReportLine(name, Fate.FAILED, error=error))
        return lines
