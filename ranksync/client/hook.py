"""The command of --on-change. Each write of the copy *owes* a run of it.

With --on-change-retry only a run that succeeds pays that off, and the debt is noted beside the copy before
the write. So no failure, signal or power cut can come between a write and its run unnoticed.
"""

import asyncio
import math
import os
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import asdict, astuple

from ranksync import logs
from ranksync.client.job import NoTerminal, run_job
from ranksync.client.sync_options import SyncOptions
from ranksync.errors import HookError, RanksyncError
from ranksync.model.changes import Changes
from ranksync.store.base import Store
from ranksync.tasks import to_the_end

HOOK_SIDECAR = "hook"
_FIRST_RETRY, _LONGEST_RETRY = 1.0, 60.0  # seconds; the wait doubles with each failure in a row


def hook_retry_delay(failures: int) -> float:
    return min(_FIRST_RETRY * 2.0 ** min(failures - 1, 30), _LONGEST_RETRY)


class Hook:
    """The caller holds the copy's lock around `owing` and `run`."""

    def __init__(self, command: str, options: SyncOptions, store: Store, copy: str, patience: float) -> None:
        """`copy` is the name that the command is given. A run of over `patience` seconds is warned of."""
        self._command, self._store, self._copy, self._patience = command, store, copy, patience
        self._timeout, self.retries = options.on_change_timeout, options.on_change_retry
        self.owed: Changes | None = None
        """What has changed since the last run that counted, if a run is owed."""
        self.has_failed = self.is_running = self.is_overdue = False
        self.ended_at = -math.inf
        """When the last run ended, on the monotonic clock."""
        self._is_cut_off = False

    async def load(self) -> None:
        """Take over what an earlier process owed."""
        if self.retries and (
            counts := await asyncio.to_thread(lambda: self._store.sidecar(HOOK_SIDECAR).load())
        ):
            self.owed, self.has_failed = Changes(*counts), True

    @asynccontextmanager
    async def owing(self, changes: Changes) -> AsyncIterator[None]:
        """Around a write."""
        before = self.owed
        await self._note(Changes(*map(sum, zip(astuple(before or Changes()), astuple(changes), strict=True))))
        self._is_cut_off = True
        try:
            yield
        except RanksyncError:
            self._is_cut_off = False
            await self._note(before)
            raise

    async def run(self, items: int) -> None:
        """The figures go into its environment. A name or a path in its text could be taken for code."""
        assert self.owed is not None
        figures = {"copy": self._copy, "items": items, **asdict(self.owed)}
        variables = {f"RANKSYNC_{name.upper()}": str(value) for name, value in figures.items()}
        warning = asyncio.get_running_loop().call_later(self._patience, self._warn_of_delay)
        self.is_running = self._is_cut_off = True
        try:
            failure = await self._failure(os.environ | variables)
        finally:
            warning.cancel()
            self.is_running = self.is_overdue = False
        self.has_failed, self.ended_at, self._is_cut_off = bool(failure), time.monotonic(), False
        if not (failure and self.retries):
            await self._note(None)
        if failure:
            raise HookError(f"the copy was written, but {failure}")

    def close(self) -> None:
        if self._is_cut_off:
            remedy = (
                "the next start runs it again" if self.retries else "--on-change-retry would run it again"
            )
            reason = f"the copy was written, but the command of --on-change was cut off; {remedy}"
            logs.warning("hook-cut-off", copy=self._store.label, reason=reason)

    async def _failure(self, environment: dict[str, str]) -> str | None:
        try:
            async with asyncio.timeout(self._timeout):
                status = await run_job(self._command, environment)
        except TimeoutError:
            ending = f"was ended after {self._timeout:g} s (--on-change-timeout)"
        except NoTerminal:
            ending = "was ended: it asks on the terminal, and ranksync runs in the background"
        except (OSError, ValueError) as error:
            return f"--on-change cannot be run: {error}"
        else:
            if not status:
                return None
            ending = f"exited with {status}" if status > 0 else f"was ended by signal {-status}"
        return f"the command of --on-change {ending}"

    def _warn_of_delay(self) -> None:
        self.is_overdue = True
        reason = f"the command of --on-change is still running after {self._patience:g} s, and the copy waits"
        remedy = "" if self._timeout else "; --on-change-timeout would end it"
        logs.warning("hook-slow", copy=self._store.label, reason=reason + remedy)

    async def _note(self, owed: Changes | None) -> None:
        def save() -> bool:
            sidecar = self._store.sidecar(HOOK_SIDECAR)
            if owed is None:
                sidecar.remove()
                return True
            sidecar.save(astuple(owed))
            return sidecar.load() is not None

        self.owed = owed
        if self.retries and not await to_the_end(save):
            reason = "the file of --on-change-retry cannot be written, so a restart would forget a failed run"
            logs.warning("hook-unsaved", copy=self._store.label, reason=reason)
