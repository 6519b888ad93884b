"""Undoes local edits of a followed copy. The ranking is in memory, so this costs no traffic."""

import asyncio
import math
import time
from contextlib import aclosing

from ranksync import logs
from ranksync.client.copy import Copy
from ranksync.client.delivery import announce_or_warn
from ranksync.errors import RanksyncError, cause
from ranksync.metrics import Metrics
from ranksync.model.changes import Changes
from ranksync.store.base import Store

_PAUSE = 0.5  # seconds between a repair and the look that confirms it
_RETRY = 5.0
# An edit so soon after a run of the hook may be the work of the hook, or of a program that it has reloaded.
_ECHO_SECONDS = 60.0
_MOST_ECHOES = 2  # in a row that run the hook again; a person may well edit twice


class Echoes:
    """Keeps a hook that edits the copy, and the repairs of that, from setting each other off for ever."""

    def __init__(self) -> None:
        self._in_a_row = 0

    def lets_hook_run(self, hook_ended_at: float) -> bool:
        """Count a repair."""
        self._in_a_row = self._in_a_row + 1 if time.monotonic() - hook_ended_at < _ECHO_SECONDS else 0
        return self._in_a_row <= _MOST_ECHOES


def log_repair(copy: str, items: int, runs_hook: bool) -> None:
    reason = "the copy was changed locally"
    if not runs_hook:
        reason += ", as after each run of --on-change; so that is not run for this repair"
    logs.warning("repaired", copy=copy, items=items, reason=reason)


class Repairs:
    def __init__(self, copy: Copy, store: Store, metrics: Metrics) -> None:
        self._copy, self._store, self._metrics = copy, store, metrics
        self._echoes = Echoes()

    async def keep_repairing(self) -> None:
        """Run until cancelled. A store tells of changes since its last read, so each watch follows a read."""
        while True:
            try:
                while await self._repair():
                    await asyncio.sleep(_PAUSE)
                async with aclosing(self._store.touched()) as touches:
                    async for _ in touches:
                        if await self._repair():
                            break
            except RanksyncError as error:
                self._metrics.failure(error)
                label = self._store.label
                logs.warning("failed", copy=label, cause=cause(error), reason=str(error), retry_in=_RETRY)
                await asyncio.sleep(_RETRY)

    async def _repair(self) -> bool:
        """Whether the copy had to be written."""
        copy = self._copy
        async with copy.lock:
            if (kept := copy.kept) is None:
                return False
            found = await copy.read(kept.shape)
            if not kept.length if found is None else found.digest == kept.digest:
                return False
            ended_at = -math.inf if copy.hook is None else copy.hook.ended_at
            runs_hook = self._echoes.lets_hook_run(ended_at)
            await copy.write(kept, Changes() if runs_hook else None)
            items = await asyncio.to_thread(copy.count, kept)
        log_repair(copy.label, items, runs_hook)
        if runs_hook:
            await announce_or_warn(copy, self._metrics)
        return True
