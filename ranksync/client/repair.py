"""Undoes local edits of a followed copy. The ranking is in memory, so this costs no traffic."""

import asyncio
from contextlib import aclosing

from ranksync import logs
from ranksync.client.copy import Copy
from ranksync.client.hook import run_hook
from ranksync.errors import RanksyncError, cause
from ranksync.metrics import Metrics
from ranksync.model.changes import Changes
from ranksync.store.base import Store

_PAUSE = 0.5  # seconds between a repair and the look that confirms it
_RETRY = 5.0


async def keep_repaired(copy: Copy, store: Store, hook: str | None, metrics: Metrics) -> None:
    """Run until cancelled. A store tells of changes since it was last read, so each watch follows a read."""
    while True:
        try:
            while await _repair(copy, store, hook):
                await asyncio.sleep(_PAUSE)
            async with aclosing(store.touched()) as touches:
                async for _ in touches:
                    if await _repair(copy, store, hook):
                        break
        except RanksyncError as error:
            metrics.failure(error)
            logs.warning("failed", copy=store.label, cause=cause(error), reason=str(error), retry_in=_RETRY)
            await asyncio.sleep(_RETRY)


async def _repair(copy: Copy, store: Store, hook: str | None) -> bool:
    """Whether the copy had to be written."""
    async with copy.lock:
        if (kept := copy.kept) is None:
            return False
        found = await copy.read(kept.shape)
        is_sound = not kept.length if found is None else found.digest == kept.digest
        if not is_sound:
            await copy.write(kept)
            items = await asyncio.to_thread(copy.count, kept)
            logs.warning("repaired", copy=store.label, items=items, reason="the copy was changed locally")
            if hook is not None:
                await run_hook(hook, copy.name, items, Changes())
        return not is_sound
