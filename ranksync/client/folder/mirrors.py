"""The newest version that any of a folder's hosts can give.

All hosts are asked for their index, side by side, since one that is behind looks just like one that has no
news. The newest index is then followed. Deltas are tried on each host that has it before the whole is on any.
"""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from ranksync import logs
from ranksync.client.folder.download import Download
from ranksync.client.folder.host import Throttled, Unusable, WebHost
from ranksync.client.folder.pacing import Pacing
from ranksync.errors import NetworkError, ProtocolError, RanksyncError, cause
from ranksync.protocol import names
from ranksync.store.published import FolderIndex

# Seconds after the first index for which the other hosts are awaited: briefly if there is a version to fetch,
# as a still newer one can come next time, and otherwise for as long as connecting may take by default.
_GRACE_WITH_NEWS, _GRACE = 2.0, 10.0


class Fetched(NamedTuple):
    offered: FolderIndex
    host: WebHost
    data: bytes | None = None
    """None if the index is no news."""
    protocol: str = names.UNCHANGED


@dataclass(eq=False)
class _HostLead:
    host: WebHost
    index: FolderIndex
    needs_whole: bool = False


class MirrorRound:
    def __init__(self, pacing: Pacing, download: Download, is_news: Callable[[FolderIndex], bool]) -> None:
        """`is_news` says whether a version is to be fetched. It may raise to refuse it."""
        self._pacing, self._download, self._is_news = pacing, download, is_news
        self._hosts = pacing.begin()
        self._asked: dict[asyncio.Future[FolderIndex], WebHost] = {}
        self._leads: list[_HostLead] = []
        self._failed: dict[WebHost, RanksyncError] = {}
        self._first_answer = inf
        self._has_missed = False
        """Whether a host has named a new version, and then failed to give it."""

    async def run(self) -> Fetched:
        loop, threads = asyncio.get_running_loop(), ThreadPoolExecutor(len(self._hosts), "ranksync-index")
        for host in self._hosts:
            host.is_doubted = False
            self._asked[loop.run_in_executor(threads, host.index)] = host
        fetched = None
        try:
            fetched = await self._fetch()
        finally:
            threads.shutdown(wait=False)
            for late, host in self._asked.items():
                late.cancel()
                host.client = host.client.replaced()
                self._failed[host] = NetworkError(f"{host.label} answers later than the other hosts")
            received = 0 if fetched else sum(map(len, self._download.pieces().values()))
            self._pacing.end(self._hosts, self._failed, received)
        if fetched is None:
            raise self._pacing.failure()
        for host, error in self._failed.items():
            logs.warning("host-failed", server=host.label, cause=cause(error), reason=str(error))
        return fetched

    async def _fetch(self) -> Fetched | None:
        while await self._await_leads():
            lead = self._best()
            if not self._is_news(lead.index):
                return None if self._has_missed else Fetched(lead.index, lead.host)
            try:
                if fetched := await asyncio.to_thread(self._step, lead):
                    return fetched
            except RanksyncError as error:
                self._leads.remove(lead)
                self._failed[lead.host], self._has_missed = error, True
        return None

    async def _await_leads(self) -> bool:
        loop = asyncio.get_running_loop()
        while True:
            for done in [each for each in self._asked if each.done()]:
                host = self._asked.pop(done)
                try:
                    self._leads.append(_HostLead(host, done.result()))
                    self._first_answer = min(self._first_answer, loop.time())
                except RanksyncError as error:
                    self._failed[host] = error
            grace = _GRACE if self._leads and not self._has_missed else inf
            if self._leads and self._is_news(self._best().index):
                grace = _GRACE_WITH_NEWS
            if not self._asked or (left := self._first_answer + grace - loop.time()) <= 0:
                return bool(self._leads)
            timeout = None if left == inf else left
            await asyncio.wait(self._asked, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)

    def _best(self) -> _HostLead:
        leads = sorted(self._leads, key=lambda lead: (lead.needs_whole, self._hosts.index(lead.host)))
        newest = (lead for lead in leads if not any(lead.index.precedes(each.index) for each in leads))
        return next(newest, leads[0])

    def _step(self, lead: _HostLead) -> Fetched | None:
        """Try the deltas, or the whole. If that is not the end, the lead is set for its next step."""
        host, index, needed_whole = lead.host, lead.index, lead.needs_whole
        lead.needs_whole = True
        try:
            if needed_whole:
                return Fetched(index, host, self._download.whole(host, index), names.WHOLE)
            data = self._download.by_deltas(host, index)
            return None if data is None else Fetched(index, host, data, names.DELTA)
        except Unusable as error:
            if not host.is_doubted:
                self._revalidate(lead)
            elif needed_whole:
                advice = "the folder may be half uploaded, or its index outdated in a cache"
                raise ProtocolError(f"{error}; {advice}") from None
        return None

    def _revalidate(self, lead: _HostLead) -> None:
        try:
            fresh = lead.host.revalidated(lead.index)
        except Throttled:
            raise
        except RanksyncError:  # a cache may still have the whole, though its origin is down
            return
        if fresh != lead.index and not fresh.precedes(lead.index):
            lead.index, lead.needs_whole, self._download.unserved = fresh, False, None
