"""The followers of one ranking between changes.

Those in the same position are woken together, once one of them has planned the next exchange for all. If each
went through that work by itself, even to find it done, that would cost a server more than the sending.
"""

import asyncio
from collections.abc import Awaitable, Callable, Hashable
from contextlib import suppress
from typing import Generic, TypeVar

from ranksync.server.workers import Workers
from ranksync.wire import control
from ranksync.wire.transport.connection import Connection

P = TypeVar("P")

_AT_ONCE = 500  # followers that are woken before other work gets a turn


class _Group(Generic[P]):
    def __init__(self) -> None:
        self.planners: dict[Connection, Callable[[], Awaitable[P]]] = {}
        self.plan: P | None = None

    async def wake(self) -> None:
        if len(self.planners) > 1:
            with suppress(Exception):  # each follower then meets the same failure, and deals with it
                self.plan = await next(iter(self.planners.values()))()
        for number, connection in enumerate(list(self.planners), 1):
            if connection in self.planners:
                connection.wake()
            if not number % _AT_ONCE:
                await asyncio.sleep(0)


class Crowd(Generic[P]):
    def __init__(self, workers: Workers) -> None:
        self._workers = workers
        self._groups: dict[Hashable, _Group[P]] = {}
        self.announcements = 0

    async def wait(
        self, connection: Connection, position: Hashable, planner: Callable[[], Awaitable[P]]
    ) -> P | None:
        """Until the next announcement. Returns the plan that was made for this position, if one was."""
        group = self._groups.get(position) or self._groups.setdefault(position, _Group())
        group.planners[connection] = planner
        try:
            if await connection.idle():
                raise control.malformed()
            return group.plan
        finally:
            del group.planners[connection]
            if not group.planners and self._groups.get(position) is group:
                del self._groups[position]

    def announce(self) -> None:
        groups, self._groups = self._groups, {}
        self.announcements += 1
        for group in groups.values():
            self._workers.start(group.wake())
